"""The scaled complementary error function."""

import math
from math import inf
from typing import Any

from ddlang import function

from .._exact import precise
from ..normal import TAIL_ERROR

_ROOT_PI = math.sqrt(math.pi)
_FAR = 4.0


def _fraction(x: float) -> float:
    """The r with erfcx(x) = 1/(sqrt(pi)*(x + r)), by Laplace's continued fraction."""
    rest = 0.0
    for k in range(10 + int(400 / x / x), 0, -1):
        rest = 0.5 * k / (x + rest)
    return rest


def _slope(x: float) -> float:
    return 2 * x * erfcx(x) - 2 / _ROOT_PI if x < _FAR else -2 * _fraction(x) * erfcx(x)


def _precise_erfcx(mp: Any, x: Any) -> Any:
    if x > mp.mp.prec:
        return mp.hyp2f0(1, 0.5, -1 / (x * x)) / (x * mp.sqrt(mp.pi))
    return mp.exp(mp.fmul(x, x, exact=True)) * mp.erfc(max(x, -1e100))


@function(
    monotone="decreasing",
    curvature="convex",
    limits=(inf, 0),
    value_range=(0, inf),
    derivative=_slope,
    exact=precise(_precise_erfcx, {0: 1}),
    relative_error=TAIL_ERROR / 4,
    derivative_relative_error=TAIL_ERROR,
)
def erfcx(x: float) -> float:
    """exp(x^2)*erfc(x), without overflow for large x."""
    return math.exp(x * x) * math.erfc(x) if x < _FAR else 1 / _ROOT_PI / (x + _fraction(x))
