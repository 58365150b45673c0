"""Find the sum of squares that an objective rises with, as in a curve fit or its root mean square."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.circuit import as_power
from ddlang.compiler.ir.scalars import nearest_float, sign_of
from ddlang.compiler.ir.sums import opened
from ddlang.numerics.jit import Matrix
from ddlang.numerics.squares import Squares
from ddlang.numerics.tape import LINEAR
from ddlang.numerics.tiny_qp import make_tiny_qp


def squares_under(bounder: Bounder, objective: int, box: Matrix | None) -> Squares:
    """Without a box, or unless most terms are squares, it has none, and the objective as total."""
    total, index = objective, bounder.index
    while box is not None and bounder.directions(total, box) == [1] and total >= bounder.count:
        total = bounder.operands_of(total)[0]
    terms = opened(bounder.nodes[total]).terms if bounder.nodes[total].operation == LINEAR else {}
    found = [node for node, weight in terms.items() if as_power(node)[1] == 2 and sign_of(weight) > 0]
    if box is None or len(found) < 2 or 1.5 * len(found) < sum(bool(node.operands) for node in terms):
        total, found = objective, []
    return Squares(
        total,
        np.array([index[node] for node in found], np.int32),
        np.array([index[node.operands[0]] for node in found], np.int32),
        np.array([nearest_float(terms[node]) for node in found], float),
        make_tiny_qp(bounder.count),
        np.zeros(bounder.count),
        np.zeros(bounder.count),
    )
