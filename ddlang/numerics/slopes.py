"""Interval differentiation that holds across kinks, jumps and poles.

A slope here is a difference quotient between two points at which the whole tape is defined, not a
derivative. The chain rule is an identity for those, so it needs no smoothness. A rising jump has the
slopes [0, INF], and a pole has them all.
"""

from __future__ import annotations

from ddlang.numerics.forward import term_bounds
from ddlang.numerics.intervals import Interval, divide, multiply, slopes_of_power
from ddlang.numerics.jit import Cube, Indices, Matrix, Record, kernel, routine
from ddlang.numerics.multivariate import lay_taylor_plane
from ddlang.numerics.rounding import INF, add_down, add_up, div_down, div_up, down, up
from ddlang.numerics.spans import (
    Span,
    end_slope_bounds,
    has_derivative,
    is_locatable,
    piece_numbers,
    slope_bounds,
    span_of,
)
from ddlang.numerics.tangents import declared_slopes
from ddlang.numerics.tape import (
    CALL,
    CONCAVE,
    CONVEX,
    LINEAR,
    LOWER,
    POWER,
    PRODUCT,
    QUOTIENT,
    SAME,
    UNARY,
    UPPER,
    Pieces,
    Ranges,
    Tape,
)

_MOST_PERIODS = 2.0


@routine
def _slope_at_end(function: Record, piece: Record, span: Span, at_left: bool) -> Interval:
    x = span.left_twin if at_left else span.right_twin
    if x == x and (span.curvature == CONVEX or span.curvature == CONCAVE):
        if has_derivative(function) and (x == piece.lower or x == piece.upper):
            # At a kink, the declared derivative may be the neighbouring piece's.
            at = slope_bounds(function, span, x)
            beside = slope_bounds(function, span, up(x) if at_left else down(x))
            return min(at[0], beside[0]), max(at[1], beside[1])
        if not has_derivative(function) and function.period == 0:
            # Only a chord that reaches beyond the span bounds the slope at its end.
            width = span.right - span.left
            left, right = max(piece.lower, span.left - width), min(piece.upper, span.right + width)
            return slope_bounds(function, Span(left, right, x, x, x, x, 0.0, 0, span.curvature, x, x), x)
    return end_slope_bounds(function, span, at_left)


@routine
def _slopes_across(before: Span, after: Span) -> Interval:
    """What a jump or a gap between two spans adds to their slopes."""
    if not (abs(before.right_lower) < INF and abs(after.left_lower) < INF):
        return -INF, INF
    may_fall, may_rise = after.left_lower < before.right_upper, after.left_upper > before.right_lower
    return -INF if may_fall else 0.0, INF if may_rise else 0.0


@routine
def _piece_at(function: Record, pieces: Pieces, index: int) -> Record:
    return pieces[function.first_piece + index % (function.last_piece - function.first_piece)]


@routine
def _pieces_touched(function: Record, pieces: Pieces, a: float, b: float) -> tuple[int, int]:
    """As `piece_numbers`, but a piece end at 0 has no rounding error, so cos falls on [0, 1]."""
    first, last = piece_numbers(function, pieces, a, b)
    if function.period != 0:
        for index in range(max(first, 0), min(last, function.last_piece - function.first_piece)):
            piece = _piece_at(function, pieces, index)
            if piece.lower == 0 and not piece.lower_open:
                if a >= 0:
                    return index, last
                if b <= 0 and not _piece_at(function, pieces, index - 1).upper_open:
                    return first, index
    return first, last


@routine
def _slopes_of_function(function: Record, pieces: Pieces, a: float, b: float) -> Interval:
    if function.table:
        return -INF, INF
    if not is_locatable(function, a, b, _MOST_PERIODS):
        a = pieces[function.first_piece].lower
        b = a + 1.01 * function.period
    first, last = _pieces_touched(function, pieces, a, b)
    lower, upper = INF, -INF
    before = Span(INF, -INF, INF, -INF, INF, -INF, 0.0, 0, 0, INF, INF)
    for index in range(first, last):
        span, piece = span_of(function, pieces, index, a, b), _piece_at(function, pieces, index)
        if span.left > span.right:
            continue
        if before.left <= before.right:
            previous = _piece_at(function, pieces, index - 1)
            wraps = index % (function.last_piece - function.first_piece) == 0
            is_apart = function.has_holes if wraps else previous.upper < piece.lower
            if is_apart or previous.upper_open or piece.lower_open:
                low, high = _slopes_across(before, span)
                lower, upper = min(lower, low), max(upper, high)
        if span.left < span.right or span.fuzz > 0:
            # A convex span is least steep at its left end and steepest at its right one.
            low, high = declared_slopes(function, span)
            least = _slope_at_end(function, piece, span, span.curvature != CONCAVE)[0]
            most = _slope_at_end(function, piece, span, span.curvature == CONCAVE)[1]
            lower, upper = min(lower, max(low, min(least, high))), max(upper, min(high, max(most, low)))
        if lower == -INF and upper == INF:
            break
        before = span
    return (lower, upper) if lower <= upper else (0.0, 0.0)


