"""Compile a problem, search it, and report what is proven."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ddlang.compiler.audit.blame import without_wrong_steps
from ddlang.compiler.ir.draft import Refuted
from ddlang.compiler.program import Program
from ddlang.functions import native
from ddlang.functions.checking.vigil import Vigil
from ddlang.limits import watchdog
from ddlang.limits.clock import Clock
from ddlang.limits.deadline import OutOfTime, giving_up_when
from ddlang.model.problem import Problem
from ddlang.runtime.checkpoint.checkpoints import Checkpoints
from ddlang.runtime.estimates import EarlySearch, best_of
from ddlang.runtime.linear import solve_if_linear
from ddlang.runtime.opening import Opening
from ddlang.runtime.reserve import keep_to_wall
from ddlang.runtime.run import Run
from ddlang.runtime.standing import stand_by, standings_amended
from ddlang.runtime.state.identity import black_boxes
from ddlang.runtime.state.kernels import compile_kernels
from ddlang.search.core.primal import Hint
from ddlang.search.core.witness import LostPoint, read_known_point
from ddlang.search.options import Options, most_nodes_under
from ddlang.search.outcome import (
    SECONDS_BETWEEN_REPORTS,
    Favourite,
    Outcome,
    Progress,
    Status,
    add_to_history,
    progress_at,
)
from ddlang.search.portfolio import Portfolio, check_disabled, compile_for, make_context
from ddlang.search.verdicts import diagnosis
from ddlang.search.verdicts.census import obstacles_by_count
from ddlang.search.verdicts.endless_sums import why_no_optimum
from ddlang.search.verdicts.obstacles import obstacles_of
from ddlang.tuning import thresholds

INF = math.inf
_COMPILING = " while the model was still being compiled"
_NO_POINT = " with no feasible point found"


def _compiled(problem: Problem, options: Options, clock: Clock) -> Program | str:
    """The program, or why there is no feasible point, which is "" if bound inference found that."""
    try:
        program = compile_for(problem, options, clock)
    except Refuted as reason:
        return str(reason)
    return "" if program.is_empty else program


def _search(search: Portfolio | Run, report: Callable[[Progress], None]) -> Status:
    context = search.context
    clock, incumbent, problem = context.clock, context.incumbent, context.program.problem
    most_nodes = most_nodes_under(context.options)
    last_time, last_objective, limit = -INF, INF, clock.limit
    while (status := search.status) is None:
        if clock.now >= last_time + SECONDS_BETWEEN_REPORTS or incumbent.objective < last_objective:
            last_time, last_objective = clock.now, incumbent.objective
            report(progress_at(problem, incumbent.objective, search.bound, search.nodes, clock.now))
        keep_to_wall(clock, problem, limit)
        if clock.is_up:
            return "interrupted" if clock.is_interrupted else "time_limit"
        if search.nodes >= most_nodes:
            return "node_limit"
        search.take_turn(min(most_nodes - search.nodes, thresholds.MOST_NODES_A_TURN))
        if not search.is_paused:
            incumbent.proven = max(incumbent.proven, search.bound)
    return status


def _search_and_polish(search: Run, report: Callable[[Progress], None]) -> Status:
    """The search goes on if a point from the last polish narrows the gap that it had closed."""
    primal, incumbent = search.context.primal, search.context.incumbent
    while True:
        status = _search(search, report)
        primal.check_waiting(at_once=True)
        if status not in ("optimal", "stalled"):
            return status
        primal.follow(Hint("end"))
        primal.check_waiting(at_once=True)
        if status == "stalled" or search.bound >= incumbent.target:
            return "optimal" if incumbent.is_as_close_as_can_be(search.bound) else status


def _why_stopped(status: Status, options: Options) -> str:
    return {
        "time_limit": f"stopped at the time limit of {options.time_limit or 0:g} s",
        "node_limit": f"stopped at the limit of {options.node_limit} nodes",
        "stalled": "the sum could not be bounded, and it has too many rows to be expanded in the time left",
    }.get(status, "stopped on request")


def _message(search: Run, status: Status) -> str:
    context = search.context
    program, incumbent, options = context.program, context.incumbent, context.options
    if status == "optimal":
        return "" if incumbent.point is None else why_no_optimum(program.problem, incumbent.point)
    if status == "infeasible":
        return ""
    if status == "unbounded" and context.endless:
        return context.endless.words
    if status == "stalled":
        return diagnosis.why_stalled(program, search.stuck[1] if search.stuck else None)
    reason = _why_stopped(status, options)
    if search.excess_memory is not None:
        reason = watchdog.memory_reason(options.memory_bytes or 0, search.excess_memory)
    lack = _NO_POINT if incumbent.point is None else ""
    blind = search.blind_calls.words
    return reason + lack + (f"; {blind}" if blind else diagnosis.why_open(program, search.bound))


def _cut_outcome(search: Run, known_bound: float, so_far: Outcome, cut: watchdog.Cut) -> Outcome:
    """An engine may have a subproblem in hand, so only the bound from before its turn holds."""
    incumbent, problem = search.context.incumbent, search.context.program.problem
    point, check = incumbent.point, incumbent.check
    objective = INF if check is None else -check.objective if problem.maximize else check.objective
    bound = min(max(known_bound, incumbent.proven), incumbent.floor, objective)
    bound = -INF if search.context.program.is_refuted else bound
    last = progress_at(problem, objective, bound, search.nodes, search.context.clock.now)
    return replace(
        so_far, status=cut.status, objective=last.objective, bound=last.bound, gap=last.gap,
        point=None if point is None else point.tolist(), nodes=last.nodes, seconds=last.seconds,
        message=cut._replace(hang=cut.hang or search.hang).message(_NO_POINT if point is None else ""),
        history=[*so_far.history, last], statistics=search.statistics(),
        is_delicate=check is not None and check.is_delicate, obstacles=partial(obstacles_by_count, problem),
    )  # fmt: skip


# Ranges have infinite ends and heuristics overflow, and numpy would print a warning about each.
@np.errstate(all="ignore")
def solve(
    problem: Problem,
    options: Options,
    progress: Callable[[Progress], bool] | None = None,
    stop: threading.Event | None = None,
    notify: Callable[[str], None] | None = None,
    spent: float = 0.0,
    explains: bool = True,
    favourite: Favourite | None = None,
) -> Outcome:
    """`progress` returning True, or `stop` being set, interrupts the run. `notify` gets one-line notices.

    Unless it `explains`, no work goes into a message.
    """
    notify = notify or (lambda _: None)
    check_disabled(options)
    checkpoints = Checkpoints(problem, options, notify)
    with watchdog.shielded():
        compile_kernels()
    native.forget_failures()
    known = None if options.known_point is None else read_known_point(problem, options.known_point)
    clock = Clock(options.time_limit, stop)
    clock.limit -= spent  # Reading the model took this much of the time limit.

    first = None
    if (early := EarlySearch.of(problem, options, clock)) is not None:
        first = early.run(progress)
        if first.status == "optimal":
            return first
        if first.status != "stalled" or early.rival_work > clock.limit - clock.now:
            lack = _NO_POINT if first.point is None else ""
            return replace(first, message=_why_stopped(first.status, options) + lack)
        options = replace(options, disable=options.disable + early.futile)

    def or_first(later: Outcome) -> Outcome:
        """The other engines may end before they have as good a point or bound."""
        if first is None or later.status in ("optimal", "infeasible", "unbounded"):
            return later
        message = later.message if first.point is None else later.message.replace(_NO_POINT, "")
        # What follows the reason for a stop is advice on how to get a bound.
        message = message.partition("; ")[0] if later.bound is None and first.bound is not None else message
        return replace(best_of(problem, first, later), message=message)

    def attempt(dropped: tuple[str, ...]) -> Outcome:
        settings = replace(options, disable=options.disable + dropped)
        return _attempt(problem, settings, clock, checkpoints, known, progress, notify, explains, opening)

    with standings_amended(or_first):
        if (solved := solve_if_linear(problem.expanded(), options, clock, progress)) is not None:
            return solved
        opening = Opening(problem, clock, favourite)
        if first is None:
            opening.search(options, progress)
        outcome, faults = without_wrong_steps(attempt, notify)
    outcome = or_first(outcome)
    notes = [f"{fault.message}, so it was dropped" for fault in faults]
    message = "; ".join(filter(None, [outcome.message, *notes]))
    return replace(outcome, message=message, dropped_steps=[step for fault in faults for step in fault.steps])


def _attempt(
    problem: Problem,
    options: Options,
    clock: Clock,
    checkpoints: Checkpoints,
    known: list[float] | None,
    progress: Callable[[Progress], bool] | None,
    notify: Callable[[str], None],
    explains: bool,
    opening: Opening,
) -> Outcome:
    """One compilation and its search. Nothing of it is kept if the audit finds a wrong step."""
    history = list(opening.history)
    limit, functions = clock.limit, black_boxes(problem.nodes())
    assumes, vigil = sorted({function.name for function in functions}), Vigil(functions)

    def is_overdue() -> bool:
        """The clock's own limit may have been brought forward."""
        return (clock.now >= limit or clock.is_interrupted) and clock.is_overdue

    def without_search(status: Status, message: str) -> Outcome:
        return Outcome(status, None, None, None, None, 0, clock.now, assumes, message, [], clock.statistics())

    stand_by(lambda cut: opening.added_to(without_search(cut.status, cut.message(_COMPILING))))
    try:
        with clock.part("compiling"), giving_up_when(lambda: clock.is_up):
            program = _compiled(problem, options, clock)
    except OutOfTime:
        status: Status = "interrupted" if clock.is_interrupted else "time_limit"
        return opening.added_to(without_search(status, f"stopped{_COMPILING}"))
    if isinstance(program, str):
        if known is not None:
            raise LostPoint("bound inference")
        vigil.check(fills=explains)
        checkpoints.write_infeasible()
        stand_by(lambda cut: without_search("infeasible", program or cut.hang))
        return without_search("infeasible", program)

    def report(state: Progress) -> None:
        add_to_history(history, state)
        if progress is not None and progress(state._at(incumbent.point)):
            clock.cancel()

    context = make_context(program, options, clock, known)
    context.favourite, context.primal.is_warm = opening.favourite, opening.favourite is not None
    if opening.found is not None:
        context.incumbent.take_checked(*opening.found)
    search, incumbent = Run(context, checkpoints, known, notify, vigil), context.incumbent
    resumed_bound, nothing = search.bound, replace(without_search("time_limit", ""), history=history)
    stand_by(lambda cut: _cut_outcome(search, resumed_bound, nothing, cut))
    try:
        with search.running(), giving_up_when(is_overdue):
            context.primal.follow(Hint("start"))
            status = _search_and_polish(search, report)
            incumbent.tidy(search.bound if status == "optimal" else INF)
        bound = search.bound
    except OutOfTime:
        # An engine may have had a subproblem in hand, so only the bound from before its turn holds.
        status = "interrupted" if clock.is_interrupted else "time_limit"
        bound = -INF if program.is_refuted else min(incumbent.proven, incumbent.floor)
    vigil.check(fills=explains and not clock.is_up)
    hang = search.hang if status in ("time_limit", "interrupted") else ""
    final = progress_at(problem, incumbent.objective, bound, search.nodes, clock.now)
    report(final)
    point = None if incumbent.point is None else incumbent.point.tolist()
    is_absolute = status == "optimal" and (final.gap is None or final.gap > options.gap)
    outcome = Outcome(
        status, final.objective, final.bound, final.gap, point, final.nodes, final.seconds,
        assumes, "", history, search.statistics(),
        incumbent.check is not None and incumbent.check.is_delicate,
        incumbent.allowed_gap(0.0) if is_absolute else None,
        0.0 if point is None else incumbent.allowed_gap(incumbent.objective),
        curve=context.endless.curve if status == "unbounded" and context.endless else None,
    )  # fmt: skip
    if status == "optimal":
        outcome = replace(outcome, favourite=Favourite(search.leader, clock.work))
    elif status not in ("infeasible", "unbounded"):
        stuck = search.stuck[1] if status == "stalled" and search.stuck else None
        outcome = replace(outcome, obstacles=partial(obstacles_of, context, bound, stuck))

    def saying(message: str) -> Outcome:
        message = "; ".join(filter(None, [message, hang, checkpoints.trouble]))
        return replace(outcome, message=message, seconds=clock.now)

    counted = outcome.obstacles and partial(obstacles_by_count, problem)
    stand_by(
        lambda cut: replace(saying(cut.message() if status == cut.status else cut.hang), obstacles=counted)
    )
    return saying(_message(search, status) if explains else "")
