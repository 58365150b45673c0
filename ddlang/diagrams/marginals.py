"""Bound a sum of decision trees by min-marginal averaging, a dual decomposition (Werner; Lange and Swoboda).

Each tree alone may take its best leaf. A message is a cost that a tree adds to a stretch of one axis, and
that is taken off the axis's own cells there. Whatever the messages, a point's total stays the same, so the
least leaf of each tree and the least cell of each axis add up to a bound. Axis by axis, the trees hand in
what each cell would cost them, and share the sum.

All numbers are whole, so nothing is rounded. What cannot be at or below the cutoff is infinite.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.numerics.jit import Floats, Indices, Matrix, kernel, routine
from ddlang.numerics.rounding import INF

Table = Annotated[NDArray[np.int32], np.int32, 2]
#: Each tree in turn takes this many equal shares of what is left. Coarse trees leave much of theirs.
_GREED = 2.0
#: The places in `Scratch.tallies`.
LARGEST_MESSAGE, LEAVES_SEEN = range(2)


class Forest(NamedTuple):
    """A segment is a run of cells along an axis that one tree does not tell apart. Stops are exclusive."""

    #: The first leaf of each tree, and at last the number of leaves.
    leaf_starts: Indices
    #: The same for the segments of each tree, by axis.
    segment_starts: Table
    #: By segment: its cells.
    cell_starts: Indices
    cell_stops: Indices
    #: By axis and leaf: the segments that the leaf covers.
    firsts: Table
    stops: Table


class Scratch(NamedTuple):
    #: By leaf: its value plus its `parts`, which by axis are the least messages on its segments.
    scores: Floats
    parts: Matrix
    #: The leaves that are still possible come first in each tree's stretch of `live`, up to its stop.
    live: Indices
    live_stops: Indices
    least_scores: Floats
    #: By segment: its message, or infinity if it is ruled out; and room for its min-marginal.
    offers: Floats
    marginals: Floats
    #: By axis: its least cell, and its first and last cell that are possible.
    least_cells: Floats
    ends: Table
    #: By axis and cell: by how much the bound would rise there, when last known.
    regrets: Matrix
    changes: Floats
    sharers: Indices
    tallies: Floats


def make_scratch(forest: Forest, width: int) -> Scratch:
    (axes, leaves), trees, segments = (
        forest.firsts.shape,
        len(forest.leaf_starts) - 1,
        len(forest.cell_starts),
    )
    return Scratch(
        np.zeros(leaves), np.zeros((axes, leaves)), np.zeros(leaves, np.int32), np.zeros(trees, np.int32),
        np.zeros(trees), np.zeros(segments), np.zeros(segments), np.zeros(axes),
        np.zeros((axes, 2), np.int32), np.zeros((axes, width)), np.zeros(width + 1),
        np.zeros(trees, np.int32), np.zeros(2),
    )  # fmt: skip


@routine
def _least(numbers: Floats, start: int, stop: int) -> float:
    least = INF
    for k in range(start, stop):
        least = min(least, numbers[k])
    return least


@routine
def _bound(scratch: Scratch) -> float:
    total = 0.0
    for least in scratch.least_scores:
        total += least
    for least in scratch.least_cells:
        total += least
    return total


@routine
def _settle_axis(scratch: Scratch, cells: Floats, axis: int) -> None:
    """Add the changes, which are differences between neighbours, to the cells."""
    change = 0.0
    for cell in range(len(cells)):
        change += scratch.changes[cell]
        cells[cell] += change
        scratch.changes[cell] = 0.0
    scratch.least_cells[axis] = _least(cells, 0, len(cells))


@routine
def _trim(scratch: Scratch, cells: Floats, axis: int, room: float) -> None:
    """Rule out the cells that cost over `room` more than the least."""
    first, last = len(cells), -1
    for cell in range(len(cells)):
        regret = cells[cell] - scratch.least_cells[axis]
        if regret <= room and regret < INF:
            first, last = min(first, cell), cell
        else:
            cells[cell] = regret = INF
        scratch.regrets[axis, cell] = regret
    scratch.ends[axis, 0], scratch.ends[axis, 1] = first, last


@routine
def _rescore(forest: Forest, scratch: Scratch, axis: int, tree: int, ceiling: float) -> None:
    """Follow a tree's messages along an axis, and drop the leaves that then score above the ceiling."""
    kept, least = forest.leaf_starts[tree], INF
    for place in range(kept, scratch.live_stops[tree]):
        leaf = scratch.live[place]
        part = _least(scratch.offers, forest.firsts[axis, leaf], forest.stops[axis, leaf])
        score = scratch.scores[leaf] - scratch.parts[axis, leaf] + part
        if score <= ceiling and score < INF:
            scratch.scores[leaf], scratch.parts[axis, leaf], scratch.live[kept] = score, part, leaf
            kept, least = kept + 1, min(least, score)
    scratch.tallies[LEAVES_SEEN] += 4 + scratch.live_stops[tree] - forest.leaf_starts[tree]
    scratch.live_stops[tree], scratch.least_scores[tree] = kept, least


