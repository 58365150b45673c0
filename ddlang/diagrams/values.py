"""Value diagrams: the hull of the paths' points and values, and of all above them, holds a term's graph."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ddlang.compiler.bounders.term import TermBounder
from ddlang.diagrams.cells import Cells, Domain, divide
from ddlang.diagrams.diagram import Diagram, Layer, stack_layers, without_dead_ends
from ddlang.diagrams.planes import Planes, weigh_vertices
from ddlang.diagrams.settings import Settings
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.rounding import INF

#: Cells give way where a grid would have more corners of cells than this.
MOST_CORNERS = 2_000_000


def grid_of(domains: Sequence[Domain], settings: Settings) -> list[Cells]:
    """As many cells per variable as keep the widest layer, a node per vertex of all but one, in the width."""
    fewest, most = 1, settings.cells
    axes = [divide(domain, most, touching=True) for domain in domains]
    if _fits(axes, settings.width):
        return axes
    while most - fewest > 1:
        middle = (fewest + most) // 2
        if _fits([divide(domain, middle, touching=True) for domain in domains], settings.width):
            fewest = middle
        else:
            most = middle
    return [divide(domain, fewest, touching=True) for domain in domains]


def _vertices(axis: Cells) -> Floats:
    return np.concatenate([axis.lows[:1], axis.highs]) if _has_length(axis) else axis.lows


def _has_length(axis: Cells) -> bool:
    return len(axis.lows) > 0 and bool(axis.lows[0] < axis.highs[0])


def _fits(axes: Sequence[Cells], width: int) -> bool:
    nodes = math.prod(len(axis.lows) + _has_length(axis) for axis in axes[:-1])
    return nodes <= width and math.prod(2 * len(axis.lows) for axis in axes) <= MOST_CORNERS


def lower_planes(term: TermBounder, axes: Sequence[Cells], settings: Settings) -> Planes:
    """One bound per cell, last variable fastest."""
    shape = [len(axis.lows) for axis in axes]
    lows, highs = np.empty((*shape, len(axes))), np.empty((*shape, len(axes)))
    for j, axis in enumerate(axes):
        along = (-1,) + (1,) * (len(axes) - 1 - j)
        lows[..., j], highs[..., j] = axis.lows.reshape(along), axis.highs.reshape(along)
    return _planes_on(term, lows.reshape(-1, len(axes)), highs.reshape(-1, len(axes)), settings)


def _planes_on(term: TermBounder, lows: Matrix, highs: Matrix, settings: Settings) -> Planes:
    if settings.arcs == "constant" or not (np.isfinite(lows).all() and np.isfinite(highs).all()):
        lower, upper = term.ranges(lows, highs, settings.rule)
        offsets = np.where(lower > upper, INF, lower)
        return Planes(lows, highs, np.zeros_like(lows), offsets)
    bounds = term.planes(lows, highs)
    level = np.where(bounds.lower > bounds.upper, INF, bounds.lower)
    with np.errstate(all="ignore"):
        at_centre = bounds.offset_lower + np.einsum("ij,ij->i", bounds.slopes, lows + highs) / 2
    # A cell takes one bound or the other. Their maximum is convex, so its corners say nothing of its inside.
    is_sloped = (at_centre > level) & (at_centre < INF)
    slopes = np.ascontiguousarray(np.where(is_sloped[:, None], bounds.slopes, 0.0))
    return Planes(lows, highs, slopes, np.where(is_sloped, bounds.offset_lower, level))


def value_diagram(term: TermBounder, domains: Sequence[Domain], settings: Settings) -> Diagram:
    """A layer per input of the term, with a path per vertex of the grid. The last arcs carry the weights."""
    axes = grid_of(domains, settings)
    if not _fits(axes, settings.width):
        return _single_plane(term, domains, settings)
    vertices = [_vertices(axis) for axis in axes]
    steps = [math.prod(map(len, vertices[j + 1 :])) for j in range(len(axes))]
    strides = [
        (len(axis.lows), step, step * _has_length(axis)) for axis, step in zip(axes, steps, strict=True)
    ]
    weights = np.full(steps[0] * len(vertices[0]), INF)
    weigh_vertices(lower_planes(term, axes, settings), np.array(strides, np.int64), weights)
    layers, node_count = [], 1
    for labels in vertices[:-1]:
        heads = np.arange(node_count * len(labels), dtype=np.int32)
        tails, places = np.divmod(heads, max(len(labels), 1))
        layers.append(Layer(np.zeros((node_count, 0)), tails, heads, labels[places], np.zeros(len(heads))))
        node_count = len(heads)
    reached = np.flatnonzero(weights < INF).astype(np.int32)
    tails, places = np.divmod(reached, max(len(vertices[-1]), 1))
    states = np.zeros((node_count, 0))
    layers.append(Layer(states, tails, np.zeros_like(tails), vertices[-1][places], weights[reached]))
    diagram = stack_layers(layers)
    return (
        without_dead_ends(diagram) if settings.remove_dead_ends and len(reached) < len(weights) else diagram
    )


def _single_plane(term: TermBounder, domains: Sequence[Domain], settings: Settings) -> Diagram:
    """The whole box as one cell. Its plane is a sum over the variables, so one node per layer carries it."""
    box = np.array([(domain.lower, domain.upper) for domain in domains])
    plane = _planes_on(term, box[None, :, 0], box[None, :, 1], settings)
    slopes, offset = plane.slopes[0][:, None], plane.offsets[0]
    with np.errstate(all="ignore"):
        weights = np.where(slopes == 0, 0.0, np.nextafter(slopes * box, -INF))
        weights[-1] = np.nextafter(weights[-1] + offset, -INF)
    nodes, states = np.zeros(2, np.int32), np.zeros((1, 0))
    layers = [Layer(states, nodes, nodes, labels, row) for labels, row in zip(box, weights, strict=True)]
    if offset == INF:
        layers[-1] = Layer(states, nodes[:0], nodes[:0], np.zeros(0), np.zeros(0))
    return stack_layers(layers)
