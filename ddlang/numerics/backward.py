"""What a node's range implies for its operands."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.forward import has_moved, restrict, term_bounds
from ddlang.numerics.intervals import EVERYTHING, Union, divide, divide_by_positive, multiply, scale
from ddlang.numerics.jit import Record, routine
from ddlang.numerics.rounding import INF, add_down, add_up
from ddlang.numerics.tape import CALL, LINEAR, POWER, PRODUCT, QUOTIENT, SAME, UNARY, Tape, Workspace
from ddlang.numerics.univariate import invert

#: What the routines here return for an empty range. Otherwise they return the share that was cut off.
EMPTY = 2.0
_WORTH_PASSING_ON = 1e-4


@routine
def narrow(node: Record, target: Record, lower: float, upper: float) -> float:
    low, high = target.lower, target.upper
    if not (lower > low or upper < high):
        return 0.0
    if not restrict(node, target, lower, upper):
        return EMPTY
    if high - low < INF:
        share = 1 - (target.upper - target.lower) / (high - low)
    else:
        raised = (target.lower - low) / (1 + abs(target.lower)) if target.lower > low else 0.0
        lowered = (high - target.upper) / (1 + abs(target.upper)) if target.upper < high else 0.0
        share = min(1.0, raised + lowered)
    target.binding |= share > _WORTH_PASSING_ON
    return float(share)


@routine
def _narrow_to_union(node: Record, target: Record, union: Union) -> float:
    lower, upper = union[0], union[1]
    if union[2] < target.lower < union[3]:
        lower = union[3]
    if union[2] < target.upper < union[3]:
        upper = union[2]
    return narrow(node, target, lower, upper)


@routine
def _cofactor(product: Record, factor: Record) -> Union:
    if factor.lower <= 0 <= factor.upper and product.lower <= 0 <= product.upper:
        return EVERYTHING
    return divide(product.lower, product.upper, factor.lower, factor.upper)


@routine
def _revise_sum(tape: Tape, space: Workspace, node: Record, target: Record) -> float:
    least, most = scale(node.divisor, target.lower, target.upper)
    least, most = add_down(least, -node.constant_upper), add_up(most, -node.constant)
    lower_sum = upper_sum = widest = share = 0.0
    unbounded_below = unbounded_above = 0
    for k in range(node.first, node.last):
        source = space.ranges[tape.operands[k].node]
        low, high = term_bounds(tape.operands[k], source.lower, source.upper)
        lower_sum = add_down(lower_sum, low if low > -INF else 0.0)
        upper_sum = add_up(upper_sum, high if high < INF else 0.0)
        unbounded_below += low == -INF
        unbounded_above += high == INF
        widest = max(widest, add_up(high, -low))
    if widest < INF and widest <= min(add_down(most, -lower_sum), add_down(upper_sum, -least)):
        # Each term has room for its whole range, whatever the others are.
        return 0.0
    for k in range(node.first, node.last):
        operand = tape.operands[k]
        source = space.ranges[operand.node]
        low, high = term_bounds(operand, source.lower, source.upper)
        lower, upper = -INF, INF
        if unbounded_above == int(high == INF):
            lower = add_down(least, -add_up(upper_sum, -high if high < INF else 0.0))
        if unbounded_below == int(low == -INF):
            upper = add_up(most, -add_down(lower_sum, -low if low > -INF else 0.0))
        if lower > low or upper < high:
            size = abs(operand.coefficient)
            if operand.coefficient < 0:
                lower, upper = -upper, -lower
            smallest, largest = add_down(size, -operand.error), add_up(size, operand.error)
            lower, upper = divide_by_positive(lower, upper, smallest, largest)
            share = max(share, narrow(tape.nodes[operand.node], source, lower, upper))
    return share


@routine
def _revise_pair(tape: Tape, space: Workspace, node: Record, target: Record) -> float:
    first, second = tape.operands[node.first].node, tape.operands[node.first + 1].node
    x, y, x_node, y_node = space.ranges[first], space.ranges[second], tape.nodes[first], tape.nodes[second]
    if node.operation == SAME:
        share = narrow(x_node, x, target.lower, target.upper)
        return max(share, narrow(y_node, y, target.lower, target.upper))
    if node.operation == POWER:
        # Without an integer among the exponents, the base cannot be negative.
        return narrow(x_node, x, 0.0, INF) if np.ceil(y.lower) > y.upper else 0.0
    if node.operation == PRODUCT:
        share = _narrow_to_union(x_node, x, _cofactor(target, y))
    else:
        lower, upper = multiply(target.lower, target.upper, y.lower, y.upper)
        share = narrow(x_node, x, lower, upper)
    if share == EMPTY:
        return share
    union = _cofactor(target, x) if node.operation == PRODUCT else _cofactor(x, target)
    return max(share, _narrow_to_union(y_node, y, union))


@routine
def sweep_back(tape: Tape, space: Workspace, since: int) -> float:
    """Narrow the operands of every binding node, last node first. With `since`, only where any has moved."""
    share = 0.0
    for index in range(len(tape.nodes) - 1, tape.variable_count - 1, -1):
        node, target = tape.nodes[index], space.ranges[index]
        if not target.binding or (since > 0 and not has_moved(tape, space, index, since)):
            continue
        if node.operation == LINEAR:
            share = max(share, _revise_sum(tape, space, node, target))
        elif node.operation in (PRODUCT, QUOTIENT, POWER, SAME):
            share = max(share, _revise_pair(tape, space, node, target))
        elif node.operation in (UNARY, CALL):
            function = tape.functions[node.function]
            for k in range(node.first, node.last):
                source = space.ranges[tape.operands[k].node]
                if node.operation == UNARY:
                    a, b = invert(
                        function, tape.pieces, source.lower, source.upper, target.lower, target.upper
                    )
                else:
                    argument = tape.arguments[function.first_argument + k - node.first]
                    a, b = argument.lower, argument.upper
                share = max(share, narrow(tape.nodes[tape.operands[k].node], source, a, b))
        if share == EMPTY:
            break
    return share
