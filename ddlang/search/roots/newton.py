"""Interval Newton steps on the rows' linear enclosures, which hold across kinks, jumps and poles.

Floats only choose weights for the rows: by elimination, as Hansen and Sengupta's preconditioner, or by an LP
for each end of each variable. The weighted sum is enclosed with outward rounding, so any weights are safe.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.numerics.forward import restrict
from ddlang.numerics.intervals import divide_by_positive, scale
from ddlang.numerics.jit import Flags, Floats, Indices, Matrix, routine
from ddlang.numerics.lines import substitute_back
from ddlang.numerics.rounding import INF, add_down, add_up
from ddlang.numerics.tape import Tape, Workspace
from ddlang.numerics.tiny_lp import TinyLp, make_tiny_lp, solve_tiny_lp

#: A pivot below this share of its row's error would spread more error than it removes.
_LEAST_PIVOT = 0.1
#: Once a vertex has been this far out in the unit box, that end is not worth an LP.
_NEAR_AN_END = 0.9


class Rows(NamedTuple):
    #: The nodes with a limit. The first len(tableau) are equations.
    nodes: Indices
    weights: Floats
    #: For each equation: its slopes in the unit box, and then its weights on all the equations.
    tableau: Matrix
    #: The error of each equation's lines, that of each row of the tableau, and whether that had its pivot.
    errors: Floats
    sum_errors: Floats
    is_used: Flags
    lp: TinyLp
    cost: Floats
    #: For each row of the LP: its place in `nodes`, and the factor from that node to the row.
    places: Indices
    factors: Floats
    #: For each variable's lower and upper end, whether a vertex of the LP has touched it.
    is_reached: Flags


def make_rows(equations: Indices, inequalities: Indices, variables: int) -> Rows:
    height, count = len(equations), len(equations) + len(inequalities)
    return Rows(
        np.concatenate([equations, inequalities]).astype(np.int32), np.zeros(count),
        np.zeros((height, variables + height)), np.zeros(height), np.zeros(height), np.zeros(height, bool),
        make_tiny_lp(2 * count, variables), np.zeros(variables), np.zeros(2 * count, np.int32),
        np.zeros(2 * count), np.zeros(2 * variables, bool),
    )  # fmt: skip


@routine
def _narrow_by_sum(tape: Tape, space: Workspace, rows: Rows) -> bool:
    """Narrow each variable by the rows' weighted sum. False: no point keeps it."""
    ranges = space.ranges
    for index in range(len(ranges)):
        ranges[index].adjoint = 0.0
    least = most = 0.0
    for i in range(len(rows.nodes)):
        source = ranges[rows.nodes[i]]
        if 0 < abs(rows.weights[i]) < INF:
            source.adjoint = rows.weights[i]
            low, high = scale(source.adjoint, source.lower, source.upper)
            least, most = add_down(least, low), add_up(most, high)
    low, high = substitute_back(tape, space)
    if not high - low < INF:
        return True
    # The sum of adjoint*variable lies in [least, most]. Less its own range, that must hold 0.
    least, most = add_down(least, -high), add_up(most, -low)
    for j in range(tape.variable_count):
        if not abs(ranges[j].adjoint) < INF:
            return True
        low, high = scale(ranges[j].adjoint, ranges[j].lower, ranges[j].upper)
        least, most = add_down(least, -high), add_up(most, -low)
    if least > 0 or most < 0:
        return False
    for j in range(tape.variable_count):
        target, slope = ranges[j], abs(ranges[j].adjoint)
        if slope * (target.upper - target.lower) > min(-least, most):
            low, high = scale(target.adjoint, target.lower, target.upper)
            # Its own term is taken out again, by the very numbers that went in.
            low, high = divide_by_positive(add_down(least, high), add_up(most, low), slope, slope)
            if target.adjoint < 0:
                low, high = -high, -low
            if not restrict(tape.nodes[j], target, low, high):
                return False
    return True


