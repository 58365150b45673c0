"""The compiler's constants: exact fractions, and enclosures of the numbers that are not."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from fractions import Fraction

_KEPT_BITS = 160
_MOST_EXACT_BITS = 1500


def _shortened(value: Fraction, upward: bool) -> Fraction:
    top, bottom = value.as_integer_ratio()
    if bottom.bit_length() <= 2 * _KEPT_BITS:
        return value
    places = max(0, _KEPT_BITS + bottom.bit_length() - top.bit_length())
    return Fraction(-((-top << places) // bottom) if upward else (top << places) // bottom, 1 << places)


@dataclass(frozen=True, slots=True)
class Enclosed:
    """Some real number between two fractions. Two of them may be equal and stand for different numbers.

    That is not so where only rounded data is in doubt: a number is read the same way wherever it occurs.
    """

    lower: Fraction
    upper: Fraction
    is_data: bool = False

    def __add__(self, other: Scalar) -> Scalar:
        if not isinstance(other, Enclosed):
            return _enclose(self.lower + other, self.upper + other, self.is_data) if other else self
        is_data, lower = self.is_data and other.is_data, self.lower + other.lower
        if is_data and self.lower == -other.upper and self.upper == -other.lower:
            return ZERO
        return _enclose(lower, self.upper + other.upper, is_data)

    def __mul__(self, other: Scalar) -> Scalar:
        if isinstance(other, Enclosed):
            products = [mine * theirs for mine in (self.lower, self.upper) for theirs in ends(other)]
            return _enclose(min(products), max(products), self.is_data and other.is_data)
        if other in (0, 1, -1):
            return self if other == 1 else -self if other else ZERO
        first, second = (self.lower, self.upper) if other > 0 else (self.upper, self.lower)
        return _enclose(first * other, second * other, self.is_data)

    def __neg__(self) -> Enclosed:
        return Enclosed(-self.upper, -self.lower, self.is_data)

    __radd__ = __add__
    __rmul__ = __mul__


Scalar = Fraction | Enclosed

ZERO, ONE, MINUS_ONE = Fraction(0), Fraction(1), Fraction(-1)
PI = Enclosed(Fraction(math.pi), Fraction(math.nextafter(math.pi, 4)))


def _enclose(lower: Fraction, upper: Fraction, is_data: bool = False) -> Enclosed:
    return Enclosed(_shortened(lower, False), _shortened(upper, True), is_data)


def readings(value: Fraction, doubt: float) -> Scalar:
    """Every number that a typed one may stand for."""
    return Enclosed(value - Fraction(doubt), value + Fraction(doubt), True) if doubt else value


def is_definite(value: Scalar) -> bool:
    """Whether an equal value is the same number."""
    return not isinstance(value, Enclosed) or value.is_data


def ends(value: Scalar) -> tuple[Fraction, Fraction]:
    return (value.lower, value.upper) if isinstance(value, Enclosed) else (value, value)


def sign_of(value: Scalar) -> int:
    """0 if the value is zero, or may be."""
    lower, upper = ends(value)
    return 1 if lower.numerator > 0 else -1 if upper.numerator < 0 else 0


def times(a: Scalar, b: Scalar) -> Scalar:
    if a is ONE or b is ONE:
        return b if a is ONE else a
    if a is MINUS_ONE or b is MINUS_ONE:
        return -b if a is MINUS_ONE else -a
    product = a * b
    if isinstance(product, Fraction) and product.denominator.bit_length() > _MOST_EXACT_BITS:
        return _enclose(product, product)
    return product


def bits_of(value: Scalar) -> int:
    """How many binary digits it takes to write down."""
    return max(part.bit_length() for end in ends(value) for part in end.as_integer_ratio())


def reciprocal(value: Scalar) -> Scalar:
    """For a value whose sign is known."""
    return (
        Enclosed(1 / value.upper, 1 / value.lower, value.is_data)
        if isinstance(value, Enclosed)
        else 1 / value
    )


def middle_of(value: Scalar) -> Fraction:
    return (value.lower + value.upper) / 2 if isinstance(value, Enclosed) else value


def nearest_float(value: Scalar) -> float:
    if isinstance(value, Enclosed):
        (a, b), (c, d) = value.lower.as_integer_ratio(), value.upper.as_integer_ratio()
        top, bottom = a * d + c * b, 2 * b * d
    else:
        top, bottom = value.as_integer_ratio()
    try:
        return top / bottom
    except OverflowError:
        return math.inf if top > 0 else -math.inf


def _float_below(top: int, bottom: int) -> float:
    try:
        rounded = top / bottom
    except OverflowError:
        return sys.float_info.max if top > 0 else -math.inf
    above, below = rounded.as_integer_ratio()
    return rounded if above * bottom <= top * below else math.nextafter(rounded, -math.inf)


def float_below(value: Scalar) -> float:
    return _float_below(*ends(value)[0].as_integer_ratio())


def float_above(value: Scalar) -> float:
    top, bottom = ends(value)[1].as_integer_ratio()
    return 0.0 - _float_below(-top, bottom)


def distance_above(value: Scalar, x: float) -> float:
    """No reading of the value is further from x. Plain integers spare the fractions' common divisors."""
    (p, q), pairs = x.as_integer_ratio(), [end.as_integer_ratio() for end in ends(value)]
    return 0.0 - min(_float_below(-abs(a * q - p * b), b * q) for a, b in pairs)


def is_whole(value: Scalar) -> bool:
    return isinstance(value, Fraction) and value.denominator == 1
