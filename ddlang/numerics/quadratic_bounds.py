"""A lower bound on a small quadratic over the cube [-1, 1]^n. It is tight if that is convex.

The quadratic is one array: the gradient, then the Hessian by rows, of which the lower triangle is read.
"""

from __future__ import annotations

import math

from ddlang.numerics.jit import Floats, routine
from ddlang.numerics.rounding import EPSILON, INF, TINY

#: The least share of a row's size that is added to the diagonal, and the factor from one try to the next.
_LEAST_SHIFT, _GROWTH = 2.0**-6, 2.0
_SWEEPS = 8


@routine
def _entry(quadratic: Floats, count: int, j: int, k: int) -> float:
    return float(quadratic[count * (max(j, k) + 1) + min(j, k)])


@routine
def _fix_monotone(
    quadratic: Floats, count: int, tilt: float, sign: float, point: Floats, sizes: Floats
) -> None:
    """Send each coordinate whose slope has one sign to its end. `sizes` are 0 there, else rows' sums."""
    for j in range(count):
        point[j] = 0.0
    for is_last in (False, False, True):
        for j in range(count):
            slope, size, noise = tilt * quadratic[j], TINY, abs(quadratic[j])
            for k in range(count):
                entry = sign * _entry(quadratic, count, j, k)
                slope, size, noise = (
                    slope + entry * point[k],
                    size + abs(entry) * (point[k] == 0),
                    noise + abs(entry),
                )
            if point[j] == 0 and not is_last and abs(slope) > size + 1e-12 * noise:
                point[j] = -math.copysign(1.0, slope)
            sizes[j] = size if point[j] == 0 else 0.0


@routine
def _is_definite(
    quadratic: Floats, count: int, sign: float, sizes: Floats, shift: float, factor: Floats
) -> bool:
    """Cholesky's test, in the free coordinates. If it passes, a matrix within rounding is definite."""
    for j in range(count):
        for k in range(j + 1):
            rest = sign * _entry(quadratic, count, j, k) + (shift * sizes[j] if k == j else 0.0)
            for i in range(k):
                rest -= factor[count * j + i] * factor[count * k + i]
            if sizes[j] == 0 or sizes[k] == 0:
                factor[count * j + k] = 0.0
            elif k < j:
                factor[count * j + k] = rest / factor[count * k + k]
            elif rest > 0:
                factor[count * j + j] = math.sqrt(rest)
            else:
                return False
    return True


@routine
def _slope(quadratic: Floats, count: int, tilt: float, sign: float, point: Floats, j: int) -> float:
    slope = tilt * quadratic[j]
    for k in range(count):
        slope += sign * _entry(quadratic, count, j, k) * point[k]
    return float(slope)


@routine
def least_on_cube(quadratic: Floats, count: int, tilt: float, sign: float, spare: Floats) -> float:
    """Of tilt*gradient.t + sign*t.Hessian.t/2. `spare` has room for count*(count + 2) numbers.

    As in alpha-BB, multiples of t^2 - 1 make it convex. Its tangent near the least point is below it.
    """
    point, sizes, shift = spare[:count], spare[count : 2 * count], 0.0
    _fix_monotone(quadratic, count, tilt, sign, point, sizes)
    # With a whole row's size added, the diagonal dominates.
    while shift < 1 and not _is_definite(quadratic, count, sign, sizes, shift, spare[2 * count :]):
        shift = max(_LEAST_SHIFT, _GROWTH * shift)
    for _ in range(_SWEEPS):
        for j in range(count):
            if sizes[j] > 0:
                slope = _slope(quadratic, count, tilt, sign, point, j) + shift * sizes[j] * point[j]
                bend = max(sign * _entry(quadratic, count, j, j) + shift * sizes[j], TINY)
                point[j] = min(max(point[j] - slope / bend, -1.0), 1.0)
    bound, size = 0.0, TINY
    for j in range(count):
        slope, added = _slope(quadratic, count, tilt, sign, point, j), shift * sizes[j]
        bound += 0.5 * (point[j] * (slope + tilt * quadratic[j]) + added * (point[j] * point[j] - 1))
        slope += added * point[j]
        bound -= abs(slope) + slope * point[j] if sizes[j] > 0 else 0.0
        for k in range(count):
            size += abs(tilt * quadratic[j]) + abs(_entry(quadratic, count, j, k))
    bound -= 32 * (count + 2) ** 2 * EPSILON * size
    return bound if size < 1e200 else -INF
