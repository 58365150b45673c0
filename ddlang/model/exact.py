"""An expression's value: an exact rational where that stays small, and otherwise an estimate at 50 digits."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import mpmath

from ddlang.model import digits
from ddlang.model.digits import TooLarge, Value
from ddlang.model.graph import Expression, Operator, reachable

DIGITS = 50

_PRECISION_LOCK = threading.RLock()


class Undefined(ArithmeticError):
    """`expression` has no value at the point, though its operands have."""

    def __init__(self, expression: Expression, reason: str) -> None:
        super().__init__(reason)
        self.expression = expression
        self.reason = reason


@contextmanager
def working_precision(count: int | None = None) -> Iterator[None]:
    # Functions compute in mpmath's one global context, so threads take turns and put it back as it was.
    with _PRECISION_LOCK, mpmath.workdps(count or DIGITS):
        yield


def evaluate(expression: Expression, point: Sequence[Any] = ()) -> Value:
    """The value where variable i is `point[i]`. A float counts as its exact binary value."""
    if expression.operator is Operator.NUMBER:
        return expression.payload
    values: dict[Expression, Value] = {}
    with working_precision():
        for node in reachable([expression]):
            try:
                values[node] = _apply(node, [values[operand] for operand in node.operands], point)
            except (TooLarge, OverflowError, MemoryError):
                raise Undefined(node, "a number is too large to evaluate") from None
            except (ArithmeticError, ValueError) as fault:
                raise Undefined(node, str(fault)) from None
    return values[expression]


def _apply(node: Expression, operands: list[Value], point: Sequence[Any]) -> Value:
    match node.operator:
        case Operator.NUMBER:
            return node.payload
        case Operator.VARIABLE:
            return digits.to_value(point[node.payload])
        case Operator.PRODUCT:
            return digits.multiply(*operands)
        case Operator.SUM:
            return digits.add(operands)
        case Operator.NEGATE:
            return -operands[0]
        case Operator.QUOTIENT:
            return digits.divide(*operands)
        case Operator.POWER:
            return digits.power(*operands)
        case Operator.CALL:
            return digits.call(node.payload, operands)
        case _:
            return +mpmath.pi
