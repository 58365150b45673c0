"""Exponentials, logarithms and entropy."""

import math
from fractions import Fraction
from math import inf
from typing import Any

from ddlang import function

from ._exact import LIBM_ERROR, alike, exact_logarithm, precise

_LN_2 = math.log(2)
_LN_10 = math.log(10)
_ERRORS: dict[str, Any] = {"relative_error": LIBM_ERROR, "derivative_relative_error": LIBM_ERROR}
_LOGARITHM: dict[str, Any] = {
    "monotone": "increasing",
    "curvature": "concave",
    "limits": (-inf, inf),
    **_ERRORS,
}

_exact_log = precise("log", {1: 0})


@function(
    monotone="increasing",
    curvature="convex",
    limits=(0, inf),
    value_range=(0, inf),
    derivative=lambda x: math.exp(x),
    derivative_formula="exp(x)",
    exact=precise("exp", {0: 1}),
    **_ERRORS,
)
def exp(x: float) -> float:
    """e to the power x."""
    return math.exp(x)


@function(
    monotone="increasing",
    curvature="convex",
    limits=(-1, inf),
    value_range=(-1, inf),
    derivative=lambda x: math.exp(x),
    derivative_formula="exp(x)",
    exact=precise("expm1", {0: 0}),
    **_ERRORS,
)
def expm1(x: float) -> float:
    """exp(x) - 1, accurate near 0."""
    return math.expm1(x)


@function(
    domain="(0, inf)", derivative=lambda x: 1 / x, derivative_formula="1/x", exact=_exact_log, **_LOGARITHM
)
def log(x: float) -> float:
    """The natural logarithm."""
    return math.log(x)


@function(
    domain="(0, inf)",
    derivative=lambda x: 1 / _LN_2 / x,
    derivative_formula="1/(x*log(2))",
    exact=exact_logarithm(2),
    **_LOGARITHM,
)
def log2(x: float) -> float:
    """The logarithm to base 2."""
    return math.log2(x)


@function(
    domain="(0, inf)",
    derivative=lambda x: 1 / _LN_10 / x,
    derivative_formula="1/(x*log(10))",
    exact=exact_logarithm(10),
    **_LOGARITHM,
)
def log10(x: float) -> float:
    """The logarithm to base 10."""
    return math.log10(x)


@function(
    domain="(-1, inf)",
    derivative=lambda x: 1 / (1 + x),
    derivative_formula="1/(1 + x)",
    exact=precise("log1p", {0: 0}),
    **_LOGARITHM,
)
def log1p(x: float) -> float:
    """log(1 + x), accurate near 0."""
    return math.log1p(x)


@function(
    domain=(0, inf),
    monotone="decreasing",
    turns=[0.36787944117144233],
    curvature="convex",
    limits=(None, inf),
    value_range=(-0.3678794411714424, inf),
    derivative=lambda x: math.log(x) + 1 if x > 0 else -inf,
    derivative_formula="log(x) + 1",
    exact=precise(lambda mp, x: x * mp.log(x), {0: 0, 1: 0}),
    derivative_error=LIBM_ERROR,
    **_ERRORS,
)
def xlogx(x: float) -> float:
    """x*log(x), and 0 at 0."""
    return 0.0 if x == 0 else x * math.log(x)


def log_ratio(x: float, y: float) -> float:
    ratio = x / y
    if 0.5 < ratio < 2:
        return math.log1p((x - y) / y)
    return math.log(ratio) if 1e-300 < ratio < 1e300 else math.log(x) - math.log(y)


def _exact_centropy(x: Any, y: Any) -> Any:
    x, y = alike(x, y)
    if x == 0 or x == y:
        return Fraction(0)
    x, logarithm = alike(x, _exact_log(x / y))
    return x * logarithm


@function(
    domain=("[0, inf)", "(0, inf)"),
    formula="xlogx(x) - x*log(y)",
    derivative=lambda x, y: (log_ratio(x, y) + 1 if x > 0 else -inf, -x / y),
    exact=_exact_centropy,
    relative_error=2 * LIBM_ERROR,
    derivative_error=2 * LIBM_ERROR,
    derivative_relative_error=2 * LIBM_ERROR,
)
def centropy(x: float, y: float) -> float:
    """x*log(x/y), and 0 at x = 0."""
    return 0.0 if x == 0 else x * log_ratio(x, y)
