"""Airy's function Ai."""

import cmath
import functools
import math
from math import inf, nan, pi
from typing import Any

from ddlang import function

from .._exact import precise
from ._bessel import scaled_k
from ._waves import wave_pieces

_AT_ZERO, _SLOPE_AT_ZERO = 0.3550280538878172, -0.2588194037928068
_LEAST, _GREATEST = -0.4190154780326, 0.5356566560157
#: Within this distance of 0, little cancels in Maclaurin's series.
_NEAR = 2.1
#: Further left, the phase has more digits than two floats hold, and no value is given.
_OUT_OF_REACH = -1e9
_SPLITTER = 2.0**27 + 1
_SCALE = 1 / (pi * math.sqrt(3))


def _exact_product(a: float, b: float) -> tuple[float, float]:
    """Dekker's: the rounded product, and its error."""
    a_high, b_high = a * _SPLITTER - (a * _SPLITTER - a), b * _SPLITTER - (b * _SPLITTER - b)
    a_low, b_low = a - a_high, b - b_high
    return a * b, a_high * b_high - a * b + a_high * b_low + a_low * b_high + a_low * b_low


def _phase(size: float) -> tuple[float, float]:
    """2/3*size^1.5, as the sum of two floats."""
    root = math.sqrt(size)
    square, square_error = _exact_product(root, root)
    product, error = _exact_product(size, root)
    phase = product / 1.5
    return phase, (product - phase - phase / 2 + error + (size - square - square_error) * root / 2) / 1.5


def _value_and_slope(x: float) -> tuple[float, float]:
    if abs(x) <= _NEAR:
        value, slope, even, odd = _AT_ZERO + _SLOPE_AT_ZERO * x, _SLOPE_AT_ZERO, _AT_ZERO, _SLOPE_AT_ZERO * x
        for k in range(3, 48, 3):
            even, odd = even * x * x / (k - 1), odd * x * x / k
            slope += even + odd
            even, odd = even * x / k, odd * x / (k + 1)
            value += even + odd
        return value, slope
    if not _OUT_OF_REACH <= x < 200:
        return (0.0, 0.0) if x > 0 else (nan, nan)
    # Ai and its slope are K of the orders 1/3 and 2/3, at a real or an imaginary argument.
    phase, rest = _phase(abs(x))
    unit = 1 + 0j if x > 0 else 1j
    third, two_thirds = scaled_k(-1 / 3, unit * phase)
    factor = cmath.exp(-unit * phase) * cmath.exp(-unit * rest) * _SCALE
    if x > 0:
        return math.sqrt(x) * (factor * third).real, -x * (factor * two_thirds).real
    return -2 * math.sqrt(-x) * (factor * third).imag, 2 * x * (factor * two_thirds).real


def _slope(x: float) -> float:
    return _value_and_slope(x)[1]


def _pieces() -> list[tuple[Any, ...]]:
    """The second derivative is x*Ai(x)."""
    waves = wave_pieces(_slope, lambda x: x * _value_and_slope(x)[0], -0.2, 150)
    return [(-inf, waves[0][0], None), *waves, (0, inf, "decreasing", "convex", None, 0)]


def _bounds(lower: float, upper: float) -> tuple[float, float]:
    """For x < 0, the value is within 1/sqrt(pi*sqrt(-x)) of 0, and so the second derivative -x times that."""
    if upper > -2:
        return _LEAST, _GREATEST
    height = 0.5642 / math.sqrt(math.sqrt(-upper))
    if lower < _OUT_OF_REACH or not (upper - lower) * math.sqrt(-lower) < 3:
        return -height, height
    first, last, sag = airy_ai(lower), airy_ai(upper), -lower * height * (upper - lower) ** 2 / 8
    return max(-height, min(first, last) - sag), min(height, max(first, last) + sag)


@functools.lru_cache(maxsize=64)
def _precise_start(mp: Any, _bits: int) -> tuple[Any, Any]:
    """The value and the slope at 0, from gamma(1/3) by the arithmetic-geometric mean."""
    gamma = mp.cbrt(mp.cbrt(128) * mp.pi**2 / mp.root(3, 4) / mp.agm(2, mp.sqrt(2 + mp.sqrt(3))))
    return gamma / (2 * mp.pi * mp.root(3, 6)), -1 / (mp.cbrt(3) * gamma)


def _precise_airy_ai(mp: Any, x: Any) -> Any:
    """By Maclaurin's series near 0, where mpmath's own is slow."""
    if x < _OUT_OF_REACH:
        raise OverflowError("the phase has more digits than can be computed")
    if abs(x) ** 1.5 > mp.mp.prec:
        return mp.airyai(x)
    with mp.extraprec(64 * (2 + int(abs(x) ** 1.5) // 32)):
        value, slope = _precise_start(mp, mp.mp.prec)
        even, odd = (mp.hyp0f1((k, 3), x**3 / 9, force_series=True) for k in (2, 4))
        return value * even + slope * x * odd


@function(
    pieces=_pieces(),
    bounds=_bounds,
    value_range=(_LEAST, _GREATEST),
    derivative=_slope,
    exact=precise(_precise_airy_ai),
    error=1e-14,
    relative_error=1e-14,
    derivative_error=2e-12,
    derivative_relative_error=1e-14,
)
def airy_ai(x: float) -> float:
    """Airy's function Ai, the solution of y'' = x*y that fades to the right."""
    return _value_and_slope(x)[0]
