"""A sum of regression trees, as one function. It is constant on each cell of a grid."""

from __future__ import annotations

import hashlib
import math
import sys
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddlang.functions.facts import Argument, Function, Piece


@dataclass(frozen=True, eq=False)
class Leaves:
    """Each leaf is a box of cells with a value, and the leaves of one tree tile the grid.

    Along an argument, cell k holds the floats above `cuts[k - 1]` and up to `cuts[k]`.
    """

    cuts: list[list[float]]
    #: By argument and leaf: the first and the last cell.
    firsts: NDArray[np.int32]
    lasts: NDArray[np.int32]
    values: NDArray[np.float64]
    #: The first leaf of each tree.
    starts: NDArray[np.int32]

    def _reached(self, lows: Any, highs: Any) -> Any:
        first, last = (np.array([*map(bisect_left, self.cuts, np.ravel(x))], np.int32) for x in (lows, highs))
        return ((self.firsts <= last[:, None]) & (self.lasts >= first[:, None])).all(axis=0)

    def value(self, *point: float) -> float:
        return math.fsum(self.values[self._reached(point, point)].tolist())

    def exact(self, *point: Any) -> Fraction:
        """Trees take floats, so each argument is rounded as a caller of the trained model would round it."""
        floats = [float(min(max(x, -sys.float_info.max), sys.float_info.max)) for x in point]
        return sum(map(Fraction, self.values[self._reached(floats, floats)].tolist()), Fraction(0))

    def bounds(self, lows: Sequence[float] | float, highs: Sequence[float] | float) -> tuple[float, float]:
        """Each tree takes its own worst leaf. The sums are rounded once."""
        values = np.where(self._reached(lows, highs), self.values, np.nan)
        least, most = (pick.reduceat(values, self.starts).tolist() for pick in (np.fmin, np.fmax))
        return math.fsum(least), math.fsum(most)


@dataclass(frozen=True, eq=False)
class Ensemble(Function):
    leaves: Leaves = field(kw_only=True)

    @classmethod
    def of(cls, leaves: Leaves) -> Ensemble:
        """Its name is a digest of its trees, by which checkpoints and certificates tell two apart."""
        count, digest = len(leaves.cuts), hashlib.sha256(repr(leaves.cuts).encode())
        for table in (leaves.firsts, leaves.lasts, leaves.values, leaves.starts):
            digest.update(table.tobytes())
        least, most = leaves.bounds([-math.inf] * count, [math.inf] * count)
        return cls(
            f"trees_{digest.hexdigest()[:12]}",
            tuple(Argument(f"x{k + 1}") for k in range(count)),
            leaves.value,
            pieces=(Piece(-math.inf, math.inf),) if count == 1 else (),
            bounds=leaves.bounds,
            value_range=(math.nextafter(least, -math.inf), math.nextafter(most, math.inf)),
            relative_error=sys.float_info.epsilon,
            exact=leaves.exact,
            built_in=True,
            native=False,
            leaves=leaves,
        )

    @property
    def is_stepwise(self) -> bool:
        return True