@routine
def _start(forest: Forest, scratch: Scratch, values: Floats, costs: Matrix, messages: Floats) -> None:
    for leaf in range(len(values)):
        scratch.scores[leaf], scratch.live[leaf] = values[leaf], leaf
    for tree in range(len(scratch.live_stops)):
        scratch.live_stops[tree] = forest.leaf_starts[tree + 1]
    for axis in range(len(costs)):
        for leaf in range(len(values)):
            scratch.parts[axis, leaf] = 0.0
        for tree in range(len(scratch.live_stops)):
            for segment in range(forest.segment_starts[axis, tree], forest.segment_starts[axis, tree + 1]):
                start, stop, message = (
                    forest.cell_starts[segment],
                    forest.cell_stops[segment],
                    messages[segment],
                )
                is_possible = False
                for cell in range(start, stop):
                    if costs[axis, cell] < INF:
                        is_possible = True
                        break
                scratch.offers[segment] = message if is_possible else INF
                scratch.changes[start] -= message
                scratch.changes[stop] += message
                scratch.tallies[LARGEST_MESSAGE] = max(scratch.tallies[LARGEST_MESSAGE], abs(message))
            _rescore(forest, scratch, axis, tree, INF)
        _settle_axis(scratch, costs[axis], axis)
        _trim(scratch, costs[axis], axis, INF)


@routine
def _send(scratch: Scratch, messages: Floats, segment: int, amount: float) -> None:
    messages[segment] = scratch.offers[segment] = messages[segment] + amount
    scratch.tallies[LARGEST_MESSAGE] = max(scratch.tallies[LARGEST_MESSAGE], abs(messages[segment]))


@routine
def _collect(forest: Forest, scratch: Scratch, cells: Floats, messages: Floats, axis: int, tree: int) -> bool:
    """Move a tree's min-marginals along an axis to the cells. False if it has no choice there."""
    first, stop, choices = forest.segment_starts[axis, tree], forest.segment_starts[axis, tree + 1], 0
    for segment in range(first, stop):
        scratch.marginals[segment] = INF
        choices += scratch.offers[segment] < INF
    if choices < 2:
        return False
    for place in range(forest.leaf_starts[tree], scratch.live_stops[tree]):
        leaf = scratch.live[place]
        score = scratch.scores[leaf] - scratch.parts[axis, leaf]
        for segment in range(forest.firsts[axis, leaf], forest.stops[axis, leaf]):
            scratch.marginals[segment] = min(scratch.marginals[segment], score)
    for segment in range(first, stop):
        excess = scratch.marginals[segment] + scratch.offers[segment] - scratch.least_scores[tree]
        if excess < INF:
            _send(scratch, messages, segment, -excess)
            scratch.changes[forest.cell_starts[segment]] += excess
            scratch.changes[forest.cell_stops[segment]] -= excess
        elif scratch.offers[segment] < INF:
            scratch.offers[segment] = INF
            for cell in range(forest.cell_starts[segment], forest.cell_stops[segment]):
                cells[cell] = INF
    return True


@routine
def _hand_back(
    forest: Forest, scratch: Scratch, cells: Floats, messages: Floats, axis: int, tree: int, share: float
) -> None:
    """The tree takes a share of what all the cells of a segment have above the axis's least."""
    for segment in range(forest.segment_starts[axis, tree], forest.segment_starts[axis, tree + 1]):
        start = max(forest.cell_starts[segment], scratch.ends[axis, 0])
        stop = min(forest.cell_stops[segment], scratch.ends[axis, 1] + 1)
        amount = np.floor(share * (_least(cells, start, stop) - scratch.least_cells[axis]))
        if amount < INF:
            _send(scratch, messages, segment, amount)
            for cell in range(start, stop):
                cells[cell] -= amount
        else:
            scratch.offers[segment] = INF


@routine
def _average(
    forest: Forest,
    scratch: Scratch,
    cells: Floats,
    messages: Floats,
    axis: int,
    cutoff: float,
    is_forward: bool,
) -> float:
    count = 0
    for tree in range(len(scratch.live_stops)):
        scratch.sharers[count] = tree
        count += _collect(forest, scratch, cells, messages, axis, tree)
    _settle_axis(scratch, cells, axis)
    room = cutoff - _bound(scratch)
    if not room >= 0:
        return INF
    _trim(scratch, cells, axis, room)
    for turn in range(count):
        tree = scratch.sharers[turn if is_forward else count - 1 - turn]
        _hand_back(forest, scratch, cells, messages, axis, tree, min(1.0, _GREED / (count - turn)))
        _rescore(forest, scratch, axis, tree, scratch.least_scores[tree] + room)
    return _bound(scratch)


@kernel
def average_marginals(
    forest: Forest,
    scratch: Scratch,
    values: Floats,
    costs: Matrix,
    messages: Floats,
    cutoff: float,
    least_gain: float,
    most_sweeps: int,
) -> float:
    """A bound on the leaves' values plus the cells' costs, or INF if that passes the cutoff, which is finite.

    It ends after a sweep that closes less than `least_gain` of the gap. `costs` and `messages` are changed.
    """
    _start(forest, scratch, values, costs, messages)
    bound = _bound(scratch)
    for sweep in range(most_sweeps):
        before = bound
        for axis in range(len(costs)):
            if bound <= cutoff and scratch.ends[axis, 0] < scratch.ends[axis, 1]:
                bound = _average(forest, scratch, costs[axis], messages, axis, cutoff, sweep % 2 == 1)
        if bound > cutoff or bound - before <= least_gain * (cutoff - bound):
            break
    return bound if bound <= cutoff else INF
