"""What is proven on one branch: each column's range, exactly and in floats, and the step behind each end."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from typing import Any

from ddlang.checker import ranges, steps
from ddlang.checker.ranges import INF, Number, Range, exact, nearest_float
from ddlang.checker.reading import SIDES
from ddlang.checker.steps import LOWER, UPPER
from ddlang.checker.system import System
from ddlang.prover.record import Branch, Step

#: A number of at most so many bits is claimed as it is, so that a pole at 0.3 is met exactly.
_SHORT_BITS = 64
_HUGE = 1e300


def rounded_down(x: Number) -> Number:
    if not ranges.is_finite(x) or x.height_bits() <= _SHORT_BITS:
        return x
    near = nearest_float(x)
    return (
        exact(math.nextafter(near, -math.inf)) if 1 / _HUGE < abs(near) < _HUGE else ranges.shortened(x, 53)
    )


class State:
    def __init__(self, system: System, cutoff: Number) -> None:
        self.system, self.cutoff, self.branch = system, cutoff, Branch()
        self.box = list(system.box)
        self.low = [min(nearest_float(x[0]), _HUGE) for x in self.box]
        self.high = [max(nearest_float(x[1]), -_HUGE) for x in self.box]
        self.why: tuple[list[Step | None], ...] = [None] * len(self.box), [None] * len(self.box)
        #: The columns whose ranges have shrunk since they were last propagated.
        self.changed = set(range(len(self.box)))
        self.is_empty, self.depth = any(map(ranges.is_empty, self.box)), 0
        self._narrow(system.objective, UPPER, cutoff, None)

    @property
    def bound(self) -> Number:
        return INF if self.is_empty else self.box[self.system.objective][LOWER]

    @property
    def is_closed(self) -> bool:
        return bool(self.bound >= self.cutoff)

    def reasons(self, columns: Iterable[int]) -> list[Step | None]:
        return [why[column] for column in columns for why in self.why]

    def claim(
        self, column: int, side: int, value: Number, reason: Sequence[Any], needs: Sequence[Step | None]
    ) -> None:
        """Record a range that follows for this reason, if it is news."""
        value = rounded_down(value) if side == LOWER else -rounded_down(-value)
        if self.is_empty or (value <= self.box[column][0] if side == LOWER else value >= self.box[column][1]):
            return
        if not ranges.is_finite(value):
            self.refute(column, reason, needs)
            return
        self._narrow(
            column, side, value, Step(self.branch, ("range", column, SIDES[side], value, *reason), needs)
        )

    def refute(self, column: int, reason: Sequence[Any], needs: Sequence[Step | None]) -> None:
        """The reason leaves nothing of the column, so any range follows from it."""
        for side, value in ((LOWER, 2), (UPPER, 0)):
            self.claim(column, side, value * ranges.ONE, reason, needs)

    def split(self, column: int, value: Number) -> tuple[State, State]:
        parts = self._copy(), self._copy()
        ends = steps.halves(value, self.system.is_integer[column])
        for part, side, end in zip(parts, (UPPER, LOWER), ends, strict=True):
            part._narrow(column, side, end, None)
        self.branch.split = column, value, parts[0].branch, parts[1].branch
        return parts

    def supposing(self, conditions: dict[int, Range]) -> State:
        """The start of a lemma's tree."""
        part = self._copy()
        for column, ends in conditions.items():
            for side in (LOWER, UPPER):
                part._narrow(column, side, ends[side], None)
        return part

    def _copy(self) -> State:
        part = copy.copy(self)
        part.box, part.low, part.high = self.box[:], self.low[:], self.high[:]
        part.why, part.changed = tuple(why[:] for why in self.why), set()
        part.branch, part.depth = Branch(), self.depth + 1
        part.branch.needs = self.branch.needs
        return part

    def _narrow(self, column: int, side: int, value: Number, step: Step | None) -> None:
        limits = steps.limited(side, value, self.system.is_integer[column])
        lower, upper = self.box[column] = ranges.meet(self.box[column], limits)
        self.low[column], self.high[column] = (
            min(nearest_float(lower), _HUGE),
            max(nearest_float(upper), -_HUGE),
        )
        self.why[side][column] = step
        self.changed.add(column)
        if lower > upper:
            self.is_empty, self.branch.needs = True, self.reasons([column])
        elif column == self.system.objective and side == LOWER:
            self.branch.needs = [step]
