"""Price the coupling rows, so that each block can choose its cell alone: the diagram of width one.

Any prices give a bound. The best are found by Kelley's cutting planes, within a box that grows as needed.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.diagrams.blocks.layers import Arcs
from ddlang.numerics.jit import Floats, Matrix, kernel, routine
from ddlang.numerics.rounding import INF
from ddlang.numerics.tape import LOWER, UPPER
from ddlang.numerics.tiny_lp import TinyLp, make_tiny_lp, solve_tiny_lp

MOST_CUTS = 200


class Pricing(NamedTuple):
    """`prices` start with the objective's, which is 1. They end as the best that were found."""

    prices: Floats
    #: The half-width of the box in which each price is sought.
    reaches: Floats
    #: For each cut: its prices, each sum's excess over its side, and each block's cell.
    trials: Matrix
    excesses: Matrix
    picks: Annotated[NDArray[np.int32], np.int32, 2]
    #: Its columns are the prices, with the bound in place of the first. Its multipliers mix the cuts.
    lp: TinyLp
    cost: Floats
    centres: Floats
    radii: Floats
    #: For each block, the length of its shortest arc.
    shortest: Floats


def make_pricing(sums: int, blocks: int) -> Pricing:
    return Pricing(
        np.zeros(sums), np.zeros(sums), np.zeros((MOST_CUTS, sums)), np.zeros((MOST_CUTS, sums)),
        np.zeros((MOST_CUTS, blocks), np.int32), make_tiny_lp(MOST_CUTS, sums), -np.eye(sums)[0],
        np.zeros(sums), np.zeros(sums), np.zeros(blocks),
    )  # fmt: skip


@routine
def _tilt(arcs: Arcs, cell: int, axis: int, prices: Floats) -> float:
    tilt = 0.0
    for row in range(len(prices)):
        tilt += prices[row] * arcs.tilts[cell, row, axis]
    return tilt


@routine
def _shortest_path(arcs: Arcs, sides: Matrix, pricing: Pricing, cut: int, lengths: Floats) -> float:
    """The bound at one trial's prices. It fills in the arcs' lengths and the cut's picks."""
    prices, bound = pricing.trials[cut], 0.0
    for cell in range(len(lengths)):
        length, block = 0.0, arcs.blocks[cell]
        for row in range(len(prices)):
            if prices[row] != 0:
                length += prices[row] * arcs.heights[cell, row, LOWER if prices[row] > 0 else UPPER]
        for axis in range(arcs.tilts.shape[2]):
            length -= abs(_tilt(arcs, cell, axis, prices))
        lengths[cell] = length
        if cell == 0 or arcs.blocks[cell - 1] != block or length < pricing.shortest[block]:
            pricing.shortest[block], pricing.picks[cut, block] = length, cell
    for block in range(len(pricing.shortest)):
        bound += pricing.shortest[block]
    for row in range(1, len(prices)):
        if prices[row] != 0:
            bound -= prices[row] * sides[row, UPPER if prices[row] > 0 else LOWER]
    return bound


@routine
def _set_excesses(arcs: Arcs, sides: Matrix, pricing: Pricing, cut: int) -> bool:
    """Any prices times these are at least the bound at those prices. False if one is infinite."""
    prices, excesses, is_finite = pricing.trials[cut], pricing.excesses[cut], True
    for row in range(len(prices)):
        end = LOWER if prices[row] > 0 or (prices[row] == 0 and sides[row, UPPER] < INF) else UPPER
        excesses[row] = -sides[row, 1 - end] if row else 0.0
        for cell in pricing.picks[cut]:
            excesses[row] += arcs.heights[cell, row, end]
        is_finite &= abs(excesses[row]) < INF
    for cell in pricing.picks[cut]:
        for axis in range(arcs.tilts.shape[2]):
            way = -1.0 if _tilt(arcs, cell, axis, prices) > 0 else 1.0
            for row in range(len(prices)):
                excesses[row] += way * arcs.tilts[cell, row, axis]
    return is_finite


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
    arcs: Arcs, sides: Matrix, pricing: Pricing, lengths: Floats, goal: float, tolerance: float
) -> tuple[float, int]:
    """The bound and the number of cuts, none if a cell is unbounded. It ends early at the goal.

    `lengths` and `pricing.shortest` end as they are at the best prices.
    """
    best, cuts, size = -INF, 0, len(pricing.prices)
    for row in range(size):
        pricing.trials[0, row] = pricing.prices[row]
    while cuts < min(MOST_CUTS - 1, 20 * size):
        bound = _shortest_path(arcs, sides, pricing, cuts, lengths)
        if not (_set_excesses(arcs, sides, pricing, cuts) and bound > -INF):
            return best, 0
        if bound > best:
            best = bound
            for row in range(size):
                pricing.prices[row] = pricing.trials[cuts, row]
        cuts += 1
        gain = _next_prices(sides, pricing, cuts, best)
        if best >= goal or (not _widen(pricing, cuts) and gain <= max(tolerance, 1e-12 * abs(best))):
            break
    for row in range(size):
        pricing.trials[cuts, row] = pricing.prices[row]
    _shortest_path(arcs, sides, pricing, cuts, lengths)
    return best, cuts
