"""Scaling an LP for the simplex code, and proving a bound from whatever duals come back."""

from __future__ import annotations

import math
from typing import NamedTuple

from ddlang.numerics.intervals import multiply
from ddlang.numerics.jit import Floats, Indices, Matrix, kernel, routine
from ddlang.numerics.rounding import INF, add_down, add_up, div_up, mul_down, mul_up
from ddlang.numerics.tape import LOWER, UPPER

# HiGHS drops entries up to 1e-9, and takes 1e20 for infinity.
_SMALLEST_ENTRY = 2e-9
_LARGEST_SIDE = 1e18


class Rows(NamedTuple):
    """Sparse rows within their sides. Each true coefficient is within its error of the stored one."""

    starts: Indices
    columns: Indices
    values: Floats
    errors: Floats
    sides: Matrix


class ScaledLp(NamedTuple):
    """What the simplex code sees: x = shift + scale*u, and each row times its factor."""

    starts: Indices
    columns: Indices
    values: Floats
    row_lower: Floats
    row_upper: Floats
    row_factors: Floats
    lower: Floats
    upper: Floats
    shifts: Floats
    scales: Floats


@routine
def _power_of_two(x: float) -> float:
    """Scaling by these is exact, so duals that are round numbers stay round."""
    return math.ldexp(0.5, math.frexp(min(max(x, 1e-150), 1e150))[1])


@routine
def _side(value: float, infinity: float) -> float:
    return value if abs(value) < _LARGEST_SIDE else infinity


@kernel
def scale_lp(rows: Rows, box: Matrix, reference: Floats, scaled: ScaledLp) -> None:
    """`reference` is a guess at the solution's magnitudes."""
    for j in range(len(box)):
        lower, upper = box[j, LOWER], box[j, UPPER]
        shift = min(max(0.0, lower), upper)
        size = min(max(abs(lower), abs(upper)), max(1.0, abs(shift), abs(reference[j])))
        scale = _power_of_two(min(max(upper - lower, 1e-3 * size), size) if size > 1e-40 else 1e-3)
        scaled.shifts[j], scaled.scales[j] = shift, scale
        scaled.lower[j], scaled.upper[j] = (
            _side((lower - shift) / scale, -INF),
            _side((upper - shift) / scale, INF),
        )
    count = 0
    for i in range(len(rows.sides)):
        scaled.starts[i] = count
        largest = activity = 0.0
        for k in range(rows.starts[i], rows.starts[i + 1]):
            largest = max(largest, abs(rows.values[k]) * scaled.scales[rows.columns[k]])
            activity += rows.values[k] * scaled.shifts[rows.columns[k]]
        factor = scaled.row_factors[i] = 1 / _power_of_two(largest) if largest > 0 else 1.0
        lower, upper = (rows.sides[i, LOWER] - activity) * factor, (rows.sides[i, UPPER] - activity) * factor
        for k in range(rows.starts[i], rows.starts[i + 1] if lower > -INF or upper < INF else 0):
            j = rows.columns[k]
            value = rows.values[k] * scaled.scales[j] * factor
            if _SMALLEST_ENTRY < abs(value) < 1e3:
                scaled.columns[count], scaled.values[count] = j, value
                count += 1
            elif value != 0:
                lower -= max(value * scaled.lower[j], value * scaled.upper[j])
                upper -= min(value * scaled.lower[j], value * scaled.upper[j])
        scaled.row_lower[i], scaled.row_upper[i] = _side(lower, -INF), _side(upper, INF)
    scaled.starts[len(rows.sides)] = count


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
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j, doubt = rows.columns[k], mul_up(abs(dual), rows.errors[k])
            reduced[j, LOWER] = add_down(reduced[j, LOWER], add_down(mul_down(-dual, rows.values[k]), -doubt))
            reduced[j, UPPER] = add_up(reduced[j, UPPER], add_up(mul_up(-dual, rows.values[k]), doubt))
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
