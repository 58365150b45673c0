"""A function that is known by a table of cells, each with a range and a pair of parallel lines.

All tapes share one table through its address, so it can be filled after they are made. Its first row holds
the number of cells. These are in order, and the term has no value where none of them lies.
"""

from __future__ import annotations

from ddlang.numerics.intervals import Interval
from ddlang.numerics.intrinsics import load
from ddlang.numerics.jit import routine
from ddlang.numerics.rounding import EPSILON, INF, TINY

#: On [LEFT, RIGHT] the values lie in [LEAST, GREATEST], and less SLOPE*x in [BELOW, ABOVE].
LEFT, RIGHT, LEAST, GREATEST, SLOPE, BELOW, ABOVE = range(7)
COLUMNS = 7


@routine
def _entry(table: int, cell: int, column: int) -> float:
    value: float = load(table, COLUMNS * (cell + 1) + column)
    return value


@routine
def _touched(table: int, a: float, b: float) -> tuple[int, int]:
    """The first cell that reaches a, and one past the last that starts by b."""
    first = last = 0
    for side in range(2):
        first, end = last, int(load(table, 0))
        while last < end:
            middle = (last + end) >> 1
            is_before = _entry(table, middle, LEFT) <= b if side else _entry(table, middle, RIGHT) < a
            last, end = (middle + 1, end) if is_before else (last, middle)
    return first, last


@routine
def _tilted(tilt: float, left: float, right: float, lower: float, upper: float) -> Interval:
    """Enclose tilt*x + [lower, upper], where the tilt may have been rounded."""
    if tilt == 0:
        return lower, upper
    low, high = tilt * (left if tilt > 0 else right), tilt * (right if tilt > 0 else left)
    least = low + lower - (4 * EPSILON * (abs(low) + abs(lower)) + TINY)
    most = high + upper + (4 * EPSILON * (abs(high) + abs(upper)) + TINY)
    return (least if least < INF else -INF), (most if most > -INF else INF)


@routine
def _band_on(table: int, cell: int, a: float, b: float, slope: float) -> Interval:
    left, right = max(a, _entry(table, cell, LEFT)), min(b, _entry(table, cell, RIGHT))
    tilt = _entry(table, cell, SLOPE) - slope
    sloped = _tilted(tilt, left, right, _entry(table, cell, BELOW), _entry(table, cell, ABOVE))
    level = _tilted(-slope, left, right, _entry(table, cell, LEAST), _entry(table, cell, GREATEST))
    return max(sloped[0], level[0]), min(sloped[1], level[1])


@routine
def table_band(table: int, a: float, b: float, slope: float) -> Interval:
    """Enclose f(x) - slope*x on [a, b]."""
    first, last = _touched(table, a, b)
    lower, upper = INF, -INF
    for cell in range(first, last):
        low, high = _band_on(table, cell, a, b, slope)
        lower, upper = min(lower, low), max(upper, high)
    return lower, upper


@routine
def table_inverse(table: int, a: float, b: float, lower: float, upper: float) -> Interval:
    """The hull of the cells' parts in [a, b] that may have a value in [lower, upper]."""
    first, last = _touched(table, a, b)
    left, right = INF, -INF
    for cell in range(first, last):
        if _entry(table, cell, LEAST) <= upper and _entry(table, cell, GREATEST) >= lower:
            left, right = min(left, _entry(table, cell, LEFT)), _entry(table, cell, RIGHT)
    return max(a, left), min(b, right)


@routine
def table_estimate(table: int, x: float) -> tuple[float, float]:
    """A value and a slope near x."""
    first, last = _touched(table, x, x)
    cell = max(0, min(first, last - 1))
    slope = _entry(table, cell, SLOPE)
    value = slope * x + 0.5 * (_entry(table, cell, BELOW) + _entry(table, cell, ABOVE))
    return (value, slope) if abs(value) < INF else (0.0, 0.0)
