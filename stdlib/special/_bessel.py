"""Bessel functions of the orders 0 and 1, and K of a fractional order for Airy's function."""

import cmath
import math
from math import inf, pi
from typing import Any

from ._waves import Curve, wave_pieces

#: From here on, Hankel's asymptotic series is exact to rounding.
_FAR = 25.0
#: The midpoint rule on Bessel's integral is off by about J64(x), which is under 1e-19 up to there.
_SINES = tuple(math.sin((k + 0.5) * pi / 32) for k in range(16))
EULER = 0.5772156649015329
#: The absolute error of J, whose values are sums of a few sines.
J_ERROR = 1e-14


def _hankel(order: int, step: complex) -> complex:
    """The sum of a_k(order)*step^k."""
    total = term = 1 + 0j
    for k in range(1, 26):
        term *= step * ((4 * order * order - (2 * k - 1) ** 2) / (8 * k))
        total += term
        if abs(term.real) + abs(term.imag) < 1e-17:
            break
    return total


def bessel_j(order: int, x: float) -> float:
    size = abs(x)
    if size < _FAR:
        total = 0.0
        for sine in _SINES:
            total += math.sin(x * sine) * sine if order else math.cos(x * sine)
        return total / len(_SINES)
    # The phase is turned by a product, since a sum would lose the digits of a large x.
    wave = (
        _hankel(order, 1j / size) * complex(math.cos(size), math.sin(size)) * (-1 - 1j if order else 1 - 1j)
    )
    return (-wave.real if order and x < 0 else wave.real) / math.sqrt(size) / math.sqrt(pi)


def j1_slope(x: float) -> float:
    return bessel_j(0, x) - bessel_j(1, x) / x if abs(x) > 1e-9 else 0.5


def j_pieces(slope: Curve, bend: Curve) -> list[tuple[Any, ...]]:
    """Direction and curvature for 32 half waves on each side."""
    inner = wave_pieces(slope, bend, -0.5, 200) + wave_pieces(slope, bend, 0.5, 200)
    return [(-inf, inner[0][0], None), *inner, (inner[-1][1], inf, None)]


def j_bounds(order: int, lower: float, upper: float) -> tuple[float, float]:
    """Where abs(x) >= 10, the value and the second derivative are within 0.83 and 0.9 over sqrt(abs(x))."""
    near = lower if lower > 0 else -upper
    if near < 10:
        return -1.0, 1.0
    height = 0.83 / math.sqrt(near)
    if not upper - lower < 3:
        return -height, height
    first, last = bessel_j(order, lower), bessel_j(order, upper)
    sag = 0.9 / math.sqrt(near) * (upper - lower) ** 2 / 8
    return max(-height, min(first, last) - sag), min(height, max(first, last) + sag)


def precise_j(mp: Any, order: int, x: Any) -> Any:
    if mp.mag(x) > 5000:
        raise OverflowError("the angle has more digits than can be computed")
    return mp.besselj(order, x)


def bessel_i(order: int, x: float) -> float:
    size = abs(x)
    if size < _FAR:
        total = term = x / 2 if order else 1.0
        for k in range(1, 60):
            term *= x * x / (4 * k * (k + order))
            total += term
            if abs(term) <= 1e-17 * abs(total):
                break
        return total
    # In two factors, so that it overflows only where the value does.
    root = math.exp(min(size, 800.0) / 2)
    value = root * (root * _hankel(order, complex(-1 / size)).real / math.sqrt(2 * pi * min(size, 800.0)))
    return -value if order and x < 0 else value


def scaled_k(order: float, z: complex) -> tuple[complex, complex]:
    """exp(z)*K(z) of this order and the next, for abs(order) < 1/2, abs(z) >= 2 and Re(z) >= 0.

    It is Temme's backward recurrence, whose terms fall like exp(-Re(sqrt(8*k*z))).
    """
    ratio = tail = 0j
    for k in range(12 + int(420 / (abs(z) + z.real)), 0, -1):
        ratio = 1 / (2 * (k + z) - ((k + 0.5) ** 2 - order * order) * ratio)
        tail = ((k - 0.5) ** 2 - order * order) / k * ratio * (1 + tail)
    first = cmath.sqrt(pi / 2 / z) / (1 + tail)
    return first, first * (1 + (order + 0.5 + (order * order - 0.25) * ratio) / z)


def bessel_k(x: float) -> tuple[float, float]:
    """K0 and K1."""
    if x > 746:
        return 0.0, 0.0
    if x > 2:
        first, second = scaled_k(0.0, complex(x))
        return first.real * math.exp(-x), second.real * math.exp(-x)
    term, weight, zeroth, rest = 1.0, math.log(2) - math.log(x) - EULER, 0.0, 0.0
    for k in range(1, 16):
        zeroth += term * weight
        rest += term / k * (weight + 0.5 / k)
        term, weight = term * (x * x / (4 * k * k)), weight + 1 / k
    return zeroth, 1 / x - x / 2 * rest


def precise_k(mp: Any, order: int, x: Any) -> Any:
    """By the same series where x is small. mpmath's own takes a slow limit there."""
    if x > mp.mp.prec / 2:
        return mp.besselk(order, x)
    with mp.extraprec(3 * int(x) + 20):
        term, weight, total, k = mp.mpf(1), -mp.log(x / 2) - mp.euler, mp.mpf(0), 1
        while term > mp.eps:
            total += term / k * (weight + mp.mpf(0.5) / k) if order else term * weight
            term, weight, k = term * x * x / (4 * k * k), weight + mp.mpf(1) / k, k + 1
        return 1 / x - x / 2 * total if order else total
