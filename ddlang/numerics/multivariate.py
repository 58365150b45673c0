"""A function of several arguments on a box, from point values and declared facts alone.

The box is rows LOWS and HIGHS of the scratch matrix.
"""

from __future__ import annotations

from ddlang.numerics.intervals import Interval, centre_and_radius, scale, widen
from ddlang.numerics.intrinsics import call_records, call_vector
from ddlang.numerics.jit import Floats, Matrix, Record, routine
from ddlang.numerics.rounding import INF, NAN, add_down, add_up, div_up, mul_down, mul_up
from ddlang.numerics.tape import CONCAVE, HIGHS, LOWS, POINT, RESULT, UNKNOWN, Arguments, Ranges, Tape

_MOST_CORNER_ARGUMENTS = 10


@routine
def is_inside(argument: Record, x: float) -> bool:
    above = x > argument.lower or (x == argument.lower and not argument.lower_open)
    return bool(above and (x < argument.upper or (x == argument.upper and not argument.upper_open)))


@routine
def value_of_call(function: Record, arguments: Arguments, scratch: Matrix, count: int) -> float:
    """The value at row POINT, or NaN outside the domain."""
    for k in range(count):
        if not (is_inside(arguments[function.first_argument + k], scratch[POINT, k])):
            return NAN
    call_vector(function.value_address, scratch[POINT], scratch[RESULT])
    return float(scratch[RESULT, 0])


@routine
def _signed_bounds(
    function: Record, arguments: Arguments, scratch: Matrix, count: int, sign: float
) -> Interval:
    value = sign * value_of_call(function, arguments, scratch, count)
    return widen(value, function.absolute_error, function.relative_error)


@routine
def _least_by_slopes(
    function: Record, arguments: Arguments, scratch: Matrix, count: int, sign: float
) -> float:
    """Monotone arguments go to their worst ends, and the others pay their Lipschitz constants."""
    loss = 0.0
    for k in range(count):
        argument, low, high = arguments[function.first_argument + k], scratch[LOWS, k], scratch[HIGHS, k]
        end = low if sign * argument.direction > 0 else high
        if low == high or (argument.direction != 0 and is_inside(argument, end)):
            scratch[POINT, k] = end
        elif argument.lipschitz < INF and high - low < INF:
            scratch[POINT, k], radius = centre_and_radius(low, high)
            loss = add_up(loss, mul_up(argument.lipschitz, radius))
        else:
            return -INF
    return add_down(_signed_bounds(function, arguments, scratch, count, sign)[0], -loss)


@routine
def _tilted_bounds(
    function: Record, arguments: Arguments, scratch: Matrix, slopes: Floats, sign: float
) -> Interval:
    lower, upper = _signed_bounds(function, arguments, scratch, len(slopes), sign)
    for k in range(len(slopes)):
        lower = add_down(lower, mul_down(-sign * slopes[k], scratch[POINT, k]))
        upper = add_up(upper, mul_up(-sign * slopes[k], scratch[POINT, k]))
    return lower, upper


@routine
def convex_plane(function: Record, arguments: Arguments, scratch: Matrix, slopes: Floats) -> Interval:
    """Choose slopes for a convex or concave function, and enclose f(x) - slopes.x on the box."""
    count, sign = len(slopes), -1.0 if function.curvature == CONCAVE else 1.0
    for k in range(count):
        slopes[k] = 0.0
        scratch[POINT, k] = 0.5 * scratch[LOWS, k] + 0.5 * scratch[HIGHS, k]
    for k in range(count):
        if function.curvature == UNKNOWN or not scratch[HIGHS, k] - scratch[LOWS, k] < INF:
            return -INF, INF
    centre_lower, centre_upper = _signed_bounds(function, arguments, scratch, count, sign)
    lower = centre_lower
    for k in range(count):
        low, high, middle = scratch[LOWS, k], scratch[HIGHS, k], scratch[POINT, k]
        if low == high:
            continue
        near, far = 0.75 * middle + 0.25 * low, 0.75 * middle + 0.25 * high
        if not low <= near < middle < far <= high:
            return -INF, INF
        scratch[POINT, k] = near
        before = add_up(_signed_bounds(function, arguments, scratch, count, sign)[1], -centre_lower)
        scratch[POINT, k] = far
        after = add_up(_signed_bounds(function, arguments, scratch, count, sign)[1], -centre_lower)
        scratch[POINT, k] = middle
        # The chords to either side bracket this part of every subgradient at the centre.
        least = -max(div_up(before, add_down(middle, -near)), div_up(before, add_up(middle, -near)))
        most = max(div_up(after, add_down(far, -middle)), div_up(after, add_up(far, -middle)))
        if not (most - least < INF and centre_upper < INF):
            return -INF, INF
        slope, doubt = centre_and_radius(min(least, most), max(least, most))
        slopes[k] = sign * slope
        lower = add_down(lower, -mul_up(doubt, centre_and_radius(low, high)[1]))
        lower = add_down(lower, mul_down(-slope, middle))
    upper = -INF if count <= _MOST_CORNER_ARGUMENTS else INF
    for corner in range(1 << count if count <= _MOST_CORNER_ARGUMENTS else 0):
        for k in range(count):
            scratch[POINT, k] = scratch[HIGHS if corner >> k & 1 else LOWS, k]
        upper = max(upper, _tilted_bounds(function, arguments, scratch, slopes, sign)[1])
    return (lower, upper) if sign > 0 else (-upper, -lower)


@routine
def lay_taylor_plane(tape: Tape, ranges: Ranges, node: Record, wants_plane: bool) -> None:
    """Have `numerics.taylor` write the plane on the operands' ranges into the function's records."""
    function = tape.functions[node.function]
    function.wants_plane = wants_plane
    for k in range(node.last - node.first):
        source, argument = (
            ranges[tape.operands[node.first + k].node],
            tape.arguments[function.first_argument + k],
        )
        argument.low, argument.high = source.lower, source.upper
    call_records(function.plane_address, function, tape.arguments[function.first_argument])


@routine
def enclose_call(
    function: Record, arguments: Arguments, scratch: Matrix, slopes: Floats, plane: Interval
) -> Interval:
    """The values on the box, given a plane around the function there."""
    count, (lower, upper), is_finite = len(slopes), plane, True
    for k in range(count):
        low, high = scale(slopes[k], scratch[LOWS, k], scratch[HIGHS, k])
        lower, upper = add_down(lower, low), add_up(upper, high)
        is_finite &= scratch[HIGHS, k] - scratch[LOWS, k] < INF
    lower = max(lower, function.least, _least_by_slopes(function, arguments, scratch, count, 1.0))
    upper = min(upper, function.greatest, -_least_by_slopes(function, arguments, scratch, count, -1.0))
    if function.bounds_address != 0 and is_finite:
        for k in range(count):
            scratch[POINT, k], scratch[POINT, count + k] = scratch[LOWS, k], scratch[HIGHS, k]
        call_vector(function.bounds_address, scratch[POINT], scratch[RESULT])
        lower = max(lower, widen(scratch[RESULT, 0], function.absolute_error, function.relative_error)[0])
        upper = min(upper, widen(scratch[RESULT, 1], function.absolute_error, function.relative_error)[1])
    return min(lower, upper), max(lower, upper)
