"""The outward-rounded arithmetic from cells' planes to vertices' weights."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.numerics.jit import Floats, Matrix, kernel
from ddlang.numerics.rounding import INF, add_down, mul_down

Table = Annotated[NDArray[np.int64], np.int64, 2]


class Planes(NamedTuple):
    """On each cell of a grid, term >= offset + slopes.x. The offset is INF where the term is undefined."""

    lows: Matrix
    highs: Matrix
    slopes: Matrix
    offsets: Floats


@kernel
def weigh_vertices(planes: Planes, strides: Table, weights: Floats) -> None:
    """Lower each vertex's weight to every adjacent cell's plane there, rounding down.

    A row of `strides` has an axis's number of cells, the step in vertices from one cell to the next,
    and the step from a cell's low end to its high end.
    """
    for cell in range(len(planes.offsets)):
        if planes.offsets[cell] == INF:
            continue
        first, rest = 0, cell
        for j in range(len(strides) - 1, -1, -1):
            first += rest % strides[j, 0] * strides[j, 1]
            rest //= strides[j, 0]
        for corner in range(1 << len(strides)):
            vertex, value = first, planes.offsets[cell]
            for j in range(len(strides)):
                is_high = corner >> j & 1
                vertex += is_high * strides[j, 2]
                x = planes.highs[cell, j] if is_high else planes.lows[cell, j]
                value = add_down(value, mul_down(planes.slopes[cell, j], x))
            weights[vertex] = min(weights[vertex], value)
