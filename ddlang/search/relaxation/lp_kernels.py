"""Scaling an LP for the simplex code, and proving a bound from whatever duals come back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.numerics.intervals import multiply
from ddlang.numerics.jit import Flags, Floats, Indices, Matrix, kernel, routine
from ddlang.numerics.rounding import INF, add_down, add_up, div_up, mul_down, mul_up
from ddlang.numerics.sparse import Rows
from ddlang.numerics.tape import LOWER, UPPER
from ddlang.simplex.factors import nearest_end
from ddlang.simplex.layout import AT_LOWER, AT_UPPER, FREE_NONBASIC, IDLE, Basis, Simplex, Sparse

# HiGHS drops entries up to 1e-9, and takes 1e20 for infinity.
_SMALLEST_ENTRY = 2e-9
_LARGEST_SIDE = 1e18


class Scaling(NamedTuple):
    """The simplex sees u, where x = shift + scale*u, and the rows that can bind, each times its factor."""

    shifts: Floats
    scales: Floats
    factors: Floats
    #: 1 or -1 for a column with one infinite end, and otherwise 0. And whether a row limits it that way.
    toward_infinity: Floats
    is_blocked: Flags
    #: For each constraint of the simplex, its place in a basis that has all the rows.
    numbers: Indices


@routine
def _power_of_two(x: float) -> float:
    """Scaling by these is exact, so duals that are round numbers stay round."""
    bits = np.float64(min(max(x, 1e-150), 1e150)).view(np.int64)
    return float(np.int64(bits >> 52 << 52).view(np.float64))


@routine
def _side(value: float, infinity: float) -> float:
    return value if abs(value) < _LARGEST_SIDE else infinity


@routine
def _set_constraint(lp: Simplex, number: int, lower: float, upper: float, side: int) -> None:
    lp.lower[number], lp.upper[number] = lower, upper = _side(lower, -INF), _side(upper, INF)
    is_gone = (
        side == FREE_NONBASIC or (side == AT_LOWER and lower == -INF) or (side == AT_UPPER and upper == INF)
    )
    lp.basis[number] = nearest_end(lower, upper) if is_gone else side


@routine
def _transpose(by_row: Sparse, height: int, by_column: Sparse) -> None:
    starts = by_column.starts
    for j in range(len(starts)):
        starts[j] = 0
    for k in range(by_row.starts[height]):
        starts[by_row.places[k] + 2] += 1
    for j in range(2, len(starts)):
        starts[j] += starts[j - 1]
    for i in range(height):
        for k in range(by_row.starts[i], by_row.starts[i + 1]):
            place = starts[by_row.places[k] + 1]
            by_column.places[place], by_column.values[place] = i, by_row.values[k]
            starts[by_row.places[k] + 1] += 1


@routine
def _is_blocked(lp: Simplex, column: int, way: float) -> bool:
    for k in range(lp.by_column.starts[column], lp.by_column.starts[column + 1]):
        row = lp.by_column.places[k]
        if lp.upper[row] < INF if way * lp.by_column.values[k] > 0 else lp.lower[row] > -INF:
            return True
    return False


@kernel
def scale_lp(rows: Rows, box: Matrix, reference: Floats, basis: Basis, scaling: Scaling, lp: Simplex) -> None:
    """`reference` is a guess at the solution's magnitudes."""
    by_row, width = lp.by_row, len(box)
    for j in range(width):
        lower, upper = box[j, LOWER], box[j, UPPER]
        shift = min(max(0.0, lower), upper)
        size = min(max(abs(lower), abs(upper)), max(1.0, abs(shift), abs(reference[j])))
        scale = _power_of_two(min(max(upper - lower, 1e-3 * size), size) if size > 1e-40 else 1e-3)
        scaling.shifts[j], scaling.scales[j], scaling.numbers[j] = shift, scale, j
        _set_constraint(lp, j, (lower - shift) / scale, (upper - shift) / scale, int(basis[j]))
        by_row.starts[j], by_row.places[j], by_row.values[j] = j, j, 1.0
    by_row.starts[width] = height = width
    for i in range(len(rows.sides)):
        if rows.sides[i, LOWER] == -INF and rows.sides[i, UPPER] == INF:
            continue
        largest = activity = least = most = 0.0
        for k in range(rows.starts[i], rows.starts[i + 1]):
            largest = max(largest, abs(rows.values[k]) * scaling.scales[rows.columns[k]])
            activity += rows.values[k] * scaling.shifts[rows.columns[k]]
        factor, count = 1 / _power_of_two(largest) if largest > 0 else 1.0, int(by_row.starts[height])
        lower, upper = (rows.sides[i, LOWER] - activity) * factor, (rows.sides[i, UPPER] - activity) * factor
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j = rows.columns[k]
            value = rows.values[k] * scaling.scales[j] * factor
            if value == 0 or (lp.lower[j] == lp.upper[j] and basis[j] != IDLE):
                continue
            low, high = (
                min(value * lp.lower[j], value * lp.upper[j]),
                max(value * lp.lower[j], value * lp.upper[j]),
            )
            if _SMALLEST_ENTRY < abs(value) < 1e3:
                by_row.places[count], by_row.values[count], least, most = j, value, least + low, most + high
                count += 1
            else:
                lower, upper = lower - high, upper - low
        can_bind = lower > least or upper < most or basis[width + i] != IDLE
        if can_bind and (abs(lower) < _LARGEST_SIDE or abs(upper) < _LARGEST_SIDE):
            _set_constraint(lp, height, lower, upper, int(basis[width + i]))
            scaling.factors[height], scaling.numbers[height] = factor, width + i
            height += 1
            by_row.starts[height] = count
    _transpose(by_row, height, lp.by_column)
    for j in range(width):
        way = (1.0 if lp.upper[j] == INF else 0.0) - (1.0 if lp.lower[j] == -INF else 0.0)
        scaling.toward_infinity[j], scaling.is_blocked[j] = way, way != 0 and _is_blocked(lp, j, way)
    lp.states[0].height, lp.states[0].is_factored = height, False


