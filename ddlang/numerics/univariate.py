"""A function of one argument on an interval: its values, lines around it, and its inverse."""

from __future__ import annotations

import math

from ddlang.numerics.intervals import NOTHING, Interval, Union, join, widen
from ddlang.numerics.intrinsics import call_pair
from ddlang.numerics.jit import Record, routine
from ddlang.numerics.rounding import INF, LARGEST, NAN, TINY, add_down, add_up, down, mul_down, mul_up, up
from ddlang.numerics.spans import Span, is_locatable, piece_numbers, span_of, value_bounds
from ddlang.numerics.tabulated import table_band, table_estimate, table_inverse
from ddlang.numerics.tangents import least_on_span
from ddlang.numerics.tape import Pieces

_MOST_PERIODS = 3.0
_MOST_SPANS = 16
_MOST_INVERSE_STEPS = 80


@routine
def _values_on(function: Record, span: Span) -> Interval:
    if span.direction > 0:
        return span.left_lower, span.right_upper
    if span.direction < 0:
        return span.right_lower, span.left_upper
    lower = max(function.least, least_on_span(function, span, 1.0, 0.0, NAN, 1e-6))
    upper = min(function.greatest, -least_on_span(function, span, -1.0, 0.0, NAN, 1e-6))
    if function.bounds_address != 0 and span.right - span.left < INF:
        low, high = call_pair(function.bounds_address, span.left - span.fuzz, span.right + span.fuzz)
        lower = max(lower, widen(low, function.absolute_error, function.relative_error)[0])
        upper = min(upper, widen(high, function.absolute_error, function.relative_error)[1])
    # Facts that contradict each other must not pass for an empty domain.
    return min(lower, upper), max(lower, upper)


@routine
def enclose(function: Record, pieces: Pieces, a: float, b: float) -> tuple[Union, bool]:
    """The values on [a, b], and whether the function is defined all over it."""
    if function.table:
        lower, upper = table_band(function.table, a, b, 0.0)
        return (lower, upper, INF, -INF), True
    if function.exponent == 2:
        near, far = max(a, -b, 0.0), max(-a, b)
        return (mul_down(near, near), mul_up(far, far), INF, -INF), True
    if not is_locatable(function, a, b, _MOST_PERIODS):
        if a == b and not function.has_holes:
            lower, upper = value_bounds(function, a)
            return (lower, upper, INF, -INF), True
        a = pieces[function.first_piece].lower
        b = a + 1.01 * function.period
    first, last = piece_numbers(function, pieces, a, b)
    # The function is known to be defined from a up to `reach`, and at `reach` itself if `is_reached`.
    union, reach, is_reached, is_whole = NOTHING, a, a == -INF, True
    for index in range(first, last):
        span = span_of(function, pieces, index, a, b)
        if span.left <= span.right:
            lower, upper = _values_on(function, span)
            union = join(union, lower, upper)
            is_whole &= span.left <= reach + 2 * span.fuzz and (
                is_reached or span.left_twin == span.left_twin
            )
            reach, is_reached = span.right, span.right_twin == span.right_twin
    is_whole &= reach >= b and (is_reached or b == INF)
    return union, is_whole or (function.period != 0 and not function.has_holes)


@routine
def _band_of_steps(function: Record, pieces: Pieces, a: float, b: float, slope: float) -> Interval:
    """Jumps tend to lie at 0 and at the ends of a range. Slivers there keep their values from the rest."""
    lower, upper, left, sliver = INF, -INF, a, 1e-13 * (b - a)
    for stop in (min(up(a + sliver), -sliver), -sliver, sliver, up(a + sliver), down(b - sliver), b):
        right = min(stop, b)
        if right > left:
            low, high = enclose(function, pieces, left, right)[0][:2]
            if low <= high:
                lower = min(lower, add_down(low, mul_down(-slope, right if slope > 0 else left)))
                upper = max(upper, add_up(high, mul_up(-slope, left if slope > 0 else right)))
            left = right
    return (lower, upper) if lower <= upper else (-INF, INF)


