"""The modified Bessel function of the first kind and order 0."""

from math import inf

from ddlang import function

from .._exact import precise
from ._bessel import bessel_i


@function(
    monotone="decreasing",
    turns=[0],
    curvature="convex",
    limits=(inf, inf),
    value_range=(1, inf),
    derivative=lambda x: bessel_i(1, x),
    exact=precise(lambda mp, x: mp.besseli(0, abs(x)), {0: 1}),
    relative_error=3e-14,
    derivative_relative_error=3e-14,
)
def i0(x: float) -> float:
    """The modified Bessel function of the first kind and order 0."""
    return bessel_i(0, x)
