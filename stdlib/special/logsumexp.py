"""The smooth maximum."""

import math
from typing import Any

from ddlang import function

from .._exact import LIBM_ERROR, decay, to_mpf
from ..kinks import folded


def _exact_logsumexp(x1: Any, x2: Any) -> Any:
    import mpmath

    def value(extra_bits: int) -> Any:
        with mpmath.extraprec(extra_bits):
            low, high = sorted(map(to_mpf, (x1, x2)))
            return high + mpmath.log1p(decay(mpmath, high - low))

    result = value(40)
    # Near 0, the two terms may have cancelled.
    return +(result if abs(result) > 1e-3 else value(40 + mpmath.mp.prec))


@function(
    associative=True,
    monotone="increasing",
    curvature="convex",
    lipschitz=1,
    formula=folded("{new} + softplus({old} - {new})"),
    exact=_exact_logsumexp,
    error=2 * LIBM_ERROR,
    relative_error=LIBM_ERROR,
)
def logsumexp(x1: float, x2: float, *more: float) -> float:
    """log(exp(x1) + exp(x2) + ...), without overflow."""
    total = x1
    # Python 3.14 would make a list of this tuple in the loop's own line, and numba refuses that.
    others = (x2, *more)
    for x in others:
        total = (x if x > total else total) + math.log1p(math.exp(-abs(x - total)))
    return total
