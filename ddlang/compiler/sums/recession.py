"""Prove that a sum falls along a direction from every point, as the likelihood of separable data does."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.sums.model import SumModel
from ddlang.numerics.sums import curves
from ddlang.numerics.sums.curves import ROUNDING, Array
from ddlang.numerics.sums.points import values_at
from ddlang.numerics.sums.tape import Node, Op, grouped

_RISING = (curves.EXP, curves.SOFTPLUS, curves.SIGMOID, curves.NORMCDF, curves.LOGCDF, curves.ATAN)
#: A gain of this share of the objective is no reason to set a bound.
_HARDLY = 1e-3


def always_falls(model: SumModel, direction: Array) -> bool:
    """Strictly. A slope's range is in numbers for an affine node, and otherwise only its signs count."""
    slopes: dict[Node, tuple[Array, Array]] = {}
    is_affine: dict[Node, bool] = {}
    for node in model.nodes:
        parts = [slopes[operand] for operand in node.operands]
        is_affine[node] = node.op is not Op.CURVE and all(is_affine[operand] for operand in node.operands)
        if node.op in (Op.COORDINATE, Op.DATA):
            slopes[node] = (
                np.full((1, 1), direction[node.payload] if node.op is Op.COORDINATE else 0.0),
            ) * 2
            continue
        if node.op is Op.LINEAR:
            parts = [
                _times(part, (float(c), float(c))) for part, c in zip(parts, node.payload[0], strict=True)
            ]
        elif node.op is Op.PRODUCT and node.operands[0].op is Op.DATA:
            parts = [_times(parts[1], node.operands[0].payload)]
        elif node.op is Op.TOTAL:
            parts = [(parts[0][0].T, parts[0][1].T)]
        elif not any(np.any(end) for part in parts for end in part):
            parts = parts[:1]
        elif node.op is not Op.CURVE or node.payload not in _RISING:
            return False
        lower, upper = (np.array(np.broadcast_arrays(*ends)) for ends in zip(*parts, strict=True))
        if not is_affine[node]:
            # Each part may have any positive factor.
            lower = np.where(lower < 0, -np.inf, np.where(lower > 0, 1.0, 0.0))
            upper = np.where(upper > 0, np.inf, np.where(upper < 0, -1.0, 0.0))
        axes = (0, 1) if node.op is Op.TOTAL else 0
        lower, upper = (
            (lower - ROUNDING * np.abs(lower)).sum(axes),
            (upper + ROUNDING * np.abs(upper)).sum(axes),
        )
        slopes[node] = np.atleast_2d(lower), np.atleast_2d(upper)
    return bool((slopes[model.root][1] < 0).all())


def levels_off(model: SumModel, x: Array, direction: Array) -> bool:
    """Whether a bound that ends the fall at x seems to be a mere stop, and not a part of the question.

    So it is if there is hardly anything to gain beyond it, or if the terms are logarithms of chances.
    """
    points = x + np.array([[0.0], [1e6], [1e9]]) * direction
    here, far, further = values_at(model.nodes, grouped(model.nodes, model.sizes), points)[model.root][:, 0]
    used = {node.payload for node in model.nodes if node.op is Op.CURVE}
    start = far if used <= {curves.SOFTPLUS, curves.LOGCDF} else here
    return bool(start - further <= _HARDLY * abs(here))


def _times(x: tuple[Array, Array], y: tuple[Array, Array]) -> tuple[Array, Array]:
    corners = np.array(
        np.broadcast_arrays(*(np.where((a == 0) | (b == 0), 0.0, a * b) for a in x for b in y))
    )
    return corners.min(axis=0), corners.max(axis=0)
