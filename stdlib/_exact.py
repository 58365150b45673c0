"""Helpers for `exact=`, whose arguments and results are Fractions or mpmath floats."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

#: What we allow an elementary function of the C library: 8 to 16 units in the last place.
LIBM_ERROR = 2.0**-49
#: One correctly rounded operation.
ROUNDING = 2.0**-52


def to_mpf(value: Any) -> Any:
    """Keeps enough digits that a huge angle, or a point next to a pole, is still itself."""
    import mpmath

    if not isinstance(value, Fraction | int):
        return mpmath.mpmathify(value)
    with mpmath.extraprec(value.numerator.bit_length() + value.denominator.bit_length()):
        return mpmath.mpf(value.numerator) / value.denominator


def alike(*values: Any) -> tuple[Any, ...]:
    """The values in one type, so that they can be compared and combined."""
    return values if all(isinstance(value, Fraction) for value in values) else tuple(map(to_mpf, values))


def precise(
    compute: str | Callable[..., Any], rational: Mapping[Any, Any] | None = None
) -> Callable[..., Any]:
    """An `exact=` from the name of an mpmath function, or from f(mpmath, x), and its rational values."""

    def exact(x: Any) -> Any:
        import mpmath

        for point, value in (rational or {}).items():
            if x == point:
                return Fraction(value)
        with mpmath.extraprec(30):
            x = to_mpf(x)
            result = getattr(mpmath, compute)(x) if isinstance(compute, str) else compute(mpmath, x)
        return +result

    return exact


def decay(mp: Any, x: Any) -> Any:
    """exp(-x), as a summand beside 1. For a vast x, mpmath would take hours over next to nothing."""
    return mp.exp(-min(x, 2**1100))


def exact_floor(x: Any) -> Fraction:
    whole = int(x)
    return Fraction(whole - (x < whole))


def _whole_root(number: int, degree: int) -> int:
    root = 1 << -(-number.bit_length() // degree)
    while root**degree > number:
        root = ((degree - 1) * root + number // root ** (degree - 1)) // degree
    return root


def exact_power(base: Any, exponent: Any) -> Any:
    """base^exponent for base >= 0 and exponent > 0, as a Fraction where it is a small one."""
    if base == 0 or base == 1:
        return Fraction(int(base))
    if (
        isinstance(base, Fraction)
        and isinstance(exponent, Fraction)
        and max(exponent.as_integer_ratio()) <= 64
    ):
        root = Fraction(*(_whole_root(part, exponent.denominator) for part in base.as_integer_ratio()))
        if root**exponent.denominator == base:
            return root**exponent.numerator
    import mpmath

    with mpmath.extraprec(30):
        result = to_mpf(base) ** to_mpf(exponent)
    return +result


def exact_logarithm(base: int) -> Callable[[Any], Any]:
    rounded = precise(lambda mp, x: mp.log(x, base), {1: 0})

    def exact(x: Any) -> Any:
        if isinstance(x, Fraction):
            power = round(math.log(x.numerator, base) - math.log(x.denominator, base))
            if Fraction(base) ** power == x:
                return Fraction(power)
        return rounded(x)

    return exact
