"""Polish a path into a point by successive linear programs, each within a trust region.

A general local solver starts well inside the bounds, and so often ends at some other minimum.
"""

from __future__ import annotations

import numpy as np

from ddlang.diagrams.stages.layout import StageLayout
from ddlang.diagrams.stages.linear_model import LinearModel
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Floats

_MOST_STEPS, _MOST_WIDENINGS = 30, 4
#: A region shrinks if it turns or stops short, grows if it goes on, and widens if there is no point.
_SHRINKING, _GROWTH, _WIDENING = 0.4, 1.2, 4.0
#: As shares of the ranges: the least region at the start, and later.
_FIRST, _SMALLEST = 2e-3, 1e-7


def descend(
    layout: StageLayout, x: Floats, radii: Floats, wanted: float, precision: float, clock: Clock
) -> Floats | None:
    """A point that is near a local minimum, or None if there is none nearby that is below `wanted`."""
    radii = np.maximum(radii, _FIRST * np.diff(layout.box)[:, 0])
    model, moves, widenings = LinearModel(layout, clock), np.zeros(len(x)), 0
    smallest, last, is_settling = _SMALLEST * np.diff(layout.box)[:, 0], -np.inf, False
    for _ in range(_MOST_STEPS):
        radii = np.maximum(radii, smallest)
        if (solution := model.solve(x, radii)) is None:
            if (widenings := widenings + 1) > _MOST_WIDENINGS:
                return None
            radii = _WIDENING * radii
            continue
        change, steps, x = abs(solution.objective - last), solution.x - x, solution.x
        if solution.objective - 3 * change > wanted or clock.is_up:
            return None
        if is_settling:
            break
        is_settling, last = change < precision, solution.objective
        goes_on = (np.abs(steps) > 0.9 * radii) & (steps * moves > 0) & (not is_settling)
        radii, moves = radii * np.where(goes_on, _GROWTH, _SHRINKING), steps
    return x
