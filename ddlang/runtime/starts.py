"""A start that the user gave. If it is feasible, no outcome is worse, whichever search gave that."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddlang.compiler.uncompiled import TooEntangled, Uncompiled
from ddlang.limits import watchdog
from ddlang.limits.clock import Clock
from ddlang.model.check import Checker, PointCheck
from ddlang.model.problem import Problem
from ddlang.model.selectors import nearest_in
from ddlang.model.solution import completed
from ddlang.model.variants import with_fixed, with_starts
from ddlang.runtime.state.kernels import compile_kernels
from ddlang.search.core.polish import Polisher
from ddlang.search.options import Options
from ddlang.search.outcome import Outcome, progress_at

#: Solves a problem within this many nodes, and this share of the time that is left.
BriefSolve = Callable[[Problem, int, float], Outcome]

_NODES_TO_COMPLETE, _SHARE_TO_COMPLETE = 200, 0.2
_NO_POINT = " with no feasible point found"
#: A point that misses a row may pass the proven bound by this share, as rounding can.
_ROUNDING = 1e-9


def started(problem: Problem, values: Mapping[int, float]) -> Problem:
    """The problem with these start values, moved into their bounds, and the helpers that suit them."""
    ranges, starts = Checker(problem).ranges, dict[int, float]()
    for index, variable in enumerate(problem.variables):
        lower, upper = ranges[index]
        value = lower if lower == upper else values.get(index, variable.start)
        if value is not None and not variable.is_helper:
            value = nearest_in(problem.domains[index], value) if index in problem.domains else value
            starts[index] = min(max(float(round(value)) if variable.integer else value, lower), upper)
    if len(starts) == sum(not variable.is_helper for variable in problem.variables):
        starts = dict(enumerate(completed(problem, [starts.get(k, 0.0) for k in range(len(ranges))])))
    return with_starts(problem, starts)


class Start:
    """`problem` has it as its start values."""

    def __init__(self, problem: Problem, values: Mapping[int, float], options: Options) -> None:
        self.problem, self._given, self._options = started(problem, values), values, options
        self._found: tuple[list[float], PointCheck] | None = None

    @np.errstate(all="ignore")
    def examine(self, solve: BriefSolve, clock: Clock) -> str:
        """Check the start, once a brief search has filled in what it leaves out. Returns any news of it."""
        variables = self.problem.variables
        checker = Checker(self.problem, self._options.feasibility_tolerance)
        is_open = [not (v.is_helper or a == b) for v, (a, b) in zip(variables, checker.ranges, strict=True)]
        if any(is_open[k] and k not in self._given for k in range(len(variables))):
            number = self.problem.graph.number
            held = {
                k: number(Fraction(variables[k].start or 0), doubt=0.0) for k in self._given if is_open[k]
            }
            point = solve(with_fixed(self.problem, held), _NODES_TO_COMPLETE, _SHARE_TO_COMPLETE).point
            if point is None:
                return "No feasible point was found that has the start's values, so they are only a hint."
            self.problem = with_starts(self.problem, dict(enumerate(point)))
        point = [variable.start or 0.0 for variable in self.problem.variables]
        check = checker.check(point)
        if check.feasible:
            self._found = self._onto_rows(point, check, checker, clock) if check.where else (point, check)
            return ""
        return f"The start is only a hint, as it is not feasible: {check.where}."

    def _onto_rows(
        self, point: list[float], check: PointCheck, checker: Checker, clock: Clock
    ) -> tuple[list[float], PointCheck] | None:
        """No point may lean on a tolerance."""
        with watchdog.shielded(), clock.paused():
            compile_kernels()
        with suppress(TooEntangled):
            polisher, x = Polisher(Uncompiled(self.problem.expanded()), checker, clock), np.array(point)
            if check.is_polished and polisher.has_true_neighbour(x, check):
                return point, check
            found = polisher.polished(x, math.inf)
            return found and (found[0].tolist(), found[1])
        return (point, check) if check.is_polished and not check.is_coarse else None

    def or_better(self, outcome: Outcome) -> Outcome:
        """The outcome, with the start in place of a point that is worse."""
        if self._found is None or outcome.status in ("infeasible", "unbounded"):
            return outcome
        (point, check), sign = self._found, -1.0 if self.problem.maximize else 1.0
        value = sign * check.objective
        best = math.inf if outcome.objective is None or outcome.point is None else sign * outcome.objective
        bound = -math.inf if outcome.bound is None else sign * outcome.bound
        if not -math.inf < value < best or (check.where and value < bound - _ROUNDING * abs(bound)):
            return outcome
        last = progress_at(self.problem, value, min(bound, value), outcome.nodes, outcome.seconds)
        is_relative = last.gap is not None and last.gap <= self._options.gap
        return replace(
            outcome, objective=last.objective, bound=last.bound, gap=last.gap, point=point,
            message=outcome.message.replace(_NO_POINT, ""), history=[*outcome.history, last],
            is_delicate=check.is_delicate, closing_gap=None if is_relative else outcome.closing_gap,
        )  # fmt: skip
