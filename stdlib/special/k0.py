"""The modified Bessel function of the second kind and order 0."""

from math import inf

from ddlang import function

from .._exact import precise
from ._bessel import bessel_k, precise_k


def _slope(x: float) -> float:
    return -bessel_k(x)[1]


@function(
    domain="(0, inf)",
    monotone="decreasing",
    curvature="convex",
    limits=(inf, 0),
    value_range=(0, inf),
    derivative=_slope,
    exact=precise(lambda mp, x: precise_k(mp, 0, x)),
    relative_error=5e-14,
    derivative_relative_error=5e-14,
)
def k0(x: float) -> float:
    """The modified Bessel function of the second kind and order 0."""
    return bessel_k(x)[0]
