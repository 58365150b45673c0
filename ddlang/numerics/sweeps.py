"""Passes over a whole tape: propagation, and bounds for batches of cells."""

from __future__ import annotations

from ddlang.numerics.backward import EMPTY, sweep_back
from ddlang.numerics.forward import LATELY, enclose_node, has_moved, restrict
from ddlang.numerics.intervals import scale
from ddlang.numerics.jit import Cube, Indices, Matrix, kernel, routine
from ddlang.numerics.lines import linearize_node, set_variable_form, substitute_back
from ddlang.numerics.rounding import INF, add_down, add_up
from ddlang.numerics.tape import (
    DEFINED,
    FIRST_SLOPE,
    LOWER,
    OFFSET_LOWER,
    OFFSET_UPPER,
    UPPER,
    Tape,
    Workspace,
)

_WORTH_A_ROUND = 0.02


@routine
def load_limits(space: Workspace, limits: Matrix) -> None:
    for index in range(len(space.ranges)):
        target = space.ranges[index]
        target.lower, target.upper = limits[index, LOWER], limits[index, UPPER]
        target.hole_lower, target.hole_upper, target.adjoint, target.moved_in = INF, -INF, 0.0, 0


@routine
def sweep_forward(tape: Tape, space: Workspace, with_lines: bool, since: int) -> int:
    """Narrow every node, first to last. It returns the node whose range became empty, or -1.

    With the number of a sweep as `since`, it passes over those for which nothing has moved since that began.
    """
    for index in range(tape.variable_count):
        if not restrict(tape.nodes[index], space.ranges[index], -INF, INF):
            return index
        if with_lines:
            set_variable_form(space, index)
    for index in range(tape.variable_count, len(tape.nodes)):
        if since > 0 and not has_moved(tape, space, index, since):
            continue
        if not enclose_node(tape, space, index) or (with_lines and not linearize_node(tape, space, index)):
            return index
    return -1


@routine
def _end_sweep(space: Workspace, number: int) -> None:
    for index in range(len(space.ranges)):
        target = space.ranges[index]
        target.moved_in = number if target.moved_in == LATELY else target.moved_in


@kernel
def propagate(tape: Tape, space: Workspace, box: Matrix, rounds: int) -> bool:
    """Shrink a range for each node, in place, losing no point that keeps them all. False: there is none.

    With no rounds, ranges are only passed forward.
    """
    load_limits(space, box)
    share = 1.0
    for step in range(rounds + 1):
        if sweep_forward(tape, space, False, 2 * step) >= 0:
            return False
        if step == rounds or share < _WORTH_A_ROUND:
            break
        _end_sweep(space, 2 * step + 1)
        share = sweep_back(tape, space, 2 * step)
        _end_sweep(space, 2 * step + 2)
        if share == EMPTY:
            return False
        if share == 0:
            break
    for index in range(len(tape.nodes)):
        box[index, LOWER], box[index, UPPER] = space.ranges[index].lower, space.ranges[index].upper
    return True


@kernel
def bound_cells(
    tape: Tape,
    space: Workspace,
    limits: Matrix,
    lows: Matrix,
    highs: Matrix,
    outputs: Indices,
    with_lines: bool,
    result: Cube,
) -> None:
    """Fill result[cell, output] with a range and, if asked, a linear bound. An empty cell gets (INF, -INF).

    On the cell, output - slopes.x lies between the offsets. `limits` are one set for all cells, or each
    cell's in turn. With no outputs, a cell's limits become its nodes' ranges.
    """
    for cell in range(len(lows)):
        start = cell * len(tape.nodes) if len(limits) > len(tape.nodes) else 0
        load_limits(space, limits[start:])
        for j in range(tape.variable_count):
            space.ranges[j].lower, space.ranges[j].upper = lows[cell, j], highs[cell, j]
        is_empty, is_defined = sweep_forward(tape, space, with_lines, 0) >= 0, True
        for index in range(tape.variable_count, len(tape.nodes)):
            is_defined &= space.ranges[index].defined
        for index in range(0 if len(outputs) else len(tape.nodes)):
            source = space.ranges[index]
            limits[start + index, LOWER], limits[start + index, UPPER] = source.lower, source.upper
        for output in range(len(outputs)):
            row, target = result[cell, output], space.ranges[outputs[output]]
            lower, upper = (INF, -INF) if is_empty else (target.lower, target.upper)
            row[OFFSET_LOWER], row[OFFSET_UPPER], row[DEFINED] = lower, upper, is_defined and not is_empty
            for j in range(tape.variable_count):
                row[FIRST_SLOPE + j] = 0.0
            if with_lines and not is_empty:
                for index in range(len(tape.nodes)):
                    space.ranges[index].adjoint = 0.0
                target.adjoint = 1.0
                low, high = substitute_back(tape, space)
                if high - low < upper - lower:
                    row[OFFSET_LOWER], row[OFFSET_UPPER] = low, high
                    for j in range(tape.variable_count):
                        source = space.ranges[j]
                        row[FIRST_SLOPE + j] = source.adjoint
                        least, most = scale(source.adjoint, source.lower, source.upper)
                        low, high = add_down(low, least), add_up(high, most)
                    lower, upper = max(lower, low), min(upper, high)
            row[LOWER], row[UPPER] = lower, upper
