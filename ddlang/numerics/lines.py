"""Linear bounds: each node's line in its operands, its form in the variables, and sums of them."""

from __future__ import annotations

from ddlang.numerics.forward import restrict
from ddlang.numerics.intervals import Interval, centre_and_radius, magnitude, power, scale, slopes_of_power
from ddlang.numerics.jit import Record, routine
from ddlang.numerics.rounding import (
    EPSILON,
    INF,
    NAN,
    TINY,
    add_down,
    add_up,
    div_down,
    div_up,
    mul_down,
    mul_up,
)
from ddlang.numerics.tape import CALL, LINEAR, POWER, PRODUCT, QUOTIENT, SAME, UNARY, Tape, Workspace
from ddlang.numerics.univariate import band, chord_slope

#: The share of a tangent's first uncertainty that may be left.
_SLACK = 0.02


@routine
def line_of_sum(tape: Tape, space: Workspace, node: Record) -> Interval:
    doubt, rounding = 0.0, 0.0 if node.divisor == 1 else EPSILON
    for k in range(node.first, node.last):
        operand = tape.operands[k]
        source = space.ranges[operand.node]
        space.slopes[k] = operand.coefficient / node.divisor
        error = operand.error + rounding * abs(operand.coefficient)
        if error > 0:
            doubt += error * magnitude(source.lower, source.upper) + TINY
    doubt *= 1.001
    lower, upper = add_down(node.constant, -doubt), add_up(node.constant_upper, doubt)
    return div_down(lower, node.divisor), div_up(upper, node.divisor)


@routine
def _line_of_product(x: Record, y: Record) -> tuple[float, float, float, float]:
    x_centre, x_radius = centre_and_radius(x.lower, x.upper)
    y_centre, y_radius = centre_and_radius(y.lower, y.upper)
    error = mul_up(x_radius, y_radius)
    lower, upper = mul_down(-x_centre, y_centre), mul_up(-x_centre, y_centre)
    return y_centre, x_centre, add_down(lower, -error), add_up(upper, error)


@routine
def _line_of_quotient(x: Record, y: Record, z: Record) -> tuple[float, float, float, float]:
    """z*y = x, with the product's line solved for z."""
    y_centre, y_radius = centre_and_radius(y.lower, y.upper)
    z_centre, z_radius = centre_and_radius(z.lower, z.upper)
    first, second = 1 / y_centre, -z_centre / y_centre
    rounding = abs(first) * magnitude(x.lower, x.upper) + abs(second) * magnitude(y.lower, y.upper)
    error = add_up(div_up(mul_up(y_radius, z_radius), abs(y_centre)), 2 * EPSILON * rounding + TINY)
    if abs(first) < TINY or 0 < abs(z_centre) < TINY * abs(y_centre):
        error = INF
    return first, second, add_down(z_centre, -error), add_up(z_centre, error)


@routine
def _line_of_power(x: Record, y: Record) -> tuple[float, float, float, float]:
    """By the mean value theorem, for a positive base."""
    x_centre, x_radius = centre_and_radius(x.lower, x.upper)
    y_centre, y_radius = centre_and_radius(y.lower, y.upper)
    values, middle = power(x.lower, x.upper, y.lower, y.upper), power(x_centre, x_centre, y_centre, y_centre)
    low, high = slopes_of_power((x.lower, x.upper), (y.lower, y.upper), (values[0], values[1]), True)
    first, x_doubt = centre_and_radius(low, high)
    low, high = slopes_of_power((x.lower, x.upper), (y.lower, y.upper), (values[0], values[1]), False)
    second, y_doubt = centre_and_radius(low, high)
    level, size = first * x_centre + second * y_centre, abs(first * x_centre) + abs(second * y_centre)
    error = (x_doubt * x_radius + y_doubt * y_radius) * 1.001 + 4 * EPSILON * (size + middle[1]) + TINY
    return (
        (first, second, middle[0] - level - error, middle[1] - level + error)
        if error < INF
        else (0.0, 0.0, -INF, INF)
    )


