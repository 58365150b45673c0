"""Dawson's integral."""

import math
from typing import Any

from ddlang import function

from .._exact import precise

_TURN, _BEND, _PEAK = 0.9241388730045918, 1.5019752682686116, 0.5410442246351818
#: From here on, the asymptotic series is exact to rounding.
_FAR = 7.0


def _excess(x: float) -> float:
    """2*x*dawsn(x) - 1, far out."""
    series = 0.0
    for k in range(30, 0, -1):
        series = (k - 0.5) / x / x * (1 + series)
    return series


def _slope(x: float) -> float:
    return 1 - 2 * x * dawsn(x) if abs(x) < _FAR else -_excess(x)


def _precise_dawsn(mp: Any, x: Any) -> Any:
    if abs(x) > mp.mp.prec:
        return mp.hyp2f0(1, 0.5, 1 / (x * x)) / (2 * x)
    return x * mp.hyp1f1(1, 1.5, -x * x)


@function(
    monotone="decreasing",
    turns=[-_TURN, _TURN],
    curvature="concave",
    bends=[-_BEND, 0, _BEND],
    lipschitz=1,
    limits=(0, 0),
    value_range=(-_PEAK, _PEAK),
    derivative=_slope,
    exact=precise(_precise_dawsn, {0: 0}),
    relative_error=5e-14,
    derivative_error=1e-13,
    derivative_relative_error=1e-14,
)
def dawsn(x: float) -> float:
    """exp(-x^2) times the integral of exp(t^2) from 0 to x."""
    if abs(x) >= _FAR:
        return 0.5 * (1 + _excess(x)) / x
    square, term, total = x * x, 1.0, 1.0
    for k in range(1, 200):
        term *= square / k
        total += term / (2 * k + 1)
        if term < 1e-17 * total:
            break
    return x * total * math.exp(-square)
