"""Lambert's W function."""

import math
from math import inf, nan
from typing import Any

from ddlang import function

from .._exact import LIBM_ERROR, precise

#: The floats on either side of -1/e, where the domain starts, and how far the lower one is from it.
_BELOW_START, _ABOVE_START = -0.36787944117144233, -0.3678794411714423
_SHORTFALL = 1.2428753672788363e-17
_NEAR_START = -0.25


def _rise(x: float) -> float:
    """u = 1 + W(x) near the start, from u*exp(u) - expm1(u) = e*x + 1, in which nothing large cancels."""
    target = math.e * ((x - _BELOW_START) - _SHORTFALL)
    if target <= 0:
        return 0.0
    p = math.sqrt(2 * target)
    u = p * (1 - p * (1 / 3 - p * (11 / 72 - p * (43 / 540 - p * 769 / 17280))))
    for _ in range(4 if p > 2e-3 else 0):
        u -= 1 - (math.expm1(u) + target) / (u * math.exp(u))
    return u


def _slope(x: float) -> float:
    if x < _NEAR_START:
        u = _rise(x)
        return math.exp(1 - u) / u
    w = lambertw(x)
    return w / (1 + w) / x if abs(x) > 1e-20 else 1.0


def _precise_lambertw(mp: Any, x: Any) -> Any:
    w = mp.lambertw(x)
    if mp.im(w):
        raise ValueError("below -1/e")
    return mp.re(w)


@function(
    # No float is -1/e, so the first piece only holds the start somewhere inside it.
    pieces=[
        (_BELOW_START, _ABOVE_START, "increasing", None, nan, None),
        (_ABOVE_START, inf, "increasing", "concave", None, inf),
    ],
    value_range=(-1, inf),
    derivative=_slope,
    exact=precise(_precise_lambertw, {0: 0}),
    relative_error=8 * LIBM_ERROR,
    derivative_relative_error=1e-11,
)
def lambertw(x: float) -> float:
    """The w >= -1 with w*exp(w) = x."""
    if x < _NEAR_START:
        return _rise(x) - 1
    if x == 0 or x == inf:
        return x
    # Newton's method on w + log(w/x) = 0.
    w = math.log1p(x)
    for _ in range(5):
        w *= (1 + math.log(x / w)) / (1 + w)
    return w
