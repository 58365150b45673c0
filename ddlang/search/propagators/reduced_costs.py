"""Reduced-cost fixing: moving a column from its best end raises the bound, which may not pass the cutoff."""

from __future__ import annotations

import math

from ddlang.search.relaxation.lp_kernels import limit_by_reduced_costs
from ddlang.search.relaxation.protocols import LpNode, Propagator


class ReducedCosts(Propagator):
    name = "reduced costs"
    stage = "after the LP"
    reason = "the LP's multipliers and the cutoff"

    def narrow(self, node: LpNode) -> bool:
        answer, relaxation = node.answer, self.relaxation
        if answer is not None and answer.reduced is not None and (room := relaxation.room(answer)) < math.inf:
            limit_by_reduced_costs(node.box, relaxation.nodes, answer.reduced, room)
        return True