@routine
def add_row(rows: Rows, row: int, factor: float, totals: Matrix) -> None:
    """Add a multiple of a row to the enclosures of each column's total."""
    for k in range(rows.starts[row], rows.starts[row + 1]):
        j, low, high = rows.columns[k], mul_down(factor, rows.values[k]), mul_up(factor, rows.values[k])
        if rows.errors[k] != 0:
            doubt = mul_up(abs(factor), rows.errors[k])
            low, high = add_down(low, -doubt), add_up(high, doubt)
        totals[j, LOWER], totals[j, UPPER] = add_down(totals[j, LOWER], low), add_up(totals[j, UPPER], high)


@kernel
def prove_bound(rows: Rows, box: Matrix, duals: Floats, reduced: Matrix) -> tuple[float, float]:
    """Bound cost.x from any duals at all (Neumaier and Shcherbina).

    `reduced` holds an enclosure of each cost, and is left with enclosures of the reduced costs. The result
    is (b, r): cost.x >= b - r*m, where m is the largest magnitude in a column with an infinite end.
    """
    bound = residual = 0.0
    for i in range(len(rows.sides)):
        dual = duals[i]
        side = rows.sides[i, LOWER if dual > 0 else UPPER]
        if not (0 < abs(dual) < INF and abs(side) < INF):
            continue
        bound = add_down(bound, mul_down(dual, side))
        add_row(rows, i, -dual, reduced)
    for j in range(len(box)):
        least = multiply(reduced[j, LOWER], reduced[j, UPPER], box[j, LOWER], box[j, UPPER])[0]
        if least == -INF:
            size = max(abs(reduced[j, LOWER]), abs(reduced[j, UPPER]))
            is_unbounded = box[j, LOWER] == -INF or box[j, UPPER] == INF
            residual = add_up(residual, size if is_unbounded else INF)
        else:
            bound = add_down(bound, least)
    return bound, residual


@kernel
def limit_by_reduced_costs(box: Matrix, nodes: Indices, reduced: Matrix, room: float) -> None:
    """Keep each column within the reach of its best end that `room` pays for, where that gains much."""
    for j in range(len(nodes)):
        lower, upper = box[nodes[j], LOWER], box[nodes[j], UPPER]
        price = max(reduced[j, LOWER], -reduced[j, UPPER])
        reach = div_up(room, price) if price > 0 else INF
        if reach < 0.99 * (upper - lower):
            if reduced[j, LOWER] > 0:
                box[nodes[j], UPPER] = min(upper, add_up(lower, reach)) if lower > -INF else upper
            else:
                box[nodes[j], LOWER] = max(lower, add_down(upper, -reach)) if upper < INF else lower
