"""A value diagram over many variables, for a sum whose terms each join only a few of them.

A node of a layer stands for the labels of the variables that later terms still need. So a layer is an
array with one axis for each of those, and one pass down and one up give every label's shortest path.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.compiler.bounders.bounder import CellBounds
from ddlang.compiler.bounders.term import TermBounder
from ddlang.diagrams.chain.plan import Layer
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.rounding import EPSILON, TINY

Table = NDArray[np.float64]

# Weights are kept finite, so that a pole and an empty cell cannot add up to NaN.
_NO_PATH, NO_BOUND = 1e200, -1e250


class Grid:
    """The cells of one variable, in order. Their ends are the labels."""

    def __init__(self, cells: Matrix) -> None:
        self.cells = cells
        self.labels: Floats = np.unique(cells)
        self.has_width = bool((cells[:, 0] < cells[:, 1]).any())
        self.ends = np.searchsorted(self.labels, cells)


class Penalty(NamedTuple):
    """price*(row - side) is at most 0 wherever the row holds."""

    price: float = 0.0
    side: float = 0.0


@np.errstate(all="ignore")
def _penalty_planes(
    planes: CellBounds, lows: Matrix, highs: Matrix, penalty: Penalty
) -> tuple[Matrix, Floats]:
    """Only cells on the row's edge pay. Without that, their infeasible parts leave a first-order error."""
    price, side = penalty
    slopes = price * planes.slopes
    offsets = price * ((planes.offset_lower if price > 0 else planes.offset_upper) - side)
    most = offsets + np.maximum(slopes * lows, slopes * highs).sum(axis=1)
    pays = (most > 0) & (most < _NO_PATH) & (planes.lower <= planes.upper)
    return np.where(pays[:, None], slopes, 0.0), np.where(
        pays, offsets, _NO_PATH * (planes.lower > planes.upper)
    )


def vertex_weights(
    term: TermBounder, grids: Sequence[Grid], summands: int, *, penalty: Penalty | None = None
) -> Table:
    """At each vertex, the least of the planes of the cells around it.

    Interpolating these within a cell stays below that cell's plane, and so below the term. A sum of such
    interpolants is linear in each variable, and so is least at a vertex. A row comes with a `penalty`.
    """
    shape = tuple(len(grid.cells) for grid in grids)
    lows, highs = (
        np.stack(np.meshgrid(*(grid.cells[:, side] for grid in grids), indexing="ij"), -1).reshape(
            -1, len(grids)
        )
        for side in range(2)
    )
    planes = term.planes(lows, highs)
    slopes, offsets = planes.slopes, np.minimum(planes.offset_lower, _NO_PATH)
    if penalty is not None:
        slopes, offsets = _penalty_planes(planes, lows, highs, penalty)
    weights = np.full([len(grid.labels) for grid in grids], _NO_PATH)
    for corner in itertools.product(*(range(1 + grid.has_width) for grid in grids)):
        with np.errstate(all="ignore"):
            parts = slopes * np.where(corner, highs, lows)
            # The margin also covers the rounding of the sum along a path.
            margin = (summands + len(grids) + 5) * EPSILON * (
                np.abs(offsets) + np.abs(parts).sum(axis=1)
            ) + TINY
            values = np.fmax(offsets + parts.sum(axis=1) - margin, NO_BOUND).reshape(shape)
        places = np.ix_(*(grid.ends[:, side] for grid, side in zip(grids, corner, strict=True)))
        weights[places] = np.minimum(weights[places], values)
    return weights


def _aligned(table: Table, axes: Sequence[int], target: Sequence[int]) -> Any:
    order = sorted(range(len(axes)), key=lambda k: target.index(axes[k]))
    return table.transpose(order)[tuple(slice(None) if axis in axes else None for axis in target)]


def _least_over_others(table: Table, axes: Sequence[int], kept: Sequence[int]) -> Any:
    return table.min(axis=tuple(k for k, axis in enumerate(axes) if axis not in kept))


def shortest_paths(
    layers: Sequence[Layer], supports: Sequence[Sequence[int]], weights: Sequence[Table]
) -> tuple[dict[int, Floats], dict[int, int]]:
    """For each variable, the shortest path through each label. And the labels of one shortest path."""

    def with_arcs(table: Any, layer: Layer) -> Any:
        for term in layer.terms:
            table = table + _aligned(weights[term], supports[term], layer.axes)
        return table

    sizes = {
        v: size
        for support, table in zip(supports, weights, strict=True)
        for v, size in zip(support, table.shape, strict=True)
    }
    following = [layer.axes[:-1] for layer in layers[1:]] + [()]
    down: list[Any] = [np.zeros(())]
    for layer, kept in zip(layers, following, strict=True):
        joint = with_arcs(down[-1][..., None] + np.zeros(sizes[layer.axes[-1]]), layer)
        down.append(_least_over_others(joint, layer.axes, kept))
    lengths: dict[int, Floats] = {}
    path: dict[int, int] = {}
    up: Any = np.zeros(())
    for layer, kept, before in zip(layers[::-1], following[::-1], down[-2::-1], strict=True):
        onward = with_arcs(_aligned(np.asarray(up), kept, layer.axes) + np.zeros((*before.shape, 1)), layer)
        onward = onward + np.zeros(sizes[layer.axes[-1]])
        joint = onward + before[..., None]
        lengths[layer.axes[-1]] = _least_over_others(joint, layer.axes, layer.axes[-1:])
        undecided = [axis for axis in layer.axes if axis not in path]
        rest = joint[tuple(path.get(axis, slice(None)) for axis in layer.axes)]
        path.update(zip(undecided, map(int, np.unravel_index(np.argmin(rest), np.shape(rest))), strict=True))
        up = onward.min(axis=-1)
    return lengths, path
