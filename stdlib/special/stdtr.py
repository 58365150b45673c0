"""Student's t distribution function."""

import math
from fractions import Fraction
from math import inf, nan
from typing import Any

from ddlang import function

from .._exact import to_mpf
from ._beta import ERROR, incomplete_beta, precise_incomplete_beta

Pair = tuple[float, float]

#: No density of the family is higher.
_PEAK = 0.399
#: Where t^2/df is beyond this, df/(df + t^2) loses its digits.
_FAR = 1e300


def _bounds(lows: Pair, highs: Pair) -> Pair:
    """It rises with t. It rises with df where t > 0, and falls with it where t < 0."""
    least = stdtr(lows[0] if lows[1] > 0 else highs[0], lows[1])
    greatest = stdtr(highs[0] if highs[1] > 0 else lows[0], highs[1])
    return least if least == least else 0.0, greatest if greatest == greatest else 1.0


def _hessian_bound(lows: Pair, highs: Pair) -> tuple[Pair, Pair]:
    """It is the mean of normcdf(t*sqrt(w)), where w has a gamma distribution.

    Those are an exponential family in df, with the statistic (log(w) - w)/2, whose deviation is below 1/df.
    """
    fewest, most = lows[0], highs[0]
    near, far = max(lows[1], -highs[1], 0.0), max(-lows[1], highs[1])
    if not (fewest > 1e-30 and most + far < 1e30):
        return (inf, inf), (inf, inf)
    fall = fewest * math.log1p(near * near / fewest) + math.log1p(near * near / most)
    density = _PEAK * math.exp(-min(0.5 * fall, 400.0))
    in_t = density * (most + 1) * min(far / (fewest + near * near), 0.5 / math.sqrt(fewest))
    mixed = min(_PEAK, math.sqrt(0.242 * density / near) if near > 0 else inf) / fewest
    return (0.5 / fewest / fewest, mixed), (mixed, in_t)


def _exact_stdtr(df: Any, t: Any) -> Any:
    import mpmath

    if t == 0:
        return Fraction(1, 2)
    df, t = to_mpf(df), to_mpf(t)
    with mpmath.extraprec(60):
        if t * t > _FAR / 2 * df and df < 3:
            raise OverflowError("t is out of reach")
        tail = precise_incomplete_beta(df / 2, mpmath.mpf(0.5), df / (df + t * t), t * t / (df + t * t)) / 2
    return +tail if t < 0 else 1 - tail


@function(
    domain=("(0, inf)", None),
    monotone=(None, "increasing"),
    lipschitz=(None, _PEAK),
    bounds=_bounds,
    hessian_bound=_hessian_bound,
    value_range=(0, 1),
    exact=_exact_stdtr,
    relative_error=ERROR,
)
def stdtr(df: float, t: float) -> float:
    """The distribution function of Student's t with df degrees of freedom."""
    if t == 0 or not 2e-100 <= df <= 2e100:
        return 0.5 if t == 0 else nan
    ratio = t / df * t
    if ratio > _FAR:
        tail = 0.0 if df >= 3 else nan
    else:
        tail = 0.5 * incomplete_beta(df / 2, 0.5, 1 / (1 + ratio), ratio / (1 + ratio))
    return tail if t < 0 else 1 - tail
