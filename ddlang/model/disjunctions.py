"""Disjunctions, spelled out with hidden binaries called selectors. No big M is ever invented."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cmp_to_key

from ddlang.errors import Position
from ddlang.model import digits
from ddlang.model.exact import evaluate, working_precision
from ddlang.model.graph import Expression, Graph, Operator
from ddlang.model.problem import Disjunction, Domain, Interval, Problem, Relation, Row, Switch, Variable


def add_disjunction(
    problem: Problem, name: str, count: int, conditions: Sequence[Switch], position: Position | None
) -> tuple[Switch, ...]:
    """A switch for each of `count` alternatives, which the caller makes the indicator of its rows."""
    switches = _add_selectors(problem, name, count, conditions, position)
    problem.disjunctions.append(Disjunction(name, tuple(conditions), switches))
    return switches


def make_semicontinuous(problem: Problem, index: int) -> None:
    """Let a variable be 0, as well as within the bounds that it has. This may add a variable and rows."""
    variable, zero = problem.variables[index], problem.graph.number(0)
    restrict(problem, index, [Interval(zero, zero), Interval(variable.lower, variable.upper)])


def restrict(problem: Problem, index: int, intervals: Sequence[Interval]) -> None:
    """Keep a variable to a union of intervals, in place of its bounds."""
    variable, graph = problem.variables[index], problem.graph
    apart = _merged(intervals) or intervals[:1]
    variable.lower, variable.upper = apart[0].lower, apart[-1].upper
    if len(apart) == 1:
        return
    name, position = f"the domain of {variable.name}", variable.position
    switches = _add_selectors(problem, name, len(apart), (), position)
    problem.domains[index] = Domain(tuple(apart), switches)
    node = graph.variable(index, position)
    relations: tuple[Relation, Relation] = ">=", "<="
    for relation, ends in zip(relations, zip(*apart, strict=True), strict=True):
        limits: list[tuple[Switch | None, Expression]] = [
            (switch, end) for switch, end in zip(switches, ends, strict=True) if end
        ]
        if all(ends):
            # The convex hull, whose weights are the intervals' own ends.
            pairs = zip(switches, ends, strict=True)
            terms = [graph.product(end, truth_of(graph, on)) for on, end in pairs if not _is_zero(end)]
            limits = [(None, graph.sum(terms))]
        problem.rows += [_tie(name, node, relation, limit, position, switch) for switch, limit in limits]


def opposite(switch: Switch) -> Switch:
    return switch[0], 1 - switch[1]


def truth_of(graph: Graph, switch: Switch) -> Expression:
    """1 where the switch is on, and 0 elsewhere."""
    node = graph.variable(switch[0])
    return node if switch[1] else graph.sum([graph.number(1), graph.negate(node)])


def switch_of(truth: Expression) -> Switch | None:
    """The inverse of `truth_of`, for an expression that is known to be 0 or 1."""
    if truth.operator is Operator.VARIABLE:
        return truth.payload, 1
    if truth.operator is Operator.SUM and len(truth.operands) == 2:
        one, rest = truth.operands
        if one.operator is Operator.NUMBER and one.payload == 1 and rest.operator is Operator.NEGATE:
            return (switch := switch_of(rest.operands[0])) and opposite(switch)
    return None


def is_empty(interval: Interval) -> bool:
    return _is_past(interval.lower, interval.upper)


def _add_selectors(
    problem: Problem, name: str, count: int, conditions: Sequence[Switch], position: Position | None
) -> tuple[Switch, ...]:
    graph, first = problem.graph, len(problem.variables)
    zero, one = graph.number(0), graph.number(1)
    is_either = count == 2 and not conditions
    for index in range(first, first + (1 if is_either else count)):
        graph.variable(index, position)
        label = f"selector {index + 1} ({name})"
        problem.variables.append(Variable(label, zero, one, True, None, position, is_helper=True))
    if is_either:
        return (first, 0), (first, 1)
    switches = tuple((index, 1) for index in range(first, first + count))
    total = graph.sum([truth_of(graph, switch) for switch in switches])
    truths = [truth_of(graph, condition) for condition in conditions] or [one]
    if len(truths) == 1:
        problem.rows.append(_tie(name, total, "==", truths[0], position))
    else:
        problem.rows += [_tie(name, total, "<=", truth, position) for truth in truths]
        problem.rows.append(
            _tie(name, total, ">=", graph.sum([*truths, graph.number(1 - len(truths))]), position)
        )
    return switches


def _tie(
    name: str,
    left: Expression,
    relation: Relation,
    right: Expression,
    position: Position | None,
    switch: Switch | None = None,
) -> Row:
    return Row(name, left, relation, right, position, switch, is_helper=True, ties_selectors=True)


def _merged(intervals: Sequence[Interval]) -> list[Interval]:
    """The same set, as intervals in rising order with a gap after each."""

    def by_lower(one: Interval, other: Interval) -> int:
        if one.lower and other.lower:
            return _is_past(one.lower, other.lower) - _is_past(other.lower, one.lower)
        return bool(one.lower) - bool(other.lower)

    apart: list[Interval] = []
    for interval in sorted((one for one in intervals if not is_empty(one)), key=cmp_to_key(by_lower)):
        if not apart or _is_past(interval.lower, apart[-1].upper):
            apart.append(interval)
        elif interval.upper is None or _is_past(interval.upper, apart[-1].upper):
            apart[-1] = Interval(apart[-1].lower, interval.upper)
    return apart


def _is_past(one: Expression | None, other: Expression | None) -> bool:
    """Whether both are finite, and the first is the larger."""
    if one is None or other is None:
        return False
    if one.operator is other.operator is Operator.NUMBER:
        return bool(one.payload > other.payload)
    with working_precision():
        return bool(digits.subtract(evaluate(one), evaluate(other)) > 0)


def _is_zero(end: Expression) -> bool:
    return end.operator is Operator.NUMBER and not end.payload
