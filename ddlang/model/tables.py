"""A sum over data as one term and a table, and the way to find such sums in a flat expression."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem

#: Boxes multiply with each parameter that must be split.
MOST_PARAMETERS = 12
#: A sum is looked for under this many operations.
_DEEPEST_SUM = 6
#: Fewer terms of one shape stay as they are.
FEWEST_ROWS = 6
#: A term that is deeper or has more operations than this is no formula for one observation.
_MOST_DEPTH, _MOST_OPERATIONS = 60, 600


class Irregular(Exception):
    """The expression is not a sum over data of a kind that can be kept as a table."""


@dataclass(frozen=True, eq=False)
class Column:
    """Each number stands for anything within its doubt."""

    numbers: Sequence[int | Fraction]
    doubts: Sequence[float]

    @functools.cached_property
    def floats(self) -> list[float]:
        return [number.numerator / number.denominator for number in self.numbers]


@dataclass(frozen=True, eq=False)
class Table:
    """The sum of `term` over `size` rows. In the term, the variable numbered -1 - k is column k."""

    term: Expression
    columns: Sequence[Column]
    size: int


def column_leaf(number: int) -> Expression:
    return Expression(Operator.VARIABLE, (), -1 - number, None, -1 - number)


def _signed_terms(total: Expression, most: int) -> list[tuple[Expression, bool]]:
    """The terms of nested sums, each with whether it is subtracted."""
    found, pending = [], [(total, False)]
    while pending:
        node, is_negated = pending.pop()
        if node.operator in (Operator.SUM, Operator.NEGATE) and not node.is_constant:
            is_negated ^= node.operator is Operator.NEGATE
            pending += [(operand, is_negated) for operand in reversed(node.operands)]
        else:
            found.append((node, is_negated))
        if len(found) > most:
            raise Irregular
    return found


class TableFinder:
    """Terms have one shape if they differ only in their numbers. A sum may have up to `most` terms."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._shapes: dict[Expression, int] = {}
        self._numbering: dict[object, int] = {}

    def split(self, total: Expression) -> tuple[list[Table], list[tuple[Expression, bool]]]:
        """A sum's tables, and its other terms, each with whether it is subtracted."""
        terms = _signed_terms(total, self._most)
        if len(terms) < FEWEST_ROWS:
            return [], terms
        alike: dict[tuple[int, bool], list[Expression]] = {}
        for term, is_negated in terms:
            alike.setdefault((self._shape(term, 0), is_negated), []).append(term)
        # Shapes that occur equally often are mostly parts of one term, and then share columns.
        by_size: dict[int, list[tuple[list[Expression], bool]]] = {}
        others: list[tuple[Expression, bool]] = []
        for (_, is_negated), rows in alike.items():
            if len(rows) < FEWEST_ROWS:
                others += [(term, is_negated) for term in rows]
            else:
                by_size.setdefault(len(rows), []).append((rows, is_negated))
        return [_table(parts) for parts in by_size.values()], others

    def _shape(self, node: Expression, depth: int) -> int:
        if node.operator is Operator.NUMBER:
            return -1
        if (shape := self._shapes.get(node)) is None:
            if depth > _MOST_DEPTH:
                raise Irregular
            key = node.operator, node.payload, *[self._shape(one, depth + 1) for one in node.operands]
            shape = self._shapes[node] = self._numbering.setdefault(key, len(self._numbering))
        return shape


def _table(parts: Sequence[tuple[list[Expression], bool]]) -> Table:
    columns: list[Column] = []
    made: dict[tuple[Expression, ...], Expression] = {}

    def operation(operator: Operator, operands: Sequence[Expression], payload: object = None) -> Expression:
        return Expression(operator, tuple(operands), payload, None, 0)

    def term_of(nodes: tuple[Expression, ...]) -> Expression:
        first = nodes[0]
        if nodes.count(first) == len(nodes):
            return first
        if nodes not in made:
            if len(made) > _MOST_OPERATIONS:
                raise Irregular
            if first.operator is Operator.NUMBER:
                made[nodes] = column_leaf(len(columns))
                columns.append(Column([node.payload for node in nodes], [node.doubt for node in nodes]))
            else:
                operands = [term_of(same) for same in zip(*[node.operands for node in nodes], strict=True)]
                made[nodes] = operation(first.operator, operands, first.payload)
        return made[nodes]

    terms = [(term_of(tuple(rows)), is_negated) for rows, is_negated in parts]
    signed = [operation(Operator.NEGATE, [term]) if is_negated else term for term, is_negated in terms]
    return Table(operation(Operator.SUM, signed), columns, len(parts[0][0]))


def table_rows(problem: Problem) -> int:
    """Of the sums that the reader has kept as tables."""
    nodes = reachable([problem.objective]) if problem.objective and problem.has_tables else []
    return sum(table.size for node in nodes if (table := getattr(node.payload, "table", None)))


def is_estimate(problem: Problem) -> bool:
    """Whether it is a few continuous parameters, without equations, and a sum over data near the top."""
    if len(problem.variables) > MOST_PARAMETERS or problem.objective is None:
        return False
    if any(one.integer for one in problem.variables) or any(row.relation == "==" for row in problem.rows):
        return False
    finder, layer = TableFinder(2 * len(problem.graph) + 1000), [problem.objective]
    try:
        for _ in range(_DEEPEST_SUM):
            below: list[Expression] = []
            for node in layer:
                if node.operator is not Operator.SUM:
                    below += node.operands
                    tables = [getattr(node.payload, "table", None)]
                else:
                    tables, others = finder.split(node)  # type: ignore[assignment]
                    below += [term for term, _ in others]
                if any(tables) and not node.is_constant:
                    return True
            layer = list(dict.fromkeys(below))
    except Irregular:
        pass
    return False
