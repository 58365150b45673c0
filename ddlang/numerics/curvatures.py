"""Sparse first and second derivatives at a point, in plain floats, for a local solver."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.numerics.jit import Floats, Indices, Matrix, Record, kernel, routine
from ddlang.numerics.points import evaluate_nodes, set_partials, slope_near
from ddlang.numerics.tape import POWER, PRODUCT, QUOTIENT, UNARY, Pieces, Tape, Workspace
from ddlang.numerics.univariate import into_domain

_STEEPEST = 1e15


class Chain(NamedTuple):
    """The chain rule, step by step: an entry of the gradients gains an operand's partial times another."""

    targets: Indices
    operands: Indices
    sources: Indices


@routine
def _second_derivative(function: Record, pieces: Pieces, x: float) -> float:
    """Exact for a power, and otherwise from the exact slopes close by. A kink has none."""
    if function.exponent != 0:
        return float(function.exponent * (function.exponent - 1) * x ** (function.exponent - 2))
    step = (1e-6 if function.derivative_address else 1e-3) * (1e-3 + abs(x))
    left, right = into_domain(function, pieces, x - step), into_domain(function, pieces, x + step)
    middle = slope_near(function, pieces, into_domain(function, pieces, x))
    before, after = middle - slope_near(function, pieces, left), slope_near(function, pieces, right) - middle
    is_kink = left < x < right and min(abs(before), abs(after)) < 0.1 * abs(before + after)
    return 0.0 if is_kink else (before + after) / (right - left)


@kernel
def differentiate(
    tape: Tape,
    space: Workspace,
    point: Floats,
    chain: Chain,
    gradients: Floats,
    adjoints: Floats,
    bends: Matrix,
) -> None:
    """`gradients` must start with each variable's 1. With `adjoints`, which start as the nodes' weights,
    `bends` gets for each operand the weighted second partials in it and in its node's first and last."""
    ranges, operands = space.ranges, tape.operands
    for j in range(tape.variable_count):
        ranges[j].value = point[j]
    evaluate_nodes(tape, space)
    set_partials(tape, space)
    for step in range(len(chain.targets)):
        gradients[chain.targets[step]] += space.slopes[chain.operands[step]] * gradients[chain.sources[step]]
    for index in range(len(adjoints) - 1, tape.variable_count - 1, -1):
        node, weight, z = tape.nodes[index], adjoints[index], ranges[index].value
        if weight == 0 or node.first == node.last:
            continue
        for k in range(node.first, node.last):
            adjoints[operands[k].node] += weight * space.slopes[k]
        x, y = ranges[operands[node.first].node].value, ranges[operands[node.last - 1].node].value
        in_x = in_y = across = 0.0
        if node.operation == UNARY:
            in_x = _second_derivative(tape.functions[node.function], tape.pieces, x)
        elif node.operation == PRODUCT:
            across = 1.0
        elif node.operation == QUOTIENT:
            in_y, across = 2 * z / (y * y), -1 / (y * y)
        elif node.operation == POWER:
            in_x, in_y, across = y * (y - 1) * z / (x * x), z * np.log(x) ** 2, z / x * (1 + y * np.log(x))
        for k, side, value in (
            (node.last - 1, 0, across),
            (node.last - 1, 1, in_y),
            (node.first, 1, across),
            (node.first, 0, in_x),
        ):
            bends[k, side] = weight * min(max(value, -_STEEPEST), _STEEPEST) if value == value else 0.0
