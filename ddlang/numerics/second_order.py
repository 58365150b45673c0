"""Second-order bounds: the errors of the nodes' lines are mostly quadratics, which cancel in a sum.

A quadratic is a matrix over the unit coordinates of the forms, and a last coordinate that is always 1.
"""

from __future__ import annotations

from ddlang.numerics.intervals import Interval, magnitude
from ddlang.numerics.jit import Matrix, Record, routine
from ddlang.numerics.rounding import EPSILON, INF, TINY
from ddlang.numerics.spans import value_at, value_bounds
from ddlang.numerics.tape import PRODUCT, QUOTIENT, UNARY, Tape, Workspace

#: At most |(x - a)*(x - c)*(x - b)|/6 over the cube of half the range, where c is near its middle.
_INTERPOLATION = 0.066
#: A parabola strays from the hull of its values at the ends and the middle by this share of their second
#: difference. The other share, of the ends' difference, allows for the rounding of the middle.
_BULGE, _OFF_MIDDLE = 0.126, 1e-5
#: The parabola through the middle and two points this far out is nearly the best one.
_CHEBYSHEV = 0.866
_MOST_PARTS = 6
#: The share of the gap that one node may leave to the third derivative's bound.
_NEGLIGIBLE = 2e-3
_ROUNDING = 32 * EPSILON
#: A line's error must shrink to this share, since a quadratic is bounded less sharply.
_WORTH_IT = 0.7


@routine
def _remainder(function: Record, a: float, b: float, left: Interval, right: Interval) -> float:
    """How far f is on [a, b] from its parabola through the ends and the middle, given the ends' values."""
    half = 0.5 * b - 0.5 * a
    at_left = function.third + function.third_per_value * magnitude(left[0], left[1])
    at_right = function.third + function.third_per_value * magnitude(right[0], right[1])
    if function.third_per_room < INF:
        room = min(function.greatest - min(left[0], right[0]), max(left[1], right[1]) - function.least)
        at_left = at_right = min(at_left, function.third_per_room * room)
    at_left *= (half / abs(a) if function.is_third_relative else half) ** 3
    at_right *= (half / abs(b) if function.is_third_relative else half) ** 3
    return float(_INTERPOLATION * max(at_left, at_right)) if at_left + at_right < INF else INF


@routine
def _parabola(
    function: Record, x: Record, slope: float, negligible: float
) -> tuple[float, float, float, float, float]:
    """f(x) - slope*x is level + tilt*(x - centre) + bend*(x - centre)^2, give or take the error.

    The error is measured part by part, in enough parts to make what the samples cannot show negligible.
    """
    if function.exponent == 2:
        return 0.5 * slope, -0.25 * slope * slope, 0.0, 1.0, 0.0
    a, b = x.lower, x.upper
    centre, half = 0.5 * a + 0.5 * b, 0.5 * b - 0.5 * a
    if not (function.third < INF and half > 1e-8 * abs(centre)):
        return 0.0, 0.0, 0.0, 0.0, INF
    left, last = value_bounds(function, a), value_bounds(function, b)
    parts, unseen = 1, _remainder(function, a, b, left, last)
    while parts < _MOST_PARTS and unseen > negligible * parts**3:
        parts += 1
    reach, level, before, after = half, value_at(function, centre), left[0], last[0]
    if parts > 1:
        reach *= _CHEBYSHEV
        before, after = value_at(function, centre - reach), value_at(function, centre + reach)
    tilt, bend = 0.5 * (after - before) / reach, 0.5 * (after + before - 2 * level) / reach / reach
    lower, upper, start = INF, -INF, a
    for part in range(1, parts + 1):
        end = b if part == parts else a + 2 * half * (part / parts)
        middle = 0.5 * start + 0.5 * end
        inner, right = value_bounds(function, middle), last if part == parts else value_bounds(function, end)
        first = left[0] - level - (start - centre) * (tilt + bend * (start - centre))
        second = inner[0] - level - (middle - centre) * (tilt + bend * (middle - centre))
        third = right[0] - level - (end - centre) * (tilt + bend * (end - centre))
        error = _remainder(function, start, end, left, right) + _BULGE * abs(first - 2 * second + third)
        error += 2 * (left[1] - left[0] + inner[1] - inner[0] + right[1] - right[0])
        error += _OFF_MIDDLE * abs(third - first) + _ROUNDING * (abs(first) + abs(second) + abs(third))
        if not error < INF:
            return 0.0, 0.0, 0.0, 0.0, INF
        lower, upper = (
            min(lower, min(first, second, third) - error),
            max(upper, max(first, second, third) + error),
        )
        start, left = end, right
    size = abs(level) + (abs(tilt) + abs(bend) * half + abs(slope)) * (half + abs(centre))
    error = 0.5 * (upper - lower) + _ROUNDING * (size + magnitude(lower, upper))
    return centre, level + 0.5 * (lower + upper) - slope * centre, tilt - slope, bend, error


@routine
def _offset_and_error(source: Record, centre: float) -> tuple[float, float]:
    """The node less the centre is its form plus the offset, give or take the error."""
    offset = 0.5 * source.form_lower + 0.5 * source.form_upper - centre
    rounding = _ROUNDING * (magnitude(source.form_lower, source.form_upper) + abs(centre))
    return offset, 0.5 * (source.form_upper - source.form_lower) + rounding


@routine
def _take_quadratic(tape: Tape, space: Workspace, index: int, quadratic: Matrix, gap: float) -> float:
    """Write a node less its line as level + (x - x0)*(tilt + bend*(y - y0)), and keep the rest as offsets.

    It returns the size of what it added to the quadratic.
    """
    node, target, forms = tape.nodes[index], space.ranges[index], space.forms
    first, last = tape.operands[node.first].node, tape.operands[node.last - 1].node
    slope, other = space.slopes[node.first], space.slopes[node.last - 1]
    if node.operation == UNARY:
        function, negligible = tape.functions[node.function], _NEGLIGIBLE * gap / abs(target.adjoint)
        x0, level, tilt, bend, error = _parabola(function, space.ranges[first], slope, negligible)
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
def gather_quadratic(tape: Tape, space: Workspace, quadratic: Matrix, gap: float) -> float:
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
            size += _take_quadratic(tape, space, index, quadratic, gap)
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
