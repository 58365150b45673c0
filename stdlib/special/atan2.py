"""The angle of a point."""

import math
from fractions import Fraction
from math import inf, nan, pi
from typing import Any

from ddlang import function

from .._exact import LIBM_ERROR, to_mpf

_ABOVE_PI = math.nextafter(pi, inf)
#: By half angles, which have no pole. The first term is the angle of (abs(x), y), and the second is 0
#: unless x < 0. So the formula jumps only where the angle does.
_FORMULA = (
    "2*atan(y/(sqrt(x^2 + y^2) + abs(x))) + 4*sign(sign(y) + 0.5)*atan(relu(-x)/(sqrt(x^2 + y^2) + abs(y)))"
)


def _bounds(lows: tuple[float, float], highs: tuple[float, float]) -> tuple[float, float]:
    """Unless a box crosses the jump, its extreme angles are at corners other than the origin."""
    least, greatest = pi, -pi
    for y in (lows[0], highs[0]):
        for x in (lows[1], highs[1]):
            angle = atan2(y, x)
            least = angle if angle < least else least
            greatest = angle if angle > greatest else greatest
    if least > greatest or (lows[1] < 0 and lows[0] < 0 <= highs[0]):
        return -pi, pi
    return least, greatest


def _exact_atan2(y: Any, x: Any) -> Any:
    import mpmath

    if y == 0 and x == 0:
        raise ValueError("the origin has no angle")
    return Fraction(0) if y == 0 and x > 0 else mpmath.atan2(to_mpf(y), to_mpf(x))


@function(
    bounds=_bounds,
    formula=_FORMULA,
    value_range=(-_ABOVE_PI, _ABOVE_PI),
    exact=_exact_atan2,
    relative_error=LIBM_ERROR,
)
def atan2(y: float, x: float) -> float:
    """The angle of the point (x, y), in (-pi, pi]. The origin has none."""
    if y == 0:  # Of either sign.
        return 0.0 if x > 0 else pi if x < 0 else nan
    return math.atan2(y, x)
