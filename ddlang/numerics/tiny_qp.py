"""A tiny convex quadratic on a box, by active sets. Its minimizer is only a hint."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.numerics.jit import Flags, Floats, Matrix, routine


class TinyQp(NamedTuple):
    """The least of gradient.d + d.hessian.d/2 with lower <= d <= upper, which must allow d = 0."""

    hessian: Matrix
    gradient: Floats
    lower: Floats
    upper: Floats
    step: Floats
    factor: Matrix
    direction: Floats
    is_held: Flags


def make_tiny_qp(size: int) -> TinyQp:
    hessian, factor = np.zeros((2, size, size))
    gradient, lower, upper, step, direction = np.zeros((5, size))
    return TinyQp(hessian, gradient, lower, upper, step, factor, direction, np.zeros(size, bool))


@routine
def clear_quadratic(qp: TinyQp) -> None:
    for i in range(len(qp.step)):
        for j in range(i + 1):
            qp.hessian[i, j] = 0.0


@routine
def add_square(qp: TinyQp, weight: float, rows: Matrix, row: int) -> None:
    """Add weight*(row.d)^2. Only the Hessian's lower triangle is kept."""
    for i in range(len(qp.step)):
        for j in range(i + 1):
            qp.hessian[i, j] += 2 * weight * rows[row, i] * rows[row, j]


@routine
def _slope(qp: TinyQp, i: int, damping: float) -> float:
    slope = qp.gradient[i] + damping * qp.hessian[i, i] * qp.step[i]
    for j in range(len(qp.step)):
        slope += qp.hessian[max(i, j), min(i, j)] * qp.step[j]
    return float(slope)


@routine
def _newton_direction(qp: TinyQp, damping: float) -> None:
    """By an LDL factorization of the part that is not held."""
    size, factor, direction = len(qp.step), qp.factor, qp.direction
    for i in range(size):
        direction[i] = 0.0 if qp.is_held[i] else -_slope(qp, i, damping)
        for j in range(i + 1):
            entry = 0.0 if qp.is_held[i] or qp.is_held[j] else qp.hessian[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k] * factor[k, k]
            if j < i:
                factor[i, j] = entry / factor[j, j]
                direction[i] -= factor[i, j] * direction[j]
            else:
                least = 1e-15 * qp.hessian[i, i] + 1e-30 * abs(direction[i]) + 1e-290
                factor[i, i] = max(entry + damping * qp.hessian[i, i], least)
    for i in range(size - 1, -1, -1):
        direction[i] /= factor[i, i]
        for j in range(i + 1, size):
            direction[i] -= factor[j, i] * direction[j]


@routine
def solve_tiny_qp(qp: TinyQp, damping: float) -> None:
    """Set `step`. `damping` adds that share of the Hessian's diagonal."""
    size = len(qp.step)
    for j in range(size):
        qp.step[j], qp.is_held[j] = 0.0, (qp.lower[j] if qp.gradient[j] > 0 else qp.upper[j]) == 0
    for _ in range(3 * size):
        _newton_direction(qp, damping)
        share, changed = 1.0, -1
        for j in range(size):
            room = (qp.upper[j] if qp.direction[j] > 0 else qp.lower[j]) - qp.step[j]
            if abs(room) < share * abs(qp.direction[j]):
                share, changed = abs(room / qp.direction[j]), j
        for j in range(size):
            moved = qp.step[j] + share * qp.direction[j]
            qp.step[j] = min(max(moved, qp.lower[j]), qp.upper[j]) if moved == moved else qp.step[j]
        if changed >= 0:
            qp.step[changed] = qp.upper[changed] if qp.direction[changed] > 0 else qp.lower[changed]
        for j in range(size if changed < 0 else 0):
            if qp.is_held[j] and qp.step[j] != (qp.lower[j] if _slope(qp, j, damping) > 0 else qp.upper[j]):
                changed = j
        if changed < 0:
            break
        qp.is_held[changed] = not qp.is_held[changed]
