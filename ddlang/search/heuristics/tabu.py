"""Glover's tabu search, with weights on missed rows, for models of the second degree in many integers."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from ddlang.limits.clock import loading
from ddlang.search.core.primal import Heuristic, Hint, Primal
from ddlang.tuning import prices, thresholds

if TYPE_CHECKING:
    from ddlang.search.heuristics.tabu_landscape import Walk

#: The work of one run. A run starts from the best point, or goes on if there is none.
_RUN = 0.03
_PRICE_OF_EFFORT = 1.2 * prices.SIMPLEX
_MOST_RUNS_AT_ONCE = 8
#: Its share of all the work after a gain, and the work without one that halves it.
_SHARE, _PATIENCE = 0.3, 0.15


class TabuSearch(Heuristic):
    name = "tabu search"

    @staticmethod
    def applies(primal: Primal) -> bool:
        program, bounder = primal.program, primal.program.bounder
        is_other = bounder.is_call | bounder.is_quotient
        return len(primal.integers) >= max(thresholds.FEW_VARIABLES, program.count / 4) and not is_other.any()

    def __init__(self, primal: Primal) -> None:
        super().__init__(primal)
        self._work = self._fruitless = 0.0
        self._runs = 0

    @functools.cached_property
    def _walk(self) -> Walk | None:
        program = self.program
        if not all(map(program.bounder.factors_of, np.flatnonzero(program.bounder.is_univariate).tolist())):
            return None
        with loading():
            # Its kernel is compiled only for a model that needs it.
            from ddlang.compiler.bounders.quadratic_rows import quadratic_rows
            from ddlang.search.heuristics.tabu_landscape import Walk

        rows = program.count + np.flatnonzero(np.isfinite(program.limits[program.count :]).any(axis=1))
        outputs = np.append(rows, program.objective).astype(np.int32)
        if (terms := quadratic_rows(program.bounder, outputs)) is None:
            return None
        self.primal.clock.charge(100 * prices.NUMBER * len(terms.values))
        return Walk(program, terms, program.limits[outputs])

    def is_due(self, hint: Hint) -> bool:
        work = self.primal.clock.work
        share = _SHARE * _PATIENCE / (_PATIENCE + self._fruitless)
        is_time = work >= thresholds.WORK_BEFORE_MIP and self._work <= share * work
        return hint.occasion != "end" and is_time and not self.primal.clock.is_up and self._walk is not None

    def follow(self, hint: Hint) -> None:
        """Only the best of some runs is offered, since an exact check may cost more than they do."""
        primal, walk = self.primal, self._walk
        assert walk is not None
        before, began = walk.found, primal.clock.work
        for _ in range(_MOST_RUNS_AT_ONCE):
            self._run(walk, hint)
            if not self.is_due(hint):
                break
        self._fruitless += primal.clock.work - began
        if walk.found < min(before, primal.wanted):
            x = walk.land.best.copy()
            if (len(primal.integers) < len(x) and primal.descend(x)) or primal.offer(x):
                self._fruitless = 0.0

    def _run(self, walk: Walk, hint: Hint) -> None:
        primal, program = self.primal, self.program
        x = walk.land.best if walk.found < primal.best_value else primal.best_point
        if hint.x is not None and self._runs % 4 == 3:
            x = hint.x
        if x is not None or not self._runs:
            x = np.zeros(program.count) if x is None else x
            x = np.where(program.integral[: len(x)], np.rint(x), x).clip(*program.box[: len(x)].T)
            walk.start_at(x, self._runs)
        walk.advance(int(_RUN / _PRICE_OF_EFFORT))
        primal.clock.charge(_RUN)
        self._work += _RUN
        self._runs += 1
