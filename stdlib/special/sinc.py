"""The cardinal sine."""

import itertools
import math
from collections.abc import Callable
from math import inf, pi
from typing import Any

from ddlang import function

from .._exact import LIBM_ERROR, precise

#: Turns and bends are listed for this many half waves on each side. Beyond them, `_bounds` serves.
_HALF_WAVES = 32
_LEAST = -0.2172336282112217


def _root_near(start: float, offset: Callable[[float], float]) -> float:
    """Solve x = start + offset(x), a contraction."""
    x = start
    for _ in range(80):
        x, previous = start + offset(x), x
        if x == previous:
            break
    return x


def _pieces() -> list[tuple[Any, ...]]:
    """It bends where tan(x) = 2*x/(2 - x^2), and turns where tan(x) = x."""
    ends = [0.0]
    for k in range(1, _HALF_WAVES + 1):
        ends += [_root_near(k * pi, lambda x: -math.atan2(2 * x, x * x - 2)), _root_near(k * pi, math.atan)]
    directions, curvatures = ("decreasing", "increasing"), ("concave", "convex")
    pieces: list[tuple[Any, ...]] = [(-inf, -ends[-1], None), (ends[-1], inf, None)]
    for k, (lower, upper) in enumerate(itertools.pairwise(ends)):
        rises, curvature = k // 2 % 2, curvatures[(k + 1) // 2 % 2]
        pieces += [(lower, upper, directions[rises], curvature)]
        pieces += [(-upper, 0 - lower, directions[1 - rises], curvature)]
    return sorted(pieces, key=lambda piece: piece[0])


def _slope(x: float) -> float:
    if abs(x) < 0.1:
        return -x / 3 * (1 - x * x / 10 * (1 - x * x / 28 * (1 - x * x / 54)))
    return (math.cos(x) - math.sin(x) / x) / x


def _precise_sinc(mp: Any, x: Any) -> Any:
    if mp.mag(x) > 5000:
        raise OverflowError("the angle has more digits than can be computed")
    return mp.sinc(x)


def _bounds(lower: float, upper: float) -> tuple[float, float]:
    """Where abs(x) >= 2, the value is within 1/abs(x) of 0, and the second derivative within 2/abs(x)."""
    near = lower if lower > 0 else -upper
    if near < 2:
        return _LEAST, 1.0
    if not upper - lower < 3:
        return -1 / near, 1 / near
    first, last, sag = sinc(lower), sinc(upper), (upper - lower) ** 2 / 4 / near
    return (first if first < last else last) - sag, (last if first < last else first) + sag


@function(
    pieces=_pieces(),
    bounds=_bounds,
    lipschitz=0.4361818172714586,
    value_range=(_LEAST, 1),
    derivative=_slope,
    exact=precise(_precise_sinc, {0: 1}),
    relative_error=2 * LIBM_ERROR,
    derivative_error=2e-14,
    derivative_relative_error=2 * LIBM_ERROR,
)
def sinc(x: float) -> float:
    """sin(x)/x, and 1 at 0."""
    return 1.0 if x == 0 else math.sin(x) / x