@routine
def band(
    function: Record, pieces: Pieces, a: float, b: float, slope: float, hint: float, slack: float
) -> Interval:
    """Enclose f(x) - slope*x on [a, b]. `hint` and `slack` are as for `least_on_span`."""
    if function.table:
        lower, upper = table_band(function.table, a, b, slope)
        return (lower, upper) if lower <= upper else (-INF, INF)
    if function.exponent == 2 and abs(slope) > TINY:
        low, high, depth = add_down(a, -0.5 * slope), add_up(b, -0.5 * slope), 0.5 * abs(slope)
        near, far = max(low, -high, 0.0), max(-low, high)
        return (
            add_down(mul_down(near, near), mul_down(-depth, depth)),
            add_up(mul_up(far, far), mul_up(-depth, depth)),
        )
    if function.has_steps and slope != 0 and 0 < b - a < INF:
        return _band_of_steps(function, pieces, a, b, slope)
    if not is_locatable(function, a, b, _MOST_PERIODS):
        return -INF, INF
    first, last = piece_numbers(function, pieces, a, b)
    if last - first > _MOST_SPANS:
        return -INF, INF
    lower, upper = INF, -INF
    for index in range(first, last):
        span = span_of(function, pieces, index, a, b)
        if span.left <= span.right:
            lower = min(lower, least_on_span(function, span, 1.0, slope, hint, slack))
            upper = max(upper, -least_on_span(function, span, -1.0, -slope, hint, slack))
    return (lower, upper) if lower <= upper else (-INF, INF)


@routine
def chord_slope(function: Record, pieces: Pieces, a: float, b: float) -> float:
    """The slope from the first point of the graph on [a, b] to the last, or 0 if there is no such line."""
    if not (a < b and b - a < INF and is_locatable(function, a, b, _MOST_PERIODS)):
        return 0.0
    if function.exponent == 2:
        return a + b if max(-a, b) < 1e150 else 0.0
    if function.table:
        slope = (table_estimate(function.table, b)[0] - table_estimate(function.table, a)[0]) / (b - a)
        return slope if abs(slope) < INF else 0.0
    if function.memo_left == a and function.memo_right == b:
        slope = (function.memo_right_lower - function.memo_left_lower) / (b - a)
        return slope if abs(slope) < INF else 0.0
    first, last = piece_numbers(function, pieces, a, b)
    left = right = at_left = at_right = NAN
    for index in range(first, min(last, first + _MOST_SPANS)):
        span = span_of(function, pieces, index, a, b)
        if span.left <= span.right:
            if left != left:
                left, at_left = span.left, span.left_lower
            right, at_right = span.right, span.right_lower
    slope = (at_right - at_left) / (right - left)
    return slope if abs(slope) < INF else 0.0


@routine
def halfway(a: float, b: float) -> float:
    """A point between two, halfway in order of magnitude where they are far apart. Either may be infinite."""
    low, high = min(a, b), max(a, b)
    if high - low <= 1e3 * (1 + min(abs(low), abs(high))) and high - low < INF:
        return 0.5 * low + 0.5 * high
    if low < 0 < high:
        return 0.0
    near, far = min(abs(low), abs(high)), max(abs(low), abs(high))
    size = math.sqrt(1 + near) * math.sqrt(far) if far < INF else (1 + near) * max(2.0, math.sqrt(near))
    size = min(size, 0.5 * near + 0.5 * LARGEST)
    return size if low >= 0 else -size


