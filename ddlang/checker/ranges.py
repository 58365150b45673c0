"""Exact rationals, the two infinities, closed ranges of them, and the way to and from Arb's balls."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from flint import arb, fmpq

#: An fmpq, INF or -INF.
Number = Any
#: The reals from one number to another. There are none if the first is the greater.
Range = tuple[Number, Number]

#: The bits of Arb's balls. They decide how tight an enclosure is, and never whether it is valid.
PRECISION = 128
#: Magnitudes beyond 2 to this power, or its inverse, are rounded outward to save memory.
MOST_BITS = 4096


class _Infinity:
    """It is only ever the end of a range of reals, so 0 times it is 0."""

    def __init__(self, sign: int) -> None:
        self.sign = sign

    def __neg__(self) -> Number:
        return MINUS_INF if self is INF else INF

    def __add__(self, other: Number) -> _Infinity:
        if other is -self:
            raise ArithmeticError("inf - inf")
        return self

    def __mul__(self, other: Number) -> Number:
        return self if other > 0 else -self if other < 0 else ZERO

    __radd__, __rmul__ = __add__, __mul__

    def __lt__(self, other: Number) -> bool:
        return self is not other and self.sign < 0

    def __gt__(self, other: Number) -> bool:
        return self is not other and self.sign > 0

    def __le__(self, other: Number) -> bool:
        return not self > other

    def __ge__(self, other: Number) -> bool:
        return not self < other

    def __str__(self) -> str:
        return "inf" if self is INF else "-inf"


INF: Number = _Infinity(1)
MINUS_INF: Number = _Infinity(-1)
ZERO: Number = fmpq(0)
ONE: Number = fmpq(1)
REALS: Range = (MINUS_INF, INF)
EMPTY: Range = (INF, MINUS_INF)
_TWO = fmpq(2)


def is_finite(x: Number) -> bool:
    return x is not INF and x is not MINUS_INF


def is_empty(x: Range) -> bool:
    return x[0] > x[1] or x[0] is INF or x[1] is MINUS_INF


def exact(x: Any) -> Number:
    """The very value of a float, an int or a Fraction."""
    return INF if x == math.inf else MINUS_INF if x == -math.inf else fmpq(*x.as_integer_ratio())


def nearest_float(x: Number) -> float:
    try:
        return float(x) if is_finite(x) else x.sign * math.inf
    except OverflowError:
        return math.inf if x > 0 else -math.inf


def float_below(x: Number) -> float:
    near = nearest_float(x)
    while exact(near) > x:
        near = math.nextafter(near, -math.inf)
    return near


def floor(x: Number) -> Number:
    return fmpq(x.floor()) if is_finite(x) else x


def whole(x: Range) -> Range:
    """The least range with the same integers."""
    return -floor(-x[0]), floor(x[1])


def shortened(x: Number, bits: int) -> Number:
    """x if it is short, and otherwise rounded down to about so many significant bits."""
    if not is_finite(x) or x.height_bits() <= bits:
        return x
    size = x.p.bit_length() - x.q.bit_length()
    if size > MOST_BITS:
        return _TWO**MOST_BITS if x > 0 else MINUS_INF
    unit = _TWO ** max(size - bits, -MOST_BITS)
    return (x / unit).floor() * unit


def negated(x: Range) -> Range:
    return -x[1], -x[0]


def times(x: Range, y: Range) -> Range:
    corners = x[0] * y[0], x[0] * y[1], x[1] * y[0], x[1] * y[1]
    return min(corners), max(corners)


def meet(x: Range, y: Range) -> Range:
    return max(x[0], y[0]), min(x[1], y[1])


def hull(parts: Iterable[Range]) -> Range:
    lower, upper = EMPTY
    for part in parts:
        lower, upper = min(lower, part[0]), max(upper, part[1])
    return lower, upper


def ball(x: Range) -> Any:
    return arb(x[0]).union(arb(x[1])) if is_finite(x[0]) and is_finite(x[1]) else arb.nan()


def around(value: Any) -> Range:
    """The range of a ball or of a rational. At a pole or an overflow, Arb's ball is not finite."""
    if isinstance(value, fmpq):
        return value, value
    return (_lower_end(value), -_lower_end(-value)) if value.is_finite() else REALS


def _lower_end(value: Any) -> Number:
    mantissa, exponent = value.lower().man_exp()
    if exponent > MOST_BITS:
        return _TWO**MOST_BITS if mantissa > 0 else MINUS_INF
    if exponent + mantissa.bit_length() < -MOST_BITS:
        return ZERO if mantissa > 0 else -(_TWO**-MOST_BITS)
    return mantissa * _TWO ** int(exponent)
