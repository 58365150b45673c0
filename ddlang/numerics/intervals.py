"""Interval arithmetic on pairs of floats. A pair with lower > upper is empty.

A `Union` is an interval with an open hole in it, for what a pole or a jump tears in two.
"""

from __future__ import annotations

import math

import numpy as np

from ddlang.numerics.jit import routine
from ddlang.numerics.rounding import (
    EPSILON,
    INF,
    LARGEST,
    TINY,
    add_down,
    add_up,
    div_down,
    div_up,
    mul_down,
    mul_up,
)

Interval = tuple[float, float]
#: lower, upper, hole's lower end, hole's upper end. The hole is (INF, -INF) where there is none.
Union = tuple[float, float, float, float]

NOTHING: Union = (INF, -INF, INF, -INF)
EVERYTHING: Union = (-INF, INF, INF, -INF)

# A maths library's pow and log are far better than this.
_POWER_ERROR = 8 * EPSILON


@routine
def scale(factor: float, lower: float, upper: float) -> Interval:
    low, high = lower if factor >= 0 else upper, upper if factor >= 0 else lower
    return mul_down(factor, low), mul_up(factor, high)


@routine
def multiply(a: float, b: float, c: float, d: float) -> Interval:
    first, second = scale(a, c, d), scale(b, c, d)
    return min(first[0], second[0]), max(first[1], second[1])


@routine
def join(union: Union, lower: float, upper: float) -> Union:
    """Add an interval to a union, keeping the wider hole if there would be two."""
    if lower > upper:
        return union
    low, high, hole_low, hole_high = union
    if low > high:
        return lower, upper, INF, -INF
    if lower > high and lower - high > hole_high - hole_low:
        hole_low, hole_high = high, lower
    elif upper < low and low - upper > hole_high - hole_low:
        hole_low, hole_high = upper, low
    elif upper > hole_low and lower < hole_high:
        if lower - hole_low > hole_high - upper:
            hole_high = lower
        else:
            hole_low = upper
    if hole_low >= hole_high:
        hole_low, hole_high = INF, -INF
    return min(low, lower), max(high, upper), hole_low, hole_high


@routine
def divide_by_positive(a: float, b: float, c: float, d: float) -> Interval:
    """[a, b]/[c, d] for 0 <= c, leaving out a divisor of 0."""
    c = abs(c)
    return div_down(a, d if a >= 0 else c), div_up(b, c if b >= 0 else d)


@routine
def divide(a: float, b: float, c: float, d: float) -> Union:
    """[a, b]/[c, d] over the divisors other than 0."""
    union = NOTHING
    if d > 0:
        lower, upper = divide_by_positive(a, b, max(c, 0.0), d)
        union = join(union, lower, upper)
    if c < 0:
        lower, upper = divide_by_positive(-b, -a, max(-d, 0.0), -c)
        union = join(union, lower, upper)
    return union


@routine
def magnitude(lower: float, upper: float) -> float:
    return max(abs(lower), abs(upper))


@routine
def centre_and_radius(lower: float, upper: float) -> tuple[float, float]:
    """For finite ends. The radius is rounded so that the ball covers the interval."""
    centre = 0.5 * lower + 0.5 * upper
    return centre, max(add_up(upper, -centre), add_up(centre, -lower))


@routine
def widen(value: float, absolute: float, relative: float) -> Interval:
    """Enclose the true value behind a computed one. An infinite value stands for an overflow."""
    if value != value:
        return -INF, INF
    if abs(value) > LARGEST:
        return (0.5 * LARGEST, INF) if value > 0 else (-INF, -0.5 * LARGEST)
    if absolute == 0 and relative == 0:
        return value, value
    error = (absolute + (relative + 2 * EPSILON) * abs(value)) * (1 + 4 * EPSILON) + TINY
    return value - error, value + error


@routine
def _power_of_magnitude(low: float, high: float, c: float, d: float) -> Interval:
    """x^y for x >= 0 is monotone in each argument with the other fixed, so its extremes are at corners."""
    lower, upper = INF, 0.0
    for base in (low, high):
        for exponent in (c, d):
            is_exact = base == 1 or exponent == 0 or (base == 0 and exponent > 0)
            below, above = widen(base**exponent, 0.0, 0.0 if is_exact else _POWER_ERROR)
            lower, upper = min(lower, below), max(upper, above)
    return max(lower, 0.0), upper


@routine
def power(a: float, b: float, c: float, d: float) -> Union:
    """[a, b]^[c, d] wherever it is defined: a negative base takes integer exponents only."""
    union = NOTHING
    if b > 0:
        lower, upper = _power_of_magnitude(abs(max(a, 0.0)), b, c, d)
        union = join(union, lower, upper)
    if a <= 0 <= b and d >= 0:
        union = join(union, 0.0 if d > 0 else 1.0, 1.0 if c <= 0 else 0.0)
    first, last = np.ceil(c), np.floor(d)
    if a < 0 and first <= last:
        lower, upper = _power_of_magnitude(abs(min(b, 0.0)), -a, first, last)
        is_odd = 2 * np.floor(0.5 * first) != first
        if first < last or not is_odd:
            union = join(union, lower, upper)
        if first < last or is_odd:
            union = join(union, -upper, -lower)
    return union


@routine
def slopes_of_power(x: Interval, y: Interval, z: Interval, in_base: bool) -> Interval:
    if x[1] <= 0 or (x[0] < 0 and np.ceil(y[0]) <= y[1]):
        return -INF, INF
    least = abs(max(x[0], 0.0))
    if in_base:
        lowered = power(least, x[1], add_down(y[0], -1.0), add_up(y[1], -1.0))
        return multiply(y[0], y[1], lowered[0], lowered[1])
    low = 0.0 if least == 1 else widen(math.log(least), 0.0, _POWER_ERROR)[0]
    high = 0.0 if x[1] == 1 else widen(math.log(x[1]), 0.0, _POWER_ERROR)[1]
    return multiply(z[0], z[1], low, high)
