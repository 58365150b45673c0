"""From typed expressions to the normal form, with each table taken apart where its data choose a formula."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ddlang.compiler.sums.algebra import HALF, Algebra
from ddlang.compiler.sums.nodes import ONE, Affine, added, combined, constant, hull_of, minus, scaled
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.tables import Column, Irregular, Table, TableFinder
from ddlang.numerics.sums import curves
from ddlang.numerics.sums.curves import Array
from ddlang.numerics.sums.tape import SHARED, Node

_MOST_DEPTH = 80
#: A table is taken apart by columns that have two values at most this many times in a row.
_MOST_SPLITS = 3
_CURVES = {
    curve.name: curve
    for curve in (
        curves.SOFTPLUS,
        curves.XLOGX,
        curves.ABS,
        curves.SIN,
        curves.COS,
        curves.ATAN,
    )
}


@dataclass(frozen=True, eq=False)
class _Part:
    """Some rows of a table."""

    table: Table
    rows: Array
    splits: int = 0


class _Split(Exception):
    def __init__(self, is_first: Array) -> None:
        self.is_first = is_first


def _logged(table: Table) -> list[Expression]:
    """What the term takes the logarithm of, and is therefore positive in every row."""
    calls = (node for node in reachable([table.term]) if node.operator is Operator.CALL)
    return [node.operands[0] for node in calls if node.payload.built_in and node.payload.name == "log"]


class Tables:
    """What is found in the typed model. It serves every translation."""

    def __init__(self, most_terms: int) -> None:
        self.split = functools.cache(TableFinder(most_terms).split)
        self.parts: dict[Table, list[_Part]] = {}
        self.numbers: dict[_Part, int] = {}
        self.arrays: Callable[[Column], tuple[Array, Array]] = functools.cache(
            lambda column: (np.array(column.floats), np.array(column.doubts))
        )


class Translation:
    def __init__(self, tables: Tables) -> None:
        self.algebra, self._tables = Algebra(self._split_by), tables
        self._variables: Sequence[Affine] = ()
        self._part: _Part | None = None
        self._known: dict[tuple[Expression, _Part | None], Affine] = {}
        self._depth = 0

    def of(self, expression: Expression, variables: Sequence[Affine]) -> Affine:
        self._variables, self._known, self._part, self._depth = variables, {}, None, 0
        return self._value(expression)

    def _value(self, node: Expression) -> Affine:
        if (key := (node, self._part)) not in self._known:
            self._depth += 1
            if self._depth > _MOST_DEPTH:
                raise Irregular
            self._known[key] = self._translated(node)
            self._depth -= 1
        return self._known[key]

    def _translated(self, node: Expression) -> Affine:
        algebra = self.algebra
        if node.operator is Operator.SUM and self._part is None and not node.is_constant:
            tables, others = self._tables.split(node)
            terms = [(self._value(term), -1 if is_negated else 1) for term, is_negated in others]
            return combined([*terms, *((self._total(table), 1) for table in tables)])
        if node.operator is Operator.CALL and isinstance(
            table := getattr(node.payload, "table", None), Table
        ):
            return self._total(table)
        operands = list(map(self._value, node.operands))
        match node.operator:
            case Operator.NUMBER:
                return (
                    {algebra.number(node.payload, node.doubt): ONE} if node.doubt else constant(node.payload)
                )
            case Operator.PI:
                return self._pi()
            case Operator.VARIABLE:
                return self._variables[node.payload] if node.payload >= 0 else self._column(-1 - node.payload)
            case Operator.SUM:
                return added(*operands)
            case Operator.NEGATE:
                return scaled(operands[0], -1)
            case Operator.PRODUCT:
                return algebra.multiply(*operands)
            case Operator.QUOTIENT:
                return self._divide(*operands)
            case Operator.POWER:
                is_logged = self._part is not None and node.operands[0] in _logged(self._part.table)
                return algebra.general_power(operands[0], operands[1], is_logged)
        if not node.payload.built_in:
            raise Irregular
        return self._call(node.payload.name, *operands)

    def _pi(self) -> Affine:
        return {self.algebra.data("pi", SHARED, math.pi, math.nextafter(math.pi, 4)): ONE}

    def _divide(self, top: Affine, bottom: Affine) -> Affine:
        return self.algebra.multiply(top, self.algebra.power(bottom, -ONE))

    def _call(self, name: str, x: Affine, *others: Affine) -> Affine:
        algebra, one = self.algebra, constant(1)
        if name in _CURVES:
            return algebra.curve(_CURVES[name], x)

        def root(value: Affine) -> Affine:
            return algebra.power(value, HALF)

        def extreme(sign: int) -> Affine:
            def of_two(a: Affine, b: Affine) -> Affine:
                return combined([(a, HALF), (b, HALF), (self._call("abs", minus(a, b)), sign * HALF)])

            return functools.reduce(of_two, others or [{}], x)

        def gamma(value: Affine, *more: Affine) -> Affine:
            if min(hull_of(argument)[0] for argument in (value, *more)) < 0:
                raise Irregular
            logs = [(self._call("lgamma", argument), 1) for argument in (value, *more)]
            return algebra.exp(combined(logs + [(self._call("lgamma", added(value, *more)), -1)] * len(more)))

        rules: dict[str, Callable[[], Affine]] = {
            "exp": lambda: algebra.exp(x),
            "expm1": lambda: minus(algebra.exp(x), one),
            "log": lambda: algebra.log(x),
            "lgamma": lambda: algebra.lgamma(x),
            "log1p": lambda: algebra.log(added(x, one)),
            "log2": lambda: self._divide(algebra.log(x), algebra.log(constant(2))),
            "log10": lambda: self._divide(algebra.log(x), algebra.log(constant(10))),
            "logsumexp": lambda: functools.reduce(algebra.soft_maximum, others, x),
            "sqr": lambda: algebra.power(x, Fraction(2)),
            "sqrt": lambda: root(x),
            "sigmoid": lambda: algebra.sigmoid(x),
            "tanh": lambda: minus(scaled(algebra.sigmoid(scaled(x, 2)), 2), one),
            "sinh": lambda: scaled(minus(algebra.exp(x), algebra.exp(scaled(x, -1))), HALF),
            "cosh": lambda: scaled(added(algebra.exp(x), algebra.exp(scaled(x, -1))), HALF),
            "normcdf": lambda: algebra.normcdf(x),
            "log_ndtr": lambda: algebra.curve(curves.LOGCDF, x),
            "normpdf": lambda: self._divide(
                algebra.exp(scaled(self._call("sqr", x), -HALF)), root(scaled(self._pi(), 2))
            ),
            "erfc": lambda: scaled(algebra.normcdf(algebra.multiply(root(constant(2)), scaled(x, -1))), 2),
            "erf": lambda: minus(self._call("erfc", scaled(x, -1)), one),
            "relu": lambda: extreme(1),
            "max": lambda: extreme(1),
            "min": lambda: extreme(-1),
            "gamma": lambda: gamma(x),
            "beta": lambda: gamma(x, *others),
        }
        if name not in rules:
            raise Irregular
        return rules[name]()

    def _total(self, table: Table) -> Affine:
        if self._part is not None:
            raise Irregular
        parts, depth = (
            self._tables.parts.setdefault(table, [_Part(table, np.arange(table.size))]),
            self._depth,
        )
        totals: list[Affine] = []
        while len(totals) < len(parts):
            self._part = part = parts[len(totals)]
            try:
                totals.append(self.algebra.total(self._value(table.term), len(part.rows)))
            except _Split as split:
                halves = [part.rows[split.is_first], part.rows[~split.is_first]]
                parts[len(totals) : len(totals) + 1] = [
                    _Part(table, rows, part.splits + 1) for rows in halves
                ]
            self._part, self._depth = None, depth
        return added(*totals)

    def _column(self, number: int) -> Affine:
        part = self._part
        assert part is not None
        column, rows = part.table.columns[number], part.rows
        floats, doubts = (array[rows] for array in self._tables.arrays(column))
        first = column.numbers[rows[0]]
        if (floats == floats[0]).all() and not doubts.any() and all(column.numbers[k] == first for k in rows):
            return constant(first)
        is_zero = floats == 0
        is_zero[is_zero] = [not column.numbers[k] for k in rows[is_zero]]
        error = 1.001 * doubts + np.where(is_zero, 0.0, 4e-16 * np.abs(floats) + 5e-324)
        table = self._tables.numbers.setdefault(part, len(self._tables.numbers))
        return {self.algebra.data((part, column), table, floats - error, floats + error, [column]): ONE}

    def _split_by(self, data: Node, is_logged: bool) -> None:
        """Rows without a term need not pay for it, and a zero under a power needs its own formula."""
        columns: frozenset[Any] = self.algebra.sources[data]
        if (part := self._part) is None or not (
            is_logged or (part.splits < _MOST_SPLITS and len(columns) == 1)
        ):
            return
        for column in filter(columns.__contains__, part.table.columns):
            floats = self._tables.arrays(column)[0][part.rows]
            is_first = floats == (0.0 if is_logged else floats[0])
            if is_first.any() and not is_first.all() and (is_logged or np.ptp(floats[~is_first]) == 0):
                raise _Split(is_first)
