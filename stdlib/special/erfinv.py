"""The inverse of the error function."""

import math
from math import inf

from ddlang import function

from .._exact import LIBM_ERROR, precise
from ._quantiles import HALF_ROOT_PI, inverse_erf, precise_inverse_erf


def _slope(x: float) -> float:
    return HALF_ROOT_PI * math.exp(erfinv(x) ** 2)


@function(
    domain="(-1, 1)",
    monotone="increasing",
    curvature="concave",
    bends=[0],
    limits=(-inf, inf),
    derivative=_slope,
    exact=precise(precise_inverse_erf, {0: 0}),
    relative_error=8 * LIBM_ERROR,
    derivative_relative_error=2e-12,
)
def erfinv(x: float) -> float:
    """The inverse of erf."""
    return math.copysign(inverse_erf(abs(x), 1 - abs(x)), x)
