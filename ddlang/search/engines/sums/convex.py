"""A convex sum needs one descent and no split: the tangents at its minimum are the proof."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.sums.curves import INF, Array
from ddlang.search.engines.sums.bounding import SumBounder
from ddlang.search.engines.sums.descent import derivatives_at

#: The walls of a box around the minimum stand where the objective has risen by this share.
_RISE = 1e-6
#: Over a range of more than this many times the point's size, what is left of the gradient costs too much.
_WIDE = 1e4
#: The walls are bounded until they clear the minimum by this share.
_CLEARANCE = 1e-12


def bound_from(bounder: SumBounder, x: Array) -> float:
    """A bound on the whole box, which is tight if the objective is convex and least at x."""
    model = bounder.model
    if not model.is_convex:
        return -INF
    lower, upper = model.lower, model.upper
    if not (upper - lower < _WIDE * (1 + np.abs(x))).all():
        lower, upper = _walls_around(bounder, x) or (lower, upper)
    return bounder.bound_by_tangents(lower, upper, x)


def _walls_around(bounder: SumBounder, x: Array) -> tuple[Array, Array] | None:
    """A small box whose walls are all higher than x. By convexity, so is everything beyond them."""
    model, here = bounder.model, bounder.most_at(x)
    hessian = derivatives_at(bounder, x)[1]
    if not (np.isfinite(hessian).all() and here < INF):
        return None
    reach = np.sqrt(2 * _RISE * (1 + abs(here)) * np.abs(np.diag(np.linalg.pinv(hessian))))
    lower, upper = np.maximum(model.lower, x - reach), np.minimum(model.upper, x + reach)
    if not ((lower <= x) & (x <= upper) & (lower < upper)).all():
        return None
    for j in range(len(x)):
        for end in {lower[j], upper[j]} - {model.lower[j], model.upper[j]}:
            wall = np.array([[lower], [upper]])
            wall[:, 0, j] = end
            if (
                bounder.clock.is_up
                or not bounder.by_quadratics(wall[0], wall[1], -1, here + _CLEARANCE * abs(here)).bounds[0]
                > here
            ):
                return None
    return lower, upper
