"""Trace a bound's losses back to the widths that cause them. It only guides the choice of a split."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.sums.curves import INF, TINY, Array
from ddlang.numerics.sums.forward import Known
from ddlang.numerics.sums.tape import SHARED, Node, Op, over_rows

#: An endless range counts as this wide, and so does a wider one in a soft maximum, which soon levels off.
_WIDE = 2.0


def _width(known: Known) -> Array:
    half = known.half
    return half if (half < INF).all() else np.where(half < INF, half, _WIDE)


def _part_in_product(x: Known, y: Known) -> Array:
    """Where y may be 0, so may the product, however narrow x is."""
    least = np.maximum(np.maximum(y.lower, -y.upper), 0.0)
    return np.fmin(x.half, 1e30) * (least + np.fmin(y.half, 1e30) * np.where(least > 0, 1.0, 0.03))


def blame_of(
    nodes: list[Node],
    found: dict[Node, Known],
    shape: tuple[int, int],
    losses: dict[Node, Array],
    widths: dict[Node, Array],
) -> Array:
    """For each box: each coordinate's part, and then that of grouping the rows.

    `losses` are those of nodes' own lines, and `widths` are losses that are due to nodes' whole ranges.
    """
    blame, pending = np.zeros((shape[0], shape[1] + 1)), dict(widths)

    def share(node: Node, amount: Array, weights: list[Array]) -> None:
        amount = amount / (sum(weights) + TINY) if len(weights) > 1 else amount
        for operand, weight in zip(node.operands, weights, strict=False):
            part = amount * weight if len(weights) > 1 else amount
            part = over_rows(part) if operand.table == SHARED else part
            pending[operand] = pending[operand] + part if operand in pending else part

    for node in reversed(nodes):
        operands, amount = [found[operand] for operand in node.operands], pending.pop(node, None)
        if (own := losses.get(node)) is not None:
            own = np.fmin(own, 1e30)
            if node.op is Op.PRODUCT and node.operands[0].op is not Op.DATA:
                share(node, own, [1.0, 1.0])
            else:
                amount = own if amount is None else amount + own
        if amount is None:
            continue
        match node.op:
            case Op.COORDINATE | Op.DATA:
                blame[:, node.payload if node.op is Op.COORDINATE else -1] += amount.sum(axis=1)
            case Op.LINEAR:
                pairs = zip(node.payload[0], operands, strict=True)
                share(node, amount, [abs(float(coefficient)) * _width(x) for coefficient, x in pairs])
            case Op.PRODUCT:
                share(node, amount, [_part_in_product(*operands), _part_in_product(*operands[::-1])])
            case Op.SOFT_MAXIMUM:
                share(node, amount, [np.minimum(_width(x), _WIDE) for x in operands[:2]])
            case Op.TOTAL:
                widths_of_rows = _width(operands[0])
                share(node, amount * widths_of_rows / (over_rows(widths_of_rows) + TINY), [1.0])
            case Op.CURVE:
                share(node, amount, [1.0])
    return np.nan_to_num(blame, posinf=1e300)
