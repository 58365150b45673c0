"""The logarithm of the normal distribution function."""

import math
from math import inf
from typing import Any

from ddlang import function

from .._exact import precise
from ..normal import TAIL_ERROR, normcdf, normpdf, precise_normcdf
from .erfcx import erfcx

_SQRT_HALF = math.sqrt(0.5)
_TWICE_PEAK = math.sqrt(2 / math.pi)


def _slope(x: float) -> float:
    if x < -1e9:
        return -x
    return normpdf(x) / normcdf(x) if x > 0 else _TWICE_PEAK / erfcx(-x * _SQRT_HALF)


def _precise_log_ndtr(mp: Any, x: Any) -> Any:
    return mp.log1p(-precise_normcdf(mp, -x)) if x > 0 else mp.log(precise_normcdf(mp, x))


@function(
    monotone="increasing",
    curvature="concave",
    limits=(-inf, 0),
    value_range=(-inf, 0),
    derivative=_slope,
    derivative_formula="normpdf(x)/normcdf(x)",
    exact=precise(_precise_log_ndtr),
    relative_error=TAIL_ERROR,
    derivative_relative_error=TAIL_ERROR,
)
def log_ndtr(x: float) -> float:
    """log(normcdf(x)), without underflow far to the left."""
    if x > 0:
        return math.log1p(-normcdf(-x))
    return math.log(0.5 * erfcx(-x * _SQRT_HALF)) - 0.5 * x * x
