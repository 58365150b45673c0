"""What splitting a cell might gain, from the costs that the passes measured in its windows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.diagrams.stages.arcs import HUGE
from ddlang.diagrams.stages.slopes import WINDOW
from ddlang.diagrams.stages.tables import Cells
from ddlang.numerics.jit import Matrix


class Gains(NamedTuple):
    """Indexed by cell and axis."""

    #: How much the shortest path through the cell would rise if it had the costs and not their planes.
    rises: Matrix
    #: How far the costs are above the planes at most.
    humps: Matrix


def gains_of(cells: Cells) -> Gains:
    spans = (1 - WINDOW) * (cells.slopes * np.diff(cells.boxes, axis=1)[:, 0])[..., None]
    costs = cells.heights + spans * [0.0, 0.5, 1.0] - spans.clip(max=0.0)
    left, middle, right = np.moveaxis(costs, 2, 0)
    # The bottom of a bowl lies between the windows.
    bend, tilt = left + right - 2 * middle, 0.5 * (right - left)
    is_bowl = (np.abs(tilt) < bend) & (bend < 0.1 * HUGE)
    bottoms = (middle - 0.5 * tilt**2 / np.where(is_bowl, bend, 1.0)).clip(0.0)
    humps = np.where(cells.heights < HUGE, cells.heights, 0.0).max(axis=2)
    return Gains(np.where(is_bowl, bottoms, costs.min(axis=2)), humps)
