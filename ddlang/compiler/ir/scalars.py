"""The compiler's constants: exact fractions, and enclosures of the numbers that are not."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from fractions import Fraction

_KEPT_BITS = 160
_MOST_EXACT_BITS = 1500
_MOST_FLOAT_BITS = 930


class Enclosed:
    """Some real number between two fractions. Two of them may be equal and stand for different numbers.

    That is not so where only rounded data is in doubt: a number is read the same way wherever it occurs.
    The ends are `low` and `high` over one `bottom`, as integers are several times quicker than fractions.
    """

    __slots__ = ("bottom", "high", "is_data", "key", "low")

    def __init__(self, low: int, high: int, bottom: int, is_data: bool = False) -> None:
        common = math.gcd(bottom, low, high)
        if common > 1:
            low, high, bottom = low // common, high // common, bottom // common
        if bottom.bit_length() > 2 * _KEPT_BITS:
            places = max(0, _KEPT_BITS + bottom.bit_length() - max(-low, high).bit_length())
            low, high, bottom = (low << places) // bottom, -((-high << places) // bottom), 1 << places
        self.low, self.high, self.bottom, self.is_data = self.key = low, high, bottom, is_data

    @classmethod
    def between(cls, lower: Fraction | float, upper: Fraction | float) -> Enclosed:
        (a, b), (c, d) = lower.as_integer_ratio(), upper.as_integer_ratio()
        return cls(a * d, c * b, b * d)

    def __eq__(self, other: object) -> bool:
        return type(other) is Enclosed and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __add__(self, other: Scalar) -> Scalar:
        low, high, bottom, is_data = _parts(other)
        is_data &= self.is_data
        if not (low or high):
            return self
        if is_data and (-high, -low, bottom, True) == self.key and type(other) is Enclosed:
            return ZERO
        mine = self.bottom
        return Enclosed(
            self.low * bottom + low * mine, self.high * bottom + high * mine, bottom * mine, is_data
        )

    def __mul__(self, other: Scalar) -> Scalar:
        low, high, bottom, is_data = _parts(other)
        if not (low or high):
            return ZERO
        products = self.low * low, self.low * high, self.high * low, self.high * high
        return Enclosed(min(products), max(products), bottom * self.bottom, is_data and self.is_data)

    def __neg__(self) -> Enclosed:
        negated = Enclosed.__new__(Enclosed)
        negated.key = -self.high, -self.low, self.bottom, self.is_data
        negated.low, negated.high, negated.bottom, negated.is_data = negated.key
        return negated

    __radd__ = __add__
    __rmul__ = __mul__


Scalar = Fraction | Enclosed

ZERO, ONE, MINUS_ONE = Fraction(0), Fraction(1), Fraction(-1)
#: Arithmetic on fractions is slow, so these are told by their identity wherever that saves some.
_COMMONEST = {value.as_integer_ratio(): value for value in (ZERO, ONE, MINUS_ONE)}
PI = Enclosed.between(math.pi, math.nextafter(math.pi, 4))


def _parts(value: Scalar) -> tuple[int, int, int, bool]:
    if type(value) is Enclosed:
        return value.key
    top, bottom = value.as_integer_ratio()  # type: ignore[union-attr]
    return top, top, bottom, True


def key_of(value: Scalar) -> tuple[int, ...]:
    """It is quicker to hash than a fraction, which takes a modular power."""
    return value.key if type(value) is Enclosed else value.as_integer_ratio()  # type: ignore[union-attr]


def readings(value: Fraction, doubt: float) -> Scalar:
    """Every number that a typed one may stand for."""
    if not doubt:
        return _COMMONEST.get(value.as_integer_ratio(), value)
    (a, b), (c, d) = value.as_integer_ratio(), doubt.as_integer_ratio()
    return Enclosed(a * d - c * b, a * d + c * b, b * d, True)


def is_definite(value: Scalar) -> bool:
    """Whether an equal value is the same number."""
    return type(value) is not Enclosed or value.is_data


def ends(value: Scalar) -> tuple[Fraction, Fraction]:
    if isinstance(value, Enclosed):
        return Fraction(value.low, value.bottom), Fraction(value.high, value.bottom)
    return value, value


def sign_of(value: Scalar) -> int:
    """0 if the value is zero, or may be."""
    if value is ONE:
        return 1
    low, high, _, _ = _parts(value)
    return 1 if low > 0 else -1 if high < 0 else 0


def times(a: Scalar, b: Scalar) -> Scalar:
    if a is ONE or b is ONE:
        return b if a is ONE else a
    if a is MINUS_ONE or b is MINUS_ONE:
        return ONE if a is b else -b if a is MINUS_ONE else -a
    product = a * b
    if type(product) is Fraction and product.denominator.bit_length() > _MOST_EXACT_BITS:
        return Enclosed.between(product, product)
    return product


def exact_sum(values: Iterable[Fraction]) -> Fraction:
    """Most denominators are the same few, and adding integers is far quicker than adding fractions."""
    tops: dict[int, int] = {}
    for top, bottom in map(Fraction.as_integer_ratio, values):
        tops[bottom] = tops.get(bottom, 0) + top
    return sum((Fraction(top, bottom) for bottom, top in tops.items()), ZERO)


def bits_of(value: Scalar) -> int:
    """How many binary digits it takes to write down."""
    return max(map(int.bit_length, _parts(value)))


def is_signed_within(value: Scalar, bits: int) -> bool:
    """Whether its sign is known, and it takes no more than so many binary digits."""
    if value is ONE:
        return True
    low, high, bottom, _ = _parts(value)
    return (low > 0 or high < 0) and (abs(low) | abs(high) | bottom).bit_length() <= bits


def reciprocal(value: Scalar) -> Scalar:
    """For a value whose sign is known."""
    if not isinstance(value, Enclosed):
        return value if value is ONE or value is MINUS_ONE else ONE / value
    low, high, bottom, is_data = value.key
    return Enclosed(bottom * low, bottom * high, low * high, is_data)


def middle_of(value: Scalar) -> Fraction:
    return Fraction(value.low + value.high, 2 * value.bottom) if isinstance(value, Enclosed) else value


def nearest_float(value: Scalar) -> float:
    if value is ONE:
        return 1.0
    low, high, bottom, _ = _parts(value)
    top, bottom = low + high, 2 * bottom
    try:
        return top / bottom
    except OverflowError:
        return math.inf if top > 0 else -math.inf


def _float_below(top: int, bottom: int) -> float:
    if bottom == 1 and -(2**53) <= top <= 2**53:
        return float(top)
    try:
        rounded = top / bottom
    except OverflowError:
        return sys.float_info.max if top > 0 else -math.inf
    above, below = rounded.as_integer_ratio()
    return rounded if above * bottom <= top * below else math.nextafter(rounded, -math.inf)


def float_below(value: Scalar) -> float:
    if value is ZERO:
        return 0.0
    low, _, bottom, _ = _parts(value)
    return _float_below(low, bottom)


def float_above(value: Scalar) -> float:
    if value is ZERO:
        return 0.0
    _, high, bottom, _ = _parts(value)
    return 0.0 - _float_below(-high, bottom)


def distance_above(value: Scalar, x: float) -> float:
    """No reading of the value is further from x."""
    (low, high, bottom, _), (p, q) = _parts(value), x.as_integer_ratio()
    return 0.0 - _float_below(-max(high * q - p * bottom, p * bottom - low * q), bottom * q)


def is_storable(value: Scalar) -> bool:
    """Whether a float with an error bound can stand for it."""
    if value is ONE or value is MINUS_ONE:
        return True
    if type(value) is Fraction:
        top, bottom = value.as_integer_ratio()
        return top != 0 and abs(top.bit_length() - bottom.bit_length()) < _MOST_FLOAT_BITS
    low, high, bottom, _ = _parts(value)
    return (
        1000 * (high - low) <= abs(low) != 0
        and abs(low.bit_length() - bottom.bit_length()) < _MOST_FLOAT_BITS
    )


def is_whole(value: Scalar) -> bool:
    return value is ONE or (type(value) is Fraction and value.denominator == 1)
