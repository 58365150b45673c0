"""A run that lists all solutions. Its searches and solves share the limits, and show as one run."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddlang.functions import native
from ddlang.functions.checking.vigil import Vigil
from ddlang.limits import watchdog
from ddlang.limits.clock import Clock
from ddlang.model.graph import reachable
from ddlang.model.problem import Problem
from ddlang.runtime.solutions.collection import Collection, program_for
from ddlang.runtime.solutions.exclusion import Exclusion
from ddlang.runtime.solutions.listing import Incomplete, Listing, Solutions
from ddlang.runtime.solutions.optima import Optima
from ddlang.runtime.solve import solve
from ddlang.runtime.standing import Standing, standings_to
from ddlang.runtime.state.identity import black_boxes
from ddlang.runtime.state.kernels import compile_kernels
from ddlang.search.options import Options
from ddlang.search.outcome import SECONDS_BETWEEN_REPORTS, Outcome, Progress, Status
from ddlang.search.portfolio import check_disabled

_MORE = "there may be more solutions"
_NO_POINT = " with no feasible point found"
#: If the collecting search has no root after this much work, an ordinary solve of so many nodes looks for
#: one with its heuristics, or for the rows that conflict.
_HEAD_START, _BRIEF_NODES = 1.0, 1000
#: The search for optima gives up after this much work without one, plus this many times the first solve's.
_LEAST_PATIENCE, _PATIENCE_IN_SOLVES = 0.1, 3

#: Takes the outcome and the solutions to give, should the watchdog cut the run short.
StandBy = Callable[[Standing, Callable[[], Solutions]], None]


class _Ended(Exception):
    """The ordinary solve has ended the run without a solution to list."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


def _require_apart(exclusion: Exclusion) -> None:
    if not exclusion.are_apart():
        raise Incomplete("some of these solutions touch, as on a continuum")


