"""Values and gradients at a batch of points, in plain floats."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.sums.curves import Array
from ddlang.numerics.sums.tape import SHARED, Node, Op, Rows, over_rows


def values_at(nodes: list[Node], rows: Rows, points: Array) -> dict[Node, Array]:
    values: dict[Node, Array] = {}
    for node in nodes:
        operands = [values[operand] for operand in node.operands]
        match node.op:
            case Op.COORDINATE:
                value = points[:, node.payload, None]
            case Op.DATA:
                value = rows.data[node].mean
            case Op.LINEAR:
                value = float(node.payload[1])
                for coefficient, operand in zip(node.payload[0], operands, strict=True):
                    value = value + float(coefficient) * operand
            case Op.PRODUCT:
                value = operands[0] * operands[1]
            case Op.CURVE:
                value = node.payload.value(operands[0])
                if node.payload.is_one_sided:
                    value = np.where(operands[0] < 0, np.nan, value)
            case Op.SOFT_MAXIMUM:
                value = np.maximum(*operands[:2]) + np.log1p(np.exp(-np.abs(operands[2])))
            case Op.TOTAL:
                value = over_rows(operands[0] * rows.counts[node.operands[0].table])
        values[node] = value
    return values


def gradients_at(nodes: list[Node], rows: Rows, points: Array) -> Array:
    """Of the last node."""
    values, gradients = values_at(nodes, rows, points), np.zeros(points.shape)
    adjoints: dict[Node, Array] = {nodes[-1]: np.ones((len(points), 1))}
    for node in reversed(nodes):
        if (adjoint := adjoints.pop(node, None)) is None:
            continue
        operands, slopes = [values[operand] for operand in node.operands], list[Array]()
        match node.op:
            case Op.COORDINATE:
                gradients[:, node.payload] = adjoint[:, 0]
            case Op.LINEAR:
                slopes = list(map(float, node.payload[0]))
            case Op.PRODUCT:
                slopes = operands[::-1]
            case Op.CURVE:
                slopes = [node.payload.slope(operands[0])]
            case Op.SOFT_MAXIMUM:
                slopes = [np.exp(operand - values[node]) for operand in operands[:2]]
            case Op.TOTAL:
                slopes = [rows.counts[node.operands[0].table]]
        for operand, slope in zip(node.operands, slopes, strict=False):
            if operand.op is not Op.DATA:
                part = over_rows(adjoint * slope) if operand.table == SHARED else adjoint * slope
                adjoints[operand] = adjoints[operand] + part if operand in adjoints else part
    return gradients
