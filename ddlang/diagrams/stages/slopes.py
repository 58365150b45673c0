"""Lay a node's plane, with slopes from the cost in three windows on each axis. Any slopes are valid.

Where the cost is concave, its chord is the best plane everywhere. Where it is convex, the best is a tangent
at the place where the shortest paths cross the cell. Either way the error is of the second order.
"""

from __future__ import annotations

import numpy as np

from ddlang.diagrams.stages.arcs import HUGE
from ddlang.diagrams.stages.fans import shortest
from ddlang.diagrams.stages.tables import NONE, Diagram, size_on, through
from ddlang.numerics.jit import Floats, routine
from ddlang.numerics.rounding import INF, TINY
from ddlang.numerics.tape import LOWER, UPPER

#: Each window is this share of the cell: at its ends, and in its middle.
WINDOW = 0.1
#: A parabola's slopes at the cell's ends pass its halves' chords by half their difference.
_BEYOND_CHORDS = 0.4
#: A multiplier may pass them by this many times that difference. At a cusp it says nothing of the cell.
_CREDIBLE = 3.0
#: A turn may cost a cell this share of the tolerance, and all but this share of its excess.
_LOSS, _KEPT_EXCESS = 0.15, 0.45


@routine
def _windows(diagram: Diagram, edge: int, cell: int, bag: int, axis: int) -> tuple[float, float, float]:
    """The windows' size, and how far past the first the others start."""
    box, j = diagram.cells.boxes[cell], diagram.tree.axes[edge, axis]
    width = box[UPPER, axis] - box[LOWER, axis]
    if j >= 0 and diagram.bags.is_integer[bag, j]:
        size = np.floor(WINDOW * width)
        return size, np.floor(0.5 * (width - size)), width - size
    return WINDOW * width, 0.5 * (1 - WINDOW) * width, (1 - WINDOW) * width


@routine
def _turn(diagram: Diagram, edge: int, cell: int, bag: int, axis: int, turn: float, measured: int) -> None:
    """Add to a slope. The samples of the axes measured so far follow it."""
    box, samples = diagram.cells.boxes[cell], diagram.fan.samples
    plane = diagram.nodes.sent[diagram.nodes.shifts[edge] + cell]
    size, half, span = _windows(diagram, edge, cell, bag, axis)
    if abs(plane[1 + axis] + turn) * (abs(box[LOWER, axis]) + span + 1e-30) < 1e-20 * HUGE:
        plane[1 + axis] += turn
        for other in range(measured):
            for k in range(3):
                place = (0.0, half, span)[k] if other == axis else 0.5 * span
                samples[other, k] -= turn * (box[LOWER, axis] + place + 0.5 * size)


@routine
def _wanted(diagram: Diagram, edge: int, cell: int, axis: int, opposed: Floats) -> float:
    """The slope that is best for the shortest path through the cell."""
    return float(
        diagram.nodes.multipliers[edge, axis] if diagram.cells.facts[cell].holds_best else -opposed[1 + axis]
    )


@routine
def _turn_plane(diagram: Diagram, count: int, edge: int, cell: int, bag: int, opposed: Floats) -> bool:
    """It leaves the windows' heights under the new slopes, and says whether those are the multipliers."""
    is_priced = bool(diagram.cells.facts[cell].holds_best)
    fan, box, window = diagram.fan, diagram.cells.boxes[cell], diagram.fan.window
    plane = diagram.nodes.sent[diagram.nodes.shifts[edge] + cell]
    for axis in range(box.shape[1]):
        size, half, span = _windows(diagram, edge, cell, bag, axis)
        costs = fan.samples[axis]
        for other in range(box.shape[1]):
            window[LOWER, other], window[UPPER, other] = box[LOWER, other], box[UPPER, other]
        for k in range(3):
            window[LOWER, axis] = box[LOWER, axis] + (0.0, half, span)[k]
            window[UPPER, axis] = window[LOWER, axis] + size if k < 2 else box[UPPER, axis]
            costs[k] = -INF
            if span > 0:
                best = shortest(diagram, count, edge, plane, window, False)
                costs[k] = INF if best == NONE else fan.lengths[best]
        left, right = (costs[1] - costs[0]) / half, (costs[2] - costs[1]) / (span - half)
        turn, wanted = (
            (costs[2] - costs[0]) / span,
            _wanted(diagram, edge, cell, axis, opposed) - plane[1 + axis],
        )
        if left < right:
            more = _BEYOND_CHORDS * (right - left) if right - left < INF else 0.0
            if diagram.cells.facts[cell].holds_best:
                more = _CREDIBLE * (right - left)
            turn = min(max(wanted, left - more), right + more)
        if not abs(turn) < INF:
            turn = wanted
        is_priced &= turn == wanted
        _turn(diagram, edge, cell, bag, axis, turn, axis + 1)
    return is_priced


@routine
def _note_heights(diagram: Diagram, edge: int, cell: int) -> None:
    """Add to the cell's table how far the cost in each window is above the node's plane.

    A turn along one axis shifts the samples of the others, so only a dip that all the axes show counts.
    """
    samples, heights, dip = diagram.fan.samples, diagram.cells.heights[cell], HUGE
    for axis in range(len(samples)):
        least = min(samples[axis, 0], samples[axis, 1], samples[axis, 2])
        if least > -INF:
            dip = min(dip, max(0.0, least - diagram.nodes.sent[diagram.nodes.shifts[edge] + cell, 0]))
    for axis in range(len(samples)):
        least = min(samples[axis, 0], samples[axis, 1], samples[axis, 2])
        for k in range(3 if least > -INF else 0):
            heights[axis, k] += min(samples[axis, k] - least + dip, HUGE) if least < INF else HUGE


@routine
def lay_plane(diagram: Diagram, count: int, edge: int, cell: int, bag: int, opposed: Floats) -> float:
    """Set a node's plane from its fan, and return the least length there.

    New slopes may lower the paths through the cell, which those opposite to the other side's cannot. So it
    turns back as far as it must to keep part of the cell's excess.
    """
    plane, box = diagram.nodes.sent[diagram.nodes.shifts[edge] + cell], diagram.cells.boxes[cell]
    facts, fan, turned = diagram.cells.facts[cell], diagram.fan, 0.0
    slack, best = _LOSS * diagram.tolerance, INF
    # The multipliers gain only when all the stages take them, so they are not judged alone.
    is_judged = facts.is_probed and not _turn_plane(diagram, count, edge, cell, bag, opposed)
    for step in range(3):
        chosen = shortest(diagram, count, edge, plane, box, True)
        best = INF if chosen == NONE else fan.lengths[chosen]
        margin = diagram.bags.rounding * (abs(best) + size_on(plane, box)) + TINY
        plane[0] = best - margin if best < INF else INF
        excess = through(plane, opposed, box) - diagram.level[0]
        if step == 2 or not is_judged or not abs(excess) < INF:
            break
        if step == 0:
            if not excess < _KEPT_EXCESS * facts.excess - slack:
                break
            for axis in range(len(fan.turns)):
                fan.turns[axis] = -opposed[1 + axis] - plane[1 + axis]
            turned, share = excess, 1.0
        else:
            allowed = slack + (1 - _KEPT_EXCESS) * max(0.0, excess)
            share = -1.0 if excess - turned <= allowed else -allowed / (excess - turned)
        for axis in range(len(fan.turns)):
            _turn(diagram, edge, cell, bag, axis, share * fan.turns[axis], len(fan.turns))
    if facts.is_probed:
        _note_heights(diagram, edge, cell)
    return best
