"""Find prices for the wide rows, by Kelley's cutting planes within a box that grows as needed.

Each trial is a shortest path with the cells' slopes held still. It only guides: any prices give a bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.diagrams.stages.arcs import HUGE, SLOPES, Arcs, Bags, IndexTable, Relaxation, least_of, relax
from ddlang.diagrams.stages.tables import NONE, Tree
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix, kernel, routine
from ddlang.numerics.rounding import INF
from ddlang.numerics.tape import LOWER, UPPER
from ddlang.numerics.tiny_lp import TinyLp, make_tiny_lp, solve_tiny_lp

_MOST_CUTS, _CUTS_FOR_A_SUM = 200, 20


class Pricing(NamedTuple):
    """`prices` start with the objective's, which is 1. They end as the best that were found."""

    prices: Floats
    #: The half-width of the box in which each price is sought.
    reaches: Floats
    #: For each cut: its prices, each sum's excess over its side, and each bag's arc and point.
    trials: Matrix
    excesses: Matrix
    picks: IndexTable
    points: Cube
    #: Its columns are the prices, with the bound in place of the first. Its multipliers mix the cuts.
    lp: TinyLp
    cost: Floats
    centres: Floats
    radii: Floats


class Paths(NamedTuple):
    """Room for a trial. Each node adds its `slopes` to its arcs, and keeps the best of those."""

    tree: Tree
    first_cell: Indices
    shifts: Indices
    slopes: Matrix
    lengths: Floats
    arcs: Indices
    points: Matrix
    #: The length below each cell, and the path's cell of each state.
    totals: Floats
    cells: Indices


def make_pricing(sums: int, bags: int, size: int) -> Pricing:
    cuts = min(_MOST_CUTS, _CUTS_FOR_A_SUM * sums + 1)
    return Pricing(
        np.zeros(sums), np.zeros(sums), np.zeros((cuts, sums)), np.zeros((cuts, sums)),
        np.zeros((cuts, bags), np.int32), np.zeros((cuts, bags, size)), make_tiny_lp(cuts, sums),
        -np.eye(sums)[0], np.zeros(sums), np.zeros(sums),
    )  # fmt: skip


@routine
def _load_pulls(paths: Paths, arcs: Arcs, arc: int, room: Relaxation) -> float:
    """It returns the length below the arc's cells."""
    tree, first, below = paths.tree, paths.tree.first_edge[arcs.facts[arc].bag], 0.0
    for j in range(len(room.pulls)):
        room.pulls[j] = 0.0
    for edge in range(first, tree.first_edge[arcs.facts[arc].bag + 1]):
        cell = arcs.cells[arc, edge - first]
        below += paths.totals[cell] if edge > first else 0.0
        for axis in range(tree.axes.shape[1]):
            if tree.axes[edge, axis] >= 0:
                room.pulls[tree.axes[edge, axis]] += paths.slopes[paths.shifts[edge] + cell, axis]
    return below


@routine
def _offer_arc(paths: Paths, bags: Bags, arcs: Arcs, arc: int, room: Relaxation) -> None:
    """Its rows count only if it would be its node's best without them."""
    bag, lines, length = arcs.facts[arc].bag, arcs.lines[arc], _load_pulls(paths, arcs, arc, room)
    node, below = paths.shifts[paths.tree.first_edge[bag]] + arcs.cells[arc, 0], length
    for row, price in enumerate(bags.prices):
        length += price * lines[row, LOWER if price > 0 else UPPER] if price != 0 else 0.0
    for j in range(len(room.pulls)):
        slope = room.pulls[j]
        for row, price in enumerate(bags.prices):
            slope += price * lines[row, SLOPES + j]
        room.point[j] = arcs.boxes[arc, LOWER if slope > 0 else UPPER, j]
        length += slope * room.point[j]
    if length < paths.lengths[node] and len(lines) > len(bags.prices):
        for j in range(len(room.pulls)):
            room.box[LOWER, j], room.box[UPPER, j] = arcs.boxes[arc, LOWER, j], arcs.boxes[arc, UPPER, j]
        length = below + least_of(room.plane, room) if relax(arcs, bags, arc, room) else INF
    if length < paths.lengths[node]:
        paths.lengths[node], paths.arcs[node] = length, arc
        for j in range(len(room.pulls)):
            paths.points[node, j] = room.point[j]


@routine
def _shortest(paths: Paths, bags: Bags, arcs: Arcs, room: Relaxation) -> float:
    """Arcs are in the order of their bags."""
    arc = len(arcs.facts) - 1
    for cell in range(len(paths.totals)):
        paths.totals[cell] = 0.0
    for node in range(len(paths.lengths)):
        paths.lengths[node], paths.arcs[node] = INF, NONE
    for bag in range(len(paths.tree.first_edge) - 2, -1, -1):
        while arc >= 0 and arcs.facts[arc].bag == bag:
            if arcs.facts[arc].through < INF:
                _offer_arc(paths, bags, arcs, arc, room)
            arc -= 1
        edge = paths.tree.first_edge[bag]
        for cell in range(
            paths.first_cell[paths.tree.states[edge]], paths.first_cell[paths.tree.states[edge] + 1]
        ):
            paths.totals[cell] += paths.lengths[paths.shifts[edge] + cell]
    return float(paths.totals[0])


