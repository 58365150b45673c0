"""The passes up and down the tree. Each node gets its plane, and each arc the shortest path through it."""

from __future__ import annotations

import numpy as np

from ddlang.diagrams.stages.arcs import IndexTable, least_of, relax
from ddlang.diagrams.stages.fans import gather, load_arc, pull_back
from ddlang.diagrams.stages.slopes import lay_plane
from ddlang.diagrams.stages.tables import NONE, Diagram, cut_to, size_on, through
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix, kernel, routine
from ddlang.numerics.rounding import INF
from ddlang.numerics.tape import LOWER, UPPER


@routine
def _add(total: Floats, plane: Floats, box: Matrix, rounding: float) -> None:
    if total[0] == INF or plane[0] == INF:
        total[0] = INF
        return
    size = abs(total[0]) + abs(plane[0]) + size_on(total, box) + size_on(plane, box)
    total[0] += plane[0] - rounding * size
    for axis in range(1, len(total)):
        total[axis] += plane[axis]


@routine
def _send(diagram: Diagram, bag: int, edge: int) -> None:
    """Each arc is left with its `rise` over its node's plane."""
    nodes, cells, fan, least = diagram.nodes, diagram.cells, diagram.fan, INF
    state, port = diagram.tree.states[edge], edge - diagram.tree.first_edge[bag]
    for cell in range(nodes.first_cell[state], nodes.first_cell[state + 1]):
        node, box = nodes.shifts[edge] + cell, cells.boxes[cell]
        count, opposed = (
            gather(diagram, edge, cell, port),
            (nodes.opposed if port == 0 else nodes.received)[node],
        )
        best = lay_plane(diagram, count, edge, cell, bag, opposed)
        least = min(least, through(nodes.sent[node], opposed, box))
        for k in range(count):
            diagram.arcs.facts[fan.arcs[k]].rise = 0.0 if fan.lengths[k] == best else fan.lengths[k] - best
    diagram.level[0] = least


@routine
def _link(diagram: Diagram, hulls: Cube, bag: int, first_arc: int, last_arc: int) -> None:
    """List the bag's arcs by node, keeping each within its cells. The cells shrink to the arcs' hull."""
    tree, nodes, arcs, boxes = diagram.tree, diagram.nodes, diagram.arcs, diagram.cells.boxes
    first, last = tree.first_edge[bag], tree.first_edge[bag + 1]
    for arc in range(first_arc, last_arc):
        for edge in range(first, last):
            if not cut_to(arcs.boxes[arc], tree.axes[edge], boxes[arcs.cells[arc, edge - first]]):
                arcs.facts[arc].through = INF
        for edge in range(first, last if arcs.facts[arc].through < INF else first):
            node = nodes.shifts[edge] + arcs.cells[arc, edge - first]
            is_first = nodes.heads[node] == NONE
            nodes.links[arc, edge - first], nodes.heads[node] = nodes.heads[node], arc
            for axis in range(tree.axes.shape[1]):
                j = tree.axes[edge, axis]
                lower, upper = (
                    (arcs.boxes[arc, LOWER, j], arcs.boxes[arc, UPPER, j]) if j >= 0 else (0.0, 0.0)
                )
                hulls[node, LOWER, axis] = lower if is_first else min(lower, hulls[node, LOWER, axis])
                hulls[node, UPPER, axis] = upper if is_first else max(upper, hulls[node, UPPER, axis])
    for edge in range(first, last):
        for cell in range(nodes.first_cell[tree.states[edge]], nodes.first_cell[tree.states[edge] + 1]):
            node = nodes.shifts[edge] + cell
            for axis in range(tree.axes.shape[1] if nodes.heads[node] != NONE else 0):
                boxes[cell, LOWER, axis] = hulls[node, LOWER, axis]
                boxes[cell, UPPER, axis] = hulls[node, UPPER, axis]


@routine
def _exchange(diagram: Diagram, edge: int, receives: bool, gives: bool) -> None:
    """The edge takes in its state's total so far, and then adds to that what it has sent."""
    nodes, state = diagram.nodes, diagram.tree.states[edge]
    for cell in range(nodes.first_cell[state], nodes.first_cell[state + 1]):
        node, box = nodes.shifts[edge] + cell, diagram.cells.boxes[cell]
        if receives:
            _add(nodes.received[node], nodes.totals[cell], box, diagram.bags.rounding)
        if gives:
            _add(nodes.totals[cell], nodes.sent[node], box, diagram.bags.rounding)


@routine
def _settle_cells(diagram: Diagram, edge: int) -> None:
    nodes, cells, state, least = diagram.nodes, diagram.cells, diagram.tree.states[edge], INF
    for cell in range(nodes.first_cell[state], nodes.first_cell[state + 1]):
        node, facts = nodes.shifts[edge] + cell, cells.facts[cell]
        sent, received = nodes.sent[node], nodes.received[node]
        length = through(sent, received, cells.boxes[cell])
        for axis in range(cells.boxes.shape[2]):
            cells.slopes[cell, axis] = sent[1 + axis] + received[1 + axis]
        facts.through, facts.excess, least = length, length, min(least, length)
    for facts in cells.facts[nodes.first_cell[state] : nodes.first_cell[state + 1]]:
        facts.excess = 0.0 if facts.excess == least else facts.excess - least


