"""A table's sum as a function, for the check of a point. It evaluates the term as typed.

Floats come first, each with an estimate of its error. Only the rows that they leave in doubt get 50 digits.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ddlang.functions.facts import Argument, Function
from ddlang.model import enclosure
from ddlang.model.exact import enclose
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.tables import Table

#: The errors of floats may add up to this share of the rows' sizes.
_ALLOWED_ERROR = 1e-10
#: An error below 2 to this power is no reason for more digits.
_NEGLIGIBLE_BITS = -130
_ROUNDING = 2 * sys.float_info.epsilon


@dataclass(frozen=True, eq=False)
class TableSum(Function):
    table: Table | None = None

    @classmethod
    def of(cls, table: Table, variables: Sequence[int]) -> TableSum:
        """Its arguments are these variables of the problem."""

        def exact(*point: Any) -> Fraction:
            return Fraction(sum_at(table, dict(zip(variables, map(_as_fraction, point), strict=True))))

        arguments = tuple(Argument(f"x{number}") for number in variables)
        return cls("sum", arguments, lambda *x: float(exact(*x)), exact=exact, built_in=True, table=table)


def _as_fraction(x: Any) -> Fraction:
    return x if isinstance(x, Fraction) else Fraction(float(x))


def sum_at(table: Table, point: dict[int, Fraction]) -> float:
    """It raises ArithmeticError where the term is undefined in some row."""
    import numpy as np

    order, found = reachable([table.term]), dict[Expression, tuple[Any, Any]]()
    with np.errstate(all="ignore"):
        for node in order:
            if node.operator is not Operator.VARIABLE:
                value, error = _in_floats(np, node, [found[operand] for operand in node.operands])
            elif node.payload < 0:
                value, error = np.array(table.columns[-1 - node.payload].floats), 0.0
            else:
                value, error = np.float64(point[node.payload]), 0.0
            is_whole = node.operator is Operator.NUMBER and value == node.payload
            found[node] = value, error + (0.0 if is_whole else _ROUNDING * np.abs(value))
        values, errors = (np.broadcast_to(array, table.size).copy() for array in found[table.term])
        size, ranked = np.abs(values)[errors < 0.1 * np.abs(values)].sum(), np.argsort(errors)
        in_doubt = ranked[~(np.cumsum(errors[ranked]) <= _ALLOWED_ERROR * size)]
    columns = [node.payload for node in order if node.operator is Operator.VARIABLE and node.payload < 0]
    for row in in_doubt:
        own: Any = point | {k: Fraction(table.columns[-1 - k].numbers[row]) for k in columns}
        value = enclose(order, own, [])[0][table.term]
        if not (enclosure.is_tight(value) or enclosure.width_bits(value) < _NEGLIGIBLE_BITS):  # type: ignore[arg-type]
            value = enclose(order, own, [(table.term, None)])[1][0]
        values[row] = enclosure.to_float(value)
    return math.fsum(values)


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