@routine
def _take_cut(paths: Paths, arcs: Arcs, sides: Matrix, pricing: Pricing, cut: int) -> float:
    """Of the shortest path, less the sides. It returns their part of the bound, or NaN if it is unbounded."""
    tree, prices, excesses, bound = paths.tree, pricing.trials[cut], pricing.excesses[cut], 0.0
    for bag in range(pricing.picks.shape[1]):
        first = tree.first_edge[bag]
        node = paths.shifts[first] + paths.cells[tree.states[first]]
        pricing.picks[cut, bag] = paths.arcs[node]
        for j in range(paths.points.shape[1]):
            pricing.points[cut, bag, j] = paths.points[node, j]
        for edge in range(first + 1, tree.first_edge[bag + 1]):
            paths.cells[tree.states[edge]] = arcs.cells[paths.arcs[node], edge - first]
    excesses[0] = paths.totals[0]
    for row in range(1, len(prices)):
        end = LOWER if prices[row] > 0 or (prices[row] == 0 and sides[row, UPPER] < INF) else UPPER
        total = 0.0
        for bag, arc in enumerate(pricing.picks[cut]):
            total += arcs.lines[arc, row, end]
            for j in range(paths.points.shape[1]):
                total += arcs.lines[arc, row, SLOPES + j] * pricing.points[cut, bag, j]
        excesses[row] = total - sides[row, 1 - end]
        excesses[0] -= prices[row] * total
        bound -= prices[row] * sides[row, 1 - end] if abs(excesses[row]) < HUGE else np.nan
    return bound


@routine
def _next_prices(sides: Matrix, pricing: Pricing, cuts: int, best: float) -> float:
    """Set the next trial to the best prices in the box by the cuts so far. Returns the gain allowed."""
    lp, centres, radii, size = pricing.lp, pricing.centres, pricing.radii, len(pricing.prices)
    centres[0], radii[0] = 1.0, 0.0
    for row in range(1, size):
        lower = max(pricing.prices[row] - pricing.reaches[row], -INF if sides[row, LOWER] > -INF else 0.0)
        upper = min(pricing.prices[row] + pricing.reaches[row], INF if sides[row, UPPER] < INF else 0.0)
        centres[row], radii[row] = 0.5 * (lower + upper), 0.5 * (upper - lower)
    unit = INF
    for cut in range(cuts):
        lp.sides[cut], swing = -best, 0.0
        for row in range(size):
            lp.sides[cut] += centres[row] * pricing.excesses[cut, row]
            lp.rows[cut, row] = -radii[row] * pricing.excesses[cut, row]
            swing += abs(lp.rows[cut, row])
        unit = min(unit, 2 * abs(lp.sides[cut] + swing) + 1e-3 * swing + 1e-300)
    for cut in range(cuts):
        lp.sides[cut] /= unit
        for row in range(size):
            lp.rows[cut, row] = lp.rows[cut, row] / unit if row else 1.0
    solve_tiny_lp(lp, cuts, pricing.cost)
    for row in range(size):
        pricing.trials[cuts, row] = centres[row] + radii[row] * min(1.0, max(-1.0, lp.vertex[row]))
    return float(unit * lp.vertex[0])


@routine
def _widen(pricing: Pricing, cuts: int) -> bool:
    """Widen the box where it holds the next trial back."""
    is_held = False
    for row in range(1, len(pricing.prices)):
        excess = size = 0.0
        for cut in range(cuts):
            share = pricing.lp.multipliers[cut] * pricing.excesses[cut, row]
            excess, size = excess + share, size + abs(share)
        step = abs(pricing.trials[cuts, row] - pricing.prices[row])
        if abs(excess) > 1e-6 * size and step > 0.999 * pricing.reaches[row] and step < 1e50:
            pricing.reaches[row], is_held = 3 * pricing.reaches[row], True
    return is_held


@kernel
def find_prices(
    paths: Paths, bags: Bags, arcs: Arcs, room: Relaxation, sides: Matrix, pricing: Pricing, goal: float,
    tolerance: float,
) -> int:  # fmt: skip
    """It starts from the bags' prices, and leaves the best there. It ends early at the goal.

    It returns the number of cuts, which is 0 if there is no path or one has no bound.
    """
    best, cuts, size = -INF, 0, len(pricing.prices)
    for row in range(size):
        pricing.trials[0, row] = pricing.prices[row] = bags.prices[row]
    while cuts < len(pricing.trials) - 1:
        for row in range(size):
            bags.prices[row] = pricing.trials[cuts, row]
        bound = _shortest(paths, bags, arcs, room)
        bound += _take_cut(paths, arcs, sides, pricing, cuts) if abs(bound) < HUGE else np.nan
        if not abs(bound) < HUGE:
            cuts = 0
            break
        if bound > best:
            best = bound
            for row in range(size):
                pricing.prices[row] = pricing.trials[cuts, row]
        cuts += 1
        gain = _next_prices(sides, pricing, cuts, best)
        if best >= goal or (not _widen(pricing, cuts) and gain <= max(tolerance, 1e-12 * abs(best))):
            break
    for row in range(size):
        bags.prices[row] = pricing.prices[row]
    return cuts
