"""The regularized incomplete beta function, for betainc and stdtr. Each y is 1 - x, with all its digits."""

import math
from fractions import Fraction
from math import nan, pi
from typing import Any

from ..gammas import stirling_remainder

#: Of a value. Rounding x costs up to sqrt(1500*min(a, b)) times as much.
ERROR = 1e-10
_SMALLEST, _LARGEST, _LARGEST_OF_BOTH = 1e-100, 1e100, 1e6
_LONGEST_SERIES = 50_000


def is_within_reach(a: Any, b: Any) -> bool:
    return bool(_SMALLEST <= min(a, b) <= _LARGEST_OF_BOTH and max(a, b) <= _LARGEST)


def _stirling_error(a: float) -> float:
    return (
        stirling_remainder(a)
        if a >= 16
        else math.lgamma(a) - (a - 0.5) * math.log(a) + a - math.log(2 * pi) / 2
    )


def _deviance(a: float, total: float, x: float, excess: float) -> float:
    """excess - a*log(total*x/a), where the excess is total*x - a."""
    if excess > -0.5 * a:
        return excess - a * math.log1p(excess / a)
    ratio = x * (total / a)
    return excess - a * (math.log(ratio) if ratio > 1e-300 else math.log(x) + math.log(total / a))


def log_front(a: float, b: float, x: float, y: float) -> float:
    """log(x^a*y^b/beta(a, b)), with the large parts cancelled on paper."""
    total, excess = a + b, b * x - a * y
    drop = _deviance(a, total, x, excess) + _deviance(b, total, y, -excess)
    errors = _stirling_error(total) - _stirling_error(a) - _stirling_error(b)
    return 0.5 * math.log(a * (b / total) / (2 * pi)) + errors - drop


def _fraction(a: float, b: float, x: float, y: float) -> float:
    """The divisor of the front, by the continued fraction of DiDonato and Morris and Lentz's method."""
    lead = a * y - b * x + 1
    value = c = lead * (a / (a + 1))
    d = 0.0
    for m in range(1, 10_000):
        step = m * (b - m) * x / (a + (2 * m - 1))
        top = step * ((a + (m - 1)) / (a + (2 * m - 1))) * (a + b + (m - 1)) * x
        bottom = m + step + (a + m) / (a + (2 * m + 1)) * (lead + m * (1 + y))
        c, d = bottom + top / c, 1 / (bottom + top * d)
        value *= c * d
        if abs(c * d - 1) < 1e-15:
            return value
    return nan


def _lower_tail(a: float, b: float, x: float, y: float) -> float:
    """For x up to the mean, or for b < 1. Then the fraction stops short of 1, and a series goes on."""
    stop = min(0.5, 1 / a)
    if b >= 1 or y >= stop:
        return math.exp(log_front(a, b, x, y) - math.log(_fraction(a, b, x, y)))
    span, term, series = math.log(y / stop), 1.0, 0.0
    for k in range(64):
        series -= term * math.expm1((b + k) * span) / (b + k)
        term *= (k + 1 - a) / (k + 1) * stop
    whole = 1 / _fraction(a, b, 1 - stop, stop) + series * math.exp(-a * math.log1p(-stop))
    return math.exp(log_front(a, b, 1 - stop, stop)) * whole


def incomplete_beta(a: float, b: float, x: float, y: float) -> float:
    """NaN, for unknown, where a and b are out of reach."""
    if x == 0 or y == 0:
        return 1.0 if y == 0 else 0.0
    if not (_SMALLEST <= min(a, b) <= _LARGEST_OF_BOTH and max(a, b) <= _LARGEST):
        return nan
    # A complement is taken only where the result is over 1/3.
    value = _lower_tail(a, b, x, y) if b < 1 or b * x <= a * y else 1 - _lower_tail(b, a, y, x)
    return 1.0 if value > 1 else value


def _precise_series(mp: Any, a: Any, b: Any, x: Any, y: Any) -> Any:
    """All its terms are positive."""
    term = total = mp.mpf(1)
    for k in range(_LONGEST_SERIES):
        ratio = (a + b + k) * x / (a + 1 + k)
        total += (term := term * ratio)
        if ratio < 1 and term < mp.eps * total * min(y, 1 - ratio):
            log_beta = mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)
            return total * mp.exp(a * mp.log(x) + b * mp.log(y) - log_beta) / a
    raise OverflowError("the series is too long")


def precise_incomplete_beta(a: Any, b: Any, x: Any, y: Any) -> Any:
    """From mpmath floats. mpmath's own betainc gives up on large arguments."""
    import mpmath as mp

    if x == 0 or y == 0:
        return Fraction(int(y == 0))
    if not is_within_reach(a, b):
        raise OverflowError("a and b are out of reach")
    bits = mp.mp.prec
    with mp.extraprec(60 + max(0, mp.mag(a + b)) + max(0, -mp.mag(min(a, b)))):
        x, y = (x, 1 - x) if x < y else (1 - y, y)
        # The tail beyond x, away from the mean, is at most exp(-deviance).
        deviance = -a * mp.log(x * (a + b) / a) - b * mp.log(y * (a + b) / b)
        is_below = b * x <= a * y
        if not is_below and deviance > bits:
            value = mp.mpf(1)
        elif x <= 0.5 or (is_below and bits / y < deviance + bits * 10):
            value = _precise_series(mp, a, b, x, y)
        elif is_below and deviance > _LONGEST_SERIES / 10:
            raise OverflowError("the series is too long")
        else:
            with mp.extraprec(int(1.5 * deviance) if is_below else 0):
                value = 1 - _precise_series(mp, b, a, y, 1 - y)
    return +value
