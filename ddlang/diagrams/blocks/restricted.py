"""A restricted diagram, whose paths really choose one arc for each block. Its shortest suggests a point.

A node is the coupling rows' partial sums. Prices make every arc's length its own loss, so a layer keeps the
shortest nodes that differ in their sums, up to a width.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ddlang.diagrams.blocks.layers import Arcs
from ddlang.numerics.jit import Flags, Floats, Matrix
from ddlang.numerics.rounding import TINY

WIDTH, MOST_LAYERS, MOST_ARCS_OF_A_LAYER = 500, 40, 8
#: A row's sums count as the same within this share of the most that one block moves them.
_ARC_GRAIN, _NODE_GRAIN = 0.05, 0.002
#: What it costs to mend a row's miss, as a multiple of its price.
_MENDING = 1.5


def _shortest_distinct(lengths: Floats, keys: Matrix, most: int) -> Any:
    order = np.argsort(lengths, kind="stable")
    codes = np.rint(keys[order]) @ np.sqrt(np.arange(2, 2 + keys.shape[1]) + 0.123)
    return order[np.sort(np.unique(codes, return_index=True)[1])[:most]]


def arcs_near_best_path(
    arcs: Arcs, losses: Floats, prices: Floats, worths: Floats, sides: Matrix, limit: float
) -> Flags:
    """The arcs that could mend what the shortest path misses, and that lose no more than `limit`."""
    ways = np.where(prices @ arcs.tilts > 0, -1.0, 1.0)
    sums = (arcs.heights.mean(axis=2) + (arcs.tilts @ ways[:, :, None])[:, :, 0])[:, 1:]
    order = np.lexsort(np.stack([losses, arcs.blocks]))
    path = order[np.flatnonzero(np.diff(arcs.blocks, prepend=-1))]
    moves, losses = sums - sums[path][arcs.blocks], losses - losses[path][arcs.blocks]
    is_cheap = losses <= limit
    sizes = np.abs(moves[is_cheap]).max(axis=0, initial=0.0) + TINY
    options = order[is_cheap[order] & (np.abs(moves[order]) > _ARC_GRAIN * sizes).any(axis=1)]
    options = options[np.argsort(losses[options], kind="stable")]
    layers = list(dict.fromkeys(arcs.blocks[options].tolist()))[:MOST_LAYERS]
    states, lengths, steps = sums[path].sum(axis=0, keepdims=True), np.zeros(1), []
    for block in layers:
        own = np.append(path[block], options[arcs.blocks[options] == block])
        own = own[_shortest_distinct(losses[own], moves[own] / (_ARC_GRAIN * sizes), MOST_ARCS_OF_A_LAYER)]
        states, lengths = (
            (states[:, None] + moves[own]).reshape(-1, len(sizes)),
            (lengths[:, None] + losses[own]).ravel(),
        )
        misses = np.abs(states - states.clip(*sides[1:].T)) / sizes
        kept = _shortest_distinct(
            lengths + limit * 0.1 * misses.sum(axis=1), states / (_NODE_GRAIN * sizes), WIDTH
        )
        states, lengths = states[kept], lengths[kept]
        steps.append((block, own[kept % len(own)], kept // len(own)))
    met = states.clip(*sides[1:].T)
    spare = np.where(prices[1:] > 0, sides[1:, 1] - met, met - sides[1:, 0])[:, prices[1:] != 0]
    node = best = int(
        np.argmin(
            lengths
            + spare @ np.abs(prices[1:][prices[1:] != 0])
            + _MENDING * np.abs(states - met) @ worths[1:]
        )
    )
    for block, taken, tails in reversed(steps):
        path[block], node = taken[node], tails[node]
    is_touching = (arcs.cells[:, 0] <= arcs.cells[path, 1][arcs.blocks]) & (
        arcs.cells[:, 1] >= arcs.cells[path, 0][arcs.blocks]
    )
    reach = 2 * np.abs(states[best] - met[best]) + _NODE_GRAIN * sizes
    is_near: Flags = is_touching.all(axis=1) | (np.abs(sums - sums[path][arcs.blocks]) <= reach).all(axis=1)
    return is_near
