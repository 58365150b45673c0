"""The regularized incomplete beta function."""

import math
from math import inf
from typing import Any

from ddlang import function

from .._exact import alike, to_mpf
from ..gammas import digamma
from ._beta import ERROR, incomplete_beta, log_front, precise_incomplete_beta

Triple = tuple[float, float, float]


def _score(least: float, most: float, own: tuple[float, float], other: tuple[float, float]) -> float:
    """A bound on how far a logarithm in this range is from its mean, digamma(a) - digamma(a + b)."""
    lowest, highest = (
        digamma(own[0]) - digamma(own[0] + other[1]),
        digamma(own[1]) - digamma(own[1] + other[0]),
    )
    return 1.001 * max(most - lowest, highest - least) + 1e-12 * (1 + abs(lowest))


def _variance(own: float, other: float) -> float:
    """A bound on trigamma(a) - trigamma(a + b), which falls with a and rises with b."""
    share = other / (own + other)
    return 1.001 * (share / own + share * (2 - share) / own / own)


def _hessian_bound(lows: Triple, highs: Triple) -> tuple[Triple, Triple, Triple]:
    """Beta distributions are an exponential family in a and b, with the statistics log(x) and log(1 - x).

    So the second derivatives of a probability in a and b are bounded by the variances of those.
    """
    a, b, left, right = (lows[0], highs[0]), (lows[1], highs[1]), lows[2], highs[2]
    if not (min(a[0], b[0]) > 1e-6 and max(a[1], b[1]) < 1e9 and left > 1e-50 and right < 1):
        return (inf, inf, inf), (inf, inf, inf), (inf, inf, inf)
    in_a, in_b = _variance(a[0], b[1]), _variance(b[0], a[1])
    # The slopes of the density's logarithm, and by them the density, from its value at the centre.
    by_a = _score(math.log(left), math.log(right), a, b)
    by_b = _score(math.log1p(-right), math.log1p(-left), b, a)
    first = max((a[1] - 1) / left, (a[1] - 1) / right), min((a[0] - 1) / left, (a[0] - 1) / right)
    second = (
        max((b[1] - 1) / (1 - left), (b[1] - 1) / (1 - right)),
        min((b[0] - 1) / (1 - left), (b[0] - 1) / (1 - right)),
    )
    by_x = max(first[0] - second[1], second[0] - first[1]) + 1e-14 * (abs(first[0]) + abs(second[0]))
    x = left / 2 + right / 2
    height = log_front(a[0] / 2 + a[1] / 2, b[0] / 2 + b[1] / 2, x, 1 - x) - math.log(x * (1 - x))
    rise = 0.5 * (by_a * (a[1] - a[0]) + by_b * (b[1] - b[0])) + by_x * max(x - left, right - x)
    density = (
        1.001 * math.exp(max(height + rise + 1e-12 * (abs(height) + rise), -500.0))
        if height + rise < 500
        else inf
    )
    both = math.sqrt(in_a * in_b)
    with_a, with_b = density * by_a, density * by_b
    return (in_a, both, with_a), (both, in_b, with_b), (with_a, with_b, density * by_x)


def _exact_betainc(a: Any, b: Any, x: Any) -> Any:
    import mpmath

    a, b, x = alike(a, b, x)
    with mpmath.extraprec(60):
        point = [*map(to_mpf, (a, b, x, 1 - x))]
    return precise_incomplete_beta(*point)


@function(
    domain=("(0, inf)", "(0, inf)", "[0, 1]"),
    monotone=("decreasing", "increasing", "increasing"),
    hessian_bound=_hessian_bound,
    value_range=(0, 1),
    exact=_exact_betainc,
    relative_error=ERROR,
)
def betainc(a: float, b: float, x: float) -> float:
    """The integral of t^(a - 1)*(1 - t)^(b - 1) from 0 to x, divided by beta(a, b)."""
    return incomplete_beta(a, b, x, 1 - x)
