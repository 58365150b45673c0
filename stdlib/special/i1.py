"""The modified Bessel function of the first kind and order 1."""

from math import inf

from ddlang import function

from .._exact import precise
from ._bessel import bessel_i


def _slope(x: float) -> float:
    even = bessel_i(0, x)
    return 0.5 if abs(x) < 1e-9 else even - bessel_i(1, x) / x if even < inf else inf


@function(
    monotone="increasing",
    curvature="concave",
    bends=[0],
    limits=(-inf, inf),
    derivative=_slope,
    exact=precise(lambda mp, x: mp.sign(x) * mp.besseli(1, abs(x)), {0: 0}),
    relative_error=3e-14,
    derivative_relative_error=1e-13,
)
def i1(x: float) -> float:
    """The modified Bessel function of the first kind and order 1."""
    return bessel_i(1, x)
