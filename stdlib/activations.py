"""The smooth activation functions of neural networks."""

import math
from fractions import Fraction
from math import inf
from typing import Any

from ddlang import function

from ._exact import LIBM_ERROR, decay, precise
from .normal import TAIL_ERROR, normcdf, normpdf, precise_normcdf

_ERRORS: dict[str, Any] = {"relative_error": 2 * LIBM_ERROR, "derivative_relative_error": 4 * LIBM_ERROR}


def _sigmoid_slope(x: float) -> float:
    decay = math.exp(-abs(x))
    return decay / ((1 + decay) * (1 + decay))


@function(
    monotone="increasing",
    curvature="convex",
    bends=[0],
    lipschitz=0.25,
    limits=(0, 1),
    value_range=(0, 1),
    derivative=_sigmoid_slope,
    derivative_formula="sigmoid(x)*sigmoid(-x)",
    exact=precise(lambda mp, x: 1 / (1 + mp.exp(-x)), {0: Fraction(1, 2)}),
    **_ERRORS,
)
def sigmoid(x: float) -> float:
    """1/(1 + exp(-x))."""
    decay = math.exp(-abs(x))
    return (1.0 if x >= 0 else decay) / (1 + decay)


@function(
    monotone="increasing",
    curvature="convex",
    lipschitz=1,
    limits=(0, inf),
    value_range=(0, inf),
    derivative=sigmoid,
    derivative_formula="sigmoid(x)",
    exact=precise(lambda mp, x: max(x, 0) + mp.log1p(mp.exp(x) if x < 0 else decay(mp, x))),
    **_ERRORS,
)
def softplus(x: float) -> float:
    """log(1 + exp(x))."""
    return (x if x > 0 else 0.0) + math.log1p(math.exp(-abs(x)))


@function(
    monotone="decreasing",
    turns=[-1.2784645427610737],
    curvature="concave",
    bends=[-2.3993572805154675, 2.3993572805154675],
    lipschitz=1.099839320128867,
    limits=(0, inf),
    value_range=(-0.2784645427610739, inf),
    derivative=lambda x: sigmoid(x) + x * _sigmoid_slope(x),
    derivative_formula="sigmoid(x)*(1 + x*sigmoid(-x))",
    exact=precise(lambda mp, x: x / (1 + decay(mp, x)), {0: 0}),
    derivative_error=2 * LIBM_ERROR,
    **_ERRORS,
)
def swish(x: float) -> float:
    """x*sigmoid(x)."""
    return x * sigmoid(x)


@function(
    monotone="decreasing",
    turns=[-0.7517915246935645],
    curvature="concave",
    bends=[-math.sqrt(2), math.sqrt(2)],
    lipschitz=1.128904145185155,
    limits=(0, inf),
    value_range=(-0.1699712074799037, inf),
    derivative=lambda x: normcdf(x) + x * normpdf(x),
    derivative_formula="normcdf(x) + x*normpdf(x)",
    exact=precise(lambda mp, x: x * precise_normcdf(mp, x), {0: 0}),
    relative_error=TAIL_ERROR,
    derivative_error=4 * LIBM_ERROR,
    derivative_relative_error=TAIL_ERROR,
)
def gelu(x: float) -> float:
    """x*normcdf(x)."""
    return x * normcdf(x)
