"""The range of one node from the ranges of its operands."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.intervals import NOTHING, Interval, Union, divide, join, multiply, power, scale
from ddlang.numerics.jit import Record, routine
from ddlang.numerics.multivariate import convex_plane, enclose_call, is_inside, lay_taylor_plane
from ddlang.numerics.rounding import EPSILON, INF, LARGEST, TINY, add_down, add_up, div_down, div_up
from ddlang.numerics.tape import (
    CONSTANT,
    HIGHS,
    LINEAR,
    LOWS,
    POWER,
    PRODUCT,
    QUOTIENT,
    SAME,
    UNARY,
    Operands,
    Ranges,
    Tape,
    Workspace,
)
from ddlang.numerics.univariate import enclose

#: For `moved_in`, the sweep in progress.
LATELY = 2**62


@routine
def term_bounds(operand: Record, lower: float, upper: float) -> Interval:
    """Enclose the operand's true coefficient times [lower, upper]."""
    coefficient = operand.coefficient
    if operand.error == 0:
        return scale(coefficient, lower, upper)
    low, high = (lower, upper) if coefficient > 0 else (upper, lower)
    doubt = (operand.error + 2 * EPSILON * abs(coefficient)) * (1 + 4 * EPSILON)
    least = coefficient * low - (doubt * abs(low) + (TINY if low != 0 else 0.0))
    most = coefficient * high + (doubt * abs(high) + (TINY if high != 0 else 0.0))
    # After an overflow, only the sign is known.
    return (least if least <= LARGEST else 0.0), (most if most >= -LARGEST else 0.0)


@routine
def _divided(node: Record, lower: float, upper: float) -> Interval:
    if node.divisor == 1:
        return lower, upper
    return div_down(lower, node.divisor), div_up(upper, node.divisor)


@routine
def _sum(node: Record, operands: Operands, ranges: Ranges) -> Interval:
    lower, upper = node.constant, node.constant_upper
    for k in range(node.first, node.last):
        source = ranges[operands[k].node]
        low, high = term_bounds(operands[k], source.lower, source.upper)
        lower, upper = add_down(lower, low), add_up(upper, high)
    return _divided(node, lower, upper)


@routine
def part_of(source: Record, part: int) -> Interval:
    """A range below (0) or above (1) its hole. Without a hole, part 0 is all of it and part 1 is empty."""
    if source.hole_lower >= source.hole_upper:
        return (INF, -INF) if part else (source.lower, source.upper)
    if part:
        return max(source.lower, source.hole_upper), source.upper
    return source.lower, min(source.upper, source.hole_lower)


@routine
def _call(tape: Tape, space: Workspace, node: Record, target: Record) -> tuple[Union, bool]:
    function, scratch, is_defined = tape.functions[node.function], space.scratch, True
    for k in range(node.last - node.first):
        source = space.ranges[tape.operands[node.first + k].node]
        argument = tape.arguments[function.first_argument + k]
        low, high = max(source.lower, argument.lower), min(source.upper, argument.upper)
        if low > high or (low == high and not is_inside(argument, low)):
            return NOTHING, False
        is_defined &= is_inside(argument, max(source.lower, -LARGEST))
        is_defined &= is_inside(argument, min(source.upper, LARGEST))
        scratch[LOWS, k], scratch[HIGHS, k] = low, high
    slopes = space.slopes[node.first : node.last]
    plane = convex_plane(function, tape.arguments, scratch, slopes)
    if function.plane_address != 0:
        lay_taylor_plane(tape, space.ranges, node, True)
        if function.plane_upper - function.plane_lower < plane[1] - plane[0]:
            plane = function.plane_lower, function.plane_upper
            for k in range(len(slopes)):
                slopes[k] = tape.arguments[function.first_argument + k].slope
    target.offset_lower, target.offset_upper = plane
    lower, upper = enclose_call(function, tape.arguments, scratch, slopes, plane)
    return (lower, upper, INF, -INF), is_defined


