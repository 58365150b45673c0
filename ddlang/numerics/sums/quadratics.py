"""The least of any small quadratic on the unit box, from below, by Shor's semidefinite relaxation."""

from __future__ import annotations

import math

import numpy as np

from ddlang.numerics.jit import Cube, Floats, Matrix, kernel, routine
from ddlang.numerics.sums.curves import INF, ROUNDING, Array
from ddlang.numerics.sums.lazy import loaded

_MOST_STEPS = 80


@routine
def _invert(matrix: Matrix, size: int) -> bool:
    """In place, by Gauss and Jordan. False unless it is positive definite."""
    for k in range(size):
        if not matrix[k, k] > 0:
            return False
        pivot, matrix[k, k] = 1 / matrix[k, k], 1.0
        for j in range(size):
            matrix[k, j] *= pivot
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return True


@kernel
def _find_shifts(matrices: Cube, needed: Floats, shifts: Matrix, points: Matrix, scratch: Cube) -> None:
    """A diagonal of small sum that makes each matrix definite, by Newton's method on a barrier.

    Only the last entry may be negative. It stops once the sum is below `needed`, or plainly cannot be.
    """
    size, inverse, hessian, vectors = matrices.shape[1], scratch[0], scratch[1], scratch[2]
    for box in range(len(matrices)):
        shift, total = shifts[box], 0.0
        for i in range(size):
            shift[i] = 1e-100
            for j in range(size):
                shift[i] += 1.2 * abs(matrices[box, i, j])
            total += shift[i]
        barrier = 0.2 * total / size
        for i in range(size):
            shift[i] += barrier
        for _ in range(_MOST_STEPS):
            for i in range(size):
                for j in range(size):
                    inverse[i, j] = matrices[box, i, j] + (shift[i] if i == j else 0.0)
            if not _invert(inverse, size):
                break
            total = 0.0
            for i in range(size):
                total += shift[i]
                points[box, i] = inverse[i, size - 1] / inverse[size - 1, size - 1]
                wall = 1 / shift[i] if i < size - 1 else 0.0
                vectors[0, i] = 1 / barrier - inverse[i, i] - wall
                for j in range(size):
                    hessian[i, j] = inverse[i, j] * inverse[i, j] + (wall * wall if i == j else 0.0)
            if total < needed[box] or not _invert(hessian, size):
                break
            decrement = 0.0
            for i in range(size):
                vectors[1, i] = 0.0
                for j in range(size):
                    vectors[1, i] += hessian[i, j] * vectors[0, j]
                decrement += vectors[1, i] * vectors[0, i]
            for i in range(size):
                shift[i] -= vectors[1, i] / (1 + math.sqrt(abs(decrement)))
            if decrement < 1:
                if 4 * size * barrier < min(total - needed[box], 0.5 * abs(total)):
                    break
                barrier *= 0.25


def least_of_quadratic(slopes: Array, curvature: Array, wanted: Array) -> tuple[Array, Array]:
    """For each slopes.t + t.curvature.t: a bound, no better than is `wanted`, and about the least t."""
    count, last = slopes.shape
    matrices = np.zeros((count, last + 1, last + 1))
    matrices[:, :last, :last], matrices[:, last, :last] = curvature, slopes
    is_finite = np.abs(matrices).sum(axis=(1, 2)) < 1e100
    matrices[~is_finite] = 0.0
    matrices = 0.5 * (matrices + matrices.transpose(0, 2, 1))
    shifts, points = np.zeros((2, count, last + 1))
    needed = np.where(is_finite & (wanted < INF), -wanted, -1e300)
    loaded(_find_shifts)(matrices, needed, shifts, points, np.zeros((3, last + 1, last + 1)))
    # The shifts are only hints: any that leave the matrix indefinite are paid for.
    shifts = np.where(np.abs(shifts) < 1e110, shifts, 0.0)
    shifts[:, :last] = np.maximum(shifts[:, :last], 0.0)
    size = np.abs(matrices).sum(axis=(1, 2)) + np.abs(shifts).sum(axis=1)
    least = np.linalg.eigvalsh(matrices + shifts[:, :, None] * np.eye(last + 1))[:, 0]
    bounds = (last + 1) * (np.minimum(least, 0.0) - ROUNDING * size) - shifts.sum(axis=1)
    return np.where(is_finite, bounds, -INF), np.nan_to_num(points[:, :last]).clip(-1.0, 1.0)
