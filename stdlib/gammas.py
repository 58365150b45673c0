"""The gamma function and its relatives."""

import math
from fractions import Fraction
from math import inf, nan, pi
from typing import Any

from ddlang import function

from ._exact import alike, precise, to_mpf

_MINIMUM = 1.4616321449683622
#: Below this pole gamma underflows, except right beside the later poles.
_LAST_POLE = -170
#: From here on the asymptotic series below are exact to rounding.
_LARGE = 16.0


@function(
    domain="(0, inf)",
    monotone="increasing",
    curvature="concave",
    limits=(-inf, inf),
    derivative=lambda x: _trigamma(x),
    exact=precise("digamma"),
    error=2e-14,
    relative_error=1e-14,
    derivative_relative_error=1e-14,
)
def digamma(x: float) -> float:
    """The derivative of lgamma."""
    steps = 0.0
    while 0 <= x < _LARGE:
        steps += 1 / x
        x += 1
    r = 1 / x / x
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r * (1 / 132 - r * 691 / 32760)))))
    return math.log(x) - 0.5 / x - series - steps


def _trigamma(x: float) -> float:
    steps = 0.0
    while 0 <= x < _LARGE:
        steps += 1 / x / x
        x += 1
    r = 1 / x / x
    series = r * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r * (1 / 30 - r * (5 / 66 - r * 691 / 2730)))))
    return (1 + 0.5 / x + series) / x + steps


def _gamma_slope(x: float) -> float:
    if x > 0:
        return gamma(x) * digamma(x)
    offset = x - (x + 0.5) // 1.0  # From the nearest pole, without rounding.
    return gamma(x) * (digamma(1 - x) - pi / math.tan(pi * offset))


def _turn_above(pole: int) -> float:
    """Solve digamma(x) = 0. By reflection that is tan(pi*x) = pi/digamma(1 - x), a contraction."""
    x = pole + 0.5
    for _ in range(30):
        x, previous = pole + math.atan2(pi, digamma(1 - x)) / pi, x
        if x == previous:
            break
    return x


def _gamma_pieces() -> list[tuple[Any, ...]]:
    """abs(gamma) is log-convex between poles. At a rounded turn its value is off by under 1e-25 of itself."""
    pieces: list[tuple[Any, ...]] = [(-inf, _LAST_POLE, None, None, nan, nan)]
    for pole in range(_LAST_POLE, 1):
        turn, end = (_turn_above(pole), pole + 1.0) if pole else (_MINIMUM, inf)
        first, second, shape, limit = (
            ("increasing", "decreasing", "concave", -inf)
            if pole % 2
            else ("decreasing", "increasing", "convex", inf)
        )
        pieces += [(pole, turn, first, shape, limit, None), (turn, end, second, shape, None, limit)]
    return pieces


def _exact_gamma(x: Any) -> Any:
    if x <= 200 and x == int(x):
        return Fraction(math.factorial(int(x) - 1))  # A pole raises ValueError.
    return precise("gamma")(x)


@function(
    pieces=_gamma_pieces(),
    derivative=_gamma_slope,
    derivative_formula=None,  # gamma(x)*digamma(x) would hold only for x > 0.
    exact=_exact_gamma,
    relative_error=2e-14,
    derivative_error=2e-13,
    derivative_relative_error=2e-13,
)
def gamma(x: float) -> float:
    """The gamma function, on the whole line except 0, -1, -2, ..."""
    return nan if x <= 0 and x % 1.0 == 0 else math.gamma(x)


@function(
    domain="(0, inf)",
    monotone="decreasing",
    turns=[_MINIMUM],
    curvature="convex",
    limits=(inf, inf),
    value_range=(-0.12148629053584963, inf),
    derivative=digamma,
    derivative_formula="digamma(x)",
    exact=precise("loggamma", {1: 0, 2: 0}),
    error=2e-14,
    relative_error=1e-14,
    derivative_error=2e-14,
    derivative_relative_error=1e-14,
)
def lgamma(x: float) -> float:
    """log(gamma(x))."""
    return math.lgamma(x)


def stirling_remainder(x: float) -> float:
    r = 1 / x / x
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / x


def _exact_beta(x: Any, y: Any) -> Any:
    import mpmath

    x, y = alike(x, y)
    if isinstance(x, Fraction) and x.denominator == y.denominator == 1 and x + y <= 200:
        return _exact_gamma(x) * _exact_gamma(y) / _exact_gamma(x + y)
    x, y = to_mpf(x), to_mpf(y)
    # The logarithms nearly cancel where one argument dwarfs the other.
    with mpmath.extraprec(50 + max(0, mpmath.mag(x), mpmath.mag(y))):
        result = mpmath.exp(mpmath.loggamma(x) + mpmath.loggamma(y) - mpmath.loggamma(x + y))
    return +result


@function(
    domain="(0, inf)",
    monotone="decreasing",
    value_range=(0, inf),
    formula="exp(lgamma(x) + lgamma(y) - lgamma(x + y))",
    exact=_exact_beta,
    relative_error=2e-11,
)
def beta(x: float, y: float) -> float:
    """gamma(x)*gamma(y)/gamma(x + y)."""
    small, big = (x, y) if x < y else (y, x)
    if small == 0:
        return inf
    if small > 600 or big == inf:
        return 0.0
    if big < _LARGE:
        return math.exp(math.lgamma(small) + math.lgamma(big) - math.lgamma(small + big))
    # Stirling's formula for lgamma(big) - lgamma(big + small), with the large parts cancelled on paper.
    drop = small - (big - 0.5) * math.log1p(small / big) - small * math.log(big + small)
    return math.exp(math.lgamma(small) + drop + stirling_remainder(big) - stirling_remainder(big + small))
