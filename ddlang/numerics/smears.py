"""How much of a node's width is due to each operand. It only guides the choice of a variable to split."""

from __future__ import annotations

import math

from ddlang.numerics.intervals import magnitude
from ddlang.numerics.jit import Floats, Indices, Matrix, Record, routine
from ddlang.numerics.multivariate import lay_taylor_plane
from ddlang.numerics.rounding import INF, LARGEST
from ddlang.numerics.tape import (
    CALL,
    LINEAR,
    LOWER,
    PRODUCT,
    QUOTIENT,
    SAME,
    UPPER,
    Operands,
    Tape,
    Workspace,
)

#: Products of two sizes stay finite below this.
_HUGE = 1e150
#: A width from here on counts as infinite.
_ENDLESS = 1e100


@routine
def finite_width(box: Matrix, index: int) -> float:
    width: float = box[index, UPPER] - box[index, LOWER]
    return width if width < LARGEST else LARGEST


@routine
def width_share(tape: Tape, space: Workspace, node: Record, k: int) -> float:
    """Ask about a node's operands in their order."""
    if k == node.first and node.operation == CALL and tape.functions[node.function].plane_address != 0:
        lay_taylor_plane(tape, space.ranges, node, False)
    source = space.ranges[tape.operands[k].node]
    width = min(source.upper - source.lower, _ENDLESS)
    if node.operation == LINEAR:
        return float(abs(tape.operands[k].coefficient) * width)
    if node.operation == SAME or width == 0:
        return float(width)
    if node.operation == CALL and tape.functions[node.function].plane_address != 0:
        blame: float = tape.arguments[tape.functions[node.function].first_argument + k - node.first].blame
        if blame > 0:
            return blame
    # The operands of a product share its error, the relatively wider one a little more.
    return (
        float(math.sqrt(width / (width + min(abs(source.lower), abs(source.upper)))))
        if width < _ENDLESS
        else 9.0
    )


@routine
def _pull(operands: Operands, box: Matrix, node: Record, k: int) -> float:
    """About how much of a node's width is due to one operand."""
    factor: float = abs(operands[k].coefficient)
    if node.operation == PRODUCT or node.operation == QUOTIENT:
        other = operands[node.first + node.last - 1 - k].node
        factor = magnitude(box[other, LOWER], box[other, UPPER])
    return min(factor, _HUGE) * min(finite_width(box, operands[k].node), _HUGE)


@routine
def measure_smears(tape: Tape, box: Matrix, rows: Indices, smears: Floats) -> None:
    """Each row hands one unit down to the variables. That is their relative smear."""
    for index in range(len(smears)):
        smears[index] = 0.0
    for i in range(len(rows)):
        smears[rows[i]] = 1.0
    for index in range(len(smears) - 1, tape.variable_count - 1, -1):
        node, total = tape.nodes[index], 0.0
        for k in range(node.first, node.last):
            total += _pull(tape.operands, box, node, k)
        for k in range(node.first, node.last if 0 < total < INF else 0):
            smears[tape.operands[k].node] += smears[index] * (_pull(tape.operands, box, node, k) / total)
