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
    "j0": Estimate(special.j0, lambda x: -special.j1(x)),
    "j1": Estimate(special.j1, lambda x: special.jvp(1, x)),
    "i0": Estimate(special.i0, special.i1),
    "i1": Estimate(special.i1, lambda x: special.ivp(1, x)),
    "k0": Estimate(special.k0, lambda x: -special.k1(x)),
    "k1": Estimate(special.k1, lambda x: special.kvp(1, x)),
    "exp1": Estimate(special.exp1, lambda x: -np.exp(-x) / x),
    "erfcx": Estimate(special.erfcx, lambda x: 2 * x * special.erfcx(x) - 2 / math.sqrt(math.pi)),
    "log_ndtr": Estimate(
        special.log_ndtr,
        lambda x: math.sqrt(2 / math.pi) / special.erfcx(-x / math.sqrt(2)),
        special.ndtri_exp,
    ),
    "dawsn": Estimate(special.dawsn, lambda x: 1 - 2 * x * special.dawsn(x)),
    "ellipk": Estimate(special.ellipk, lambda m: special.elliprd(0, 1, 1 - m) / 6),
    "ellipe": Estimate(special.ellipe, lambda m: -special.elliprd(0, 1 - m, 1) / 6),
    "airy_ai": Estimate(lambda x: special.airy(x)[0], lambda x: special.airy(x)[1]),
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
