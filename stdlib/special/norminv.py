"""The quantiles of the normal distribution."""

import math
from fractions import Fraction
from math import inf
from typing import Any

from ddlang import function

from .._exact import LIBM_ERROR, precise
from ._quantiles import inverse_erf, precise_inverse_erf

_ROOT_TWO = math.sqrt(2)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def _precise_norminv(mp: Any, p: Any) -> Any:
    return mp.sqrt(2) * precise_inverse_erf(mp, mp.fsub(mp.ldexp(p, 1), 1, exact=True))


def _slope(p: float) -> float:
    return _ROOT_TWO_PI * math.exp(0.5 * norminv(p) ** 2)


@function(
    domain="(0, 1)",
    monotone="increasing",
    curvature="concave",
    bends=[0.5],
    limits=(-inf, inf),
    derivative=_slope,
    exact=precise(_precise_norminv, {Fraction(1, 2): 0}),
    relative_error=8 * LIBM_ERROR,
    derivative_relative_error=3e-11,
)
def norminv(p: float) -> float:
    """The inverse of normcdf."""
    tail = 2 * p if p < 0.5 else 2 * (1 - p)
    return math.copysign(_ROOT_TWO * inverse_erf(1 - tail, tail), p - 0.5)
