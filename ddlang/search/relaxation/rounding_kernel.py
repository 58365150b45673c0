"""Mixed-integer rounding of a weighted sum of rows, rounded outward after Cook, Dash, Fukasawa and Goycoolea.

Each row is an equation with a slack, which is numbered after the columns. Each of these is then measured
from one of its bounds, so that it is at least 0 and its coefficient may be rounded down.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.numerics.intervals import multiply, scale
from ddlang.numerics.jit import Flags, Floats, Indices, Matrix, kernel, routine
from ddlang.numerics.rounding import INF, add_down, add_up, div_down, mul_down, mul_up
from ddlang.numerics.sparse import Rows
from ddlang.numerics.tape import LOWER, UPPER
from ddlang.search.relaxation.lp_kernels import add_row

_LEAST_FRACTION = 0.03
_MOST_DIVISORS = 8


class Rounding(NamedTuple):
    """For each column, then each slack: its range, its value at the LP's point, and whether it is whole."""

    ranges: Matrix
    point: Floats
    is_whole: Flags
    #: It ends with bounds on the cut's coefficients.
    coefficients: Matrix
    #: Scratch, for those with a coefficient: the number, the bound, the side of that, and the coefficient.
    members: Indices
    bounds: Floats
    ways: Floats
    weights: Floats


@routine
def _from_bounds(rounding: Rounding) -> tuple[int, float]:
    """The number of members, and the right side. It clears the coefficients."""
    count, side = 0, 0.0
    for j in range(len(rounding.point)):
        low, high = rounding.coefficients[j, LOWER], rounding.coefficients[j, UPPER]
        if low != 0 or high != 0:
            lower, upper = rounding.ranges[j, LOWER], rounding.ranges[j, UPPER]
            way = 1.0 if rounding.point[j] - lower <= upper - rounding.point[j] else -1.0
            bound, weight = (lower, low) if way > 0 else (upper, -high)
            side = add_up(side, -multiply(low, high, bound, bound)[0]) if abs(bound) < INF else INF
            if lower < upper:
                rounding.members[count], rounding.bounds[count] = j, bound
                rounding.ways[count], rounding.weights[count], count = way, weight, count + 1
            rounding.coefficients[j, LOWER] = rounding.coefficients[j, UPPER] = 0.0
    return count, side


@routine
def _rounded(weight: float, fraction: float, is_whole: bool) -> float:
    if not is_whole:
        return div_down(min(weight, 0.0), add_down(1.0, -fraction))
    whole = np.floor(weight)
    return add_down(
        whole, div_down(max(0.0, add_down(add_down(weight, -whole), -fraction)), add_up(1.0, -fraction))
    )


@routine
def _depth(rounding: Rounding, count: int, side: float, factor: float) -> float:
    side = mul_up(factor, side)
    fraction, excess, norm = side - np.floor(side), -np.floor(side), 1e-12
    if not (_LEAST_FRACTION < fraction < 1 - _LEAST_FRACTION and abs(side) < 1e9):
        return 0.0
    for k in range(count):
        j = rounding.members[k]
        weight = _rounded(factor * rounding.weights[k], fraction, rounding.is_whole[j])
        excess += weight * abs(rounding.point[j] - rounding.bounds[k])
        norm += weight * weight
    return float(excess / np.sqrt(norm))


@kernel
def round_rows(rows: Rows, chosen: Indices, multipliers: Floats, rounding: Rounding) -> float:
    """The right side of the deepest cut from this sum of rows, or INF if none is violated."""
    width = len(rounding.point) - len(rows.sides)
    for j in range(len(rounding.point)):
        rounding.coefficients[j, LOWER] = rounding.coefficients[j, UPPER] = 0.0
    for k in range(len(chosen)):
        add_row(rows, chosen[k], multipliers[k], rounding.coefficients)
        rounding.coefficients[width + chosen[k], LOWER] = rounding.coefficients[
            width + chosen[k], UPPER
        ] = -multipliers[k]
    count, side = _from_bounds(rounding)
    best, deepest, tried = 0.0, 1e-5, 0
    for k in range(count if side < INF else 0):
        j, size = rounding.members[k], abs(rounding.weights[k])
        if (
            rounding.is_whole[j]
            and size > 1e-6
            and abs(rounding.point[j] - rounding.bounds[k]) > 1e-6
            and tried < _MOST_DIVISORS
        ):
            tried += 1
            for times in (1.0, 2.0, 4.0):
                depth = _depth(rounding, count, side, times / size)
                if depth > deepest:
                    best, deepest = times / size, 1.001 * depth
    if best == 0:
        return INF
    side = mul_up(best, side)
    upper = np.floor(side)
    fraction = add_up(side, -upper)
    for k in range(count):
        j = rounding.members[k]
        weight = rounding.ways[k] * _rounded(
            mul_down(best, rounding.weights[k]), fraction, rounding.is_whole[j]
        )
        upper = add_up(upper, scale(weight, rounding.bounds[k], rounding.bounds[k])[1])
        if j < width:
            rounding.coefficients[j, LOWER] = rounding.coefficients[j, UPPER] = weight
        elif weight != 0:
            add_row(rows, j - width, weight, rounding.coefficients)
    return float(upper)
