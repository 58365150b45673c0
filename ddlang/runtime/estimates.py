"""Search a long sum over data before the model is compiled, which would take far longer than the proof."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ddlang.compiler.presolve import kernel_sums
from ddlang.limits.clock import Clock, loading
from ddlang.model.check import Checker, PointCheck
from ddlang.model.problem import Problem
from ddlang.model.tables import Irregular
from ddlang.numerics.jit import Floats
from ddlang.runtime.standing import stand_by
from ddlang.search.core.gap import ABSOLUTE_GAP, target_below
from ddlang.search.engines.sums.engine import SumSearch
from ddlang.search.options import Options, most_nodes_under
from ddlang.search.outcome import (
    SECONDS_BETWEEN_REPORTS,
    Outcome,
    Progress,
    Status,
    add_to_history,
    progress_at,
)
from ddlang.search.verdicts.endless_sums import why_no_optimum
from ddlang.search.verdicts.obstacles import obstacles_of_sum
from ddlang.tuning import prices, thresholds

INF = math.inf


def is_for_tables(options: Options) -> bool:
    """Whether a run can do without the expanded model."""
    files = options.checkpoint, options.resume, options.known_point, options.certificate
    is_plain = not (any(files) or options.all_solutions)
    return is_plain and SumSearch.name not in options.disable and options.relaxations != "diagrams"


def best_of(problem: Problem, first: Outcome, later: Outcome) -> Outcome:
    """The later outcome, with the point or the bound of the first where that is better."""
    sense = -1 if problem.maximize else 1
    bound = max((sense * one.bound for one in (first, later) if one.bound is not None), default=-INF)
    values = [INF if one.objective is None else sense * one.objective for one in (first, later)]
    best = first if values[0] < values[1] else later
    last = progress_at(problem, min(values), min(bound, *values), later.nodes, later.seconds)
    return replace(
        later, objective=last.objective, bound=last.bound, gap=last.gap,
        point=best.point, is_delicate=best.is_delicate, allowed_gap=best.allowed_gap,
    )  # fmt: skip


class EarlySearch:
    """The sum's search alone, with a best point of its own."""

    def __init__(self, problem: Problem, options: Options, clock: Clock) -> None:
        with loading():
            from ddlang.search.engines.sums.search import Search

        self._problem, self._options, self._clock = problem, options, clock
        self._checker = Checker(problem, options.feasibility_tolerance)
        self.point: Floats | None = None
        self.objective = self.target = INF
        self._check: PointCheck | None = None
        self._history: list[Progress] = []
        self._search = Search(problem, options, clock, self, self._take)
        #: What compiling the expanded model would cost.
        self.rival_work = prices.EXPANDED_ROW * self._search.model.rows

    @classmethod
    def of(cls, problem: Problem, options: Options, clock: Clock) -> EarlySearch | None:
        is_long = problem.has_tables or len(problem.graph) >= thresholds.VERY_LONG_SUM
        if not (is_long and is_for_tables(options) and SumSearch.suits(problem, options)):
            return None
        if kernel_sums.seems_to_apply(problem, options.disable):
            return None
        try:
            with clock.part(SumSearch.name):
                return cls(problem, options, clock)
        except Irregular:
            return None

    @property
    def _budget(self) -> float:
        """The other engines seldom do better once it has a bound, but for a kink or a row."""
        is_hopeful = self._search.bound > -INF and self._search.model.is_smooth and not self._problem.rows
        return (self.rival_work + thresholds.PATIENCE) * (thresholds.HOPEFUL_STARTS if is_hopeful else 1)

    @property
    def futile(self) -> tuple[str, ...]:
        """Its own name, if it has given up."""
        return () if self._search.can_go_on and self._search.bound > -INF else (SumSearch.name,)

    def _take(self, point: Floats, value: float) -> None:
        point = np.clip(point, *np.array(self._checker.ranges).T)
        with self._clock.part("checks"):
            self._clock.charge(prices.CHECKED_EXPRESSION * len(self._problem.graph))
            check = self._checker.check(point.tolist())
        objective = -check.objective if self._problem.maximize else check.objective
        if check.is_polished and -INF < objective < self.objective:
            self.point, self._check, self.objective = point, check, objective
            self.target = target_below(objective, self._allowed_gap())

    def _allowed_gap(self) -> float:
        """The default absolute gap is a share of the objective's size."""
        relative, absolute = self._options.gap * abs(self.objective), self._options.abs_gap
        if absolute is None and relative < ABSOLUTE_GAP and self.point is not None:
            absolute = ABSOLUTE_GAP * min(1.0, abs(self.objective) + self._felt_change(self.point))
        return max(relative, absolute or 0.0)

    def _felt_change(self, point: Floats) -> float:
        """The median as each variable moves by a half. Far out on a level, it is the change from 0."""
        model = self._search.model
        moves = np.diag(0.5 * point)[model.free]
        if why_no_optimum(self._problem, point, model):
            moves = np.where(np.isin(np.arange(len(point)), model.free[model.is_scale]), 0.0, point)[None]
        moved = np.array([model.coordinates_of(point + move) for move in [*moves, *-moves]])
        changes = np.abs(self._search.bounder.values(moved) - self.objective)
        changes = np.where(changes < INF, changes, 0.0).reshape(2, -1).max(axis=0)
        return float(np.sort(changes)[(len(changes) - 1) // 2])

    def run(self, progress: Callable[[Progress], bool] | None) -> Outcome:
        """It is `stalled` if the other engines should have their turn."""
        search, clock, last = self._search, self._clock, -INF
        most_nodes = most_nodes_under(self._options)
        stand_by(lambda cut: replace(self._outcome(cut.status), message=cut.message()))
        status: Status = "stalled"
        with clock.part(SumSearch.name):
            while search.can_go_on and clock.work < self._budget:
                if clock.is_up or search.nodes >= most_nodes:
                    status = (
                        "interrupted"
                        if clock.is_interrupted
                        else "time_limit"
                        if clock.is_up
                        else "node_limit"
                    )
                    break
                before = self.objective
                search.step(most_nodes - search.nodes)
                if clock.now >= last + SECONDS_BETWEEN_REPORTS or self.objective < before:
                    last = clock.now
                    self._report(progress)
            clock.count("nodes", search.nodes)
        self._report(progress)
        outcome = self._outcome("optimal" if search.bound >= self.target and self._check else status)
        if outcome.status == "optimal" and self.point is not None:
            return replace(outcome, message=why_no_optimum(self._problem, self.point, search.model))
        ranges = np.array(self._checker.ranges)
        return replace(outcome, obstacles=partial(obstacles_of_sum, self._problem, ranges, self.point))

    def _progress(self) -> Progress:
        bound = min(self._search.bound, self.objective)
        return progress_at(self._problem, self.objective, bound, self._search.nodes, self._clock.now)

    def _report(self, progress: Callable[[Progress], bool] | None) -> None:
        add_to_history(self._history, state := self._progress())
        if progress is not None and progress(state._at(self.point)):
            self._clock.cancel()

    def _outcome(self, status: Status) -> Outcome:
        last, point, allowed = self._progress(), self.point, self.objective - self.target
        is_absolute = status == "optimal" and (last.gap is None or last.gap > self._options.gap)
        return Outcome(
            status, last.objective, last.bound, last.gap, None if point is None else point.tolist(),
            last.nodes, last.seconds, [], "", list(self._history), self._clock.statistics(),
            self._check is not None and self._check.is_delicate, allowed if is_absolute else None,
            0.0 if point is None else allowed,
        )  # fmt: skip
