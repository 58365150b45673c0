"""Multistart over the whole box: descend from the best point, from the middle, and then from anywhere."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.jit import Floats
from ddlang.search.core.engine import Context
from ddlang.search.exploration.explorer import Explorer
from ddlang.tuning import thresholds

#: A descent keeps the units of its start. Once the objective has shrunk this much, it stops too early.
_LOST_SCALE = 1e-4
_MOST_RESCALINGS = 4
#: One start in so many is this many times as far out in each infinite range.
_FAR_EVERY, _FAR_OUT = 8, 1e4
#: Half the tries on a larger model are basin hopping: they redraw at most this share of the best point.
_LONGEST_HOP = 0.3


class FreshStarts(Explorer):
    name = "fresh starts"

    def __init__(self, context: Context, random: np.random.Generator) -> None:
        super().__init__(context, random)
        self._tries = 0
        self._has_continuous = len(self.primal.integers) < self.program.count
        #: The objective of the last best point that it has descended from.
        self._settled = np.inf

    def explore(self) -> None:
        primal, best = self.primal, self.primal.best_point
        if best is not None and self._has_continuous and self._is_unsettled:
            self._settled = primal.best_value
            return self._descend(best)
        x = self.program.random_point(self.program.box, self.random) if self._tries else primal.middle_point()
        x = primal.shrunk(x, self.random) if self._tries % 2 else x
        x = self._far_out(x) if self._tries % _FAR_EVERY == _FAR_EVERY // 2 else x
        if best is not None and self._tries % 4 >= 2 and len(x) > thresholds.FEW_VARIABLES:
            x = np.where(self.random.random(len(x)) < self.random.uniform(2 / len(x), _LONGEST_HOP), x, best)
        if len(primal.integers):
            x = primal.relaxed_descent(x, self.program.box)
        self._tries += 1
        return self._descend(x)

    def _far_out(self, x: Floats) -> Floats:
        """Modest starts all miss a basin that is entered from large values."""
        lower, upper = self.program.box[: len(x)].T
        is_endless = np.where(x > 0, upper, -lower) == np.inf
        return np.where(is_endless & ~self.program.integral[: len(x)], _FAR_OUT * x, x)

    @property
    def _is_unsettled(self) -> bool:
        value = self.primal.best_value
        return value + self.context.incumbent.allowed_gap(value) < self._settled

    def _descend(self, x: Floats) -> None:
        size = self._size_at(x)
        for _ in range(_MOST_RESCALINGS):
            if (end := self.primal.local_solve(x)) is None:
                return
            x, before, size = end, size, self._size_at(end)
            if not size < _LOST_SCALE * before:
                break
        self.primal.offer_minimum(x)

    def _size_at(self, x: Floats) -> float:
        return abs(float(self.program.bounder.values_at(x)[self.program.objective]))
