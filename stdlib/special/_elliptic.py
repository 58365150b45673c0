"""Complete elliptic integrals, in a form in which nothing cancels."""

import math


def complete(m: float, a: float, b: float) -> float:
    """The integral of (a*cos(t)^2 + b*sin(t)^2)/sqrt(1 - m*sin(t)^2) from 0 to pi/2, for m < 1.

    It is Bartky's transformation, which follows the arithmetic-geometric mean.
    """
    p, q = 1.0, math.sqrt(1 - m)
    for _ in range(20):
        is_last = abs(p - q) <= 1e-15 * p
        a, b = a / 2 + b / 2, a * (q / (p + q)) + b * (p / (p + q))
        p, q = p / 2 + q / 2, math.sqrt(p) * math.sqrt(q)
        if is_last:
            break
    return math.pi / 2 * ((a / 2 + b / 2) / p)