class _Run:
    def __init__(
        self, listing: Listing, progress: Callable[[Progress], bool], stop: threading.Event,
        notify: Callable[[str], None], stand_by: StandBy,
    ) -> None:  # fmt: skip
        self._listing, self._clock, self._options = listing, listing.clock, listing.options
        self._progress, self._stop, self._notify, self._stand_by = progress, stop, notify, stand_by
        self._functions = black_boxes(reachable(listing.problem.expressions()))
        assumes = sorted({function.name for function in self._functions})
        #: What is known of the optimum. Without an objective, any solution is one.
        self._best = Outcome("optimal", 0.0, 0.0, 0.0, None, 0, 0.0, assumes, "")
        self._seconds_aside = 0.0
        self._last_report = -math.inf, 0

    @property
    def _seconds(self) -> float:
        return self._seconds_aside + self._clock.now

    def finish(self) -> tuple[Outcome, Solutions]:
        listing, message = self._listing, ""
        self._stand()
        try:
            self._list_optima() if listing.problem.objective else self._list_roots()
        except _Ended as end:
            outcome = self._as_whole(end.outcome, end.outcome.message)
            return outcome, Solutions([], outcome.status == "infeasible")
        except Incomplete as reason:
            if not listing.found:
                return self._without_point(reason.status, f"{reason}{_NO_POINT}"), Solutions([], False)
            message = f"{_MORE}: {reason}"
        if not listing.found:
            return self._without_point("infeasible", ""), Solutions([], True)
        listing.prove_unique(bool(self._functions))
        return self._with_best_point(message), Solutions(listing.best_first(), not message)

    def _list_optima(self) -> None:
        listing, vigil = self._listing, Vigil(self._functions)
        self._solve_first()
        exclusion = Exclusion(listing, self._best.allowed_gap, self._solve_part)
        if (program := program_for(listing)) is not None:
            work = sum(part.work for part in self._best.statistics.values())
            patience = _LEAST_PATIENCE + _PATIENCE_IN_SOLVES * work
            is_complete = Optima(listing, program, vigil, self._report, exclusion, patience).collect()
            vigil.check(fills=not self._clock.is_up)
            if is_complete:
                return
        exclusion.run(None)
        _require_apart(exclusion)

    def _list_roots(self) -> None:
        listing, options, region = self._listing, self._options, None
        # These options are about the ordinary solve.
        if options.checkpoint or options.resume or options.known_point:
            self._solve_first()
        if (program := program_for(listing)) is not None:
            vigil = Vigil(self._functions)
            collection = Collection(listing, program, vigil, self._report)
            collection.run(_HEAD_START)
            if not listing.found and (collection.is_going or collection.region is None):
                self._solve_first(_BRIEF_NODES)
            collection.run()
            vigil.check(fills=not self._clock.is_up)
            region = collection.region
        is_open = program is None or region is not None
        if is_open and not listing.found:
            self._solve_first()
        if listing.found:
            exclusion = Exclusion(listing, 0.0, self._solve_part)
            if is_open:
                exclusion.run(region)
            _require_apart(exclusion)

    def _report(self) -> None:
        now, count = self._clock.now, len(self._listing.found)
        if now >= self._last_report[0] + SECONDS_BETWEEN_REPORTS or count > self._last_report[1]:
            self._last_report, best = (now, count), self._best
            self._tell(
                Progress(best.objective if count else None, best.bound, best.gap if count else None, 0, 0.0),
                self._seconds,
            )

    def _tell(self, state: Progress, seconds_before: float) -> bool:
        nodes, seconds = self._listing.nodes + state.nodes, seconds_before + state.seconds
        if self._progress(replace(state, nodes=nodes, seconds=seconds)):
            self._clock.cancel()
        return self._clock.is_interrupted

    def _solve(
        self, problem: Problem, options: Options, show: Callable[[Progress], Progress], is_first: bool
    ) -> Outcome:
        seconds, limit = self._seconds, options.time_limit
        spent = 0.0 if limit is None else limit - (self._clock.limit - self._clock.now)
        outcome = solve(
            problem, options, lambda state: self._tell(show(state), seconds), self._stop,
            self._notify if is_first else None, spent, explains=is_first,
        )  # fmt: skip
        self._listing.nodes += outcome.nodes
        return outcome

    def _solve_first(self, most_nodes: int | None = None) -> None:
        """A solve that is held to `most_nodes` need not end with anything."""
        listing, limits = self._listing, [self._listing.nodes_left, most_nodes]
        options = replace(self._options, node_limit=min((n for n in limits if n is not None), default=None))
        # It keeps its own time, which leaves out a wait for workers.
        with (
            self._clock.paused(),
            standings_to(lambda one: self._stand_by(one, lambda: Solutions([], False))),
        ):
            outcome = self._solve(listing.problem, options, lambda state: state, is_first=True)
        self._seconds_aside += outcome.seconds
        self._clock.limit -= outcome.seconds
        if outcome.status == "optimal":
            self._best = outcome
            listing.add(listing.solution_at(np.array(outcome.point, float), outcome.objective or 0.0))
        elif most_nodes is None or outcome.status == "infeasible":
            raise _Ended(outcome)
        self._stand()

    def _solve_part(self, part: Problem, options: Options) -> Outcome:
        def show(state: Progress) -> Progress:
            return replace(state, objective=self._best.objective, bound=self._best.bound, gap=self._best.gap)

        # A quick solve may end before it has looked at the clock.
        self._listing.stop_if_up()
        return self._solve(part, replace(options, node_limit=self._listing.nodes_left), show, is_first=False)

    def _stand(self) -> None:
        def standing(cut: watchdog.Cut) -> Outcome:
            if not (found := self._listing.best_first()):
                return replace(self._without_point(cut.status, cut.message(_NO_POINT)), seconds=cut.seconds)
            outcome = self._best if self._listing.problem.objective else self._at(found[0].point.tolist())
            message = f"{_MORE}: {cut.message()}"
            return replace(outcome, nodes=self._listing.nodes, seconds=cut.seconds, message=message)

        self._stand_by(standing, lambda: Solutions(self._listing.best_first(), False))

    def _at(self, point: list[float] | None) -> Outcome:
        return replace(self._best, point=point)

    def _as_whole(self, outcome: Outcome, message: str) -> Outcome:
        own = self._clock.statistics()
        statistics = own | outcome.statistics if "root search" in own else outcome.statistics
        return replace(
            outcome, nodes=self._listing.nodes, seconds=self._seconds, message=message, statistics=statistics
        )

    def _without_point(self, status: Status, message: str) -> Outcome:
        bound = None if status == "infeasible" or self._listing.problem.objective else 0.0
        return self._as_whole(
            replace(self._best, status=status, objective=None, bound=bound, gap=None), message
        )

    def _with_best_point(self, message: str) -> Outcome:
        best = self._listing.best_first()[0]
        outcome = self._as_whole(self._at(best.point.tolist()), message)
        assert outcome.bound is not None
        distance = abs(best.objective - outcome.bound)
        gap = 0.0 if not distance else distance / abs(best.objective) if best.objective else None
        return replace(
            outcome,
            objective=best.objective,
            gap=gap,
            is_delicate=self._listing.checker.check(best.point.tolist()).is_delicate,
            closing_gap=None if gap is not None and gap <= self._options.gap else outcome.allowed_gap,
        )


# Ranges have infinite ends, and numpy would print a warning about each.
@np.errstate(all="ignore")
def solve_for_all(
    problem: Problem, options: Options, progress: Callable[[Progress], bool], stop: threading.Event,
    notify: Callable[[str], None], spent: float, stand_by: StandBy,
) -> tuple[Outcome, Solutions]:  # fmt: skip
    """The arguments are those of `solve`. The outcome has the best of the solutions."""
    check_disabled(options)
    with watchdog.shielded():
        compile_kernels()
    native.forget_failures()
    clock = Clock(options.time_limit, stop)
    clock.limit -= spent
    return _Run(Listing(problem, options, clock), progress, stop, notify, stand_by).finish()
