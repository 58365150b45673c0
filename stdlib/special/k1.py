"""The modified Bessel function of the second kind and order 1."""

from math import inf

from ddlang import function

from .._exact import precise
from ._bessel import bessel_k, precise_k


def _slope(x: float) -> float:
    zeroth, first = bessel_k(x)
    return -zeroth - first / x


@function(
    domain="(0, inf)",
    monotone="decreasing",
    curvature="convex",
    limits=(inf, 0),
    value_range=(0, inf),
    derivative=_slope,
    exact=precise(lambda mp, x: precise_k(mp, 1, x)),
    relative_error=5e-14,
    derivative_relative_error=5e-14,
)
def k1(x: float) -> float:
    """The modified Bessel function of the second kind and order 1."""
    return bessel_k(x)[1]