@routine
def _eliminate(rows: Rows, count: int) -> None:
    """Gauss and Jordan's method. Each pivot is the largest beside its row's error, which it spreads."""
    tableau, height = rows.tableau, len(rows.tableau)
    for _ in range(min(height, count)):
        row, column, best = -1, -1, _LEAST_PIVOT
        for i in range(height):
            for j in range(0 if rows.is_used[i] else count):
                if abs(tableau[i, j]) > best * rows.sum_errors[i]:
                    row, column, best = i, j, abs(tableau[i, j]) / rows.sum_errors[i]
        if row < 0:
            break
        rows.is_used[row] = True
        for i in range(height):
            if i != row and tableau[i, column] != 0:
                factor, error = tableau[i, column] / tableau[row, column], 0.0
                for j in range(count + height):
                    tableau[i, j] -= factor * tableau[row, j]
                for k in range(height):
                    error += abs(tableau[i, count + k]) * rows.errors[k]
                tableau[i, column], rows.sum_errors[i] = 0.0, error


@routine
def newton_step(tape: Tape, space: Workspace, rows: Rows) -> bool:
    """It needs the lines of a forward sweep. The equations need not be as many as the variables."""
    count, height = tape.variable_count, len(rows.tableau)
    for i in range(height):
        source = space.ranges[rows.nodes[i]]
        for j in range(count):
            rows.tableau[i, j] = space.forms[rows.nodes[i], j]
        for k in range(height):
            rows.tableau[i, count + k] = 1.0 if k == i else 0.0
        error = source.form_upper - source.form_lower + source.upper - source.lower
        rows.errors[i] = rows.sum_errors[i] = error
        rows.is_used[i] = False
    _eliminate(rows, count)
    for i in range(height):
        for k in range(len(rows.nodes)):
            rows.weights[k] = rows.tableau[i, count + k] if k < height else 0.0
        if not _narrow_by_sum(tape, space, rows):
            return False
    return True


@routine
def _gather(space: Workspace, rows: Rows) -> int:
    """Give the LP each side of a row that cuts into the unit box, and count them."""
    height = 0
    for i in range(len(rows.nodes)):
        source = space.ranges[rows.nodes[i]]
        for side in range(2):
            room = source.upper - source.form_lower if side else source.form_upper - source.lower
            if room < source.form_radius and source.form_radius > 0:
                factor = (1.0 if side else -1.0) / source.form_radius
                for j in range(len(rows.cost)):
                    rows.lp.rows[height, j] = factor * space.forms[rows.nodes[i], j]
                rows.lp.sides[height] = room / source.form_radius
                rows.places[height], rows.factors[height] = i, factor
                height += 1
    return height


@routine
def polytope_hull(tape: Tape, space: Workspace, rows: Rows) -> bool:
    """Shrink the box to the hull of the rows' linear enclosures. It needs the lines of a forward sweep."""
    count, height = tape.variable_count, _gather(space, rows)
    for end in range(2 * count):
        rows.is_reached[end] = height == 0 or space.ranges[end >> 1].form_radius == 0
    for end in range(2 * count):
        if rows.is_reached[end]:
            continue
        for j in range(count):
            rows.cost[j] = 0.0
        rows.cost[end >> 1] = -1.0 if end & 1 else 1.0
        is_feasible = solve_tiny_lp(rows.lp, height, rows.cost)
        for j in range(count):
            if is_feasible and abs(rows.lp.vertex[j]) > _NEAR_AN_END:
                rows.is_reached[2 * j + (rows.lp.vertex[j] > 0)] = True
        if rows.is_reached[end]:
            continue
        for i in range(len(rows.nodes)):
            rows.weights[i] = 0.0
        for k in range(height):
            rows.weights[rows.places[k]] += rows.lp.multipliers[k] * rows.factors[k]
        if not _narrow_by_sum(tape, space, rows):
            return False
    return True
