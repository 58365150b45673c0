"""A table's sum as a function, for the check of a point. It evaluates the term as typed.

Floats come first, each with an estimate of its error. Only the rows that they leave in doubt get 50 digits.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ddlang.functions.facts import Argument, Function
from ddlang.model import enclosure
from ddlang.model.exact import Undefined, enclose
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.tables import Table
from ddlang.model.values import Values

#: The errors of floats may add up to this share of the rows' sizes, and be worth this share of the objective.
_SHARE_OF_ROWS, _SHARE_OF_OBJECTIVE = 1e-10, 1e-9
#: An error below 2 to this power is no reason for more digits.
_NEGLIGIBLE_BITS = -130
_ROUNDING = 2 * sys.float_info.epsilon


def _rows_in_floats(table: Table, point: dict[int, tuple[float, float]]) -> tuple[Any, Any]:
    """The term in each row, and how far off that may be. Each variable has a value and its own error."""
    import numpy as np

    found: dict[Expression, tuple[Any, Any]] = {}
    with np.errstate(all="ignore"):
        for node in reachable([table.term]):
            if node.operator is not Operator.VARIABLE:
                value, error = _in_floats(np, node, [found[operand] for operand in node.operands])
            elif node.payload < 0:
                value, error = np.array(table.columns[-1 - node.payload].floats), 0.0
            else:
                value, error = map(np.float64, point[node.payload])
            is_whole = node.operator is Operator.NUMBER and value == node.payload
            found[node] = value, error + (0.0 if is_whole else _ROUNDING * np.abs(value))
    values, errors = (np.broadcast_to(array, table.size).copy() for array in found[table.term])
    return values, errors


class RowValues:
    """The term in each row, at one point. It raises ArithmeticError where that is undefined in some row."""

    def __init__(self, table: Table, point: dict[int, Fraction]) -> None:
        import numpy as np

        self._table, self._point, self._order = table, point, reachable([table.term])
        values, errors = _rows_in_floats(table, {k: (float(x), 0.0) for k, x in point.items()})
        with np.errstate(all="ignore"):
            #: A row that has had 50 digits has no error, and a second float for what the first leaves.
            self._values, self._errors, self._rests = values, errors, np.zeros(table.size)
            self.refine(_SHARE_OF_ROWS * np.abs(values)[errors < 0.1 * np.abs(values)].sum())

    @property
    def error(self) -> float:
        return float(self._errors.sum())

    @property
    def total(self) -> Fraction:
        parts = self._values.tolist() + self._rests.tolist()
        return Fraction(rounded := math.fsum(parts)) + Fraction(math.fsum([*parts, -rounded]))

    def refine(self, allowed: float) -> None:
        """Give more digits to the worst rows, until the others' errors add up to what is allowed."""
        table, order, ranked = self._table, self._order, self._errors.argsort()
        columns = [node.payload for node in order if node.operator is Operator.VARIABLE and node.payload < 0]
        for row in ranked[~(self._errors[ranked].cumsum() <= allowed)]:
            own: Any = self._point | {k: Fraction(table.columns[-1 - k].numbers[row]) for k in columns}
            value = enclose(order, own, [])[0][table.term]
            if not (enclosure.is_tight(value) or enclosure.width_bits(value) < _NEGLIGIBLE_BITS):  # type: ignore[arg-type]
                value = enclose(order, own, [(table.term, None)])[1][0]
            self._values[row] = first = enclosure.to_float(value)
            self._rests[row] = enclosure.to_float(enclosure.subtract(value, Fraction(first)))
            self._errors[row] = 0.0


@dataclass(frozen=True, eq=False)
class TableSum(Function):
    table: Table | None = None
    rows_at: Callable[..., RowValues] | None = None
    variables: Sequence[int] = ()

    @classmethod
    def of(cls, table: Table, variables: Sequence[int]) -> TableSum:
        """Its arguments are these variables of the problem."""

        @functools.lru_cache(1)
        def rows_at(*point: Fraction) -> RowValues:
            return RowValues(table, dict(zip(variables, point, strict=True)))

        def exact(*point: Any) -> Fraction:
            return rows_at(*map(_as_fraction, point)).total

        arguments = tuple(Argument(f"x{number}") for number in variables)
        return cls(
            "sum", arguments, lambda *x: float(exact(*x)),
            exact=exact, built_in=True, table=table, rows_at=rows_at, variables=tuple(variables),
        )  # fmt: skip

    def spread(self, point: Sequence[float], reaches: Sequence[float]) -> float:
        """About the most that it changes if its arguments move so far. Not finite if it may be undefined."""
        assert self.table is not None
        moved = dict(zip(self.variables, zip(point, reaches, strict=True), strict=True))
        return sum(_rows_in_floats(self.table, moved)[1].tolist(), 0.0)


