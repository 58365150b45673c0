"""Shrinks one box by propagation, Newton steps and shaving. Nothing here loses a point that keeps its ranges.

A box has a range for each node. A routine that returns False has proven that no point keeps them all.
"""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.numerics.intervals import magnitude
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix, routine
from ddlang.numerics.linking import linked
from ddlang.numerics.rounding import INF, LARGEST
from ddlang.numerics.smears import finite_width, measure_smears
from ddlang.numerics.sweeps import bound_cells, propagate
from ddlang.numerics.tape import FIRST_SLOPE, LOWER, UPPER, Ranges, Tape, Workspace, record_type
from ddlang.search.roots.newton import Rows, newton_step, polytope_hull

_propagate, _bound_cells = linked(propagate), linked(bound_cells)

_ROUNDS, _ROUNDS_IN_A_SLICE, _MOST_NEWTON_STEPS = 10, 3, 30
_SLICES, _MOST_IDLE_SHAVES = 8, 2
#: Gains are sums over the variables of the share that each has lost.
_WORTH_A_STEP, _WORTH_A_SHAVE, _GOOD_WITHOUT_LP = 0.5, 0.2, 1.0
#: The LPs of one hull take time in the fourth power of this.
_MOST_LP_VARIABLES = 40

#: The work so far, and the prices of a propagation, a Newton step and a hull.
ACCOUNT = record_type("work propagation newton hull")
Accounts = Annotated[NDArray[Any], ACCOUNT, 1]


class Bench(NamedTuple):
    box: Matrix
    #: One slice of the box, and the hull of what is left of the slices.
    part: Matrix
    hull: Matrix
    #: Each node's share of the rows' widths, and each variable's width when the gain was last measured.
    smears: Floats
    widths: Floats
    #: The arguments of `bound_cells` for one cell.
    lows: Matrix
    highs: Matrix
    output: Indices
    table: Cube
    accounts: Accounts


def make_bench(nodes: int, variables: int) -> Bench:
    return Bench(
        np.zeros((nodes, 2)), np.zeros((nodes, 2)), np.zeros((nodes, 2)), np.zeros(nodes),
        np.zeros(variables), np.zeros((1, variables)), np.zeros((1, variables)), np.zeros(1, np.int32),
        np.zeros((1, 1, FIRST_SLOPE + variables)), np.zeros(1, ACCOUNT),
    )  # fmt: skip


@routine
def copy_ranges(source: Matrix, target: Matrix, count: int) -> None:
    for index in range(count):
        target[index, LOWER], target[index, UPPER] = source[index, LOWER], source[index, UPPER]


@routine
def _take_ranges(source: Ranges, target: Matrix, count: int) -> None:
    for index in range(count):
        target[index, LOWER], target[index, UPPER] = source[index].lower, source[index].upper


@routine
def gain(box: Matrix, widths: Floats) -> float:
    """What the variables have lost of these widths, beyond rounding. They are then set to the box's."""
    total = 0.0
    for j in range(len(widths)):
        if widths[j] > 1e-14 * magnitude(box[j, LOWER], box[j, UPPER]) + 1e-30:
            total += 1 - finite_width(box, j) / widths[j]
        widths[j] = finite_width(box, j)
    return total


@routine
def _shave(tape: Tape, space: Workspace, bench: Bench, j: int) -> bool:
    """Drop a finite range's slices from each end until one holds, and keep the hull of the three parts left.

    This is 3BCID, after Trombettoni and Chabert.
    """
    box, part, hull = bench.box, bench.part, bench.hull
    for index in range(len(box)):
        hull[index, LOWER], hull[index, UPPER] = INF, -INF
    # What lies between `lower` and `upper` is still to be looked at.
    lower, upper = box[j, LOWER], box[j, UPPER]
    width, held = (upper - lower) / _SLICES, 0
    for left in range(_SLICES, 0, -1):
        copy_ranges(box, part, len(box))
        part[j, LOWER], part[j, UPPER] = lower, upper
        is_last = left == 1 or held == 2
        if not is_last and held == 0:
            part[j, UPPER] = lower = min(lower + width, upper)
        elif not is_last:
            part[j, LOWER] = upper = max(upper - width, lower)
        bench.accounts[0].work += bench.accounts[0].propagation
        if _propagate((tape, space, part, _ROUNDS_IN_A_SLICE)):
            held += 1
            for index in range(len(box)):
                hull[index, LOWER] = min(hull[index, LOWER], part[index, LOWER])
                hull[index, UPPER] = max(hull[index, UPPER], part[index, UPPER])
        if is_last:
            break
    copy_ranges(hull, box, len(box))
    return held > 0


@routine
def shave_some(tape: Tape, space: Workspace, rows: Indices, bench: Bench) -> bool:
    """The variables in order of their smears, until it stops paying."""
    measure_smears(tape, bench.box, rows, bench.smears)
    idle = 0
    while idle < _MOST_IDLE_SHAVES:
        chosen, most = -1, 0.0
        for j in range(tape.variable_count):
            if bench.smears[j] > most and 0 < finite_width(bench.box, j) < LARGEST:
                chosen, most = j, bench.smears[j]
        if chosen < 0:
            break
        bench.smears[chosen] = 0.0
        if not _shave(tape, space, bench, chosen):
            return False
        idle = 0 if gain(bench.box, bench.widths) > _WORTH_A_SHAVE else idle + 1
    return True


@routine
def converge(tape: Tape, space: Workspace, rows: Rows, bench: Bench) -> bool:
    """Propagation and Newton steps in turn. Near a simple root they leave only rounding, or nothing."""
    box, account, count, gained = bench.box, bench.accounts[0], tape.variable_count, INF
    for _ in range(_MOST_NEWTON_STEPS):
        account.work += account.propagation
        if not _propagate((tape, space, box, _ROUNDS)):
            return False
        if gained + gain(box, bench.widths) < _WORTH_A_STEP:
            break
        for j in range(count):
            bench.lows[0, j], bench.highs[0, j] = box[j, LOWER], box[j, UPPER]
        account.work += account.newton
        # This leaves each node's range, line and form in the workspace.
        _bound_cells((tape, space, box, bench.lows, bench.highs, bench.output, True, bench.table))
        if bench.table[0, 0, LOWER] > bench.table[0, 0, UPPER] or not newton_step(tape, space, rows):
            return False
        _take_ranges(space.ranges, box, count)
        gained = gain(box, bench.widths)
        if gained < _GOOD_WITHOUT_LP and count <= _MOST_LP_VARIABLES:
            account.work += account.hull
            if not polytope_hull(tape, space, rows):
                return False
            _take_ranges(space.ranges, box, count)
    return True
