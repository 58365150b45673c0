"""What the rows and the lets of a model come to at a result's point."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

from ddlang.limits.clock import Clock
from ddlang.limits.deadline import OutOfTime, giving_up_when
from ddlang.limits.watchdog import is_about_to_cut
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem, Relation, Row

if TYPE_CHECKING:
    from ddlang.model.check import Checker


class RowResult(NamedTuple):
    """One row at a solution."""

    #: The left side, or the middle of a range. With `and` or `or`, that of the nearest limit in force.
    value: float | None
    #: How far the row is from its nearest limit. None for a row that its binary variable switches off.
    slack: float | None
    #: The change of the objective per unit of the right side, or of a range's limits. None if there is none.
    dual: float | None


class Measures(NamedTuple):
    rows: dict[str, RowResult]
    lets: dict[str, float | str | None]


def finite(value: float | None) -> float | None:
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def limits_by_name(problem: Problem) -> dict[str, list[Row]]:
    """Each row as it was typed. A range has its middle on the left of both limits."""
    found: dict[str, list[Row]] = {}
    for row in problem.rows:
        if row.is_helper:
            continue
        if row.starts_range:
            row = replace(
                row, left=row.right, relation="<=" if row.relation == ">=" else ">=", right=row.left
            )
        limits = found.setdefault(row.name, [])
        if limits and _sides(limits[0]) == _sides(row) and limits[0].relation != row.relation:
            limits[0] = replace(row, relation="==")
        else:
            limits.append(row)
    return found


def _sides(row: Row) -> tuple[object, ...]:
    return row.left, row.right, row.indicator


def measure(
    problem: Problem,
    point: Sequence[float],
    clock: Clock,
    so_far: Callable[[Measures], None] = lambda _: None,
) -> Measures | None:
    """The duals are given up once the clock is overdue, and so is the rest if a black box is that slow.

    `so_far` gets the measures before work on the duals begins.
    """
    from ddlang.model.check import Checker
    from ddlang.model.selectors import with_alternatives

    if not problem.rows and not problem.lets:
        return Measures({}, {})
    try:
        with giving_up_when(lambda: clock.is_overdue or is_about_to_cut()):
            # The search may have selected an alternative that binds, though another has room.
            return _measure(problem, with_alternatives(problem, point), Checker(problem), so_far)
    except OutOfTime:
        return None


def _measure(
    problem: Problem, point: Sequence[float], checker: Checker, so_far: Callable[[Measures], None]
) -> Measures | None:
    from ddlang.language.values import entry_name

    named = limits_by_name(problem)
    limits = [row for rows in named.values() for row in rows]
    # A condition stays as it is, like an integer.
    limits += [row for row in problem.rows if row.ties_selectors or (row.is_helper and row.indicator)]
    limits += _edges(problem)
    lets = {entry_name(name, key): x for name, entries in problem.lets.items() for key, x in entries.items()}
    singles = [*lets.values(), problem.objective, *(row.left for row in limits)]
    pairs: list[tuple[Expression, Expression | None]] = [(row.left, row.right) for row in limits]
    pairs += [(one, None) for one in singles if isinstance(one, Expression)]
    if (found := checker.values(point, pairs)) is None:
        return None
    values, residuals = found
    in_force = [
        (row, residual)
        for row, residual in zip(limits, residuals, strict=False)
        if row.indicator is None or point[row.indicator[0]] == row.indicator[1]
    ]
    let_values = {name: _let_value(value, values) for name, value in lets.items()}

    def with_duals(duals: Sequence[float | None]) -> Measures:
        rows = {name: RowResult(finite(values[first.left]), None, 0.0) for name, (first, *_) in named.items()}
        for (row, residual), dual in zip(in_force, duals, strict=True):
            if row.is_helper:
                continue
            value, least, total = rows[row.name]
            slack = {"<=": max(0.0, -residual), ">=": max(0.0, residual), "==": 0.0}[row.relation]
            if least is None or slack < least:
                value, least = finite(values[row.left]), finite(slack)
            total = None if dual is None or total is None else finite(total + dual)
            rows[row.name] = RowResult(value, least, total)
        return Measures(rows, let_values)

    so_far(plain := with_duals([None] * len(in_force)))
    if not in_force:
        return plain
    from ddlang.runtime.duals.stationary import duals_at

    return with_duals(duals_at(problem, [row for row, _ in in_force], point, checker.ranges, values))


def _edges(problem: Problem) -> list[Row]:
    """The closed end of a domain, such as that of an `interp` table, holds a point back as a row does.

    In the objective, its infinite slope shows that already.
    """
    edges, in_objective = [], set(reachable([problem.objective] if problem.objective else []))
    for node in problem.nodes():
        ends: list[tuple[Expression, Relation, float]] = []
        if node.is_constant or node in in_objective:
            continue
        if node.operator is Operator.POWER:
            base, exponent = node.operands
            is_root = exponent.operator is Operator.NUMBER and exponent.payload.denominator != 1
            ends += [(base, ">=", 0.0)] if is_root and exponent.payload > 0 else []
        elif node.operator is Operator.CALL:
            for k, operand in enumerate(node.operands):
                facts = node.payload.argument(k)
                ends += [] if facts.lower_open else [(operand, ">=", facts.lower)]
                ends += [] if facts.upper_open else [(operand, "<=", facts.upper)]
        edges += [end for end in ends if math.isfinite(end[2])]
    number = problem.graph.number
    return [
        Row("", side, relation, number(Fraction(end)), is_helper=True)
        for side, relation, end in dict.fromkeys(edges)
    ]


def _let_value(value: Any, values: Mapping[Expression, float]) -> float | str | None:
    from ddlang.model.digits import to_float

    if isinstance(value, Expression):
        return finite(values[value])
    return value if isinstance(value, str) else finite(to_float(value))
