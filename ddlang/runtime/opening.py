"""What a run has to show while a very long model is still being compiled."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ddlang.limits.clock import Clock, loading
from ddlang.limits.deadline import OutOfTime, giving_up_when
from ddlang.model.check import PointCheck
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Floats
from ddlang.search.options import Options
from ddlang.search.outcome import Favourite, Outcome, Progress, progress_at
from ddlang.search.portfolio import FIRST_POINT
from ddlang.system.collecting import without_collecting
from ddlang.tuning import thresholds


class Opening:
    def __init__(self, problem: Problem, clock: Clock, favourite: Favourite | None = None) -> None:
        self._problem, self._clock, self.favourite = problem, clock, favourite
        self.found: tuple[Floats, PointCheck] | None = None
        self.history: list[Progress] = []

    def search(self, options: Options, progress: Callable[[Progress], bool] | None) -> None:
        """Look for a first point, and report it."""
        problem, clock = self._problem, self._clock
        is_off = FIRST_POINT in options.disable or options.resume is not None
        is_short = len(problem.graph) < thresholds.VERY_LONG_MODEL
        if is_off or is_short or not (problem.rows and problem.variables):
            return
        with loading():
            from ddlang.search.heuristics.first_point import first_point

        with (
            suppress(OutOfTime),
            giving_up_when(lambda: clock.is_up),
            without_collecting(),
            clock.part(FIRST_POINT),
        ):
            self.found = first_point(problem, options.feasibility_tolerance, clock)
            clock.count("better", self.found is not None)
        if self.found is not None:
            point, check = self.found
            objective = -check.objective if problem.maximize else check.objective
            self.history.append(state := progress_at(problem, objective, -math.inf, 0, clock.now))
            if progress is not None and progress(state._at(point)):
                clock.cancel()

    def added_to(self, outcome: Outcome) -> Outcome:
        """For a run that ends before its search begins."""
        if self.found is None:
            return outcome
        point, check = self.found
        return replace(
            outcome, objective=check.objective, point=point.tolist(), history=self.history,
            is_delicate=check.is_delicate,
        )  # fmt: skip
