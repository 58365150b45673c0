"""Like expressions as one formula over columns of data, which can also be evaluated at other data."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.functions.facts import Function
from ddlang.model import digits
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.reports.fits.terms import FEWEST_ROWS

Array = NDArray[np.float64]
_UFUNCS: dict[str, Any] = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "sin", "cos")}
#: The reader works out arithmetic on data, so these powers of one column may come as other columns.
_POWERS = [(1,), (2,), (3,), (4,), (5,), (6,), (-1,), (-2,), (1, 2)]


def _called(function: Function, *point: float) -> float:
    try:
        if not function.is_defined_at(point):
            return math.nan
        return float(
            functools.reduce(function.evaluate, point) if function.associative else function.evaluate(*point)
        )
    except Exception:  # A picture goes where the search never did, and must not lose the report.
        return math.nan


def _applied(node: Expression, operands: Sequence[Any]) -> Any:
    match node.operator:
        case Operator.NUMBER:
            return np.float64(digits.to_float(node.payload))
        case Operator.PI:
            return np.float64(math.pi)
        case Operator.SUM:
            return sum(operands)
        case Operator.NEGATE:
            return -operands[0]
        case Operator.PRODUCT:
            return np.where((operands[0] == 0) | (operands[1] == 0), 0.0, operands[0] * operands[1])
        case Operator.QUOTIENT:
            return operands[0] / operands[1]
        case Operator.POWER:
            return np.power(*operands)
    if node.payload.built_in and node.payload.name in _UFUNCS:
        return _UFUNCS[node.payload.name](*operands)
    return np.vectorize(functools.partial(_called, node.payload), otypes=[float])(*operands)


def values_at(expressions: Sequence[Expression], point: Array) -> Array:
    values: dict[Expression, Any] = {}
    for node in reachable(expressions):
        is_variable = node.operator is Operator.VARIABLE
        values[node] = (
            point[node.payload] if is_variable else _applied(node, [values[x] for x in node.operands])
        )
    return np.array([values[node] for node in expressions], float)


class Axis(NamedTuple):
    """A column of data, turned the way that it was given, with the name of its param or ""."""

    values: Array
    name: str


class Params:
    """The model's indexed params, which name the columns."""

    def __init__(self, params: Mapping[str, Mapping[Any, Any]]) -> None:
        self._arrays = {
            name: np.array([digits.to_float(x) for x in entries.values() if hasattr(x, "denominator")])
            for name, entries in sorted(params.items(), key=lambda item: len(item[1]))
        }

    def axis(self, values: Array, likely_sign: int = 1) -> Axis:
        def is_part(column: Array, param: Array) -> bool:
            """A few values could be in any param."""
            return len(np.unique(column)) >= FEWEST_ROWS and bool(np.isin(column, param).all())

        for test in (np.array_equal, is_part):
            for sign in (likely_sign, -likely_sign):
                for name, param in self._arrays.items():
                    if test(sign * values, param):
                        return Axis(sign * values + 0.0, name)
        return Axis(likely_sign * values + 0.0, "")


def as_function_of(x: Array, column: Array) -> Callable[[Array], Array] | None:
    """The column as a simple formula in x, if it is one."""
    scale = np.abs(x).max()

    def basis(at: Array, powers: tuple[int, ...]) -> Array:
        return np.stack([(at / scale) ** power for power in (0, *powers)], axis=-1)

    for powers in _POWERS:
        matrix = basis(x, powers)
        if np.isfinite(matrix).all() and np.isfinite(column).all():
            weights = np.linalg.lstsq(matrix, column, rcond=None)[0]
            if np.abs(matrix @ weights - column).max() <= 1e-9 * np.ptp(column):
                # Rounding must not turn a 0 into a tiny factor of an infinite logarithm.
                noise = 1e-12 * np.abs(column).max()
                return lambda at: np.where(np.abs(y := basis(at, powers) @ weights) < noise, 0.0, y)
    return None


class Template:
    """The formula of some rows. Where they differ in shape, that part is only evaluated row by row.

    With `holes`, one expression in each row is left open, for `at` to fill.
    """

    def __init__(self, rows: Sequence[Expression], holes: Sequence[Expression] = ()) -> None:
        self.columns: list[Array] = []
        #: Whether the rows differ in nothing but their columns.
        self.is_uniform = True
        self._signs: list[int] = []
        self._holes, self._places = tuple(holes), dict[tuple[Expression, ...], int]()
        self._steps: list[tuple[str, Any, list[int]]] = []
        self._add(tuple(rows), None)

    def axes(self, params: Params) -> list[Axis]:
        """One for each column. Those with a name come first."""
        return sorted(map(params.axis, self.columns, self._signs), key=lambda axis: not axis.name)

    def at(self, point: Array, columns: Sequence[Any] | None = None, hole: Any = None) -> Array:
        """Other `columns` broadcast, if it is uniform."""
        values: list[Any] = []
        for kind, payload, operands in self._steps:
            if kind == "operation":
                values.append(_applied(payload, [values[k] for k in operands]))
            elif kind == "column":
                values.append((self.columns if columns is None else columns)[payload])
            else:
                values.append(
                    hole
                    if kind == "hole"
                    else point[payload]
                    if kind == "variable"
                    else values_at(payload, point)
                )
        return np.asarray(values[-1], float)

    def _add(self, rows: tuple[Expression, ...], place_in_sum: int | None) -> int:
        if rows not in self._places:
            self._steps.append(self._step(rows, place_in_sum))
            self._places[rows] = len(self._steps) - 1
        return self._places[rows]

    def _step(self, rows: tuple[Expression, ...], place_in_sum: int | None) -> tuple[str, Any, list[int]]:
        first = rows[0]
        if rows == self._holes:
            return "hole", None, []
        if all(row.operator is Operator.VARIABLE for row in rows):
            is_same = all(row is first for row in rows)
            self.is_uniform &= is_same
            return "variable", first.payload if is_same else [row.payload for row in rows], []
        shape = first.operator, first.payload, len(first.operands)
        if all((row.operator, row.payload, len(row.operands)) == shape for row in rows):
            parts = enumerate(zip(*(row.operands for row in rows), strict=True))
            return (
                "operation",
                first,
                [self._add(x, k if first.operator is Operator.SUM else None) for k, x in parts],
            )
        if not all(row.is_constant for row in rows):
            self.is_uniform = False
            return "unlike", rows, []
        values = values_at(rows, np.zeros(0))
        # The reader takes the minus sign of `m - y` or `-t*k` into the number.
        is_negated = values.min() < 0 if place_in_sum else place_in_sum is None and values.max() <= 0
        self.columns.append(values)
        self._signs.append(-1 if is_negated else 1)
        return "column", len(self.columns) - 1, []
