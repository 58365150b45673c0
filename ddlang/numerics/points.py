"""Values and derivatives at a point, in plain floats. They guide the search and prove nothing."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.jit import Floats, Indices, Matrix, Record, kernel, routine
from ddlang.numerics.multivariate import value_of_call
from ddlang.numerics.rounding import INF, LARGEST
from ddlang.numerics.spans import derivative_at, has_derivative, value_at
from ddlang.numerics.tabulated import table_estimate
from ddlang.numerics.tape import (
    CALL,
    CONSTANT,
    LINEAR,
    POINT,
    POWER,
    PRODUCT,
    QUOTIENT,
    SAME,
    UNARY,
    Pieces,
    Tape,
    Workspace,
)
from ddlang.numerics.univariate import into_domain

_STEP = 1e-6
_STEEPEST = 1e100


@routine
def _into_argument(argument: Record, x: float) -> float:
    lower = argument.lower + 1e-12 * (1 + abs(argument.lower)) if argument.lower_open else argument.lower
    upper = argument.upper - 1e-12 * (1 + abs(argument.upper)) if argument.upper_open else argument.upper
    return float(lower if x < lower else upper if x > upper else x)


@routine
def slope_near(function: Record, pieces: Pieces, x: float) -> float:
    """The derivative at a point of the domain, or a chord close to it where that is unknown or infinite."""
    if function.table:
        return table_estimate(function.table, x)[1]
    slope = derivative_at(function, x) if has_derivative(function) else INF
    if not abs(slope) < INF:
        step = _STEP * (1e-3 + abs(x))
        left, right = into_domain(function, pieces, x - step), into_domain(function, pieces, x + step)
        slope = (value_at(function, right) - value_at(function, left)) / (right - left)
    return slope if abs(slope) < INF else 0.0


@routine
def _call_value(tape: Tape, space: Workspace, node: Record, moved: int, step: float) -> tuple[float, float]:
    """The value with one operand moved by a step, and where that operand ended up."""
    function, count = tape.functions[node.function], node.last - node.first
    for k in range(count):
        x = space.ranges[tape.operands[node.first + k].node].value + (step if k == moved else 0.0)
        space.scratch[POINT, k] = _into_argument(tape.arguments[function.first_argument + k], x)
    return value_of_call(function, tape.arguments, space.scratch, count), space.scratch[POINT, moved]


@routine
def value_of_node(tape: Tape, space: Workspace, node: Record) -> tuple[float, bool]:
    """The value from the operands' values, and False if one of them had to be moved into its domain."""
    ranges, operands = space.ranges, tape.operands
    if node.operation == LINEAR or node.operation == CONSTANT:
        value = 0.5 * node.constant + 0.5 * node.constant_upper
        for k in range(node.first, node.last):
            value += operands[k].coefficient * ranges[operands[k].node].value
        return value / node.divisor, True
    if node.operation == CALL:
        value, is_defined = _call_value(tape, space, node, 0, 0.0)[0], True
        for k in range(node.first, node.last):
            is_defined &= space.scratch[POINT, k - node.first] == ranges[operands[k].node].value
        return value, is_defined
    x, y = ranges[operands[node.first].node].value, ranges[operands[node.last - 1].node].value
    if node.operation == UNARY:
        if x != x:
            return x, True
        if tape.functions[node.function].table:
            return table_estimate(tape.functions[node.function].table, x)[0], True
        # An overflow inside a finite expression, as in 1/exp(x), should not cost the point.
        x = min(max(x, -LARGEST), LARGEST)
        inside = into_domain(tape.functions[node.function], tape.pieces, x)
        return value_at(tape.functions[node.function], inside), inside == x
    if node.operation == PRODUCT:
        return x * y, True
    if node.operation == QUOTIENT:
        return x / (y if y != 0 else 1e-12), y != 0
    if node.operation == POWER:
        is_defined = x > 0 or (y == np.floor(y) and (x < 0 or y >= 0)) or (x == 0 and y > 0)
        return (x if is_defined else 1e-12) ** y, is_defined
    return x, True


