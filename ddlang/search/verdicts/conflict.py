"""Say which rows and bounds of an infeasible model cannot hold together, and if so by how little."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.draft import ASK_IF_ROUNDED, VERY_LITTLE, draft_of
from ddlang.errors import listed
from ddlang.model import digits
from ddlang.model.check import check_point
from ddlang.model.exact import evaluate
from ddlang.model.graph import Operator, reachable
from ddlang.model.problem import Problem, Variable

Item = TypeVar("Item")
#: Whether a problem is proven infeasible, which is None for no verdict, and its best point if it has one.
Trial = Callable[[Problem], tuple[bool | None, list[float] | None]]

_MOST_GUARDS_TRIED = 500
#: Past this many names, the members of an indexed row are counted.
_MOST_NAMES = 100


def _needed(items: list[Item], is_infeasible: Callable[[set[Item]], bool | None]) -> tuple[list[Item], bool]:
    """Drop blocks, and then single items, while the rest is proven infeasible. True if none can be spared."""
    size, is_minimal = len(items), True
    while size >= 1:
        start = 0
        while start < len(items):
            kept = items[:start] + items[start + size :]
            if verdict := is_infeasible(set(kept)):
                items = kept
            else:
                start, is_minimal = start + size, is_minimal and (size > 1 or verdict is not None)
        size = min(size // 2 if size < 4 else (size + 1) // 2, len(items))
    return items, is_minimal


def _all_of(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES:
        families = Counter(name.partition("[")[0] for name in names if "[" in name)
        names = [name for name in names if "[" not in name] + [
            f"{n} of {name}[...]" for name, n in families.items()
        ]
    return listed(names, len(names))


def conflict(problem: Problem, trial: Trial) -> str:
    # The objective can no longer slow the proof, but it must still be defined.
    guards = problem.guards + ([problem.objective] if problem.objective else [])
    whole = replace(problem, objective=None, maximize=False, guards=guards)

    def with_rows(names: set[str]) -> Problem:
        return replace(whole, rows=[row for row in whole.rows if row.name in names or row.is_helper])

    names = list(dict.fromkeys(row.name for row in whole.rows if not row.is_helper))
    names, is_minimal = _needed(names, lambda kept: trial(with_rows(kept))[0])
    part = with_rows(set(names))
    if not names:
        culprit = _undefined_operation(part) or "some expression"
        return f"{culprit} is undefined at every point within the variables' bounds"
    margin = _margin(part, trial)
    bounds = _needed_bounds(part, trial)
    claim = (
        f"row {names[0]} cannot hold" if len(names) == 1 else f"rows {_all_of(names)} cannot hold together"
    )
    claim += f" within the bound{'s' * (len(bounds) > 1)} {_all_of(bounds)}" if bounds else ""
    return claim + ("" if is_minimal else "; fewer rows may be enough") + margin


def _needed_bounds(problem: Problem, trial: Trial) -> list[str]:
    def used(roots: Problem) -> list[int]:
        return sorted(n.payload for n in reachable(roots.expressions()) if n.operator is Operator.VARIABLE)

    switches = {row.indicator[0] for row in problem.rows if row.indicator}
    switches |= {k for k, variable in enumerate(problem.variables) if variable.listed}
    sides = [(k, side) for k in used(problem) if k not in switches for side in ("lower", "upper")]
    sides = [(k, side) for k, side in sides if getattr(problem.variables[k], side)]

    def is_infeasible(kept: set[tuple[int, str]]) -> bool | None:
        variables = list(problem.variables)
        for k, side in set(sides) - kept:
            variables[k] = replace(variables[k], **{side: None})  # type: ignore[arg-type]
        return trial(replace(problem, variables=variables))[0]

    in_rows = set(used(replace(problem, guards=[])))
    inner = [side for side in sides if side[0] in in_rows]
    kept = _needed(inner if inner == sides or is_infeasible(set(inner)) else sides, is_infeasible)[0]
    values = [digits.to_float(evaluate(getattr(problem.variables[k], side))) for k, side in kept]
    return [
        f"{problem.variables[k].name} {'>=' if side == 'lower' else '<='} {value:.15g}"
        for (k, side), value in zip(kept, values, strict=True)
    ]


def _margin(problem: Problem, trial: Trial) -> str:
    """Let every row be missed by one amount, and make that amount least."""
    graph, rows = problem.graph, []
    miss = graph.variable(len(problem.variables))
    for row in problem.rows:
        if row.relation != ">=":
            rows.append(replace(row, relation="<=", right=graph.sum([row.right, miss])))
        if row.relation != "<=":
            rows.append(replace(row, relation=">=", left=graph.sum([row.left, miss])))
    variables = [*problem.variables, Variable("miss", graph.number(0))]
    point = trial(replace(problem, variables=variables, rows=rows, objective=miss))[1]
    checks = [] if point is None else check_point(problem, point[:-1]).rows
    if not any(row.miss for row in checks) or any(row.miss > VERY_LITTLE * row.largest for row in checks):
        return ""
    return f"; the margin is only {max(row.miss for row in checks):.3g}. {ASK_IF_ROUNDED}"


def _undefined_operation(problem: Problem) -> str:
    """The first operation that ranges alone show to have no value."""
    draft = draft_of(problem)
    limits, _ = replace(draft, circuit=Circuit()).limits()
    for guard in list(dict.fromkeys(draft.circuit.guards))[:_MOST_GUARDS_TRIED]:
        bounder = Bounder.of([guard], limits)
        if not bounder.narrow(bounder.limits, 0):
            return guard.origin.description if guard.origin else ""
    return ""
