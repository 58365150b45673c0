"""Double-double arithmetic, after Dekker: a number is the sum of two floats, which gives some 32 digits."""

from __future__ import annotations

import math

from ddlang.numerics.intrinsics import fma
from ddlang.numerics.jit import routine

Pair = tuple[float, float]

#: The series for exp is used up to here, where its terms beyond the square need only floats.
_NEAR = 2.0**-8
#: Below this, exp is 0 to 26 digits.
_FAR = -60.0


@routine
def plus(a: Pair, b: Pair) -> Pair:
    """Its error is relative to the larger of the two."""
    high = a[0] + b[0]
    part = high - a[0]
    low = (a[0] - (high - part)) + (b[0] - part) + (a[1] + b[1])
    total = high + low
    return total, low - (total - high)


@routine
def times(a: Pair, b: Pair) -> Pair:
    high = a[0] * b[0]
    low = fma(a[0], b[0], -high) + (a[0] * b[1] + a[1] * b[0])
    total = high + low
    return total, low - (total - high)


@routine
def negated(a: Pair) -> Pair:
    return -a[0], -a[1]


@routine
def root(a: Pair) -> Pair:
    high = math.sqrt(a[0])
    return high, (fma(-high, high, a[0]) + a[1]) / (2 * high) if high > 0 else 0.0


@routine
def expm1(x: Pair) -> Pair:
    """Of a number within a share 2e-21 of x, up to 700. The argument is halved, and the result squared."""
    if x[0] < _FAR:
        return -1.0, 0.0
    halvings = 0
    while abs(x[0]) > _NEAR and halvings < 20:
        x, halvings = (0.5 * x[0], 0.5 * x[1]), halvings + 1
    s = x[0]
    tail = s * s * s * (1 / 6 + s * (1 / 24 + s * (1 / 120 + s * (1 / 720 + s * (1 / 5040 + s / 40320)))))
    result = plus(x, plus(times(x, (0.5 * x[0], 0.5 * x[1])), (tail, 0.0)))
    for _ in range(halvings):
        result = times(result, plus(result, (2.0, 0.0)))
    return result


@routine
def log1p(x: Pair) -> Pair:
    """For x from 0 to 1e300: one Newton step from the float's."""
    guess = math.log1p(x[0])
    miss = plus(x, negated(expm1((guess, 0.0))))
    return plus((guess, 0.0), (miss[0] / (1 + x[0]), 0.0))
