"""An objective as a list of terms, and the groups of those that differ only in their numbers."""

from __future__ import annotations

import math
import random
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from ddlang.model.graph import Expression, Graph, Operator, reachable
from ddlang.model.problem import Problem
from ddlang.model.tables import Table

#: Fewer terms of one shape are no data.
FEWEST_ROWS = 5
#: A factor that has variables is only multiplied into a sum of this many terms.
_LONG_SUM = 8
#: Of a table that is too long to be expanded, this many rows are drawn.
_MOST_ROWS = 4000
_RISING = ("sqrt", "log", "log10", "log2")


class Term(NamedTuple):
    sign: int
    body: Expression


def summands(total: Expression, sign: int = 1) -> list[Term]:
    """In the order typed, through sums and minus signs."""
    found, pending = [], [Term(sign, total)]
    while pending:
        sign, node = term = pending.pop()
        if node.operator is Operator.SUM and not node.is_constant:
            pending += [Term(sign, operand) for operand in reversed(node.operands)]
        elif node.operator is Operator.NEGATE and not node.is_constant:
            pending.append(Term(-sign, node.operands[0]))
        else:
            found.append(term)
    return found


def added(graph: Graph, terms: Sequence[Term]) -> Expression:
    return graph.sum([body if sign > 0 else graph.negate(body) for sign, body in terms])


def sampled(problem: Problem) -> tuple[Problem, int]:
    """The tables that the reader has kept give way to the terms of a random part of their rows.

    The objective shrinks in proportion. With it comes the number of rows that the part stands for, or 0.
    """
    if problem.objective is None or not problem.has_tables:
        return problem, 0
    graph, nodes = problem.graph.fork(), reachable([problem.objective])
    tables: dict[Expression, Table] = {
        x: table for x in nodes if (table := getattr(x.payload, "table", None))
    }
    size = max(table.size for table in tables.values())
    share, values = min(Fraction(1), Fraction(_MOST_ROWS, size)), dict[Expression, Expression]()
    for node in nodes:
        if table := tables.get(node):
            rows = sorted(random.Random(0).sample(range(table.size), math.ceil(share * table.size)))
            order = reachable([table.term])
            total = graph.sum([_term_at(graph, table, order, row) for row in rows])
            values[node] = graph.product(graph.number(Fraction(table.size, len(rows))), total)
        elif any(operand in values for operand in node.operands):
            values[node] = graph.copy(node, [values.get(operand, operand) for operand in node.operands])
    objective = graph.product(graph.number(share), values[problem.objective])
    return replace(problem, graph=graph, objective=objective, expansion=None), size * (share < 1)


def _term_at(graph: Graph, table: Table, order: Sequence[Expression], row: int) -> Expression:
    values: dict[Expression, Expression] = {}
    for node in order:
        if node.operator is Operator.VARIABLE and node.payload < 0:
            values[node] = graph.number(table.columns[-1 - node.payload].numbers[row], doubt=0.0)
        elif any(operand in values for operand in node.operands):
            values[node] = graph.copy(node, [values.get(operand, operand) for operand in node.operands])
    return values.get(table.term, table.term)


def groups_of(problem: Problem, graph: Graph) -> list[list[Term]]:
    """Of what is minimized. Variables that equations define, such as residuals, give way to their values."""
    if problem.objective is None:
        return []
    objective, sign = _substituted(problem, problem.objective, graph), -1 if problem.maximize else 1
    groups = _grouped(_opened(graph, objective, sign))
    # A program that writes a model out may put `- 2*x` in one row and `+ 3*x` in the next.
    if len(groups) > 1 and (folded := _with_signs_in_numbers(graph, objective)) is not objective:
        return min(groups, _grouped(_opened(graph, folded, sign)), key=len)
    return groups


def _with_signs_in_numbers(graph: Graph, objective: Expression) -> Expression:
    values: dict[Expression, Expression] = {}
    for node in reachable([objective]):
        operands = [values.get(operand, operand) for operand in node.operands]
        factors = operands[0].operands if node.operator is Operator.NEGATE else ()
        if factors and operands[0].operator is Operator.PRODUCT and factors[0].operator is Operator.NUMBER:
            values[node] = graph.product(graph.number(-factors[0].payload), factors[1])
        elif any(operand in values for operand in node.operands):
            values[node] = graph.copy(node, operands)
    return values.get(objective, objective)


def _opened(graph: Graph, total: Expression, sign: int) -> list[Term]:
    terms = summands(total, sign)
    if len(terms) >= _LONG_SUM and len({body for _, body in terms if _may_hold_a_sum(body)}) > _LONG_SUM:
        return terms
    return [inner for term in terms for inner in _multiplied_out(graph, term)]


def _may_hold_a_sum(node: Expression) -> bool:
    return not node.is_constant and node.operator is not Operator.VARIABLE


def _multiplied_out(graph: Graph, term: Term) -> list[Term]:
    """A root or a logarithm of a long sum is dropped: it does not change what is fitted to what."""
    sign, node = term
    places = {Operator.PRODUCT: (0, 1), Operator.QUOTIENT: (0,)}.get(node.operator, ())
    is_root = node.operator is Operator.POWER and node.operands[1].payload == 0.5
    is_rising = is_root or (node.operator is Operator.CALL and node.payload.name in _RISING)
    for place in () if node.is_constant else (0,) if is_rising else places:
        inner = _opened(graph, node.operands[place], sign)
        is_scaled = not is_rising and node.operands[1 - place].is_constant
        if len(inner) >= (FEWEST_ROWS if is_scaled or is_rising else _LONG_SUM):
            before, after = node.operands[:place], node.operands[place + 1 :]
            return inner if is_rising else [Term(s, graph.copy(node, (*before, x, *after))) for s, x in inner]
    return [term]


def _substituted(problem: Problem, objective: Expression, graph: Graph) -> Expression:
    equations = [row for row in problem.rows if row.relation == "==" and not (row.is_helper or row.indicator)]
    if len(equations) < FEWEST_ROWS:
        return objective
    rows = [summands(row.left) + summands(row.right, -1) for row in equations]
    inner = set(reachable(body for row in rows for _, body in row if body.operator is not Operator.VARIABLE))
    uses, values = Counter(body for row in rows for _, body in row), dict[Expression, Expression]()
    for row in rows:
        for sign, body in row:
            if body.operator is Operator.VARIABLE and uses[body] == 1 and body not in inner:
                values[body] = added(graph, [Term(-sign * s, x) for s, x in row if x is not body])
                break
    for node in reachable([objective]) if values else ():
        if any(operand in values for operand in node.operands):
            values[node] = graph.copy(node, [values.get(operand, operand) for operand in node.operands])
    return values.get(objective, objective)


def _grouped(terms: Iterable[Term]) -> list[list[Term]]:
    """By shape, in which all constants are alike and so are all variables. Constant terms are left out."""
    terms = [term for term in terms if not term.body.is_constant]
    shapes: dict[Expression, int] = {}
    numbers: dict[Any, int] = {}
    for node in reachable(body for _, body in terms):
        key: Any = node.is_constant
        if not key and node.operator is not Operator.VARIABLE:
            key = node.operator, node.payload, *map(shapes.__getitem__, node.operands)
        shapes[node] = numbers.setdefault(key, len(numbers))
    groups: dict[tuple[int, int], list[Term]] = {}
    for term in terms:
        groups.setdefault((term.sign, shapes[term.body]), []).append(term)
    return list(groups.values())
