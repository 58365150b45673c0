"""Huber's loss with a threshold of 1. The compiler writes any other fixed threshold with it."""

from math import inf
from typing import Any

from ddlang import function

from .._exact import ROUNDING


def _exact_unit_huber(r: Any) -> Any:
    return r * r / 2 if abs(r) <= 1 else (2 * abs(r) - 1) / 2


@function(
    monotone="decreasing",
    turns=[0],
    curvature="convex",
    lipschitz=1,
    limits=(inf, inf),
    value_range=(0, inf),
    derivative=lambda r: max(-1.0, min(r, 1.0)),
    derivative_formula="max(-1, min(r, 1))",
    exact=_exact_unit_huber,
    relative_error=ROUNDING,
    derivative_relative_error=0,
)
def unit_huber(r: float) -> float:
    """huber(1, r)."""
    return 0.5 * r * r if abs(r) <= 1 else abs(r) - 0.5
