"""The pieces of a function that oscillates, found from its first two derivatives."""

import itertools
from collections.abc import Callable
from typing import Any

Curve = Callable[[float], float]


def _roots(curve: Curve, places: list[float]) -> list[float]:
    """One wherever the sign changes between two places, by the secant method."""
    roots = []
    for (a, at_a), (b, at_b) in itertools.pairwise((x, curve(x)) for x in places):
        if (at_a < 0) != (at_b < 0):
            while abs(b - a) > 1e-12 * abs(b):
                a, at_a, b = b, at_b, b - at_b * (b - a) / (at_b - at_a)
                at_b = curve(b)
            roots.append(b)
    return roots


def wave_pieces(slope: Curve, bend: Curve, step: float, count: int) -> list[tuple[Any, ...]]:
    """From 0 to the last turn or bend within so many steps. A step must be well under a half wave."""
    places = [k * step for k in range(1, count + 1)]
    pieces = []
    for lower, upper in itertools.pairwise(sorted([0.0, *_roots(slope, places), *_roots(bend, places)])):
        rises, is_convex = (curve(lower / 2 + upper / 2) > 0 for curve in (slope, bend))
        pieces.append(
            (lower, upper, "increasing" if rises else "decreasing", "convex" if is_convex else "concave")
        )
    return pieces
