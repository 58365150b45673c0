"""Second-order bounds: the errors of the nodes' lines are mostly quadratics, which cancel in a sum.

A quadratic is a matrix over the unit coordinates of the forms, and a last coordinate that is always 1.
"""

from __future__ import annotations

from ddlang.numerics.intervals import magnitude
from ddlang.numerics.jit import Matrix, Record, routine
from ddlang.numerics.rounding import EPSILON, INF, TINY
from ddlang.numerics.spans import value_bounds
from ddlang.numerics.tape import PRODUCT, QUOTIENT, UNARY, Tape, Workspace

#: At most |(x - a)*(x - c)*(x - b)|/6 over the cube of half the range, where c is near its middle.
_INTERPOLATION = 0.066
_ROUNDING = 32 * EPSILON
#: A line's error must shrink to this share, since a quadratic is bounded less sharply.
_WORTH_IT = 0.7


@routine
def _parabola(function: Record, x: Record, slope: float) -> tuple[float, float, float, float, float]:
    """f(x) - slope*x is level + tilt*(x - centre) + bend*(x - centre)^2, give or take the error."""
    if function.exponent == 2:
        return 0.5 * slope, -0.25 * slope * slope, 0.0, 1.0, 0.0
    a, b, centre = x.lower, x.upper, 0.5 * x.lower + 0.5 * x.upper
    half = max(centre - a, b - centre)
    if not (function.third < INF and half > 1e-9 * abs(centre)):
        return 0.0, 0.0, 0.0, 0.0, INF
    left, middle, right = value_bounds(function, a), value_bounds(function, centre), value_bounds(function, b)
    before, after = (middle[0] - left[0]) / (centre - a), (right[0] - middle[0]) / (b - centre)
    bend = (after - before) / (b - a)
    at_left = function.third + function.third_per_value * magnitude(left[0], left[1])
    at_right = function.third + function.third_per_value * magnitude(right[0], right[1])
    at_left *= (half / abs(a) if function.is_third_relative else half) ** 3
    at_right *= (half / abs(b) if function.is_third_relative else half) ** 3
    error = 2 * (left[1] - left[0] + middle[1] - middle[0] + right[1] - right[0])
    error += _ROUNDING * (abs(middle[0]) + (abs(before) + abs(after) + abs(slope)) * (half + abs(centre)))
    error += _INTERPOLATION * max(at_left, at_right) if at_left + at_right < INF else INF
    return centre, middle[0] - slope * centre, before + bend * (centre - a) - slope, bend, error


@routine
def _offset_and_error(source: Record, centre: float) -> tuple[float, float]:
    """The node less the centre is its form plus the offset, give or take the error."""
    offset = 0.5 * source.form_lower + 0.5 * source.form_upper - centre
    rounding = _ROUNDING * (magnitude(source.form_lower, source.form_upper) + abs(centre))
    return offset, 0.5 * (source.form_upper - source.form_lower) + rounding


@routine
def _take_quadratic(tape: Tape, space: Workspace, index: int, quadratic: Matrix) -> float:
    """Write a node less its line as level + (x - x0)*(tilt + bend*(y - y0)), and keep the rest as offsets.

    It returns the size of what it added to the quadratic.
    """
    node, target, forms = tape.nodes[index], space.ranges[index], space.forms
    first, last = tape.operands[node.first].node, tape.operands[node.last - 1].node
    slope, other = space.slopes[node.first], space.slopes[node.last - 1]
    if node.operation == UNARY:
        x0, level, tilt, bend, error = _parabola(tape.functions[node.function], space.ranges[first], slope)
        y0 = x0
    elif node.operation == PRODUCT:
        x0, y0, level, tilt, bend, error = other, slope, -slope * other, 0.0, 1.0, 0.0
    else:
        first, x0, y0, tilt, bend = index, -other / slope, 1 / slope, 0.0, -slope
        level, error = x0, 0.0
    x, y = space.ranges[first], space.ranges[last]
    (x_offset, x_error), (y_offset, y_error) = _offset_and_error(x, x0), _offset_and_error(y, y0)
    x_reach, y_reach = magnitude(x.lower - x0, x.upper - x0), magnitude(y.lower - y0, y.upper - y0)
    error += x_error * (abs(tilt) + abs(bend) * y_reach) + y_error * abs(bend) * (x_reach + x_error)
    error += _ROUNDING * (abs(level) + abs(bend) * (abs(x0) + x_reach) * (abs(y0) + y_reach))
    error = error * (1 + _ROUNDING) + TINY
    size = (x.form_radius + abs(x_offset)) * (abs(tilt) + abs(bend) * (y.form_radius + abs(y_offset)))
    if not (2 * error < _WORTH_IT * (target.offset_upper - target.offset_lower) and size + error < 1e100):
        return 0.0
    target.offset_lower, target.offset_upper, count = level - error, level + error, forms.shape[1]
    for i in range(count + 1):
        weight = target.adjoint * (forms[first, i] if i < count else x_offset)
        for j in range(count):
            quadratic[i, j] += weight * bend * forms[last, j]
        quadratic[i, count] += weight * (tilt + bend * y_offset)
    return float(abs(target.adjoint) * size)


@routine
def gather_quadratic(tape: Tape, space: Workspace, quadratic: Matrix) -> float:
    """After `substitute_back`: move the quadratic parts of the lines' errors, times their adjoints, here.

    The lines then hold only together with it. It returns a bound on its rounding error in the unit box.
    """
    for i in range(len(quadratic)):
        for j in range(len(quadratic)):
            quadratic[i, j] = 0.0
    size = 0.0
    for index in range(tape.variable_count, len(tape.nodes)):
        node, target = tape.nodes[index], space.ranges[index]
        is_finite = target.defined and target.offset_upper - target.offset_lower < INF
        if node.operation in (UNARY, PRODUCT, QUOTIENT) and target.adjoint != 0 and is_finite:
            size += _take_quadratic(tape, space, index, quadratic)
    return (len(tape.nodes) + 8) * EPSILON * size + TINY


@routine
def least_of_quadratic(quadratic: Matrix, reach: float) -> float:
    """A lower bound in the unit box, from the centre (reach 0) or from the corner that the slopes favour (1).

    Each product of two moves is bounded by their squares, and then each move is on its own.
    """
    count, bound, size = len(quadratic) - 1, 0.0, 0.0
    for i in range(count + 1):
        own = 1.0 if i == count else reach if quadratic[i, count] + quadratic[count, i] < 0 else -reach
        slope, bend = 0.0, quadratic[i, i]
        for j in range(count + 1):
            other = 1.0 if j == count else reach if quadratic[j, count] + quadratic[count, j] < 0 else -reach
            bound += own * other * quadratic[i, j]
            size += abs(quadratic[i, j])
            slope += other * (quadratic[i, j] + quadratic[j, i])
            bend -= 0.5 * abs(quadratic[i, j] + quadratic[j, i]) if i != j < count else 0.0
        low, high = -1 - own, 1 - own
        if i < count and bend > 0 and low < -0.5 * slope / bend < high:
            bound -= 0.25 * slope * (slope / bend)
        elif i < count:
            bound += min(low * (slope + bend * low), high * (slope + bend * high))
    bound -= _ROUNDING * (count + 2) ** 2 * size + TINY
    return bound if size < 1e200 else -INF