@routine
def local_slopes(tape: Tape, ranges: Ranges, index: int, k: int) -> Interval:
    """A change in the node is the sum, over its operands k, of one of these times the operand's change."""
    node = tape.nodes[index]
    first, last = ranges[tape.operands[node.first].node], ranges[tape.operands[node.last - 1].node]
    x, y, z = (first.lower, first.upper), (last.lower, last.upper), (ranges[index].lower, ranges[index].upper)
    if node.operation == LINEAR:
        lower, upper = term_bounds(tape.operands[k], 1.0, 1.0)
        return div_down(lower, node.divisor), div_up(upper, node.divisor)
    if node.operation == UNARY:
        return _slopes_of_function(tape.functions[node.function], tape.pieces, x[0], x[1])
    if node.operation == PRODUCT:
        return y if k == node.first else x
    if node.operation == QUOTIENT:
        lower, upper = (1.0, 1.0) if k == node.first else (-z[1], -z[0])
        quotient = divide(lower, upper, y[0], y[1])
        return quotient[0], quotient[1]
    if node.operation == POWER:
        return slopes_of_power(x, y, z, k == node.first)
    if node.operation == CALL:
        function = tape.functions[node.function]
        argument = tape.arguments[function.first_argument + k - node.first]
        lower = 0.0 if argument.direction > 0 else -argument.lipschitz
        upper = 0.0 if argument.direction < 0 else argument.lipschitz
        if function.plane_address != 0:
            lay_taylor_plane(tape, ranges, node, True)
            low, high = add_down(argument.slope, -argument.doubt), add_up(argument.slope, argument.doubt)
            return max(lower, min(low, upper)), min(upper, max(high, lower))
        return lower, upper
    return 1.0, 1.0


@routine
def _chain(tape: Tape, ranges: Matrix, local: Matrix, variable: int, chained: Matrix) -> None:
    """Fill `chained` with each node's slopes in one variable. What cannot move has the slope 0."""
    for index in range(len(tape.nodes)):
        node = tape.nodes[index]
        lower = upper = 1.0 if index == variable else 0.0
        if ranges[index, LOWER] == ranges[index, UPPER]:
            lower = upper = 0.0
        elif node.operation == SAME:
            x, y = tape.operands[node.first].node, tape.operands[node.first + 1].node
            lower = max(chained[x, LOWER], chained[y, LOWER])
            upper = min(chained[x, UPPER], chained[y, UPPER])
            if lower > upper:
                lower, upper = -INF, INF
        else:
            for k in range(node.first, node.last):
                low, high = chained[tape.operands[k].node, LOWER], chained[tape.operands[k].node, UPPER]
                if low != 0 or high != 0:
                    low, high = multiply(local[k, LOWER], local[k, UPPER], low, high)
                    lower, upper = add_down(lower, low), add_up(upper, high)
        chained[index, LOWER], chained[index, UPPER] = lower, upper


@kernel
def enclose_slopes(
    tape: Tape,
    room: Ranges,
    ranges: Cube,
    outputs: Indices,
    local: Matrix,
    chained: Matrix,
    lower: Cube,
    upper: Cube,
) -> None:
    """Enclose each output's slopes in each variable, at [cell, output, variable]. An empty cell has them all.

    `ranges[cell, node]` starts with that node's range, which no limit may have narrowed.
    `local` is room for an interval per operand, and `room` and `chained` for one per node.
    """
    for cell in range(len(ranges)):
        here = ranges[cell]
        has_points = here[0, LOWER] <= here[0, UPPER]
        for index in range(len(tape.nodes) if has_points else 0):
            room[index].lower, room[index].upper = here[index, LOWER], here[index, UPPER]
            for k in range(tape.nodes[index].first, tape.nodes[index].last):
                local[k, LOWER], local[k, UPPER] = local_slopes(tape, room, index, k)
        for j in range(tape.variable_count):
            if has_points:
                _chain(tape, here, local, j, chained)
            for row in range(len(outputs)):
                lower[cell, row, j] = chained[outputs[row], LOWER] if has_points else -INF
                upper[cell, row, j] = chained[outputs[row], UPPER] if has_points else INF
