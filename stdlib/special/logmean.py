"""The logarithmic mean, as of the temperature differences in a heat exchanger."""

from fractions import Fraction
from math import inf
from typing import Any

from ddlang import function

from .._exact import LIBM_ERROR, alike, to_mpf
from ..exponentials import log_ratio


def _exact_logmean(a: Any, b: Any) -> Any:
    import mpmath

    small, big = sorted(alike(a, b))
    if small == big or small == 0:
        return small or Fraction(0)
    with mpmath.extraprec(30):
        result = to_mpf(big - small) / mpmath.log1p(to_mpf((big - small) / small))
    return +result


@function(
    domain=(0, inf),
    monotone="increasing",
    curvature="concave",
    value_range=(0, inf),
    exact=_exact_logmean,
    relative_error=4 * LIBM_ERROR,
)
def logmean(a: float, b: float) -> float:
    """(a - b)/log(a/b). It is a where a = b, and 0 where either is 0."""
    small, big = (a, b) if a < b else (b, a)
    return small if small == big or small == 0 else (big - small) / log_ratio(big, small)
