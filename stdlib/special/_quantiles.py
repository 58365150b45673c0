"""The inverse of erf, for erfinv and norminv."""

import math
from typing import Any

HALF_ROOT_PI = math.sqrt(math.pi) / 2
#: Beyond this, erfc is about to underflow and its asymptotic series is exact to rounding.
_FAR = 26.0


def inverse_erf(value: float, tail: float) -> float:
    """The y >= 0 with erf(y) = value and erfc(y) = tail. Only the smaller of the two need be exact.

    Newton's method converges from one side, since erf and log(erfc) are concave there.
    """
    if tail == 0:
        return math.inf
    y = HALF_ROOT_PI * value if value < tail else math.sqrt(-math.log(tail))
    for _ in range(12):
        if value < tail:
            step = (value - math.erf(y)) * HALF_ROOT_PI * math.exp(y * y)
        else:
            if y < _FAR:
                scaled = HALF_ROOT_PI * math.erfc(y) * math.exp(y * y)
            else:
                r = 0.5 / (y * y)
                scaled = 0.5 / y * (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r)))))
            step = (math.log(scaled / HALF_ROOT_PI) - y * y - math.log(tail)) * scaled
        y += step
        if abs(step) <= 1e-9 * y:
            break
    return y


def precise_inverse_erf(mp: Any, x: Any) -> Any:
    """The same steps at the working precision. mpmath's own erfinv loses its digits next to 1."""
    tail = mp.fsub(1, x, exact=True) if x > 0 else mp.fadd(1, x, exact=True)
    value, slope = abs(x), 2 / mp.sqrt(mp.pi)
    y = mp.mpf(inverse_erf(float(value), float(tail))) if tail > 1e-300 else mp.sqrt(-mp.log(tail))
    while True:
        if value < tail:
            step = (value - mp.erf(y)) * mp.exp(y * y) / slope
        else:
            rest = mp.erfc(y)
            step = mp.log(rest / tail) * rest * mp.exp(y * y) / slope
        y += step
        if step * step <= mp.eps * y * y:
            return mp.sign(x) * y
