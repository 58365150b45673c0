"""One solve, from its start to the rows' duals. At each step the watchdog has the answer so far."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ddlang.errors import ModelError
from ddlang.files.outputs import Outputs
from ddlang.limits.clock import Clock
from ddlang.limits.interruption import Interruption
from ddlang.limits.watchdog import Cut, Watchdog, seconds_left, stop_if_struck
from ddlang.model.problem import Problem
from ddlang.reports.progress import Display
from ddlang.result import Result, name_outcome, with_measures, with_ranges, with_solutions
from ddlang.runtime.destinations import claim_destinations
from ddlang.runtime.measures import Measures, measure
from ddlang.runtime.standing import Standing, standings_to
from ddlang.search.options import Options
from ddlang.search.outcome import Outcome, Progress
from ddlang.studies.what_if import WhatIf

if TYPE_CHECKING:
    from ddlang.runtime.elastic import Violations
    from ddlang.runtime.solutions.listing import Solutions
    from ddlang.runtime.starts import Start
    from ddlang.search.verdicts.conflict import Conflict

COMPILING = " while the model was still being compiled"
#: With `elastic`, the conflict gets this share of the time that the proof leaves.
_SHARE_FOR_CONFLICT = 0.4

ProgressCallback = Callable[[Progress], bool | None]


def cut_short(detail: str) -> Callable[[Cut], Result]:
    """The result of a run that has nothing to show yet."""
    return lambda cut: Result(cut.status, seconds=cut.seconds, message=cut.message(detail), _is_cut=True)


def _joined(*messages: str) -> str:
    return "; ".join(filter(None, messages))


@dataclass
class Solve:
    """`problem` has the changes that `what_if` asks for. A certificate is added to `outputs`."""

    problem: Problem
    options: Options
    what_if: WhatIf
    outputs: Outputs
    display: Display
    interruption: Interruption
    watchdog: Watchdog[Result]
    progress: ProgressCallback | None = None
    #: The part of the time limit that is gone before the search, as by reading.
    spent: float = 0.0
    #: It also asks for the lets.
    with_rows: bool = True
    #: In a sweep, the last run that had a point.
    previous: Result | None = None

    def run(self) -> Result:
        """This is work for the watchdog to guard."""
        problem, options, what_if = self.problem, self.options, self.what_if
        claim_destinations(problem, options, self.outputs)
        if isinstance(what_if.start, str | os.PathLike):
            self.outputs.spare(Path(what_if.start), "the start")
        if options.certificate is not None and options.all_solutions:
            hint = "Ask for each in its own run."
            raise ModelError("a certificate cannot prove a list of all solutions", hint=hint)
        self.watchdog.standing = cut_short(COMPILING)
        from ddlang.runtime.estimates import is_for_tables

        if not is_for_tables(options):
            problem.expanded()
        self._changes, self._remark = what_if.changes(problem), what_if.remark(problem)
        self._ranging = None if options.ranges is None else _Ranging(problem, options, self.watchdog)
        self._start: Start | None = None
        self._seconds_before = 0.0
        outcome, result = self._search(self._started())
        for check in problem.checks if outcome.point is not None else ():
            check(outcome.point or ())
        if self._ranging is not None:
            stop, notify = self.interruption.stop, self.display.notice
            result = self._ranging.finish(result, outcome, self._on_progress, stop, notify, self.spent)
        if outcome.status == "infeasible":
            result = self._with_conflict(result, outcome)
            return self._with_violations(result) if what_if.elastic else result
        # Obstacles take less time than duals do, unless they call a slow function of the user's.
        if outcome.assumes:
            return self._with_obstacles(self._with_measures(result, outcome), outcome)
        return self._with_measures(self._with_obstacles(result, outcome), outcome)

    def _on_progress(self, state: Progress) -> bool:
        stop_if_struck()
        self.interruption.searching = True
        self.display.update(state)
        return self.progress is not None and bool(self.progress(state))

    def _seconds_left(self, result: Result) -> float:
        limit = math.inf if self.options.time_limit is None else self.options.time_limit
        return max(0.0, limit - self.spent - result.seconds + self._seconds_before)

    def _named(self, outcome: Outcome, solutions: Solutions | None = None) -> Result:
        result = name_outcome(outcome, self.problem.variables)
        result = replace(
            result, seconds=result.seconds + self._seconds_before, changes=self._changes,
            message=_joined(result.message, self._remark),
        )  # fmt: skip
        if self.what_if.elastic:
            is_feasible = outcome.point is not None
            result = replace(result, violations={} if is_feasible else None, violations_least=is_feasible)
        return result if solutions is None else with_solutions(result, self.problem.variables, solutions)

    def _or_start(self, outcome: Outcome, solutions: Solutions | None) -> Outcome:
        """A list of solutions has its own best, and only points within the gap of that."""
        is_listed = solutions is not None and bool(solutions.found)
        return outcome if self._start is None or is_listed else self._start.or_better(outcome)

    def _stand_by(self, standing: Standing, solutions: Callable[[], Solutions] | None = None) -> None:
        from ddlang.runtime.solutions.listing import Solutions

        def at(cut: Cut) -> Result:
            found = solutions() if solutions else Solutions([], False) if self.options.all_solutions else None
            outcome = self._or_start(standing(cut), found)
            result = replace(self._named(outcome, found), obstacles=outcome.obstacles and outcome.obstacles())
            return replace(result if self._ranging is None else self._ranging.unsought(result), _is_cut=True)

        self.watchdog.standing = at

    def _started(self) -> Problem:
        """The problem with its start values."""
        if self.previous is None and self.what_if.start is None:
            return self.problem
        from ddlang.runtime.starts import Start, started
        from ddlang.studies.values import start_values

        if self.previous is not None:
            return started(self.problem, start_values(self.problem, self.previous, is_strict=False))
        clock = Clock(self._seconds_left(Result("interrupted")), self.interruption.stop)
        self._start = Start(self.problem, start_values(self.problem, self.what_if.start), self.options)

        def solve_briefly(part: Problem, nodes: int, share: float) -> Outcome:
            options = replace(self._plain_options(share * clock.limit), node_limit=nodes, workers=None)
            return self._solve_aside(part, replace(options, scheduler=None), 0.0)

        if news := self._start.examine(solve_briefly, clock):
            self.display.notice(news)
        self._seconds_before, self.spent = clock.now, self.spent + clock.now
        self._stand_by(
            lambda cut: Outcome(
                cut.status, None, None, None, None, 0, cut.seconds, [], cut.message(COMPILING)
            )
        )
        return self._start.problem

    def _plain_options(self, seconds: float) -> Options:
        limit = seconds if seconds < math.inf else None
        return replace(
            self.options, time_limit=limit, all_solutions=False, ranges=None,
            checkpoint=None, resume=None, certificate=None, known_point=None,
        )  # fmt: skip

    def _solve_aside(self, other: Problem, options: Options, seconds_before: float) -> Outcome:
        """Another problem's points and bounds are not the model's, so its progress has none."""
        from ddlang.runtime.solve import solve

        def on_progress(state: Progress) -> bool:
            return self._on_progress(Progress(None, None, None, state.nodes, seconds_before + state.seconds))

        return solve(other, options, on_progress, self.interruption.stop, explains=False)

    def _search(self, problem: Problem) -> tuple[Outcome, Result]:
        from ddlang.runtime.solve import solve

        options, solutions = self.options, None
        search: Callable[..., Outcome] = solve
        if options.certificate is not None:
            from ddlang.runtime.certify import solve_and_certify

            search = partial(solve_and_certify, outputs=self.outputs)
        elif self.previous is not None:
            search = partial(solve, favourite=self.previous._favourite)
        spent = self.spent + (0.0 if self._ranging is None else self._ranging.seconds_withheld(self.spent))
        arguments = problem, options, self._on_progress, self.interruption.stop, self.display.notice, spent
        if options.all_solutions:
            from ddlang.runtime.solutions.run import solve_for_all

            outcome, solutions = solve_for_all(*arguments, self._stand_by)
        else:
            with standings_to(self._stand_by):
                outcome = search(*arguments)
        if not problem.has_tables:
            self.problem.expanded()
        outcome = self._or_start(outcome, solutions)
        return outcome, self._named(outcome, solutions)

    def _with_conflict(self, result: Result, outcome: Outcome) -> Result:
        from ddlang.runtime.conflicts import find_conflict

        left = min(self._seconds_left(result), max(0.0, seconds_left()))
        clock = Clock(left * (_SHARE_FOR_CONFLICT if self.what_if.elastic else 1), self.interruption.stop)

        def with_(conflict: Conflict) -> Result:
            return replace(
                result, conflict=conflict.rows, conflict_irreducible=conflict.is_irreducible,
                message=_joined(conflict.words, result.message), seconds=result.seconds + clock.now,
            )  # fmt: skip

        def stand_by(so_far: Callable[[], Conflict]) -> None:
            self.watchdog.standing = lambda _: replace(with_(so_far()), _is_cut=True)

        # From here on, Ctrl-C would lose the proof.
        self.interruption.searching = True
        result = with_(find_conflict(self.problem, self.options, outcome, clock, stand_by))
        return replace(
            result, _statistics=result._statistics | {"explaining": clock.statistics()["explaining"]}
        )

    def _with_violations(self, result: Result) -> Result:
        from ddlang.runtime.elastic import least_change

        def solve(other: Problem, nodes: int | None) -> Outcome:
            options = self._plain_options(max(0.0, clock.limit - clock.now))
            options = options if nodes is None else replace(options, node_limit=nodes)
            return self._solve_aside(other, options, result.seconds + clock.now)

        def with_(found: Violations) -> Result:
            return replace(
                result, violations=found.changes, violations_least=found.is_least,
                message=_joined(result.message, found.words), seconds=result.seconds + clock.now,
            )  # fmt: skip

        def stand_by(found: Violations) -> None:
            self.watchdog.standing = lambda _: replace(with_(found), _is_cut=True)

        clock = Clock(self._seconds_left(result))
        return with_(least_change(self.problem, self.options, solve, stand_by))

    def _stand_with(self, result: Result, lack: str = "", *, is_open: bool = False) -> None:
        from ddlang.search.verdicts.census import obstacles_by_count

        self.watchdog.standing = lambda cut: replace(
            result, message=_joined(result.message, lack, cut.hang), _is_cut=True,
            obstacles=obstacles_by_count(self.problem) if is_open else result.obstacles,
        )  # fmt: skip

    def _with_obstacles(self, result: Result, outcome: Outcome) -> Result:
        if outcome.obstacles is None:
            return result
        self._stand_with(result, is_open=not self.problem.has_tables)
        return replace(result, obstacles=outcome.obstacles())

    def _with_measures(self, result: Result, outcome: Outcome) -> Result:
        def without_duals(measures: Measures) -> None:
            self._stand_with(with_measures(result, self.problem, measures))

        self._stand_with(result, "there was no room under the limits for rows and lets")
        if outcome.point is not None and self.with_rows:
            clock = Clock(self._seconds_left(result), self.interruption.stop)
            if (measures := measure(self.problem, outcome.point, clock, without_duals)) is not None:
                return with_measures(result, self.problem, measures)
        return result


class _Ranging:
    """The part of a run that `ranges` adds."""

    def __init__(self, problem: Problem, options: Options, watchdog: Watchdog[Result]) -> None:
        from ddlang.runtime import ranges

        self._problem, self._options, self._watchdog = problem, options, watchdog
        self._unsought, self._share = ranges.unsought(problem), ranges.SHARE_OF_TIME

    def seconds_withheld(self, spent: float) -> float:
        limit = self._options.time_limit
        return self._share * max(0.0, limit - spent) if limit and limit < float("inf") else 0.0

    def unsought(self, result: Result) -> Result:
        has_none = result.status in ("infeasible", "unbounded")
        return with_ranges(result, self._problem.variables, None if has_none else self._unsought)

    def finish(
        self, result: Result, outcome: Outcome, progress: Callable[[Progress], bool], stop: threading.Event,
        notify: Callable[[str], None], spent: float,
    ) -> Result:  # fmt: skip
        from ddlang.runtime.ranges import RangeSearch

        if outcome.point is None or outcome.status == "unbounded":
            return self.unsought(result)
        search = RangeSearch(self._problem, self._options, outcome, progress, stop, spent + outcome.seconds)
        variables = self._problem.variables
        self._watchdog.standing = lambda cut: replace(
            with_ranges(result, variables, search.so_far(cut.message())), _is_cut=True
        )
        return with_ranges(result, variables, search.run(notify))
