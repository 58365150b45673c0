"""A dense dual simplex for a tiny LP: least cost.u with rows.u <= sides and each u in [-1, 1].

Its multipliers are only hints. The bound that they give is computed elsewhere, with outward rounding.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.numerics.jit import Floats, Indices, Matrix, routine
from ddlang.numerics.rounding import INF

_TOLERANCE = 1e-9
_A_BOUND = -1


class TinyLp(NamedTuple):
    rows: Matrix
    sides: Floats
    multipliers: Floats
    vertex: Floats
    #: The constraints that meet at the vertex, the inverse of their matrix, and their multipliers.
    active: Indices
    inverse: Matrix
    duals: Floats
    pivots: Floats


def make_tiny_lp(rows: int, columns: int) -> TinyLp:
    return TinyLp(
        np.zeros((rows, columns)), np.zeros(rows), np.zeros(rows), np.zeros(columns),
        np.zeros(columns, np.int32), np.zeros((columns, columns)), np.zeros(columns), np.zeros(columns),
    )  # fmt: skip


@routine
def _most_violated(lp: TinyLp, count: int) -> tuple[int, float]:
    """A row's number, or count + j for a bound of column j."""
    worst, violation = -1, _TOLERANCE
    for j in range(len(lp.vertex)):
        if abs(lp.vertex[j]) - 1 > violation:
            worst, violation = count + j, abs(lp.vertex[j]) - 1
    for k in range(count):
        excess = -lp.sides[k]
        for j in range(len(lp.vertex)):
            excess += lp.rows[k, j] * lp.vertex[j]
        if excess > violation:
            worst, violation = k, excess
    return worst, violation


@routine
def _leaving(lp: TinyLp, count: int, entering: int) -> int:
    leaving, least = -1, INF
    for i in range(len(lp.vertex)):
        if entering >= count:
            pivot = lp.inverse[entering - count, i] * (1.0 if lp.vertex[entering - count] > 0 else -1.0)
        else:
            pivot = 0.0
            for j in range(len(lp.vertex)):
                pivot += lp.rows[entering, j] * lp.inverse[j, i]
        lp.pivots[i] = pivot
        if pivot > _TOLERANCE and (lp.duals[i] + 1e-14) / pivot < least:
            leaving, least = i, (lp.duals[i] + 1e-14) / pivot
    return leaving


@routine
def solve_tiny_lp(lp: TinyLp, count: int, cost: Floats) -> bool:
    """Set multipliers for the first `count` rows. False: they are a ray, as the rows have no common point."""
    size, is_feasible = len(lp.vertex), True
    for k in range(count):
        lp.multipliers[k] = 0.0
    for j in range(size):
        for i in range(size):
            lp.inverse[j, i] = 0.0
        lp.vertex[j] = lp.inverse[j, j] = -1.0 if cost[j] >= 0 else 1.0
        lp.active[j], lp.duals[j] = _A_BOUND, abs(cost[j])
    for _ in range(10 + 4 * size):
        entering, violation = _most_violated(lp, count)
        if entering < 0:
            break
        leaving = _leaving(lp, count, entering)
        if leaving < 0:
            for i in range(size):
                lp.duals[i] = -lp.pivots[i]
            if entering < count:
                lp.multipliers[entering] = 1.0
            is_feasible = False
            break
        step = lp.duals[leaving] / lp.pivots[leaving]
        for j in range(size):
            direction = lp.inverse[j, leaving] / lp.pivots[leaving]
            for i in range(size):
                lp.inverse[j, i] -= lp.pivots[i] * direction
            lp.inverse[j, leaving] = direction
            lp.vertex[j] -= violation * direction
            lp.duals[j] = max(0.0, lp.duals[j] - step * lp.pivots[j])
        lp.active[leaving], lp.duals[leaving] = entering if entering < count else _A_BOUND, step
    for i in range(size):
        if lp.active[i] != _A_BOUND and 0 < lp.duals[i] < INF:
            lp.multipliers[lp.active[i]] += lp.duals[i]
    return is_feasible
