"""Keep points inside the cells on which regression trees are constant, and away from their thresholds."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ddlang.compiler.program import Program
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.rounding import INF

#: As a share of the thresholds' size. It is more than a step of a difference quotient, and than what
#: another way to round a scaler can change.
_MARGIN = 2e-6
#: Thresholds that are all nearly 0 count as this large. A narrow cell loses at most this share at each end.
_LEAST_SIZE, _MOST_MARGIN = 1e-3, 0.25


@np.errstate(invalid="ignore")
def middles(lows: Floats, highs: Floats) -> Floats:
    """Of ranges that may be infinite."""
    inner = np.where(
        lows > -INF, lows + 1 + np.abs(lows) / 8, np.where(highs < INF, highs - 1 - np.abs(highs) / 8, 0)
    )
    return np.where(highs - lows < INF, 0.5 * lows + 0.5 * highs, inner).clip(lows, highs)


def cells_around(program: Program, values: Floats) -> tuple[Indices, Floats, Floats]:
    """The trees' continuous arguments, and the ends of the cell that each has its value in, less a margin."""
    nodes = [node for node in program.bounder.thresholds if not program.integral[node]]
    ranges = np.empty((len(nodes), 2))
    for row, node in zip(ranges, nodes, strict=True):
        cuts, (least, most) = program.bounder.thresholds[node], program.box[node]
        place = np.searchsorted(cuts, np.clip(values[node], least, most))
        low, high = (
            np.nextafter(cuts[place - 1], INF) if place else -INF,
            cuts[place] if place < len(cuts) else INF,
        )
        margin = min(
            _MARGIN * (np.abs(cuts).max() + _LEAST_SIZE), _MOST_MARGIN * (min(high, most) - max(low, least))
        )
        row[:] = max(low + margin, least), min(high - margin, most)
    return np.array(nodes, np.int32), ranges[:, 0], ranges[:, 1]


def held_in_cells(program: Program, x: Floats, box: Matrix, limits: Matrix) -> Matrix:
    """Limits for a descent, which sees no jumps. `box` follows."""
    nodes, lows, highs = cells_around(program, program.bounder.values_at(x))
    limits = limits.copy()
    for ranges in (box, limits):
        ranges[nodes] = ranges[nodes].clip(lows[:, None], highs[:, None])
    return limits


def inner_points(program: Program, point: Floats) -> Iterator[Floats]:
    """A point of the problem at the middle of its cell, and then just clear of the thresholds."""
    x = point[program.free]
    nodes, lows, highs = cells_around(program, program.bounder.values_at(x))
    is_variable = nodes < program.count
    nodes, lows, highs = nodes[is_variable], lows[is_variable], highs[is_variable]
    for inner in (middles(lows, highs), x[nodes].clip(lows, highs)):
        if not np.array_equal(inner, x[nodes]):
            moved = x.copy()
            moved[nodes] = inner
            yield program.full_point(moved)
