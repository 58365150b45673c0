"""The calls that kernels make to a user's function, as its gate writes them down."""

from __future__ import annotations

import ctypes
import mmap

from ddlang.functions.facts import Function

#: A ledger takes about this much memory.
_BYTES = 2**20
#: The places of the header: the calls begun, and whether the last is still under way.
BEGUN, IS_BUSY = range(2)
#: The rows after the ring: the calls with the least and the greatest first result.
LEAST, GREATEST = range(2)


class Ledger:
    """A ring of the latest calls, each a row of its inputs and then its results.

    Threads write it without a lock, so a row is only a hint of where to look.
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        self.inputs, self.width = inputs, inputs + outputs
        self.size = 1 << max(6, (_BYTES // (8 * self.width)).bit_length() - 1)
        self.header = (ctypes.c_int64 * 2)()
        count = (self.size + 2) * self.width
        self.cells = (ctypes.c_double * count).from_buffer(mmap.mmap(-1, 8 * count))
        self.forget_extremes()

    @property
    def count(self) -> int:
        return int(self.header[BEGUN])

    def under_way(self) -> list[float] | None:
        start = (self.count - 1) % self.size * self.width
        return list(self.cells[start : start + self.inputs]) if self.header[IS_BUSY] else None

    def forget_extremes(self) -> None:
        for row, value in ((LEAST, "inf"), (GREATEST, "-inf")):
            self.cells[(self.size + row) * self.width + self.inputs] = float(value)


#: By function, and by the role of its callable.
LEDGERS: dict[tuple[Function, str], Ledger] = {}
