"""Where the LP has no bound, split an operand with an infinite range at a kink or a turn of its function."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.tape import UNARY
from ddlang.search.relaxation.protocols import BranchingRule, LpNode, Split, Trial


class Kinks(BranchingRule):
    name = "kinks"

    def choose(self, node: LpNode, trial: Trial | None) -> Split | None:
        relaxation, best, most = self.relaxation, None, 0.0
        if not node.is_adrift or node.point is None:
            return None
        for index in relaxation.envelopes.nodes.tolist():
            call, operand = self.program.nodes[index], self.program.bounder.operands_of(index)[0]
            (lower, upper), blame = node.box[operand], node.point.blame[operand]
            if (
                call.operation == UNARY
                and np.isinf(upper - lower)
                and getattr(call.payload, "period", 1) is None
            ):
                for end in (piece.upper for piece in call.payload.pieces if lower < piece.upper < upper):
                    best, most = (Split(operand, end, end), blame) if blame > most else (best, most)
        return best
