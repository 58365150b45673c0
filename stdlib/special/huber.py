"""Huber's loss."""

from math import inf
from typing import Any

from ddlang import function

from .._exact import ROUNDING, alike

Pair = tuple[float, float]


def _bounds(lows: Pair, highs: Pair) -> Pair:
    """It rises with delta and with abs(r)."""
    return huber(lows[0], max(lows[1], -highs[1], 0.0)), huber(highs[0], max(-lows[1], highs[1]))


def _hessian_bound(lows: Pair, highs: Pair) -> tuple[Pair, Pair]:
    """It is r^2/2 inside the threshold, and delta*abs(r) - delta^2/2 outside. Its slopes are continuous."""
    inside = 1.0 if max(lows[1], -highs[1], 0.0) <= highs[0] else 0.0
    outside = 1.0 if max(-lows[1], highs[1]) >= lows[0] else 0.0
    return (outside, outside), (outside, inside)


def _exact_huber(delta: Any, r: Any) -> Any:
    delta, size = alike(delta, abs(r))
    return min(delta, size) * (size - min(delta, size) / 2)


@function(
    domain=((0, inf), None),
    monotone=("increasing", None),
    bounds=_bounds,
    hessian_bound=_hessian_bound,
    formula="min(abs(r), delta)*(abs(r) - min(abs(r), delta)/2) + 0*sqrt(delta)",
    value_range=(0, inf),
    exact=_exact_huber,
    relative_error=2 * ROUNDING,
)
def huber(delta: float, r: float) -> float:
    """r^2/2 where abs(r) <= delta, and delta*(abs(r) - delta/2) beyond."""
    return 0.5 * r * r if abs(r) <= delta else delta * (abs(r) - 0.5 * delta)
