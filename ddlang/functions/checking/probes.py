"""A function's values at sample points, with the room that its stated error leaves around each."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Sequence
from fractions import Fraction
from time import monotonic
from typing import NamedTuple, NoReturn

from ddlang.errors import ModelError, listed
from ddlang.functions import calls
from ddlang.functions.budget import Budget
from ddlang.functions.facts import Function
from ddlang.functions.samples import Point, shorten
from ddlang.system.notices import notice

#: A computed value may be off by this much through underflow, whatever its stated error.
UNDERFLOW = 1e-300
#: Covers the rounding in the checks' own arithmetic.
ROUNDING = 8 * sys.float_info.epsilon

_HINT = "Correct the declaration. If the values are only approximate, say by how much with error=."
_ZOOMS = 8
_SECONDS_TO_FIRST_NOTICE, _SECONDS_BETWEEN_NOTICES = 1.0, 5.0


def slope_error(function: Function, slope: float) -> float:
    return function.derivative_absolute_error + function.derivative_relative_error * abs(slope) + UNDERFLOW


class Sample(NamedTuple):
    point: Point
    value: float
    error: float


class Probe:
    """Evaluates a function once at each point, and words the refusal of a false fact."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self.budget = Budget()
        self._samples: dict[Point, Sample | None] = {}
        self._notice_due = monotonic() + _SECONDS_TO_FIRST_NOTICE

    def at(self, point: Point) -> Sample | None:
        """None outside the domain, and where the value is beyond floats: the model may never go there."""
        if point not in self._samples:
            value = self._value(point) if self.function.is_defined_at(point) else math.nan
            error = self.function.error_of(value) + UNDERFLOW
            self._samples[point] = Sample(point, value, error) if math.isfinite(value) else None
            if monotonic() >= self._notice_due:
                self._notice_due = monotonic() + _SECONDS_BETWEEN_NOTICES
                notice(f"Checking the facts declared of {self.function.name}: point {len(self._samples):,}.")
        return self._samples[point]

    def take(self, points: Sequence[Point], fewest: int) -> list[Sample]:
        """Samples at those of the points that there is time for, or that were taken before."""
        for point in self.budget.trials(points, fewest):
            self.at(point)
        return [sample for point in points if (sample := self._samples.get(point))]

    def _value(self, point: Point) -> float:
        try:
            return calls.value_at(self.function, point)
        except ModelError as error:
            if calls.is_overflow(error) or self._is_left_out(point):
                return math.nan
            raise

    def _is_left_out(self, point: Point) -> bool:
        """A formula narrows the declared domain, and so does a built-in's `exact`."""
        if self.function.built_in and self.function.exact:
            try:
                self.function.exact(*map(Fraction, point))
            except (ArithmeticError, ValueError):
                return True
        return self.function.formula is not None and math.isnan(self.by_formula(point))

    def by_formula(self, point: Point, fact: str = "formula") -> float:
        from ddlang.functions.checking.formulas import formula_float  # Only formulas need mpmath.

        return formula_float(self.function, point, fact)

    def seen(self) -> list[Sample]:
        return [sample for sample in self._samples.values() if sample]

    def line(self, base: Point, axis: int, coordinates: list[float]) -> list[Sample]:
        """Samples along one argument, with more where the slope is least and greatest."""

        def take(places: list[float], fewest: int) -> list[Sample]:
            return self.take([(*base[:axis], x, *base[axis + 1 :]) for x in sorted(set(places))], fewest)

        # The middle and the ends show a direction or a curvature. A fourth, near an end, shows a slope.
        samples = take(coordinates, 3 + (self.function.arguments[axis].lipschitz < math.inf))
        for _ in self.budget.trials(range(_ZOOMS), 0):
            gaps = sorted(
                ((b.value - a.value) / (b.point[axis] - a.point[axis]), a.point[axis], b.point[axis])
                for a, b in itertools.pairwise(samples)
            )
            middles = [shorten(left / 2 + right / 2, right - left) for _, left, right in gaps[:2] + gaps[-2:]]
            samples = take([sample.point[axis] for sample in samples] + middles, 0)
        return samples

    def show(self, *samples: Sample) -> str:
        return listed([f"{self.function.show_call(sample.point)} = {sample.value!r}" for sample in samples])

    def refuse(self, claim: str, evidence: str, hint: str = "") -> NoReturn:
        message = f"{self.function.name} is declared {claim}, but {evidence}"
        raise self.function.refusal(message, hint or _HINT)
