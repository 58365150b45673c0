"""Gauss and Newton's method on the least sum of squares that a box's forms allow. It gives only hints.

A box's forms are by part, entry and row, as `projection` stacks them. A point has the linear parameters,
and then the unit coordinates of the others.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from ddlang.numerics.jit import Cube, Floats, Matrix, kernel, routine
from ddlang.numerics.tiny_qp import TinyQp, add_square, clear_quadratic, solve_tiny_qp

Cubes = Annotated[NDArray[np.float64], np.float64, 4]

_MOST_STEPS = 12
#: Errors count this much larger, and are at least this share of a value. The multipliers then have a margin
#: that no range of a linear parameter can outweigh.
_MARGIN, _LEAST_ERROR = 1.03, 1e-10
#: The rows of the scratch that follow the parts' values.
_DIVISOR, _RESIDUAL, _ERROR = -3, -2, -1


@routine
def _total(forms: Cube, is_present: Matrix, weights: Floats, point: Floats, values: Matrix) -> float:
    """It leaves each part's values, and each residual as near to 0 as its error allows."""
    parts, entries, size = forms.shape
    count = parts - 2
    for i in range(size):
        values[_RESIDUAL, i] = values[_ERROR, i] = 0.0
    for p in range(parts):
        for i in range(size):
            values[p, i] = forms[p, 0, i]
        for k in range(1, entries - 1):
            t = point[count + k - 1]
            for i in range(size if is_present[p, k] else 0):
                values[p, i] += t * forms[p, k, i]
        c = point[p] if p < count else 1.0
        for i in range(size if p <= count else 0):
            values[_RESIDUAL, i] += c * values[p, i]
            values[_ERROR, i] += abs(c) * (_MARGIN * forms[p, -1, i] + _LEAST_ERROR * abs(forms[p, 0, i]))
    total = 0.0
    for i in range(size):
        residual, error = values[_RESIDUAL, i], values[_ERROR, i]
        values[_RESIDUAL, i] = residual = residual - max(-error, min(residual, error))
        total += weights[i] * residual * residual / values[_DIVISOR, i]
    return total


@routine
def _sign_of(c: float, least: float, most: float) -> float:
    return 1.0 if c > 0 or least >= 0 else -1.0 if c < 0 or most <= 0 else 0.0


@routine
def _turn_idle(
    forms: Cube, is_present: Matrix, weights: Floats, point: Floats, most: Floats, values: Matrix
) -> bool:
    """A coordinate whose parts all have the factor 0 goes to the end that would help them most."""
    parts, entries, size = forms.shape
    count, has_moved = parts - 2, False
    for k in range(1, entries - 1):
        is_idle, slope = True, 0.0
        for p in range(parts):
            is_idle &= not is_present[p, k] or (p < count and point[p] == 0)
        for p in range(count if is_idle else 0):
            for i in range(size if is_present[p, k] else 0):
                pull = weights[i] * values[_RESIDUAL, i] / values[_DIVISOR, i] * forms[p, k, i]
                slope += pull if most[p] > 0 else -pull
        if slope != 0 and slope * point[count + k - 1] != -abs(slope):
            point[count + k - 1], has_moved = -1.0 if slope > 0 else 1.0, True
    return has_moved


@routine
def _linearize(
    forms: Cube,
    is_present: Matrix,
    weights: Floats,
    point: Floats,
    qp: TinyQp,
    jacobian: Matrix,
    values: Matrix,
) -> None:
    """`qp.direction` holds the linear parameters' signs."""
    parts, entries, size = forms.shape
    count = parts - 2
    clear_quadratic(qp)
    for j in range(len(qp.step)):
        qp.gradient[j] = 0.0
    for i in range(size):
        multiplier = values[_RESIDUAL, i] / values[_DIVISOR, i]
        if multiplier == 0:
            continue
        side, pull = 1.0 if multiplier > 0 else -1.0, 2 * weights[i] * multiplier
        for p in range(count):
            error = _MARGIN * forms[p, -1, i] + _LEAST_ERROR * abs(forms[p, 0, i])
            jacobian[i, p] = values[p, i] - side * qp.direction[p] * error
            qp.gradient[p] += pull * jacobian[i, p]
        for k in range(1, entries - 1):
            slope, shrinking = forms[count, k, i], multiplier * forms[count + 1, k, i]
            for p in range(count):
                slope += point[p] * forms[p, k, i]
            jacobian[i, count + k - 1] = slope - shrinking
            qp.gradient[count + k - 1] += pull * (slope - 0.5 * shrinking)
        add_square(qp, weights[i] / values[_DIVISOR, i], jacobian, i)


@kernel
def find_multipliers(
    forms: Cubes,
    is_present: Matrix,
    weights: Floats,
    least: Matrix,
    most: Matrix,
    cutoff: float,
    qp: TinyQp,
    points: Matrix,
    multipliers: Matrix,
    jacobian: Matrix,
    values: Matrix,
) -> None:
    """For each box, a point and the rows' multipliers. It stops early far below the cutoff."""
    count, width = least.shape[1], len(qp.step)
    for box in range(len(forms)):
        form, point = forms[box], points[box]
        for p in range(count):
            point[p] = min(max(0.0, least[box, p]), most[box, p])
        total, is_settled = _total(form, is_present, weights, point, values), False
        for step in range(_MOST_STEPS):
            if step and _turn_idle(form, is_present, weights, point, most[box], values):
                total = _total(form, is_present, weights, point, values)
            for j in range(width):
                qp.lower[j] = (least[box, j] if j < count else -1.0) - point[j]
                qp.upper[j] = (most[box, j] if j < count else 1.0) - point[j]
                qp.direction[j] = _sign_of(point[j], least[box, j], most[box, j]) if j < count else 0.0
            _linearize(form, is_present, weights, point, qp, jacobian, values)
            solve_tiny_qp(qp, 1e-14)
            gain = 0.0
            for j in range(width):
                gain -= qp.gradient[j] * qp.step[j]
            is_settled = step > 0 and (gain < 1e-5 * total or step == _MOST_STEPS - 1)
            if is_settled or (step > 1 and total < 0.02 * cutoff):
                break
            share, before = 1.0, total
            for _ in range(8):
                for j in range(width):
                    point[j] += share * qp.step[j]
                total = _total(form, is_present, weights, point, values)
                if total <= before:
                    break
                share = -0.65 * share if share > 0 else 0.35 * share
        # The last step is taken by the multipliers alone, which leaves them no slope in a free direction.
        for i in range(len(weights)):
            residual = values[_RESIDUAL, i]
            for j in range(width if is_settled and residual != 0 else 0):
                residual += jacobian[i, j] * qp.step[j]
            multipliers[box, i] = residual / values[_DIVISOR, i]