@routine
def _settle_arcs(diagram: Diagram, port: int, first_arc: int, last_arc: int) -> None:
    arcs, cells = diagram.arcs, diagram.cells.facts
    for arc in range(first_arc, last_arc):
        facts, cell = arcs.facts[arc], cells[arcs.cells[arc, port]]
        rise = facts.rise * (1 - diagram.bags.rounding) if cell.through > -INF else 0.0
        facts.through = max(facts.through, cell.through + rise)
        excess = facts.rise + cell.excess
        if port == 0 or excess < facts.excess:
            facts.excess, facts.port = excess, port


@kernel
def sweep_bags(diagram: Diagram, hulls: Cube, first_arcs: Indices, order: Indices, is_up: bool) -> None:
    """Part of a pass, over these bags. Arcs are in the order of their bags. `hulls` is room for each node.

    A pass up takes children first, and starts with no arc listed and nothing received. Both passes start with
    totals of 0.
    """
    tree = diagram.tree
    for bag in order:
        first, last = tree.first_edge[bag], tree.first_edge[bag + 1]
        if is_up:
            _link(diagram, hulls, bag, first_arcs[bag], first_arcs[bag + 1])
            for edge in range(first + 1, last):
                _exchange(diagram, edge, True, False)
        for edge in range(first, first + 1 if is_up else last):
            if is_up or edge > first:
                _send(diagram, bag, edge)
            _exchange(diagram, edge, edge == first, True)
            if not is_up:
                if edge > first or tree.states[edge] == 0:
                    _settle_cells(diagram, edge)
                _settle_arcs(diagram, edge - first, first_arcs[bag], first_arcs[bag + 1])


@kernel
def find_pulls(diagram: Diagram, which: Indices, pulls: Matrix, lengths: Floats) -> None:
    """After both passes: the slopes that the rest adds to these arcs, and their lengths then."""
    for k, arc in enumerate(which):
        facts = diagram.arcs.facts[arc]
        edge = diagram.tree.first_edge[facts.bag] + facts.port
        load_arc(diagram, arc, edge)
        pull_back(
            diagram,
            edge,
            diagram.nodes.sent[diagram.nodes.shifts[edge] + diagram.arcs.cells[arc, facts.port]],
        )
        lengths[k] = least_of(diagram.arcs.planes[arc, min(facts.port, 1)], diagram.room)
        for j in range(pulls.shape[1]):
            pulls[k, j] = diagram.room.pulls[j]


@routine
def _next_arc(diagram: Diagram, edge: int, cell: int, is_pinned: bool) -> int:
    """The arc that seems best from the fan's window, or from anywhere in the cell. It leaves its LP solved.

    Coarse arcs promise too much, and lead to coarse cells, so each counts with its error and its excess.
    """
    fan, room, plane = diagram.fan, diagram.room, diagram.nodes.sent[diagram.nodes.shifts[edge] + cell]
    count, chosen, best = gather(diagram, edge, cell, 0), NONE, INF
    for turn in range(count + 1):
        arc = fan.arcs[turn] if turn < count else chosen
        if arc == NONE:
            break
        height = load_arc(diagram, arc, edge)
        pull_back(diagram, edge, plane)
        if is_pinned and not cut_to(room.box, diagram.tree.axes[edge], fan.window):
            continue
        height += diagram.arcs.facts[arc].error + diagram.arcs.facts[arc].excess
        is_hopeful = (
            turn == count or chosen == NONE or height + least_of(diagram.arcs.planes[arc, 0], room) < best
        )
        if is_hopeful and relax(diagram.arcs, diagram.bags, arc, room):
            length = height + least_of(room.plane, room)
            if chosen == NONE or length < best:
                chosen, best = arc, length
    return chosen


@kernel
def follow_shortest(
    diagram: Diagram, variables: IndexTable, x: Floats, path: Indices, chosen: Indices, pins: bool
) -> None:
    """After both passes: an arc for each bag, and their points.

    `chosen` is room for a cell of each state.
    """
    tree, room, window = diagram.tree, diagram.room, diagram.fan.window
    for bag in range(len(path)):
        first, arc = tree.first_edge[bag], NONE
        for axis in range(tree.axes.shape[1]):
            window[LOWER, axis] = window[UPPER, axis] = x[variables[bag, max(0, tree.axes[first, axis])]]
        for is_pinned in (True, False):
            if arc == NONE and (pins or not is_pinned):
                arc = _next_arc(diagram, first, chosen[tree.states[first]], is_pinned)
        path[bag] = arc
        if arc == NONE:
            return
        for j in range(variables.shape[1]):
            if variables[bag, j] >= 0:
                is_integer = diagram.bags.is_integer[bag, j]
                x[variables[bag, j]] = np.rint(room.point[j]) if is_integer else room.point[j]
        for edge in range(first + 1, tree.first_edge[bag + 1]):
            chosen[tree.states[edge]] = diagram.arcs.cells[arc, edge - first]
