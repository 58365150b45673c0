"""Where a graph curves away from the lines that the LP's bound rests on, the bound rises past the cutoff."""

from __future__ import annotations

import math

from ddlang.numerics.envelopes import limit_by_curvature
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Propagator
from ddlang.tuning import prices


class Curvature(Propagator):
    name = "curvature"
    stage = "after each LP"
    reason = "the multipliers of a function's lines and the cutoff"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return bool(relaxation.context.program.bounder.is_univariate[relaxation.envelopes.nodes].any())

    def narrow(self, node: LpNode) -> bool:
        relaxation, answer = self.relaxation, node.answer
        if answer is not None and answer.duals is not None and (room := relaxation.room(answer)) < math.inf:
            self.context.clock.charge(0.3 * prices.CALL + 4 * self.program.bounder.sweep_work)
            limit_by_curvature(
                self.program.tape, node.box, relaxation.envelopes, relaxation.rows, answer.duals, room
            )
        return True
