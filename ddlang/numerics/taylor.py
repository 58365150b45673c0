"""A plane around a function of several arguments, from Taylor's theorem and a bound on its Hessian.

Its error shrinks with the square of the box's width. Kernels call it by address, on the function's record
and its arguments' records, so it is compiled only for a model that needs it.
"""

from __future__ import annotations

import functools
import math
from typing import Any

from ddlang.numerics.intervals import Interval, centre_and_radius, divide_by_positive, widen
from ddlang.numerics.intrinsics import call_vector, load
from ddlang.numerics.jit import Floats, Record, compiled_apart, routine
from ddlang.numerics.multivariate import is_inside
from ddlang.numerics.pointers import array_at, on_stack
from ddlang.numerics.rounding import INF, add_down, add_up, mul_down, mul_up, up
from ddlang.numerics.tape import ARGUMENT, CONCAVE, CONVEX, FUNCTION, Arguments

#: A difference takes a step of at least this share of its argument's size, if there is room.
_SHORTEST_STEP = 1e-9
#: Where the Hessian's bound holds everywhere, a step may leave a tiny box by this share.
_LONGEST_STEP_OUT = 1e-5
#: A blame of 0 means that there is no plane to blame.
_LEAST_BLAME = 1e-6


@routine
def _value(function: Record, point: Floats, results: Floats) -> Interval:
    call_vector(function.value_address, point, results)
    return widen(results[0], function.absolute_error, function.relative_error)


@routine
def _entry(function: Record, hessian: Floats, i: int, j: int) -> float:
    place = i * function.arity + j
    if function.hessian_address != 0:
        return float(abs(hessian[place]))
    return float(function.bend if function.has_bend else load(function.hessian_table, place))


@routine
def _slope_by_difference(
    function: Record, argument: Record, point: Floats, results: Floats, k: int, value: Interval, bend: float
) -> Interval:
    """Enclose a partial derivative at the point, by a step that balances rounding against bending."""
    centre, low, high = point[k], max(argument.low, argument.lower), min(argument.high, argument.upper)
    size = abs(centre) + (high - low)
    if function.hessian_address == 0:
        low = max(argument.lower, min(low, centre - _LONGEST_STEP_OUT * size))
        high = min(argument.upper, max(high, centre + _LONGEST_STEP_OUT * size))
    end = high if high - centre >= centre - low else low
    end = end if is_inside(argument, end) else 0.5 * centre + 0.5 * end
    step = max(math.sqrt(2 * (value[1] - value[0]) / bend), _SHORTEST_STEP * size) if bend > 0 else INF
    far = min(end, centre + step) if end > centre else max(end, centre - step)
    if far == centre or not is_inside(argument, far):
        return -INF, INF
    point[k] = far
    other = _value(function, point, results)
    point[k] = centre
    first, last = (value, other) if far > centre else (other, value)
    left, right = min(centre, far), max(centre, far)
    least, most, run = add_down(last[0], -first[1]), add_up(last[1], -first[0]), add_up(right, -left)
    if not most - least < INF:
        return -INF, INF
    least, most = divide_by_positive(least, most, add_down(right, -left), run)
    doubt = mul_up(bend, mul_up(0.5, run))
    return add_down(least, -doubt), add_up(most, doubt)


@routine
def _spreads(function: Record, hessian: Floats, radii: Floats, spreads: Floats) -> float:
    """How far each partial derivative strays from the centre's, and the value from the tangent."""
    count, total = len(radii), 0.0
    if function.has_bend:
        for k in range(count):
            total = add_up(total, mul_up(radii[k], radii[k]))
        for k in range(count):
            spreads[k] = mul_up(function.bend, up(math.sqrt(total)))
        return mul_up(0.5, mul_up(function.bend, total))
    for i in range(count):
        spreads[i] = 0.0
        for j in range(count):
            if radii[j] > 0:
                entry = _entry(function, hessian, i, j)
                spreads[i] = add_up(spreads[i], mul_up(entry, radii[j])) if entry < INF else INF
        total = add_up(total, mul_up(spreads[i], radii[i])) if radii[i] > 0 else total
    return mul_up(0.5, total)