@routine
def _last_outside(
    function: Record, sign: float, target: float, outside: float, miss: float, inside: float, room: float
) -> float:
    """Move `outside` toward `inside` along a monotone span, while sign*f is proven below the target.

    `miss` and `room` estimate sign*f - target at the two points. This is the Illinois method.
    """
    start, far, side = outside, inside, 0
    for step in range(_MOST_INVERSE_STEPS):
        precision = 1e-7 * min(abs(far - inside), abs(outside - start)) + 1e-14 * abs(inside)
        if abs(inside - outside) <= precision < INF:
            break
        share = miss / (miss - room)
        if 0 < share <= 1 and step % 4 < 3 and abs(inside - outside) < INF:
            trial = outside + min(max(share, 1e-9), 1 - 1e-9) * (inside - outside)
        else:
            trial = halfway(outside, inside)
        if not min(outside, inside) < trial < max(outside, inside):
            break
        lower, upper = value_bounds(function, trial)
        value = upper if sign > 0 else -lower
        if value < target:
            outside, miss, room, side = trial, value - target, 0.5 * room if side < 0 else room, -1
        else:
            inside, room, miss, side = trial, value - target, 0.5 * miss if side > 0 else miss, 1
    return outside


@routine
def _first_inside(function: Record, span: Span, from_left: bool, lower: float, upper: float) -> float:
    """Going along the span, a point before which no value lies in [lower, upper]."""
    near, far = (span.left, span.right) if from_left else (span.right, span.left)
    at_near = (span.left_lower, span.left_upper) if from_left else (span.right_lower, span.right_upper)
    at_far = (span.right_lower, span.right_upper) if from_left else (span.left_lower, span.left_upper)
    inward = 2 * span.fuzz if from_left else -2 * span.fuzz
    rises = span.direction if from_left else -span.direction
    sign, target = (1.0, lower) if rises > 0 else (-1.0, -upper)
    miss = (at_near[1] if rises > 0 else -at_near[0]) - target
    room = (at_far[1] if rises > 0 else -at_far[0]) - target
    if rises != 0 and miss < 0 and span.right - span.left > 8 * span.fuzz:
        found = _last_outside(function, sign, target, near + inward, miss, far - inward, room)
        if found != near + inward:
            return found
    return add_down(near, -inward) if from_left else add_up(near, -inward)


@routine
def invert(function: Record, pieces: Pieces, a: float, b: float, lower: float, upper: float) -> Interval:
    """The hull of the points of [a, b] at which the function is defined and may lie in [lower, upper]."""
    if function.table:
        return table_inverse(function.table, a, b, lower, upper)
    if function.exponent == 2:
        near, far = math.sqrt(max(lower, 0.0)), math.sqrt(max(upper, 0.0))
        near = near if mul_up(near, near) <= max(lower, 0.0) else max(0.0, down(near))
        far = far if mul_down(far, far) >= upper else up(far)
        return max(a, -far if a <= -near else near), min(b, far if b >= near else -near)
    if not is_locatable(function, a, b, _MOST_PERIODS):
        return a, b
    first, last = piece_numbers(function, pieces, a, b)
    for side in range(2):
        found = NAN
        for step in range(last - first):
            span = span_of(function, pieces, last - 1 - step if side else first + step, a, b)
            if span.left <= span.right:
                low, high = _values_on(function, span)
                if low <= upper and high >= lower:
                    found = _first_inside(function, span, side == 0, lower, upper)
                    break
        if found != found:
            return INF, -INF
        a, b = (a, min(b, found)) if side else (max(a, found), b)
        first, last = piece_numbers(function, pieces, a, b)
    return a, b


@routine
def into_domain(function: Record, pieces: Pieces, x: float) -> float:
    """x itself where the function is defined, else a point near it where it is. For estimates only."""
    if function.period != 0:
        return x
    nearest, distance = x, INF
    first, last = piece_numbers(function, pieces, x, x)
    for index in range(max(first - 1, 0), min(last + 1, function.last_piece - function.first_piece)):
        piece = pieces[function.first_piece + index]
        if (piece.lower < x or (piece.lower == x and not piece.lower_open)) and (
            x < piece.upper or (x == piece.upper and not piece.upper_open)
        ):
            return x
        end, is_open = (
            (piece.lower, piece.lower_open) if x <= piece.lower else (piece.upper, piece.upper_open)
        )
        if abs(end - x) < distance:
            margin = 1e-12 * (1 + abs(end)) if is_open else 0.0
            nearest, distance = (end + margin if x <= piece.lower else end - margin), abs(end - x)
    return nearest
