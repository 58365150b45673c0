"""The regularized lower incomplete gamma function."""

import math
from fractions import Fraction
from math import inf, pi
from typing import Any

from ddlang import function

from .._exact import to_mpf
from ..exponentials import log_ratio
from ..gammas import stirling_remainder

#: From this a on, Stirling's series is exact to rounding. From the next, Temme's is within the stated error.
_LARGE, _HUGE = 16.0, 1e5
#: Beyond this a, the exact series is too long where x is close to a.
_OUT_OF_REACH = 1e8


def _deviance(a: float, x: float) -> float:
    """x - a - a*log(x/a). The smaller tail is at most exp of minus this."""
    excess = (x - a) / a
    if abs(excess) > 0.1:
        return x - a - a * log_ratio(x, a)
    series = 0.0
    for k in range(18, 1, -1):
        series = 1 / k - excess * series
    return (x - a) * excess * series


def _by_temme(a: float, x: float, deviance: float) -> float:
    """The uniform expansion for large a, to its second term."""
    root = math.copysign(math.sqrt(deviance), x - a)
    eta = root * math.sqrt(2 / a)
    first = 1 / 864 + eta * (1 / 2835 - eta * (139 / 777600 - eta / 25515))
    first = -1 / 3 + eta * (1 / 12 - eta * (2 / 135 - eta * first))
    second = -1 / 540 - eta * (1 / 288 - eta / 378)
    return 0.5 * math.erfc(-root) - math.exp(-deviance) / math.sqrt(2 * pi * a) * (first + second / a)


def _upper_fraction(a: float, x: float) -> float:
    """Legendre's continued fraction for the upper tail, by Lentz's method, for x >= a + 1."""
    b = x - a + 1
    value, c, d = 1 / b, inf, 1 / b
    for k in range(1, 10_000):
        b += 2
        c, d = b + k * (a - k) / c, 1 / (b + k * (a - k) * d)
        value *= c * d
        if abs(c * d - 1) < 1e-15:
            break
    return value


def _exact_gammainc(a: Any, x: Any) -> Any:
    """By the series, whose terms are all positive. mpmath's own gammainc gives up on large arguments."""
    import mpmath

    if x == 0:
        return Fraction(0)
    bits, a, x = mpmath.mp.prec, to_mpf(a), to_mpf(x)
    with mpmath.extraprec(60 + max(0, mpmath.mag(a), mpmath.mag(x))):
        if x > a and x - a - a * mpmath.log(x / a) > bits:
            return mpmath.mpf(1)
        if a > _OUT_OF_REACH and x > 0.99 * a:
            raise OverflowError
        term = total = mpmath.exp(a * mpmath.log(x) - x - mpmath.loggamma(a + 1))
        while term > mpmath.ldexp(total, -bits - 30):
            a += 1
            term *= x / a
            total += term
    return +total


@function(
    domain=("(0, inf)", "[0, inf)"),
    monotone=("decreasing", "increasing"),
    value_range=(0, 1),
    exact=_exact_gammainc,
    relative_error=1e-10,
)
def gammainc(a: float, x: float) -> float:
    """The integral of t^(a - 1)*exp(-t) from 0 to x, divided by gamma(a)."""
    if x == 0:
        return 0.0
    deviance = _deviance(a, x)
    if not deviance < 745:
        return 1.0 if x > a else 0.0
    if a >= _HUGE:
        return _by_temme(a, x, deviance)
    if a >= _LARGE:
        term = math.exp(-deviance - stirling_remainder(a)) / math.sqrt(2 * pi * a)
    else:
        term = math.exp(a * math.log(x) - x - math.lgamma(a + 1))
    if x >= a + 1:
        return 1 - a * term * _upper_fraction(a, x)
    total, count = term, 0
    while term > 1e-17 * total:
        count += 1
        term *= x / (a + count)
        total += term
    return total if total < 1 else 1.0