@routine
def _lay_plane(function: Record, arguments: Arguments) -> bool:
    """False if there is none."""
    count = len(arguments)
    squares = count * count if function.hessian_address != 0 else 0
    room = array_at(on_stack(7 * count + squares), 7 * count + squares)
    point, radii, spreads = room[:count], room[count : 2 * count], room[2 * count : 3 * count]
    results, gradient = room[3 * count : 4 * count], room[4 * count : 5 * count]
    box, hessian = room[5 * count : 7 * count], room[7 * count :]
    for k in range(count):
        argument = arguments[k]
        box[k], box[count + k] = max(argument.low, argument.lower), min(argument.high, argument.upper)
        if not 0 <= box[count + k] - box[k] < INF:
            return False
        point[k], radii[k] = centre_and_radius(box[k], box[count + k])
        if not (box[k] <= point[k] <= box[count + k] and is_inside(argument, point[k])):
            return False
    if function.hessian_address != 0:
        call_vector(function.hessian_address, box, hessian)
    remainder = _spreads(function, hessian, radii, spreads)
    if not remainder < INF:
        return False
    if not function.wants_plane:
        for k in range(count):
            share = radii[k] * (function.bend * radii[k] if function.has_bend else spreads[k])
            arguments[k].blame = _LEAST_BLAME + (share / remainder if share > 0 else 0.0)
        return False
    value = _value(function, point, results)
    if not value[1] - value[0] < INF:
        return False
    if function.derivative_address != 0:
        call_vector(function.derivative_address, point, gradient)
    lower = add_down(value[0], 0.0 if function.curvature == CONVEX else -remainder)
    upper = add_up(value[1], 0.0 if function.curvature == CONCAVE else remainder)
    for k in range(count):
        argument = arguments[k]
        argument.slope, argument.doubt = 0.0, INF
        if radii[k] == 0:
            continue
        if function.derivative_address != 0 and abs(gradient[k]) < INF:
            least, most = widen(
                gradient[k], function.derivative_absolute_error, function.derivative_relative_error
            )
        else:
            bend = _entry(function, hessian, k, k)
            least, most = _slope_by_difference(function, argument, point, results, k, value, bend)
        if not most - least < INF:
            return False
        slope, doubt = centre_and_radius(least, most)
        if abs(slope) < 0.1 * doubt:
            # Mere noise, as across a constant that is no float.
            slope, doubt = 0.0, add_up(abs(slope), doubt)
        argument.slope, argument.doubt = slope, add_up(doubt, spreads[k])
        loss = mul_up(doubt, radii[k])
        lower = add_down(add_down(lower, -loss), mul_down(-slope, point[k]))
        upper = add_up(add_up(upper, loss), mul_up(-slope, point[k]))
    function.plane_lower, function.plane_upper = lower, upper
    return upper - lower < INF


def taylor_plane(function_pointer: Any, argument_pointer: Any) -> None:
    """Enclose f(x) - slopes.x between the arguments' `low` and `high`, unless that box was the last one."""
    function = array_at(function_pointer, 1)[0]
    arguments, is_new = array_at(argument_pointer, function.arity), False
    if not function.wants_plane:
        for k in range(function.arity):
            arguments[k].blame = 0.0
        _lay_plane(function, arguments)
        return
    for k in range(function.arity):
        argument = arguments[k]
        is_new |= argument.low != argument.seen_low or argument.high != argument.seen_high
        argument.seen_low, argument.seen_high = argument.low, argument.high
    if is_new and not _lay_plane(function, arguments):
        function.plane_lower, function.plane_upper = -INF, INF
        for k in range(function.arity):
            arguments[k].slope, arguments[k].doubt = 0.0, INF


@functools.cache
def _compiled() -> Any:
    return compiled_apart(taylor_plane, FUNCTION, ARGUMENT)


def plane_address() -> int:
    return int(_compiled().address)