@routine
def _line(tape: Tape, space: Workspace, node: Record, target: Record) -> Interval:
    """Set the node's slopes, and return the offsets that go with them."""
    if node.operation == LINEAR:
        return line_of_sum(tape, space, node)
    if node.operation == CALL:
        return target.offset_lower, target.offset_upper
    if node.first == node.last:
        return -INF, INF
    x, y = space.ranges[tape.operands[node.first].node], space.ranges[tape.operands[node.last - 1].node]
    if node.operation == UNARY:
        function = tape.functions[node.function]
        slope = space.slopes[node.first] = chord_slope(function, tape.pieces, x.lower, x.upper)
        return (
            band(function, tape.pieces, x.lower, x.upper, slope, NAN, _SLACK) if slope != 0 else (-INF, INF)
        )
    line = (0.0, 0.0, -INF, INF)
    is_finite = x.upper - x.lower < INF and y.upper - y.lower < INF
    if node.operation == SAME:
        prefers_x = x.form_upper - x.form_lower <= y.form_upper - y.form_lower
        line = (1.0, 0.0, 0.0, 0.0) if prefers_x else (0.0, 1.0, 0.0, 0.0)
    elif node.operation == PRODUCT and is_finite:
        line = _line_of_product(x, y)
    elif node.operation == POWER and is_finite and x.lower > 0:
        line = _line_of_power(x, y)
    elif node.operation == QUOTIENT and is_finite and target.defined and target.upper - target.lower < INF:
        line = _line_of_quotient(x, y, target)
    space.slopes[node.first], space.slopes[node.first + 1] = line[0], line[1]
    return line[2], line[3]


@routine
def set_variable_form(space: Workspace, index: int) -> None:
    target = space.ranges[index]
    for j in range(space.forms.shape[1]):
        space.forms[index, j] = 0.0
    target.form_lower, target.form_upper, target.form_radius = target.lower, target.upper, 0.0
    if target.upper - target.lower < INF:
        centre, radius = centre_and_radius(target.lower, target.upper)
        target.form_lower, target.form_upper, target.form_radius = centre, centre, radius
        space.forms[index, index] = radius


@routine
def linearize_node(tape: Tape, space: Workspace, index: int) -> bool:
    """Find a node's line and form, narrow its range by them, and say whether anything is left."""
    node, target, forms = tape.nodes[index], space.ranges[index], space.forms
    lower, upper = _line(tape, space, node, target)
    target.offset_lower, target.offset_upper = lower, upper
    for j in range(forms.shape[1]):
        forms[index, j] = 0.0
    size = magnitude(lower, upper)
    for k in range(node.first, node.last):
        slope, operand = space.slopes[k], tape.operands[k].node
        if slope != 0:
            source = space.ranges[operand]
            low, high = slope * source.form_lower, slope * source.form_upper
            lower += min(low, high)
            upper += max(low, high)
            size += magnitude(low, high) + abs(slope) * source.form_radius
            for j in range(forms.shape[1]):
                forms[index, j] += slope * forms[operand, j]
    radius = 0.0
    for j in range(forms.shape[1]):
        radius += abs(forms[index, j])
    radius *= 1 + EPSILON * (forms.shape[1] + 1)
    rounding = (node.last - node.first + 3) * EPSILON * size + TINY
    lower, upper = lower - rounding, upper + rounding
    is_usable = upper - lower < INF and radius < INF
    if is_usable and not restrict(node, target, add_down(lower, -radius), add_up(upper, radius)):
        return False
    # A range that a limit has narrowed keeps its line, which is how the limit reaches the variables.
    if not is_usable or (upper - lower > target.upper - target.lower and not target.binding):
        for j in range(forms.shape[1]):
            forms[index, j] = 0.0
        for k in range(node.first, node.last):
            space.slopes[k] = 0.0
        lower, upper, radius = target.lower, target.upper, 0.0
        target.offset_lower, target.offset_upper = lower, upper
    target.form_lower, target.form_upper, target.form_radius = lower, upper, radius
    return True


@routine
def substitute_back(tape: Tape, space: Workspace) -> Interval:
    """Rewrite the sum of adjoint*node in the variables alone, through each node's line.

    It returns an enclosure of that sum less the variables' new adjoint*variable.
    """
    lower = upper = rounding = 0.0
    for index in range(len(tape.nodes) - 1, tape.variable_count - 1, -1):
        node, target = tape.nodes[index], space.ranges[index]
        weight = target.adjoint
        if weight == 0:
            continue
        low, high = scale(weight, target.offset_lower, target.offset_upper)
        lower, upper = add_down(lower, low), add_up(upper, high)
        for k in range(node.first, node.last):
            if space.slopes[k] != 0:
                source, share = space.ranges[tape.operands[k].node], weight * space.slopes[k]
                source.adjoint += share
                rounding += (abs(share) + abs(source.adjoint) + TINY) * magnitude(source.lower, source.upper)
    rounding = EPSILON * rounding + TINY
    return add_down(lower, -rounding), add_up(upper, rounding)
