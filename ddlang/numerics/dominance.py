"""The monotonicity test: a variable that only raises the objective, and is not locked, goes to its end."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.numerics.backward import EMPTY
from ddlang.numerics.forward import enclose_node
from ddlang.numerics.intervals import Interval, multiply
from ddlang.numerics.jit import Indices, Matrix, routine
from ddlang.numerics.rounding import INF, add_down, add_up
from ddlang.numerics.slopes import local_slopes
from ddlang.numerics.tape import LOWER, SAME, UNARY, UPPER, Tape, Workspace

_DOWN_LOCK, _UP_LOCK, _BOTH_LOCKS = 1, 2, 3
#: The share of its width by which a box is widened.
_MARGIN = 1e-3
#: A true limit lies within this share of its float, or this near to it.
_ROUNDING, _NEAR_ZERO = 1e-10, 1e-100


class Dominance(NamedTuple):
    """Room for each node's range without limits, the objective's slopes in it, and its locks."""

    space: Workspace
    slopes: Matrix
    locks: Indices


@routine
def _surely_within(tape: Tape, limits: Matrix, index: int) -> Interval:
    """Limits are rounded outward, and an exact check may refute a point that was moved onto one."""
    lower, upper = limits[index, LOWER], limits[index, UPPER]
    above, below = _ROUNDING * abs(lower) + _NEAR_ZERO, _ROUNDING * abs(upper) + _NEAR_ZERO
    if tape.nodes[index].integral:
        above, below = np.floor(above), np.floor(below)
    return lower + above if lower > -INF else lower, upper - below if upper < INF else upper


@routine
def _enclose_widened(tape: Tape, space: Workspace, limits: Matrix, room: Dominance) -> bool:
    for index in range(len(tape.nodes)):
        source, target = space.ranges[index], room.space.ranges[index]
        target.hole_lower, target.hole_upper = INF, -INF
        if index < tape.variable_count:
            width = source.upper - source.lower
            margin = 0.0 if tape.nodes[index].integral or width == INF else _MARGIN * width
            target.lower = min(source.lower, max(source.lower - margin, limits[index, LOWER]))
            target.upper = max(source.upper, min(source.upper + margin, limits[index, UPPER]))
        else:
            target.lower, target.upper = -INF, INF
            if not enclose_node(tape, room.space, index):
                return False
    return True


@routine
def _sweep_back(tape: Tape, limits: Matrix, objective: int, room: Dominance) -> None:
    """A limit that may be broken locks its node, and an operation that may fail locks its operands."""
    ranges, slopes, locks = room.space.ranges, room.slopes, room.locks
    for index in range(len(tape.nodes)):
        slopes[index, LOWER] = slopes[index, UPPER] = 1.0 if index == objective else 0.0
        least, most = _surely_within(tape, limits, index) if index >= tape.variable_count else (-INF, INF)
        locks[index] = _DOWN_LOCK * (ranges[index].lower < least)
        locks[index] |= _UP_LOCK * (index != objective and ranges[index].upper > most)
    for index in range(len(tape.nodes) - 1, tape.variable_count - 1, -1):
        node, lock = tape.nodes[index], locks[index]
        lower, upper = slopes[index, LOWER], slopes[index, UPPER]
        # A table is only ever a second form, and the first has the conditions.
        may_fail = not (
            ranges[index].defined or (node.operation == UNARY and tape.functions[node.function].table)
        )
        last = node.first + 1 if node.operation == SAME else node.last
        for k in range(node.first, last if may_fail or lock or lower != 0 or upper != 0 else 0):
            below = tape.operands[k].node
            if may_fail:
                locks[below] = _BOTH_LOCKS
            elif ranges[below].lower < ranges[below].upper:
                low, high = local_slopes(tape, ranges, index, k)
                locks[below] |= lock * (high > 0) | ((lock >> 1 | lock << 1) & _BOTH_LOCKS) * (low < 0)
                low, high = multiply(lower, upper, low, high)
                slopes[below, LOWER] = add_down(slopes[below, LOWER], low)
                slopes[below, UPPER] = add_up(slopes[below, UPPER], high)


@routine
def drop_dominated(tape: Tape, space: Workspace, limits: Matrix, objective: int, room: Dominance) -> float:
    """1 if a variable went to an end of its range, 0 if none did, and EMPTY if the box can go.

    It can if a step just beyond that end improves every feasible point of it by a fixed amount. The infimum
    is then approached elsewhere, even if it is never attained. `limits` start with the whole search's box.
    """
    if not _enclose_widened(tape, space, limits, room):
        return 0.0
    _sweep_back(tape, limits, objective, room)
    found = 0.0
    for j in range(tape.variable_count):
        target, wide = space.ranges[j], room.space.ranges[j]
        lower, upper = room.slopes[j, LOWER], room.slopes[j, UPPER]
        least, most = _surely_within(tape, limits, j)
        if lower >= 0 and not room.locks[j] & _DOWN_LOCK and target.lower > -INF:
            if lower > 0 and max(wide.lower, least) < target.lower:
                return EMPTY
            if max(target.lower, least) < target.upper:
                target.upper, found = max(target.lower, least), 1.0
        elif upper <= 0 and not room.locks[j] & _UP_LOCK and target.upper < INF:
            if upper < 0 and min(wide.upper, most) > target.upper:
                return EMPTY
            if min(target.upper, most) > target.lower:
                target.lower, found = min(target.upper, most), 1.0
    return found
