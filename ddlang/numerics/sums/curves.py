"""The functions of one argument that a sum's tape may call, on whole arrays."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ddlang.limits.clock import loading

#: An array, or a number that stands for one.
Array = Any

INF = math.inf
#: A thousand roundings. It covers the relative error of any function here, and of any sum of numpy's.
ROUNDING = 2.0**-42
TINY = 1e-300
_PEAK = 0.3989422804014327


@dataclass(frozen=True, eq=False)
class Curve:
    """A value or slope is right to ROUNDING times its size, plus `floor`."""

    name: str
    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    #: At least the size of the third derivative on [a, b].
    third: Callable[[Array, Array], Array]
    #: 1 if it is convex on [a, b], -1 if concave, and otherwise 0.
    bend: Callable[[Array, Array], Array] = lambda a, b: 0
    #: Whether [a, b] may hold a point inside at which it falls to `least`, or rises to `most`.
    dips: Callable[[Array, Array], Array] | None = None
    peaks: Callable[[Array, Array], Array] | None = None
    least: float = -INF
    most: float = INF
    #: It is defined for no negative argument.
    is_one_sided: bool = False
    floor: float = TINY
    #: The p of x^p, if that is what it is.
    exponent: Fraction | None = None


@functools.cache
def _special() -> Any:
    with loading():
        import scipy.special

    return scipy.special


def _nearest(a: Array, b: Array) -> Array:
    """The least size of a number in [a, b]."""
    return np.maximum(np.maximum(a, -b), 0.0)


def _convex(a: Array, b: Array) -> int:
    return 1


def _concave(a: Array, b: Array) -> int:
    return -1


def _s_shaped(a: Array, b: Array) -> Array:
    return 1.0 * (b <= 0) - (a >= 0)


def _holds(x: float, margin: float = 0.0) -> Callable[[Array, Array], Array]:
    return lambda a, b: (a < x + margin) & (b > x - margin)


def _holds_angle(turns: float) -> Callable[[Array, Array], Array]:
    def holds(a: Array, b: Array) -> Array:
        margin = ROUNDING * (1 + np.abs(a) + np.abs(b))
        return ~(np.ceil(a / math.tau - turns - margin) > b / math.tau - turns + margin)

    return holds


def _density(x: Array) -> Array:
    return _PEAK * np.exp(-0.5 * x * x)


def _sigmoid(x: Array) -> Array:
    return 1 / (1 + np.exp(-x))


def _third_of_logcdf(a: Array, b: Array) -> Array:
    right, left = np.clip(a, 2.0, 40.0), np.maximum(-b, 1.0)
    return np.minimum(
        np.where(a >= 2, 1.03 * right * right * _density(right), 0.296), 2 / (left * left * left)
    )


def _third_of_normcdf(a: Array, b: Array) -> Array:
    x = np.minimum(_nearest(a, b), 40.0)
    return np.where(x > 1.74, x * x * _density(x), 0.4)


def _third_of_logarithm(size: float) -> Callable[[Array, Array], Array]:
    """For the real or imaginary part of a multiple of log(x + i)."""

    def third(a: Array, b: Array) -> Array:
        square = 1 + np.square(_nearest(a, b))
        return size / (square * np.sqrt(square))

    return third


EXP = Curve("exp", np.exp, np.exp, lambda a, b: np.exp(b), _convex, least=0.0)
LOG = Curve("log", np.log, lambda x: 1 / x, lambda a, b: 2 / (a * a * a), _concave, is_one_sided=True)
SOFTPLUS = Curve(
    "softplus",
    lambda x: np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x))),
    _sigmoid,
    lambda a, b: np.minimum(0.0963, np.exp(-_nearest(a, b))),
    _convex,
    least=0.0,
)
SIGMOID = Curve(
    "sigmoid",
    _sigmoid,
    lambda x: _sigmoid(x) * _sigmoid(-x),
    lambda a, b: np.minimum(0.125, np.exp(-_nearest(a, b))),
    _s_shaped,
    least=0.0,
    most=1.0,
)
NORMCDF = Curve(
    "normcdf", lambda x: _special().ndtr(x), _density, _third_of_normcdf, _s_shaped,
    least=0.0, most=1.0, floor=1e-50,
)  # fmt: skip
LOGCDF = Curve(
    "logcdf",
    lambda x: _special().log_ndtr(x),
    lambda x: 2 * _PEAK / _special().erfcx(-math.sqrt(0.5) * x),
    _third_of_logcdf,
    _concave,
    most=0.0,
    floor=1e-50,
)
LGAMMA = Curve(
    "lgamma",
    lambda x: _special().gammaln(x),
    lambda x: _special().digamma(x),
    lambda a, b: (1 + 2 / a) / (a * a),
    _convex,
    dips=_holds(1.4616321449683622, 1e-12),
    least=-0.1214862905359,
    is_one_sided=True,
    floor=1e-13,
)
XLOGX = Curve(
    "xlogx",
    lambda x: x * np.log(np.where(x == 0, 1.0, x)),
    lambda x: np.log(x) + 1,
    lambda a, b: 1 / (a * a),
    _convex,
    dips=_holds(0.36787944117144233, 1e-12),
    least=-0.3678794411715,
    is_one_sided=True,
    floor=1e-15,
)
ABS = Curve(
    "abs",
    np.abs,
    np.sign,
    lambda a, b: np.where((a < 0) & (b > 0), INF, 0.0),
    _convex,
    _holds(0.0),
    least=0.0,
)
SIN = Curve(
    "sin", np.sin, np.cos, lambda a, b: 1.0,
    dips=_holds_angle(0.75), peaks=_holds_angle(0.25), least=-1.0, most=1.0, floor=1e-15,
)  # fmt: skip
COS = Curve(
    "cos", np.cos, lambda x: -np.sin(x), lambda a, b: 1.0,
    dips=_holds_angle(0.5), peaks=_holds_angle(0.0), least=-1.0, most=1.0, floor=1e-15,
)  # fmt: skip
ATAN = Curve(
    "atan",
    np.arctan,
    lambda x: 1 / (1 + x * x),
    _third_of_logarithm(2.0),
    _s_shaped,
    least=-1.571,
    most=1.571,
)
#: log(1 + x^2), which the distributions of Cauchy and Student have.
CAUCHY = Curve(
    "cauchy",
    lambda x: np.where(np.abs(x) < 1e100, np.log1p(x * x), 2 * np.log(np.abs(x))),
    lambda x: 2 / (x + 1 / x),
    _third_of_logarithm(4.0),
    lambda a, b: 1.0 * ((a >= -1) & (b <= 1)) - ((a >= 1) | (b <= -1)),
    _holds(0.0),
    least=0.0,
)
#: exp(x) - x, which the distributions of Weibull and Gumbel have.
EXCESS = Curve(
    "excess",
    lambda x: np.where(x == INF, INF, np.exp(x) - x),
    np.expm1,
    lambda a, b: np.exp(b),
    _convex,
    _holds(0.0),
    least=1.0,
)

#: The series of the two ratios' slopes around their removable poles, from the highest power down.
_NEAR_POLE = 0.05
_LOG_SERIES = [-(j + 1) / (j + 2) for j in range(14, -1, -1)]
_EXP_SERIES = [(j + 1) / math.factorial(j + 2) for j in range(9, -1, -1)]


def _log_ratio(x: Array) -> Array:
    return np.where(x == 1, 1.0, np.where(x == INF, 0.0, np.log(x) / (x - 1)))


def _exp_ratio(x: Array) -> Array:
    return np.where(x == 0, 1.0, np.where(x == INF, INF, np.expm1(x) / x))


#: log(x)/(x - 1), which the distributions of extreme values have. It is the integral of 1/((u + 1)*(u + x)).
LOG_RATIO = Curve(
    "log ratio",
    _log_ratio,
    lambda x: np.where(
        np.abs(x - 1) < _NEAR_POLE, np.polyval(_LOG_SERIES, 1 - x), (1 / x - _log_ratio(x)) / (x - 1)
    ),
    LOG.third,
    _convex,
    least=0.0,
    is_one_sided=True,
)
#: (exp(x) - 1)/x, which Box and Cox's transformation has. It is the integral of exp(u*x) from 0 to 1.
EXP_RATIO = Curve(
    "exp ratio",
    _exp_ratio,
    lambda x: np.where(np.abs(x) < _NEAR_POLE, np.polyval(_EXP_SERIES, x), (np.exp(x) - _exp_ratio(x)) / x),
    lambda a, b: np.where(b < -3, 6 / np.square(b * b), 0.25 * np.exp(np.maximum(b, 0.0))),
    _convex,
    least=0.0,
)
#: 0^x.
ZERO_POWER = Curve(
    "zero power", lambda x: 1.0 * (x <= 0), np.zeros_like, lambda a, b: np.where(a > 0, 0.0, INF),
    least=0.0, most=1.0, is_one_sided=True,
)  # fmt: skip


@functools.cache
def bell(rate: Fraction) -> Curve:
    """exp(-rate*x^2), for a positive rate."""
    c = float(rate)
    unit = math.sqrt(2 * c)

    def third(a: Array, b: Array) -> Array:
        u = np.minimum(unit * _nearest(a, b), 40.0)
        here = 1.001 * u * np.abs(u * u - 3) * np.exp(-0.5 * u * u) + TINY
        return unit**3 * np.where(u < 0.742, 1.381, np.maximum(here, 0.376 * (u < 2.335)))

    def bend(a: Array, b: Array) -> Array:
        return 1.0 * (unit * _nearest(a, b) > 1.001) - (unit * np.maximum(-a, b) < 0.999)

    return Curve(
        "bell", lambda x: np.exp(-c * x * x), lambda x: -2 * c * x * np.exp(-c * x * x), third, bend,
        peaks=_holds(0.0), least=0.0, most=1.0, floor=1e-50,
    )  # fmt: skip


@functools.cache
def power(exponent: Fraction) -> Curve:
    """For any exponent but 0 and 1."""
    p, is_whole = float(exponent), exponent.denominator == 1
    is_odd = is_whole and exponent.numerator % 2 == 1
    size, lowered = abs(float(exponent * (exponent - 1) * (exponent - 2))), float(exponent - 1)

    def third(a: Array, b: Array) -> Array:
        return size * (np.maximum(-a, b) if p >= 3 else _nearest(a, b)) ** (p - 3) if size else 0.0

    def has_pole(a: Array, b: Array) -> Array:
        return (a < 0) & (b >= 0)

    def bend(a: Array, b: Array) -> Array:
        if is_odd:
            return 1.0 * (a >= 0) - (b < 0)
        return -1 if 0 < p < 1 else 1.0 * ~has_pole(a, b) if p < 0 else 1

    return Curve(
        f"^{exponent}",
        lambda x: x**p,
        lambda x: p * x**lowered,
        third,
        bend,
        dips=(has_pole if p < 0 else None) if is_odd else _holds(0.0) if p > 0 else None,
        peaks=has_pole if p < 0 else None,
        least=-INF if is_odd else 0.0,
        is_one_sided=not is_whole,
        exponent=exponent,
    )


SQUARE = power(Fraction(2))
