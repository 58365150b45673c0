"""From an inequality whose coefficients are known within bounds, to a cut in floats that an LP can use."""

from __future__ import annotations

import numpy as np

from ddlang.diagrams.cuts import Cut
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.rounding import EPSILON, INF, TINY

#: A coefficient that is this much smaller than the largest moves into the side, by its column's bound.
_NEGLIGIBLE = 1e-7
#: A cut must pass this far from the point, as a share of the size of its terms.
_LEAST_DEPTH = 1e-6


def rounded(values: Floats) -> Matrix:
    """Bounds on numbers that took a few operations without cancellation."""
    return values[:, None] + np.abs(values)[:, None] * [-8 * EPSILON, 8 * EPSILON]  # type: ignore[no-any-return]


def summed(nodes: Indices, terms: Floats) -> tuple[Indices, Matrix]:
    """Each node once, with bounds on the sum of its terms, each of which took a few multiplications."""
    columns, places = np.unique(nodes, return_inverse=True)
    radii = np.bincount(places, (len(terms) + 8) * EPSILON * np.abs(terms))
    return columns, np.bincount(places, terms)[:, None] + radii[:, None] * [-1, 1]


def safe_cut(
    nodes: Indices, coefficients: Matrix, upper: float, box: Matrix, point: Floats, reason: str
) -> Cut | None:
    """None unless it cuts the point off. Each node may occur once."""
    ranges = box.take(nodes, axis=0)
    lower_ends, upper_ends = ranges.T
    values = np.where(lower_ends + upper_ends >= 0, coefficients[:, 0], coefficients[:, 1])
    largest = (sizes := np.abs(values)).max(initial=0.0)
    is_droppable = np.isfinite(
        np.where(coefficients[:, 1] > 0, lower_ends, 0.0) + np.where(coefficients[:, 0] < 0, upper_ends, 0.0)
    )
    values = np.where((sizes < _NEGLIGIBLE * largest) & is_droppable, 0.0, values)
    changes = (values[:, None] - coefficients)[:, :, None] * ranges[:, None, :]
    changes = np.where(changes == changes, changes, 0.0).max(axis=(1, 2))
    upper += changes.sum() + (len(nodes) + 4) * EPSILON * (abs(upper) + np.abs(changes).sum()) + TINY
    terms, is_used = values * point.take(nodes), values != 0
    is_deep = terms.sum() - upper > _LEAST_DEPTH * (np.abs(terms).sum() + 1e-2 * largest)
    return (
        Cut(nodes[is_used], values[is_used], float(upper), reason) if is_deep and abs(upper) < INF else None
    )


def depth_of(cut: Cut, point: Floats) -> float:
    return float(
        (cut.coefficients @ point[cut.columns] - cut.upper) / (np.linalg.norm(cut.coefficients) + TINY)
    )
