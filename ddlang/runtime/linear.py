"""Solve a long linear model before it is compiled. Whatever this leaves open goes to the ordinary search."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

from ddlang.compiler.ir.draft import Refuted
from ddlang.limits.clock import Clock, loading
from ddlang.limits.deadline import OutOfTime, giving_up_when
from ddlang.model.check import ROUNDING, Checker
from ddlang.model.problem import Problem
from ddlang.search.core.gap import ABSOLUTE_GAP, WITHIN_THE_GAP
from ddlang.search.core.polish import Polisher
from ddlang.search.options import Options
from ddlang.search.outcome import Outcome, Progress, progress_at
from ddlang.search.portfolio import LINEAR_PROGRAMS
from ddlang.system.collecting import without_collecting
from ddlang.tuning import prices, thresholds


def solve_if_linear(
    problem: Problem, options: Options, clock: Clock, progress: Callable[[Progress], bool] | None
) -> Outcome | None:
    """An optimum, with a checked point and a proven bound, or nothing."""
    needs_search = options.checkpoint or options.resume or options.known_point or options.scheduler
    is_off = LINEAR_PROGRAMS in options.disable or options.relaxations == "diagrams"
    is_short = len(problem.graph) < thresholds.LONG_LINEAR_MODEL
    if needs_search or is_off or is_short or options.node_limit == 0:
        return None
    with suppress(OutOfTime, Refuted), giving_up_when(lambda: clock.is_up), without_collecting():
        return _solved(problem, options, clock, progress or (lambda _: False))
    return None


def _solved(
    problem: Problem, options: Options, clock: Clock, progress: Callable[[Progress], bool]
) -> Outcome | None:
    with loading():
        from ddlang.compiler.linear import LinearProgram
        from ddlang.search.relaxation.whole_lp import WholeLp

    with clock.part("compiling"):
        if (program := LinearProgram.of(problem)) is None:
            return None
        clock.charge(0.2 * prices.COMPILED_NODE * len(problem.graph))
    if progress(first := progress_at(problem, math.inf, -math.inf, 0, clock.now)):
        clock.cancel()
    with clock.part(LINEAR_PROGRAMS):
        lp = WholeLp(program, clock)
        if clock.is_up or (x := lp.solve()) is None:
            return None
    with clock.part("checks"):
        polisher = Polisher(program, Checker(problem, options.feasibility_tolerance), clock)
        if (found := polisher.polished(polisher.without_noise(x), math.inf)) is None:
            return None
    point, check = found
    objective = -check.objective if problem.maximize else check.objective
    allowed = _allowed_gap(objective, options)
    with clock.part(LINEAR_PROGRAMS):
        bound = lp.bound(objective - allowed) if problem.objective else 0.0
    # A point that beats the bound does so by what it misses.
    distance = abs(objective - bound)
    if check.is_coarse or not math.isfinite(distance) or distance > allowed * WITHIN_THE_GAP:
        return None
    with clock.part("audit"):
        if not program.passes_audit(point):
            return None
    last = progress_at(problem, objective, min(bound, objective), 1, clock.now)
    progress(last._at(point))
    is_absolute = last.gap is None or last.gap > options.gap
    return Outcome(
        "optimal", last.objective, last.bound, last.gap, point.tolist(), 1, last.seconds, [], "",
        [first, last], clock.statistics(), check.is_delicate, allowed if is_absolute else None, allowed,
    )  # fmt: skip


def _allowed_gap(objective: float, options: Options) -> float:
    """The default absolute gap depends on the objective's size, so only what it always allows is used."""
    relative = options.gap * abs(objective)
    if options.abs_gap is not None:
        return max(relative, options.abs_gap)
    return relative if relative >= ABSOLUTE_GAP else max(relative, ROUNDING)