def _as_fraction(x: Any) -> Fraction:
    return x if isinstance(x, Fraction) else Fraction(float(x))


def refined(objective: Expression, values: Values) -> float:
    """Its value, given the first values of all under it. Where sums cancel, their rows need more digits."""
    order = reachable([objective])
    sums = {
        node: rows_at(*(_as_fraction(enclosure.middle(values[x])) for x in node.operands))
        for node in order
        if (rows_at := getattr(node.payload, "rows_at", None))
    }

    def value_with(totals: dict[Expression, Fraction]) -> float:
        found = {node: values[node] for node in order} | totals
        try:
            for node in order:
                if node.operands and node not in totals:
                    found[node] = enclosure.apply(node, [found[operand] for operand in node.operands])
        except (ArithmeticError, ValueError):
            return math.nan
        return enclosure.to_float(found[objective])

    while True:
        totals = {node: rows.total for node, rows in sums.items()}
        value, errors = value_with(totals), {node: rows.error for node, rows in sums.items() if rows.error}
        doubt = sum(abs(value_with(totals | {n: totals[n] + Fraction(errors[n])}) - value) for n in errors)
        if math.isnan(value) and not errors:
            raise Undefined(objective, "its sums leave a function's domain")
        if not errors or doubt <= _SHARE_OF_OBJECTIVE * abs(value):
            return value
        share = 0.5 * _SHARE_OF_OBJECTIVE * abs(value) / doubt
        for node, error in errors.items():
            sums[node].refine(share * error if share > 0 else 0.0)


def _in_floats(np: Any, node: Expression, operands: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    """A value, and its error. That is NaN or infinite wherever the operation may be undefined."""
    match node.operator, operands:
        case Operator.NUMBER | Operator.PI, _:
            return np.float64(math.pi if node.payload is None else node.payload), 0.0
        case Operator.SUM, _:
            return sum(x for x, _ in operands), sum(error + _ROUNDING * np.abs(x) for x, error in operands)
        case Operator.NEGATE, [(x, error)]:
            return -x, error
        case Operator.PRODUCT, [(x, dx), (y, dy)]:
            return x * y, dx * np.abs(y) + dy * (np.abs(x) + dx) + sys.float_info.min * (x != 0) * (y != 0)
        case Operator.QUOTIENT, [(x, dx), (y, dy)]:
            return x / y, (dx + dy * np.abs(x / y)) / np.maximum(np.abs(y) - dy, 0.0)
    is_power = node.operator is Operator.POWER
    compute = np.power if is_power else _on_arrays(np, node.payload)
    middles = [x for x, _ in operands]
    value = compute(*middles)
    error = 4 * _ROUNDING * np.abs(value) if is_power else node.payload.error_of(value)
    for k, (x, dx) in enumerate(operands):
        for moved in (x - 2 * dx, x + 2 * dx) if np.any(dx != 0) else ():
            error = error + np.abs(compute(*middles[:k], moved, *middles[k + 1 :]) - value)
    # A value of 0 may have underflowed, and x^0 is 1 even for an undefined x.
    return value, error + sys.float_info.min + 0.0 * sum(dx for _, dx in operands)


def _on_arrays(np: Any, function: Function) -> Callable[..., Any]:
    def at(*point: float) -> float:
        try:
            return function.evaluate(*point)
        except (ArithmeticError, ValueError):
            return math.nan

    def compute(*arguments: Any) -> Any:
        arrays = np.broadcast_arrays(*map(np.atleast_1d, arguments))
        values = np.array(list(map(at, *(array.tolist() for array in arrays))), float)
        for k, array in enumerate(arrays):
            facts = function.argument(k)
            values[~((facts.lower < array) & (array < facts.upper))] = math.nan
        return values

    return compute
