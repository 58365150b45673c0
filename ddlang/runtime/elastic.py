"""The least total change of right sides that makes an infeasible model feasible: its elastic program."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ddlang.model.check import Checker
from ddlang.model.problem import Problem
from ddlang.model.variants import elastic, with_fixed, with_starts
from ddlang.search.options import Options
from ddlang.search.outcome import Outcome

#: A change below this share of the total is left out, if its row holds within the tolerance anyway.
_NEGLIGIBLE = 1e-7
#: Changes below this share are often left by a local solve, and a brief search tries to do without them.
_SLIGHT, _BRIEF_NODES = 1e-3, 1
_NONE_FOUND = "the search for a change that makes it feasible ended without one"


class Violations(NamedTuple):
    #: What to add to each right side, or to the limit of a range that is passed. None if nothing was found.
    changes: dict[str, float] | None
    #: It is proven, to within the gap, that no smaller total will do.
    is_least: bool
    words: str


def least_change(
    problem: Problem, options: Options, solve: Callable[[Problem, int | None], Outcome],
    stand_by: Callable[[Violations], None],
) -> Violations:  # fmt: skip
    """`solve` may be given a limit on nodes. `stand_by` gets each answer so far."""
    stand_by(Violations(None, False, _NONE_FOUND))
    program, tolerance = elastic(problem), options.feasibility_tolerance
    outcome = solve(program, None)
    stand_by(found := _violations(problem, outcome, tolerance))
    if outcome.status != "optimal" or outcome.point is None or not outcome.objective:
        return found
    least, sizes = _SLIGHT * outcome.objective, [abs(change) for change in (found.changes or {}).values()]
    if min(sizes, default=least) >= least:
        return found
    slight = [k for k in range(len(problem.variables), len(outcome.point)) if outcome.point[k] < least]
    program = with_starts(program, dict(enumerate(outcome.point)) | dict.fromkeys(slight, 0.0))
    tidy = solve(with_fixed(program, dict.fromkeys(slight, program.graph.number(0))), _BRIEF_NODES)
    if tidy.objective is None or tidy.objective > (outcome.bound or 0.0) + outcome.allowed_gap:
        return found
    return _violations(problem, replace(outcome, point=tidy.point), tolerance)


def _violations(problem: Problem, outcome: Outcome, tolerance: float) -> Violations:
    if outcome.status == "infeasible":
        return Violations(None, False, "no change of right sides makes the model feasible")
    if outcome.point is None:
        return Violations(None, False, _NONE_FOUND)
    checks = Checker(problem, tolerance).check(outcome.point[: len(problem.variables)]).rows
    missed = [
        (row, one) for row, one in zip(problem.rows, checks, strict=True) if one.miss and not row.is_helper
    ]
    least = _NEGLIGIBLE * sum(check.miss for _, check in missed)
    changes: dict[str, float] = {}
    for row, check in missed:
        if check.miss >= least or check.share > 1:
            # Of several relations under one name, the one that is missed most gives the sign.
            old, change = changes.get(row.name, 0.0), -check.residual if row.starts_range else check.residual
            changes[row.name] = math.copysign(abs(old) + check.miss, max(old, change, key=abs))
    total = sum(map(abs, changes.values()))
    if outcome.status == "optimal":
        return Violations(changes, True, f"the least total change that makes it feasible is {total:.6g}")
    floor = f"no less than {outcome.bound:.6g} will do" if (outcome.bound or 0) > 0 else "less may do"
    return Violations(changes, False, f"a total change of {total:.6g} makes it feasible, and {floor}")
