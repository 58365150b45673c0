"""The checker's functions of one argument in floats. They only suggest steps."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ddlang.checker.operations import Operation
from ddlang.checker.ranges import nearest_float


class Estimate(NamedTuple):
    value: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    #: Where the function may cross a value, up to the sign.
    inverse: Callable[[Any], Any] | None = None


def _same(y: Any) -> Any:
    return y


_ESTIMATES = {
    "abs": Estimate(np.abs, np.sign, _same),
    "relu": Estimate(lambda x: np.maximum(x, 0), lambda x: 1.0 * (x > 0), _same),
    "exp": Estimate(np.exp, np.exp, np.log),
    "softplus": Estimate(lambda x: np.logaddexp(x, 0), special.expit, lambda y: np.log(np.expm1(y))),
    "log": Estimate(np.log, lambda x: 1 / x, np.exp),
    "xlogx": Estimate(
        lambda x: special.xlogy(x, x), lambda x: np.log(x) + 1, lambda y: np.maximum(y, math.e)
    ),
    "xexp": Estimate(
        lambda x: x * np.exp(x), lambda x: (x + 1) * np.exp(x), lambda y: special.lambertw(y).real
    ),
    "sin": Estimate(np.sin, np.cos, np.arcsin),
    "cos": Estimate(np.cos, lambda x: -np.sin(x), np.arccos),
    "asin": Estimate(np.arcsin, lambda x: (1 - x * x) ** -0.5, np.sin),
    "sinh": Estimate(np.sinh, np.cosh, np.arcsinh),
    "asinh": Estimate(np.arcsinh, lambda x: (1 + x * x) ** -0.5, np.sinh),
    "tanh": Estimate(np.tanh, lambda x: np.cosh(x) ** -2, np.arctanh),
    "quarter_atan": Estimate(
        lambda x: np.arctan(x) * 2 / math.pi,
        lambda x: 2 / math.pi / (1 + x * x),
        lambda y: np.tan(y * math.pi / 2),
    ),
    "erf": Estimate(special.erf, lambda x: 2 * np.exp(-x * x) / math.sqrt(math.pi), special.erfinv),
    "sigmoid": Estimate(special.expit, lambda x: special.expit(x) * special.expit(-x), special.logit),
    "normcdf": Estimate(special.ndtr, lambda x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi), special.ndtri),
    "gamma": Estimate(
        special.gamma, lambda x: special.gamma(x) * special.digamma(x), lambda y: 4 + np.log(y) * 2
    ),
    "lgamma": Estimate(special.gammaln, special.digamma, lambda y: 4 + 2 * y),
    "digamma": Estimate(special.digamma, lambda x: special.polygamma(1, x), lambda y: np.exp(y) + 1),
}


@functools.lru_cache(maxsize=256)
def _power(p: float) -> Estimate:
    return Estimate(
        lambda x: np.power(x, p), lambda x: p * np.power(x, p - 1), lambda y: np.abs(y) ** (1 / p)
    )


def estimate_of(operation: Operation) -> Estimate | None:
    if operation.exponent:
        return _power(nearest_float(operation.exponent[0]) or math.ulp(0.0))
    return _ESTIMATES.get(operation.name)
