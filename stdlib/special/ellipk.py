"""The complete elliptic integral of the first kind."""

from math import inf

from ddlang import function

from .._exact import precise
from ._elliptic import complete


@function(
    domain="(-inf, 1)",
    monotone="increasing",
    curvature="convex",
    limits=(0, inf),
    value_range=(0, inf),
    derivative=lambda m: complete(m, 0.5, 0.0) / (1 - m),
    exact=precise(lambda mp, m: mp.pi / 2 / mp.agm(1, mp.sqrt(1 - m))),
    relative_error=2e-14,
    derivative_relative_error=2e-14,
)
def ellipk(m: float) -> float:
    """The integral of 1/sqrt(1 - m*sin(t)^2) from 0 to pi/2."""
    return complete(m, 1.0, 1.0)
