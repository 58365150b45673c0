"""Where to split a range, and how wide it still is."""

from __future__ import annotations

import math

import numpy as np

from ddlang.compiler.program import Program
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.rounding import INF, WHOLE_LIMIT
from ddlang.search.relaxation.protocols import Split


def _middle(lower: float, upper: float, value: float) -> float:
    """Between the LP's value and the centre, or near the value in a very wide range."""
    if upper - lower <= 1e3 * (1 + abs(value)):
        return 0.2 * min(max(value, lower), upper) + 0.4 * lower + 0.4 * upper
    if lower < 0 < upper and min(-lower, upper) > 1e3 * (1 + abs(value)):
        return value
    if value - lower < upper - value:
        near = max(lower, min(value, 1e3 * (1 + abs(lower)))) if lower > -INF else value
        return near + 1 + abs(near)
    near = min(upper, max(value, -1e3 * (1 + abs(upper)))) if upper < INF else value
    return near - 1 - abs(near)


def split_at(program: Program, box: Matrix, node: int, value: float, size: float = 0.0) -> Split | None:
    lower, upper = box[node].tolist()
    if program.integral[node] and abs(_middle(lower, upper, value)) + abs(value) < WHOLE_LIMIT:
        # Tightening leaves ends between integers, and one less than such an end would skip an integer.
        lower, upper = float(np.ceil(lower)), float(np.floor(upper))
        below = float(
            math.floor(value if lower < value < upper else min(_middle(lower, upper, value), 1e300))
        )
        below = min(max(below, lower), upper - 1)
        return Split(node, below, below + 1, (size, size)) if lower <= below < below + 1 <= upper else None
    middle = _middle(lower, upper, value)
    is_wide = upper - lower > 1e-13 * max(1e-6, min(abs(lower), abs(upper), 1e300))
    return Split(node, middle, middle, (size, size)) if is_wide and lower < middle < upper else None


def relative_widths(root: Matrix, box: Matrix, nodes: Indices) -> Floats:
    (lower, upper), (least, most) = box.take(nodes, axis=0).T, root.take(nodes, axis=0).T
    with np.errstate(all="ignore"):
        size = 1e3 * (1 + np.minimum(np.abs(lower), np.abs(upper)))
        widths = (upper - lower) / np.minimum(most - least, size)
    return np.where(upper > lower, np.fmin(widths, 1.0), 0.0)
