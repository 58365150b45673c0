"""After a solve: each variable's range over the points near the optimum. Its searches share the limits."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddlang import prices, watchdog
from ddlang.clock import Clock, PartStatistics
from ddlang.compiler.audit.blame import without_wrong_steps
from ddlang.compiler.ir.draft import Refuted
from ddlang.compiler.program import DROPPING, compile_problem
from ddlang.deadline import OutOfTime, giving_up_when
from ddlang.functions.checking.vigil import Vigil
from ddlang.model.graph import reachable
from ddlang.model.problem import Problem
from ddlang.model.solution import declared_name
from ddlang.numerics.jit import Floats, Matrix
from ddlang.runtime.reserve import keep_to_wall
from ddlang.runtime.state.identity import black_boxes
from ddlang.search.core.engine import Context
from ddlang.search.options import Options
from ddlang.search.outcome import Outcome, Progress
from ddlang.search.portfolio import search_of
from ddlang.search.ranges import ends
from ddlang.search.ranges.hull import OUTWARD, End, Hull, Levels, declared_ranges
from ddlang.search.ranges.outside import OutsideSearch
from ddlang.techniques import in_use

#: The share of the time limit that the solve leaves. No range is tight before its optimum is proven.
SHARE_OF_TIME = 0.2
#: For each open end, the first round gives the search outside the hull this work, and so many times that of
#: the solve's box search. It gives the end's own solve this work, and this share of the whole solve's.
_WORK_OUTSIDE, _BOX_SEARCHES_OUTSIDE = 0.03, 4.0
_WORK_FOR_AN_END, _SOLVES_FOR_AN_END = 0.1, 0.25
_GROWTH_OF_ROUNDS = 4.0
#: Without a time limit, ends that have no finite bound are given up once the rounds have grown by this much.
_PATIENCE = 64.0
_WORK_BETWEEN_LOOKS, _SECONDS_BETWEEN_REPORTS = 0.05, 0.2
_MOST_NAMES = 5
_NO_OPTIMUM = "the ranges hold, but may be wider than need be, as the optimum is not proven"


class Ranges(NamedTuple):
    """For each of the problem's variables. They hold whether or not they are tight."""

    bounds: Matrix
    is_tight: bool
    #: Why they are not tight.
    message: str
    #: Points near the optimum, at which the ends were reached.
    points: list[Floats]
    nodes: int = 0
    statistics: PartStatistics | None = None


def unsought(problem: Problem) -> Ranges:
    """What holds before any search."""
    return Ranges(declared_ranges(problem), False, "the ranges are only the variables' bounds", [])


class _Stopped(Exception):
    """Its text is the reason."""