@routine
def evaluate_nodes(tape: Tape, space: Workspace) -> bool:
    """Set each node's value from the variables', and say whether all are defined."""
    is_defined = True
    for index in range(tape.variable_count, len(tape.nodes)):
        space.ranges[index].value, is_inside = value_of_node(tape, space, tape.nodes[index])
        is_defined &= is_inside
    return is_defined


@routine
def set_partials(tape: Tape, space: Workspace) -> None:
    ranges, operands, slopes = space.ranges, tape.operands, space.slopes
    for index in range(tape.variable_count, len(tape.nodes)):
        node, z = tape.nodes[index], ranges[index].value
        for k in range(node.first, node.last):
            x, y = ranges[operands[node.first].node].value, ranges[operands[node.last - 1].node].value
            is_first = k == node.first
            if node.operation == LINEAR:
                slope = operands[k].coefficient / node.divisor
            elif node.operation == UNARY:
                function = tape.functions[node.function]
                slope = (
                    slope_near(function, tape.pieces, into_domain(function, tape.pieces, x)) if z == z else z
                )
            elif node.operation == PRODUCT:
                slope = y if is_first else x
            elif node.operation == QUOTIENT:
                slope = (1.0 if is_first else -z) / (y if y != 0 else 1e-12)
            elif node.operation == POWER:
                slope = y * x ** (y - 1) if is_first else z * np.log(abs(x))
            elif node.operation == SAME:
                slope = 1.0 if is_first else 0.0
            else:
                step = _STEP * (1e-3 + abs(ranges[operands[k].node].value))
                before, left = _call_value(tape, space, node, k - node.first, -step)
                after, right = _call_value(tape, space, node, k - node.first, step)
                slope = (after - before) / (right - left)
            slopes[k] = min(max(slope, -_STEEPEST), _STEEPEST) if slope == slope else 0.0


@kernel
def evaluate(
    tape: Tape, space: Workspace, point: Floats, values: Floats, outputs: Indices, jacobian: Matrix
) -> bool:
    """Fill in every node's value and a gradient for each output. False if the point is outside a domain."""
    ranges = space.ranges
    for j in range(tape.variable_count):
        ranges[j].value = point[j]
    is_defined = evaluate_nodes(tape, space)
    for index in range(len(ranges)):
        values[index], ranges[index].adjoint = ranges[index].value, 0.0
    if len(outputs):
        set_partials(tape, space)
    for row in range(len(outputs)):
        ranges[outputs[row]].adjoint = 1.0
        for index in range(outputs[row], tape.variable_count - 1, -1):
            weight, ranges[index].adjoint = ranges[index].adjoint, 0.0
            if weight != 0:
                for k in range(tape.nodes[index].first, tape.nodes[index].last):
                    ranges[tape.operands[k].node].adjoint += weight * space.slopes[k]
        for j in range(tape.variable_count):
            jacobian[row, j], ranges[j].adjoint = ranges[j].adjoint, 0.0
    return is_defined


@kernel
def sparse_gradients(
    tape: Tape,
    space: Workspace,
    point: Floats,
    starts: Indices,
    nodes: Indices,
    weights: Floats,
    sums: Floats,
) -> None:
    """Add to each row's sum its nodes' values times their weights, and turn the weights into its gradient.

    A row lists all the nodes under it, last first.
    """
    ranges = space.ranges
    for index in range(len(ranges)):
        ranges[index].value, ranges[index].adjoint = point[index] if index < len(point) else 0.0, 0.0
    evaluate_nodes(tape, space)
    set_partials(tape, space)
    for row in range(len(sums)):
        for entry in range(starts[row], starts[row + 1]):
            node, source = tape.nodes[nodes[entry]], ranges[nodes[entry]]
            sums[row] += weights[entry] * source.value if weights[entry] != 0 else 0.0
            weights[entry], source.adjoint = weights[entry] + source.adjoint, 0.0
            for k in range(node.first, node.last):
                ranges[tape.operands[k].node].adjoint += weights[entry] * space.slopes[k]
