"""The exponential integral E1."""

import math
from math import inf

from ddlang import function

from .._exact import LIBM_ERROR, precise
from ._bessel import EULER


@function(
    domain="(0, inf)",
    monotone="decreasing",
    curvature="convex",
    limits=(inf, 0),
    value_range=(0, inf),
    derivative=lambda x: -math.exp(-x) / x,
    derivative_formula="-exp(-x)/x",
    exact=precise("e1"),
    relative_error=2e-14,
    derivative_relative_error=2 * LIBM_ERROR,
)
def exp1(x: float) -> float:
    """The integral of exp(-t)/t from x to infinity."""
    if x <= 1:
        series = 0.0
        for k in range(20, 0, -1):
            series = x / k * (1 / k - series)
        return series - EULER - math.log(x)
    # A continued fraction, whose error at the depth n is about exp(-4*sqrt(n*x)).
    rest = 0.0
    for k in range(8 + int(110 / x), 0, -1):
        rest = k / (1 + k / (x + rest))
    return math.exp(-x) / (x + rest)