@routine
def _of_one(tape: Tape, node: Record, source: Record) -> tuple[Union, bool]:
    """A node with one operand maps each side of the operand's hole apart."""
    union, is_defined = NOTHING, True
    for part in range(2):
        a, b = part_of(source, part)
        if a > b:
            continue
        if node.operation == LINEAR:
            low, high = term_bounds(tape.operands[node.first], a, b)
            low, high = _divided(node, add_down(low, node.constant), add_up(high, node.constant_upper))
            union = join(union, low, high)
            continue
        values, is_whole = enclose(tape.functions[node.function], tape.pieces, a, b)
        is_defined &= is_whole
        if union[0] > union[1]:
            union = values
        elif values[2] < values[3]:
            union = join(join(union, values[0], values[2]), values[3], values[1])
        else:
            union = join(union, values[0], values[1])
    return union, is_defined


@routine
def _of_two(node: Record, x: Record, y: Record) -> tuple[Union, bool]:
    if node.operation == SAME:
        holed = x if x.hole_upper - x.hole_lower > y.hole_upper - y.hole_lower else y
        return (max(x.lower, y.lower), min(x.upper, y.upper), holed.hole_lower, holed.hole_upper), True
    if node.operation == QUOTIENT:
        return divide(x.lower, x.upper, y.lower, y.upper), y.lower > 0 or y.upper < 0
    if node.operation == POWER:
        is_defined = x.lower > 0 or (x.lower == 0 and y.lower >= 0)
        return power(x.lower, x.upper, y.lower, y.upper), is_defined
    if x.hole_lower >= x.hole_upper and y.hole_lower >= y.hole_upper:
        lower, upper = multiply(x.lower, x.upper, y.lower, y.upper)
        return (lower, upper, INF, -INF), True
    holed, other = (x, y) if x.hole_lower < x.hole_upper else (y, x)
    union = NOTHING
    for part in range(2):
        a, b = part_of(holed, part)
        if a <= b:
            lower, upper = multiply(a, b, other.lower, other.upper)
            union = join(union, lower, upper)
    return union, True


@routine
def restrict(node: Record, target: Record, lower: float, upper: float) -> bool:
    """Intersect a node's range with an interval, and say whether anything is left."""
    lower, upper = max(target.lower, lower), min(target.upper, upper)
    if target.hole_lower < lower < target.hole_upper:
        lower = target.hole_upper
    if target.hole_lower < upper < target.hole_upper:
        upper = target.hole_lower
    if node.integral:
        lower, upper = np.ceil(lower), np.floor(upper)
    target.moved_in = LATELY if lower > target.lower or upper < target.upper else target.moved_in
    target.lower, target.upper = lower, upper
    return lower <= upper


@routine
def has_moved(tape: Tape, space: Workspace, index: int, since: int) -> bool:
    """Whether the range of a node or of an operand has changed in this sweep or a later one."""
    node, last = tape.nodes[index], space.ranges[index].moved_in
    for k in range(node.first, node.last):
        last = max(last, space.ranges[tape.operands[k].node].moved_in)
    return bool(last >= since)


@routine
def enclose_node(tape: Tape, space: Workspace, index: int) -> bool:
    """Narrow a node's range to what its operands allow, and say whether anything is left."""
    node, ranges, operands = tape.nodes[index], space.ranges, tape.operands
    target, operation = ranges[index], node.operation
    union, is_defined = (node.constant, node.constant_upper, INF, -INF), True
    if operation == UNARY or (operation == LINEAR and node.last - node.first == 1):
        union, is_defined = _of_one(tape, node, ranges[operands[node.first].node])
    elif operation == LINEAR:
        lower, upper = _sum(node, operands, ranges)
        union = (lower, upper, INF, -INF)
    elif operation in (PRODUCT, QUOTIENT, POWER, SAME):
        union, is_defined = _of_two(
            node, ranges[operands[node.first].node], ranges[operands[node.first + 1].node]
        )
    elif operation != CONSTANT:
        union, is_defined = _call(tape, space, node, target)
    target.defined = is_defined
    target.binding = not is_defined or target.lower > union[0] or target.upper < union[1] or operation == SAME
    target.hole_lower, target.hole_upper = union[2], union[3]
    target.moved_in = LATELY if union[2] < union[3] else target.moved_in
    return restrict(node, target, union[0], union[1])
