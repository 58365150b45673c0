"""The complete elliptic integral of the second kind."""

from math import inf
from typing import Any

from ddlang import function

from .._exact import precise
from ._elliptic import complete


def _precise_ellipe(mp: Any, m: Any) -> Any:
    """By the same steps. mpmath's own takes a difference, which loses its digits next to 1."""
    a, b, p, q = mp.mpf(1), 1 - m, mp.mpf(1), mp.sqrt(1 - m)
    while abs(p - q) > 16 * mp.eps * p:
        a, b, p, q = (a + b) / 2, (a * q + b * p) / (p + q), (p + q) / 2, mp.sqrt(p * q)
    return mp.pi / 4 * (a + b) / p


@function(
    domain=(-inf, 1),
    monotone="decreasing",
    curvature="concave",
    limits=(inf, None),
    value_range=(1, inf),
    derivative=lambda m: -complete(m, 0.0, 0.5) if m < 1 else -inf,
    exact=precise(_precise_ellipe, {1: 1}),
    relative_error=2e-14,
    derivative_relative_error=2e-14,
)
def ellipe(m: float) -> float:
    """The integral of sqrt(1 - m*sin(t)^2) from 0 to pi/2."""
    return complete(m, 1.0, 1 - m) if m < 1 else 1.0