class RangeSearch:
    """The solve's `outcome` has a point. `spent` is the part of the time limit that is gone."""

    def __init__(
        self, problem: Problem, options: Options, outcome: Outcome, progress: Callable[[Progress], bool],
        stop: threading.Event, spent: float,
    ) -> None:  # fmt: skip
        assert options.ranges is not None and outcome.point is not None
        self._problem, self._outcome, self._progress, self._stop = problem, outcome, progress, stop
        self._best = outcome.point
        self._asked = self._options = replace(options, known_point=None)
        self._clock = Clock(options.time_limit, stop)
        self._limit = self._clock.limit = self._clock.limit - spent
        value = (outcome.objective or 0.0) * (-1.0 if problem.maximize else 1.0)
        self._levels = Levels.above(value, options.ranges, options.gap, outcome.allowed_gap)
        self._hull = Hull(problem, self._best, options.gap)
        self._vigil = Vigil(black_boxes(reachable(problem.expressions())))
        self._nodes, self._solves, self._next_report = 0, 0, 0.0

    # Ranges have infinite ends, and numpy would print a warning about each.
    @np.errstate(all="ignore")
    def run(self, notify: Callable[[str], None]) -> Ranges:
        reason, clock = "the search could narrow them no further", self._clock
        try:
            with giving_up_when(lambda: clock.is_up):
                without_wrong_steps(self._attempt, notify)
        except _Stopped as stopped:
            reason = str(stopped)
        except OutOfTime:
            reason = self._why_up()
        self._vigil.check(fills=not clock.is_up)
        return self.so_far(reason)

    @np.errstate(all="ignore")
    def so_far(self, reason: str) -> Ranges:
        """The watchdog may call it between any two lines of the search."""
        hull, variables = self._hull, self._problem.variables
        names = [declared_name(variables[k]) for k in np.flatnonzero(hull.is_open.any(axis=1))]
        message = "" if self._outcome.status == "optimal" else _NO_OPTIMUM
        if names and not message:
            more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
            listed = ", ".join(names[:_MOST_NAMES]) + more
            message = f"the ranges hold, but may be wider than need be for {listed}: {reason}"
        counts = {"nodes": self._nodes, "solves": self._solves}
        points = list({id(point): point for point in hull.points.values()}.values())
        statistics = PartStatistics(self._clock.now, counts, self._clock.work)
        return Ranges(hull.outer * OUTWARD, not message, message, points, self._nodes, statistics)

    def _attempt(self, dropped: tuple[str, ...]) -> None:
        """Nothing is kept of one in which the audit finds a wrong step."""
        self._hull = hull = Hull(self._problem, self._best, self._asked.gap)
        self._options = replace(self._asked, disable=self._asked.disable + dropped)
        if self._outcome.status == "interrupted":
            self._clock.cancel()
        self._look()
        parts, scale = self._outcome.statistics, 1.0
        work_outside = _WORK_OUTSIDE + _BOX_SEARCHES_OUTSIDE * sum(
            part.work for name, part in parts.items() if name == OutsideSearch.name
        )
        work_each = _WORK_FOR_AN_END + _SOLVES_FOR_AN_END * sum(part.work for part in parts.values())
        outside, is_given_up = self._outside_search(), np.zeros(hull.outer.shape, bool)
        within = ends.within_level(self._problem, self._levels.shown)
        while hull.is_open.any():
            if outside is not None:
                self._search_outside(outside, scale * work_outside)
            if hull.is_open.any():
                ends.propagate(within, hull, self._clock)
            for k, side in np.argwhere(hull.is_open & ~is_given_up).tolist():
                if hull.is_open[k, side]:
                    is_given_up[k, side] = not self._solve_end(within, (k, side), scale * work_each)
            if not (hull.is_open & ~is_given_up).any() and not (outside and self._can_gain(outside)):
                return
            scale *= _GROWTH_OF_ROUNDS
            # An end may be infinite in a way that no search can prove.
            if scale > _PATIENCE and self._limit == math.inf and np.isinf(hull.outer[hull.is_open]).all():
                return

    def _outside_search(self) -> OutsideSearch | None:
        try:
            program = compile_problem(self._problem, self._options.disable + DROPPING, self._clock)
        except Refuted:
            return None
        if program.is_empty:
            return None
        context = Context(program, self._options, self._clock, None)
        if not in_use([OutsideSearch], self._options.disable, context):
            return None
        program.analyse(self._clock)
        search = OutsideSearch(context, self._hull, self._levels)
        search.start()
        return search

    def _can_gain(self, search: OutsideSearch) -> bool:
        """Once a box cannot be split, the rest are seldom worth their time."""
        is_open = self._hull.is_open[search.context.program.free].any()
        return bool(is_open and search.open_count and search.stuck is None)

    def _search_outside(self, search: OutsideSearch, work_for_each: float) -> None:
        clock, hull, free = self._clock, self._hull, search.context.program.free
        began, until = clock.work, clock.work + work_for_each * 2 * len(free)
        search.narrow_hull()
        while search.open_count and hull.is_open[free].any() and clock.work < until:
            is_over, pause = False, clock.work + _WORK_BETWEEN_LOOKS + 0.05 * (clock.work - began)
            while not is_over:
                before = search.nodes
                is_over = search.advance(pause, self._look(), _SECONDS_BETWEEN_REPORTS)
                self._nodes += search.nodes - before
            search.narrow_hull()

    def _solve_end(self, within: Problem, end: End, work: float) -> bool:
        """Whether another solve, with more work, might gain more."""
        self._look()
        hull, clock = self._hull, Clock(self._clock.limit - self._clock.now, self._stop)
        tolerance = float(hull.tolerances[end])
        options = replace(self._options, gap=0.0, abs_gap=0.9 * tolerance)
        search = search_of(ends.problem_of_end(within, hull, end), options, clock)
        self._solves += 1
        if search is None:
            return False
        primal, incumbent = search.context.primal, search.context.incumbent
        incumbent.adopt(hull.point_at(end))
        until, reaches = clock.work + work, np.full((1, 2), math.inf)
        while True:
            status, is_last = search.status, clock.work >= until and not search.is_paused
            if not search.is_paused:
                primal.check_waiting(at_once=is_last or status is not None)
                if incumbent.point is not None:
                    hull.add(incumbent.point)
                # The best point is feasible, so only rounding could make it seem otherwise.
                if (bound := search.bound) < math.inf:
                    incumbent.proven, reaches[0, end[1]] = max(incumbent.proven, bound), -bound
                    hull.narrow([end[0]], reaches)
            if status is not None or is_last or not hull.is_open[end]:
                break
            before = search.nodes
            search.take_turn(self._look())
            self._nodes += search.nodes - before
        self._clock.charge(clock.work + prices.CALL)
        if status == "unbounded":
            hull.set_endless(end)
        return status is None or hull.tolerances[end] < 0.9 * tolerance

    @property
    def _nodes_left(self) -> int:
        limit = self._options.node_limit
        return 2**30 if limit is None else min(2**30, limit - self._outcome.nodes - self._nodes)

    def _look(self) -> int:
        """Report, stop at a limit, and otherwise say how many nodes are left."""
        clock, outcome = self._clock, self._outcome
        if clock.now >= self._next_report:
            self._next_report = clock.now + _SECONDS_BETWEEN_REPORTS
            nodes, seconds = outcome.nodes + self._nodes, outcome.seconds + clock.now
            if self._progress(Progress(outcome.objective, outcome.bound, outcome.gap, nodes, seconds)):
                clock.cancel()
            most = self._options.memory_bytes
            if most is not None and (used := watchdog.resident_bytes()) > most:
                raise _Stopped(watchdog.memory_reason(most, used))
        keep_to_wall(clock, self._problem, self._limit)
        if clock.is_up:
            raise _Stopped(self._why_up())
        if self._nodes_left <= 0:
            raise _Stopped(f"stopped at the limit of {self._options.node_limit} nodes")
        self._vigil.check_if_due()
        return self._nodes_left

    def _why_up(self) -> str:
        if self._clock.is_interrupted:
            return "stopped on request"
        return f"stopped at the time limit of {self._options.time_limit or 0:g} s"
