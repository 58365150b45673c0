"""After a solve: each variable's range over the points near the optimum. Its searches share the limits."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddlang.compiler.audit.blame import without_wrong_steps
from ddlang.functions.checking.vigil import Vigil
from ddlang.limits import watchdog
from ddlang.limits.clock import Clock, PartStatistics
from ddlang.limits.deadline import OutOfTime, giving_up_when
from ddlang.model.graph import reachable
from ddlang.model.problem import Problem
from ddlang.model.solution import declared_name
from ddlang.model.tables import table_rows
from ddlang.numerics.jit import Floats, Matrix
from ddlang.runtime.reserve import keep_to_wall
from ddlang.runtime.state.identity import black_boxes
from ddlang.search.core.incumbent import Incumbent
from ddlang.search.engines import ENGINES
from ddlang.search.options import Options, most_nodes_under
from ddlang.search.outcome import SECONDS_BETWEEN_REPORTS, Outcome, Progress, Status
from ddlang.search.portfolio import search_of
from ddlang.search.ranges import ends
from ddlang.search.ranges.hull import OUTWARD, End, Hull, Levels, declared_ranges
from ddlang.search.ranges.on_sums import SumOutside
from ddlang.search.ranges.on_tape import TapeOutside
from ddlang.search.ranges.outside import Outside
from ddlang.tuning import prices, thresholds

#: The share of the time limit that the solve leaves. No range is tight before its optimum is proven.
SHARE_OF_TIME = 0.2
#: For each open end, the first round gives the search outside the hull this work, and so many times that of
#: its engine's solve. It gives the end's own solve this work, and this share of the whole solve's.
_WORK_OUTSIDE, _SOLVES_OUTSIDE = 0.03, 4.0
_WORK_FOR_AN_END, _SOLVES_FOR_AN_END = 0.1, 0.25
_GROWTH_OF_ROUNDS = 4.0
#: A solve beyond an end gets the work of so many whole solves, and closes this share of the run's gap.
_SOLVES_BEYOND, _FINER = 3.0, 0.25
#: One round has so many of them for an end, whose tolerance is then at most this share of its width.
_SOLVES_IN_A_ROW, _LOOSEST = 6, 0.05
#: While they find points, each looks this many times as far as the last.
_GALLOP = 30.0
#: While the ends' own solves fail, they keep this share of the work.
_LEAST_SHARE = 0.2
#: Without a time limit, ends that have no finite bound are given up after this many rounds.
_ROUNDS_WITHOUT_A_BOUND = 4
_BOUNDING_PARTS = (*(kind.name for kind in ENGINES), "LP solves")
_OUTSIDE_SEARCHES: list[type[Outside]] = [SumOutside, TapeOutside]
_WORK_BETWEEN_LOOKS = 0.05
_MOST_NAMES = 5
_NO_OPTIMUM = "the ranges hold, but may be wider than need be, as the optimum is not proven"
#: Work grows for no more rounds than this, and so stays finite.
_MOST_GROWING_ROUNDS = 100
#: The work between looks grows by this share of a search's work so far.
_GROWTH_OF_PAUSES = 0.05
#: An end is sought to this share of its tolerance, so that rounding cannot leave it open.
_WITHIN_TOLERANCE = 0.9
#: After a solve that settles nothing, the next looks at least this share of the way to the proven bound.
_RETREAT = 0.25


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
        # A step that the solve's audit has refused stays off.
        disable = (*options.disable, *outcome.dropped_steps)
        self._asked = self._options = replace(options, known_point=None, disable=disable)
        self._clock = Clock(options.time_limit, stop)
        self._limit = self._clock.limit = self._clock.limit - spent
        value = (outcome.objective or 0.0) * (-1.0 if problem.maximize else 1.0)
        self._levels = Levels.above(value, options.ranges, options.gap, outcome.allowed_gap)
        self._hull = Hull(problem, self._best, options.gap)
        self._vigil = Vigil(black_boxes(reachable(problem.expressions())))
        self._nodes, self._solves, self._next_report = 0, 0, 0.0
        #: How far beyond an end the next solve looks.
        self._steps: dict[End, float] = {}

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
        works = {name: part.work for name, part in self._outcome.statistics.items()}
        leader = max(_BOUNDING_PARTS, key=lambda name: works.get(name, 0.0))
        waiting = [kind for kind in _OUTSIDE_SEARCHES if kind.name not in self._options.disable]
        searches, given_up = list[Outside](), set[End]()
        for number in itertools.count():
            scale = _GROWTH_OF_ROUNDS ** min(number, _MOST_GROWING_ROUNDS)
            # The engine that led the solve goes first, and the other joins it a round later.
            starting = [kind for kind in waiting if number or kind.name == leader]
            for kind in starting if hull.is_open.any() else ():
                if kind is SumOutside or self._can_expand:
                    waiting.remove(kind)
                    search = kind.of(self._problem, self._options, self._clock, hull, self._levels)
                    searches += [search] if search else []
            for search in searches:
                work = works.get(search.name, 0.0)
                if search.name == leader:
                    work = (
                        _SOLVES_OUTSIDE * work
                        + prices.COMPILED_NODE * len(self._problem.graph)
                        + self._expanding
                    )
                self._search_outside(search, scale * (_WORK_OUTSIDE + work))
            if not hull.is_open.any():
                return
            if can_expand := self._can_expand:
                self._solve_ends(given_up, scale, sum(works.values()))
            left = {(k, side) for k, side in np.argwhere(hull.is_open).tolist()}
            # Once a box cannot be split, the rest are seldom worth another round.
            can_go_on = any(search.can_go_on and not search.is_stuck for search in searches)
            if not left or not (can_go_on or (waiting and not number) or (can_expand and left - given_up)):
                return
            # An end may be infinite in a way that no search can prove.
            is_endless = all(hull.outer[end] == math.inf for end in left)
            if is_endless and number + 1 >= _ROUNDS_WITHOUT_A_BOUND and self._limit == math.inf:
                return

    @property
    def _expanding(self) -> float:
        """What it would cost to compile the tables that the reader has kept."""
        return prices.EXPANDED_ROW * table_rows(self._problem) if self._problem.has_tables else 0.0

    @property
    def _can_expand(self) -> bool:
        return self._expanding <= max(0.0, self._clock.limit - self._clock.now)

    def _search_outside(self, search: Outside, work_for_each: float) -> None:
        clock = self._clock
        began, until = clock.work, clock.work + work_for_each * 2 * len(search.free)
        search.hole.begin_round(until)
        while search.can_go_on and clock.work < until:
            is_over = False
            pause = clock.work + _WORK_BETWEEN_LOOKS + _GROWTH_OF_PAUSES * (clock.work - began)
            while not is_over:
                before = search.nodes
                is_over = search.advance(pause, self._look(), SECONDS_BETWEEN_REPORTS)
                self._nodes += search.nodes - before
            search.narrow_hull()

    def _solve_ends(self, given_up: set[End], scale: float, whole: float) -> None:
        """One round. `whole` is the work of the first solve.

        An end's own solve is quickest where it closes. Where it seldom does, it mostly just finds the point.
        """
        hull, clock = self._hull, self._clock
        within = ends.within_level(self._problem.expanded(), self._levels.shown)
        ends.propagate(within, hull, clock)
        has_objective = self._problem.objective is not None and self._levels.proven < math.inf
        credit, work_at_ends, work_beyond = 1, 0.0, 0.0
        for end in [(k, side) for k, side in np.argwhere(hull.is_open).tolist()]:
            if end in given_up or not hull.is_open[end]:
                continue
            began, is_due = clock.work, credit > 0 or work_at_ends < _LEAST_SHARE * work_beyond
            work = scale * (_WORK_FOR_AN_END + _SOLVES_FOR_AN_END * whole) * (is_due or not has_objective)
            can_gain = self._solve_end(within, end, work)
            if is_due:
                credit = max(credit, 0) + (-1 if hull.is_open[end] else 1)
                work_at_ends += clock.work - began
            if has_objective and hull.is_open[end] and (credit <= 0 or not can_gain):
                began, work = clock.work, scale * (_WORK_FOR_AN_END + _SOLVES_BEYOND * whole)
                can_gain = self._solve_beyond(within, end, work) or can_gain
                work_beyond += clock.work - began
            if not can_gain:
                given_up.add(end)

    def _solve_end(self, within: Problem, end: End, work: float) -> bool:
        """With the variable as the objective. Whether another solve, with more work, might gain more."""
        hull, gap = self._hull, _WITHIN_TOLERANCE * float(self._hull.tolerances[end])

        def is_settled(bound: float, best: Incumbent | None) -> bool:
            if best is not None and best.point is not None:
                hull.add(best.point)
            # The best point is feasible, so only rounding could make it seem otherwise.
            if bound < math.inf:
                hull.narrow_end(end, -bound)
            return not hull.is_open[end]

        status = self._solve(
            ends.problem_of_end(within, hull, end), hull.point_at(end), gap, work, is_settled
        )
        if status == "unbounded":
            hull.set_endless(end)
        return status is None or hull.tolerances[end] < gap

    def _solve_beyond(self, within: Problem, end: End, work: float) -> bool:
        """With the model's own objective, beyond the end. That keeps the structure that diagrams need.

        It takes a finer gap the nearer it looks, so the end gets the tolerance that the run's gap is worth.
        Whether another solve might gain more.
        """
        hull, gap, delta = self._hull, self._outcome.allowed_gap, self._options.ranges or 0.0
        hull.loosen(end, _LOOSEST if gap >= 4 * _LOOSEST * delta else gap / (4 * delta))
        for _ in range(_SOLVES_IN_A_ROW):
            if not hull.is_open[end]:
                break
            inner, outer = hull.inner[end], hull.outer[end]
            step = max(
                _WITHIN_TOLERANCE * hull.tolerances[end],
                min(self._steps.get(end, 0.0), 0.5 * (outer - inner)),
            )
            status = self._look_beyond(end, inner + step, work)
            if (found := hull.inner[end]) > inner:
                self._solve_end(within, end, 0.0)
                # Where a descent has gone on from the new point, it has likely come to the end.
                self._steps[end] = 0.0 if hull.inner[end] > found + step else _GALLOP * step
            elif hull.outer[end] == outer:
                # It is easier farther out.
                self._steps[end] = max(
                    _GALLOP * step, _RETREAT * (outer - inner) if outer < math.inf else 0.0
                )
                return status is None
        return True

    def _look_beyond(self, end: End, edge: float, work: float) -> Status | None:
        """Either the end's bound becomes this reach, or a point passes it, unless the work runs out."""
        hull, level, gap = self._hull, self._levels.proven, _FINER * self._outcome.allowed_gap

        def is_settled(bound: float, best: Incumbent | None) -> bool:
            if bound > level:
                hull.narrow_end(end, edge)
            elif best is not None and best.point is not None and best.objective <= level + gap:
                hull.add(best.point)
                return True
            return bound > level

        reach = math.floor(edge) + 1 if hull.is_integer[end[0]] else edge
        part = ends.problem_beyond(self._problem, hull, end, reach)
        return self._solve(part, hull.point_at(end), gap, work, is_settled)

    def _solve(
        self, problem: Problem, start: Floats, gap: float, work: float,
        is_settled: Callable[[float, Incumbent | None], bool],
    ) -> Status | None:  # fmt: skip
        """`is_settled` gets each bound. The status is None if that or the work ends the solve first."""
        self._look()
        clock = Clock(self._clock.limit - self._clock.now, self._stop)
        search = search_of(problem, replace(self._options, gap=0.0, abs_gap=gap), clock)
        self._solves += 1
        if search is None:
            is_settled(math.inf, None)
            return "infeasible"
        primal, incumbent = search.context.primal, search.context.incumbent
        incumbent.adopt(start)
        primal.descend(start[search.context.program.free])
        until = clock.work + work
        while True:
            status = search.status
            if not search.is_paused:
                is_last = status is not None or clock.work >= until
                primal.check_waiting(at_once=is_last)
                incumbent.proven = max(incumbent.proven, bound := search.bound)
                if is_settled(bound, incumbent) or is_last:
                    break
            before = search.nodes
            search.take_turn(self._look())
            self._nodes += search.nodes - before
        self._clock.charge(clock.work + prices.CALL)
        return status

    @property
    def _nodes_left(self) -> int:
        left = most_nodes_under(self._options) - self._outcome.nodes - self._nodes
        return min(thresholds.MOST_NODES_A_TURN, left)

    def _look(self) -> int:
        """Report, stop at a limit, and otherwise say how many nodes are left."""
        clock, outcome = self._clock, self._outcome
        if clock.now >= self._next_report:
            self._next_report = clock.now + SECONDS_BETWEEN_REPORTS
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
