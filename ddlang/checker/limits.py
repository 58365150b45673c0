"""What a check may cost. A small file can unpack to endless valid steps, or make numbers and rows grow."""

from __future__ import annotations

import math
from typing import BinaryIO, NamedTuple

from ddlang.checker.ranges import Number, is_finite

MOST_BITS = 2**16
MOST_EXPONENT = 2**32
#: A number counts once more for each so many bits.
_BITS_OF_A_UNIT = 256
#: Reading ahead earns an allowance, so it goes in small pieces.
_PIECE = 1024


class Allowance(NamedTuple):
    at_first: int
    for_each_byte: int


#: docs/certificates.md states these, beside what real proofs need.
TEXT = Allowance(1_000_000, 200)
WORK = Allowance(2_000_000, 200)
HELD = Allowance(300_000, 4)


class TooCostly(Exception):
    """The steps so far hold, and the check will not go on."""


class Meter:
    """Stands in for the packed file, since each byte that is read from it adds to the allowances."""

    def __init__(self, file: BinaryIO, columns: int, terms: int, *, is_limited: bool) -> None:
        self._file, self.is_limited = file, is_limited
        self.text = self.work = 0
        self._most_text: float = TEXT.at_first if is_limited else math.inf
        self._most_work: float = WORK.at_first + 10 * terms if is_limited else math.inf
        self._most_held: float = HELD.at_first + 10 * terms if is_limited else math.inf
        self.most_bits = MOST_BITS if is_limited else math.inf
        # A step of a few bytes may rightly go through a row that has every column.
        self._work_for_each_byte = WORK.for_each_byte + columns

    def read(self, size: int) -> bytes:
        piece = self._file.read(min(size, _PIECE))
        self._most_text += TEXT.for_each_byte * len(piece)
        self._most_work += self._work_for_each_byte * len(piece)
        self._most_held += HELD.for_each_byte * len(piece)
        return piece

    def unpack(self, size: int) -> None:
        self.text += size
        if self.text > self._most_text:
            raise TooCostly("it unpacks to more text than a file of its size may")

    def spend(self, work: int) -> None:
        self.work += work
        if self.work > self._most_work:
            raise TooCostly("its steps take more arithmetic than those of a file of its size may")

    def count(self, x: Number, times: int = 1) -> None:
        """Charge for a number that was read or computed."""
        bits = x.height_bits() if is_finite(x) else 0
        if bits > self.most_bits:
            raise TooCostly(f"a number has more than {MOST_BITS:,} bits")
        self.spend(times * (1 + bits // _BITS_OF_A_UNIT))

    def hold(self, size: int) -> None:
        if size > self._most_held:
            raise TooCostly("it keeps more terms at once than a file of its size may")


def size_of(x: Number) -> int:
    return 1 + int(x.height_bits()) // _BITS_OF_A_UNIT
