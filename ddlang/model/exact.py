"""The values of expressions: exact rationals where these stay small, and otherwise enclosed or rounded."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import mpmath

from ddlang.model import digits, enclosure
from ddlang.model.digits import TooLarge, Value
from ddlang.model.enclosure import Enclosure, is_tight, to_float
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.values import LONG, Values, sum_of

DIGITS = 50
#: The second tells any float from zero, and the third its fourth power.
_MORE_DIGITS = (400, 1600)

_PRECISION_LOCK = threading.RLock()
#: An enum's members are slow to look up.
_NUMBER, _VARIABLE, _SUM, _QUOTIENT = Operator.NUMBER, Operator.VARIABLE, Operator.SUM, Operator.QUOTIENT
_PRODUCT, _NEGATE, _POWER = Operator.PRODUCT, Operator.NEGATE, Operator.POWER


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
    """The value where variable i is `point[i]`, with each operation rounded. A float counts as exact."""
    if expression.operator is Operator.NUMBER:
        return expression.payload
    order = reachable([expression])
    numbers = [node.payload for node in order if node.operator is Operator.VARIABLE]
    with working_precision():
        coordinates = {k: enclosure.of_value(digits.to_value(point[k])) for k in numbers}
        bits = mpmath.mp.prec
        with mpmath.extraprec(enclosure.GUARD_BITS):
            value = _values(order, coordinates, bits)[expression]
        return value if isinstance(value, Fraction) else mpmath.mp.make_mpf(value.lower)


def _exact_logarithm(quotient: Expression, value: Enclosure, values: Values) -> Fraction | None:
    """log(8)/log(2) is 3, which no number of digits can show."""
    top, bottom = quotient.operands
    function = top.payload
    if top.operator is not Operator.CALL or function is not bottom.payload or not function.built_in:
        return None
    x, base = values[top.operands[0]], values[bottom.operands[0]]
    if function.name not in ("log", "log2", "log10") or not (
        isinstance(x, Fraction) and isinstance(base, Fraction)
    ):
        return None
    guess = Fraction(max(-2000.0, min(to_float(value), 2000.0))).limit_denominator(12)
    is_near = abs(guess - to_float(value)) < 1e-9 and digits.is_small(x) and abs(guess) < 1100
    return guess if is_near and x**guess.denominator == base**guess.numerator else None


def _branch_taken(total: Expression, values: Values) -> Expression | None:
    """A choice b + z*(a - b) is exactly a where z is 1, though b's enclosure would not cancel."""
    if total.operands[1].operator is not Operator.PRODUCT:
        return None
    match total.operands:
        case (b, Expression(operator=Operator.PRODUCT, operands=(z, change))) if values[z] == 1:
            match change.operator, change.operands:
                case Operator.SUM, (a, Expression(operator=Operator.NEGATE, operands=(same,))) if same is b:
                    return a
    return None


def _values(order: Sequence[Expression], point: Any, bits: int = 0) -> Values:
    """With `bits`, each result is rounded to so many. Nothing recurses, so any depth is fine."""
    values = Values()
    ratios, shortest = values.ratios, -LONG
    # In a long model, rows of one shape often meet the very same values, such as their variables' bounds.
    done: dict[tuple[Any, ...], Enclosure] = {}
    for node in order:
        operator, operands, bottom = node.operator, node.operands, LONG
        try:
            if operator is _PRODUCT:
                (a, b), (c, d) = ratios[operands[0]], ratios[operands[1]]
                top, bottom = a * c, b * d
            elif operator is _SUM:
                top, bottom = sum_of(operands, ratios)
            elif operator is _NEGATE:
                a, bottom = ratios[operands[0]]
                top = -a
            elif operator is _NUMBER:
                values.put(node, node.payload)
                continue
            elif operator is _VARIABLE:
                x = point[node.payload]
                values.put(node, values[x] if isinstance(x, Expression) else x)
                continue
            elif operator is _POWER and ratios[operands[1]] == (2, 1):
                a, b = ratios[operands[0]]
                top, bottom = a * a, b * b
            elif operator is _QUOTIENT:
                (a, b), (c, d) = ratios[operands[0]], ratios[operands[1]]
                top, bottom = (a * d, b * c) if c > 0 else (-a * d, -b * c)
        except (KeyError, OverflowError):
            if operator is _VARIABLE:
                raise
        if 0 < bottom < LONG and shortest < top < LONG:
            ratios[node] = (top, bottom) if top else (0, 1)
        else:
            values.put(node, _enclosed(node, values, done, bits))
    return values


def _enclosed(
    node: Expression, values: Values, done: dict[tuple[Any, ...], Enclosure], bits: int
) -> Enclosure:
    operator = node.operator
    if operator is _SUM and len(node.operands) == 2 and (branch := _branch_taken(node, values)):
        return values[branch]
    try:
        key = operator, id(node.payload), *[values.ratios.get(one) or values[one] for one in node.operands]
        if (value := done.get(key)) is None:
            value = done[key] = enclosure.apply(node, [values[one] for one in node.operands])
        if operator is _QUOTIENT and node.operands[0].operator is Operator.CALL:
            value = _exact_logarithm(node, value, values) or value
        return enclosure.rounded(value, bits) if bits else value
    except (TooLarge, OverflowError, MemoryError):
        raise Undefined(node, "a number is too large to evaluate") from None
    except enclosure.Undecided:
        raise Undefined(node, "") from None
    except (ArithmeticError, ValueError) as fault:
        raise Undefined(node, str(fault)) from None


def enclose(
    order: Sequence[Expression],
    point: Sequence[Fraction | Expression],
    pairs: Sequence[tuple[Expression, Expression | None]],
) -> tuple[Values, list[Enclosure]]:
    """Every expression's value, and the difference of each pair, which is tight.

    `order` has operands first. A coordinate may be a constant expression that comes early in it.
    """
    for count in (DIGITS, *_MORE_DIGITS):
        with working_precision(count):
            try:
                values = _values(order, point)
            except Undefined as fault:
                if fault.reason:
                    raise
                culprit = fault.expression
                continue
            differences = [values[a] if b is None else values.difference(a, b) for a, b in pairs]
            loose = [pair[0] for pair, value in zip(pairs, differences, strict=True) if not is_tight(value)]
            if not loose:
                return values, differences
            culprit = loose[0]
    raise Undefined(culprit, f"{count} digits cannot tell on which side of a jump or pole it is")
