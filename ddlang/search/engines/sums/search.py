"""What a sum's search does in each step: a batch of boxes, and descents from their best points."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ddlang.compiler.analysis.linear_parameters import LinearParameters
from ddlang.compiler.sums.exchanges import exchanges_of
from ddlang.compiler.sums.model import SumModel
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem
from ddlang.numerics.sums.curves import INF, Array
from ddlang.search.engines.sums.bounding import SumBounder, inner_points
from ddlang.search.engines.sums.boxes import Boxes
from ddlang.search.engines.sums.convex import bound_from
from ddlang.search.engines.sums.descent import descend
from ddlang.search.engines.sums.engine import GroupedRows, OrderedComponents
from ddlang.search.options import Options
from ddlang.tuning import prices, thresholds

#: Of a batch, the points of this many of the lowest boxes are tried.
_SAMPLES = 16
#: Values that differ by this share are as good as equal.
_NEARLY = 1e-4
#: As shares of the least value. A point is worth keeping for the first gain, and another engine's is worth a
#: descent for the second. A sample or a descent has found a new valley with the third.
_LEAST_GAIN, _GAIN_ELSEWHERE, _CLEAR_GAIN = 1e-10, 1e-9, 1e-6
#: A descent on a coarse table goes on if it ends within this share of the least value.
_PROMISING = 1e-3
_RANDOM_STARTS = 4


class Best(Protocol):
    """The best point that has passed its check, in the problem's variables, and the bound that would do."""

    @property
    def point(self) -> Array: ...
    @property
    def objective(self) -> float: ...
    @property
    def target(self) -> float: ...


class Taker(Protocol):
    def __call__(self, point: Array, value: float) -> None:
        """Check a point that seems to be better."""


class Search:
    """It raises Irregular for a problem that it cannot state."""

    def __init__(self, problem: Problem, options: Options, clock: Clock, best: Best, take: Taker) -> None:
        self._problem, self._clock, self._checked, self._take = problem, clock, best, take
        self.model = model = SumModel(problem)
        projects, groups = (kind.name not in options.disable for kind in (LinearParameters, GroupedRows))
        self.bounder = SumBounder(model, clock, projects=projects, groups=groups)
        self.linear = self.bounder.squares.linear if self.bounder.squares else []
        self.exchanges = [] if OrderedComponents.name in options.disable else exchanges_of(model, self.linear)
        self.boxes = Boxes(self.bounder, self.exchanges)
        self.bound, self.nodes = -INF, 0
        #: The least value that a descent has reached.
        self._least = INF
        self.work = self._descent_work = 0.0
        self._failures = 0

    @property
    def can_go_on(self) -> bool:
        target, margin = self._checked.target, _NEARLY * abs(self._least)
        # The normal form may be least where the model as typed is undefined. No bound gets past that value.
        is_spent = self._least - margin <= self.bound and self._least + margin < target
        return self.boxes.is_open and self.bound < target <= self.boxes.stuck and not is_spent

    def restart(self) -> None:
        self.boxes = Boxes(self.bounder, self.exchanges)

    def step(self, most_nodes: int) -> None:
        clock, checked, began = self._clock, self._checked, self._clock.work
        if checked.objective < self._least - _GAIN_ELSEWHERE * abs(checked.objective):
            self._descend(self.model.coordinates_of(checked.point), is_best=True)
            self._least = min(self._least, checked.objective)
        if not self.work:
            self._descend(self._first_point())
        if self.bound < checked.target:
            count, bounds, points = self.boxes.step(most_nodes, checked.target)
            self.nodes, self.bound = self.nodes + count, max(self.bound, self.boxes.bound)
            if len(points) and self.bound < checked.target:
                self._sample(points[np.argsort(bounds, kind="stable")[: 1 + min(_SAMPLES, len(points) // 4)]])
        clock.charge(4 * prices.CALL)
        self.work += clock.work - began

    def _first_point(self) -> Array:
        """The best of the start values, the middle, and a few points near 0."""
        model, variables = self.model, self._problem.variables
        middle, random = inner_points(model.lower, model.upper), np.random.default_rng(0)
        starts = model.coordinates_of(
            np.array([np.nan if one.start is None else one.start for one in variables])
        )
        points = np.vstack(
            [np.where(np.isnan(starts), middle, starts), random.normal(size=(_RANDOM_STARTS, len(middle)))]
        )
        points = np.clip(points, model.lower, model.upper)
        return points[self.bounder.values(points, 0).argmin()]

    def _sample(self, points: Array) -> None:
        share = max(
            thresholds.LEAST_SHARE,
            thresholds.SHARE_WITH_POINT * thresholds.SHARE_AFTER_A_FAILURE**self._failures,
        )
        is_due, is_exact = self._descent_work <= share * self.work, len(self.bounder.levels) == 1
        values = self.bounder.values(points, -1 if is_exact else -2)
        if values.min() < (
            INF if is_due else self._least - _CLEAR_GAIN * abs(self._least) if is_exact else -INF
        ):
            self._descend(points[values.argmin()])

    def _descend(self, x: Array, is_best: bool = False) -> None:
        """On a coarse table first. Only a point that promises to be the best goes on to the exact one."""
        bounder, began, value = self.bounder, self._clock.work, -INF
        if len(bounder.levels) > 2 and not is_best:
            x = descend(bounder, x, 1, INF)[1]
            value = bounder.values(x[None])[0]
        if not value > self._least + _PROMISING * abs(self._least):
            value, x = descend(bounder, x, -1, self._least)
        self._failures = 0 if value < self._least - _CLEAR_GAIN * abs(value) else self._failures + 1
        if value < self._least - _LEAST_GAIN * abs(value):
            self._least, self.boxes.sizes = value, np.maximum(self.boxes.sizes, np.abs(x))
            self.bound = max(self.bound, bound_from(bounder, x))
            if value < self._checked.objective - _LEAST_GAIN * abs(value):
                self._take(self.model.point_at(x), value)
        self._descent_work += self._clock.work - began
