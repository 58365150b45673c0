"""A node's fan of arcs: the least that they send under its slopes, on its cell or in a window of that."""

from __future__ import annotations

from ddlang.diagrams.stages.arcs import SLOPES, SWING, VISITS, band_of, fractional_axis, least_of, relax
from ddlang.diagrams.stages.tables import NONE, Diagram, Fan, cut_to
from ddlang.numerics.jit import Floats, Matrix, routine
from ddlang.numerics.rounding import INF
from ddlang.numerics.tape import LOWER, UPPER

#: Lines that lose this many times more under new slopes are taken again.
_STALE_BAND = 3.0
#: An arc whose old plane is within this share of the tolerance of the least is spared its LP.
_SLACK, _SLACK_IN_A_WINDOW = 0.1, 0.2


@routine
def load_arc(diagram: Diagram, arc: int, edge: int) -> float:
    """Set the box, and the pulls of what the bag has received on its other edges. It returns the heights."""
    tree, nodes, arcs, room = diagram.tree, diagram.nodes, diagram.arcs, diagram.room
    for j in range(len(room.pulls)):
        room.box[LOWER, j], room.box[UPPER, j] = arcs.boxes[arc, LOWER, j], arcs.boxes[arc, UPPER, j]
        room.pulls[j] = 0.0
    height, first = 0.0, tree.first_edge[arcs.facts[arc].bag]
    for other in range(first, tree.first_edge[arcs.facts[arc].bag + 1]):
        if other != edge:
            node = nodes.shifts[other] + arcs.cells[arc, other - first]
            if nodes.received[node, 0] == INF:
                return INF
            height += nodes.received[node, 0]
            for axis in range(tree.axes.shape[1]):
                if tree.axes[other, axis] >= 0:
                    room.pulls[tree.axes[other, axis]] += nodes.received[node, 1 + axis]
    return height


@routine
def pull_back(diagram: Diagram, edge: int, plane: Floats) -> None:
    """After `load_arc`: what is sent is measured from this plane."""
    for axis in range(diagram.tree.axes.shape[1]):
        if diagram.tree.axes[edge, axis] >= 0:
            diagram.room.pulls[diagram.tree.axes[edge, axis]] -= plane[1 + axis]


@routine
def gather(diagram: Diagram, edge: int, cell: int, port: int) -> int:
    """Fill the fan from the planes that the arcs last had. It returns their number."""
    arcs, fan, room, axes = diagram.arcs, diagram.fan, diagram.room, diagram.tree.axes
    arc, count, slot = diagram.nodes.heads[diagram.nodes.shifts[edge] + cell], 0, min(port, 1)
    while arc != NONE:
        height = load_arc(diagram, arc, edge) if arcs.facts[arc].through < INF else INF
        if height == INF:
            arcs.facts[arc].through = INF
        else:
            for axis in range(axes.shape[1]):
                j = axes[edge, axis]
                fan.planes[count, 1 + axis] = fan.boxes[count, LOWER, axis] = fan.boxes[
                    count, UPPER, axis
                ] = 0.0
                if j >= 0:
                    fan.planes[count, 1 + axis] = arcs.planes[arc, slot, SLOPES + j] + room.pulls[j]
                    fan.boxes[count, LOWER, axis] = room.box[LOWER, j]
                    fan.boxes[count, UPPER, axis] = room.box[UPPER, j]
                    room.box[LOWER, j] = room.box[UPPER, j] = 0.0
            fan.arcs[count], fan.planes[count, 0] = arc, height + least_of(arcs.planes[arc, slot], room)
            count += 1
        arc = diagram.nodes.links[arc, port]
    room.tally[VISITS] += count
    return count


@routine
def _guess_lengths(fan: Fan, count: int, plane: Floats, window: Matrix) -> int:
    """It returns the shortest."""
    chosen, best = NONE, INF
    for k in range(count):
        length = fan.planes[k, 0]
        for axis in range(window.shape[1]):
            lower = max(fan.boxes[k, LOWER, axis], window[LOWER, axis])
            upper = min(fan.boxes[k, UPPER, axis], window[UPPER, axis])
            slope = fan.planes[k, 1 + axis] - plane[1 + axis]
            length = length + slope * (lower if slope > 0 else upper) if lower <= upper else INF
        fan.lengths[k] = length
        if length < best:
            chosen, best = k, length
    return chosen


@routine
def _solve(diagram: Diagram, arc: int, edge: int, plane: Floats, is_whole: bool) -> float:
    """An arc's length by its LP. On the whole cell, it keeps the better plane and notes what that shows."""
    arcs, room = diagram.arcs, diagram.room
    facts, height = arcs.facts[arc], load_arc(diagram, arc, edge)
    pull_back(diagram, edge, plane)
    is_left = is_whole or cut_to(room.box, diagram.tree.axes[edge], diagram.fan.window)
    if not (is_left and relax(arcs, diagram.bags, arc, room)):
        facts.through = INF if is_whole else facts.through
        return INF
    least = least_of(room.plane, room)
    if is_whole:
        band = band_of(arcs.lines[arc], room)
        if facts.is_stale or band > _STALE_BAND * facts.band:
            facts.error, facts.is_stale = max(facts.error, 0.5 * band), True
        if fractional_axis(diagram.bags, facts.bag, room) >= 0 and room.plane[SWING] > 2 * facts.error:
            facts.error, facts.is_stale = room.plane[SWING], True
        kept = arcs.planes[arc, 0 if edge == diagram.tree.first_edge[facts.bag] else 1]
        for j in range(len(kept) if least > least_of(kept, room) else 0):
            kept[j] = room.plane[j]
    return height + least


@routine
def shortest(diagram: Diagram, count: int, edge: int, plane: Floats, window: Matrix, is_whole: bool) -> int:
    """The place in the fan of the arc that is least above the plane's slopes. Each keeps its length."""
    fan, slack = diagram.fan, diagram.tolerance * (_SLACK if is_whole else _SLACK_IN_A_WINDOW)
    first, chosen, best = _guess_lengths(fan, count, plane, window), NONE, INF
    # The likeliest goes first, which spares most of the others their LP.
    for turn in range(-1, count if first != NONE else -1):
        k = first if turn < 0 else turn
        if turn != first and fan.lengths[k] < best - slack:
            fan.lengths[k] = max(fan.lengths[k], _solve(diagram, fan.arcs[k], edge, plane, is_whole))
        if fan.lengths[k] < best:
            chosen, best = k, fan.lengths[k]
    return chosen
