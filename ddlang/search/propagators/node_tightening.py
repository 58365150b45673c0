"""OBBT in the tree: where the integers are whole, for the operands that the LP's point leans on most."""

from __future__ import annotations

import numpy as np

from ddlang.search.propagators.lp_tightening import LpTightening, tighten
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Propagator
from ddlang.tuning import thresholds


class NodeTightening(Propagator):
    name = "node tightening"
    stage = "after the LP"
    reason = LpTightening.reason

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations != "diagrams" and len(relaxation.operands) > 0

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._work, self._began = 0.0, self.context.clock.work

    def narrow(self, node: LpNode) -> bool:
        relaxation, clock, point = self.relaxation, self.context.clock, node.point
        if point is None or node.box is relaxation.root or node.bound >= self.context.incumbent.target:
            return True
        is_due = self._work <= thresholds.NODE_TIGHTENING_SHARE * (clock.work - self._began)
        if not is_due or len(relaxation.fractional(point.values)):
            return True
        faults, began = point.faults(relaxation.operands), clock.work
        count = min(thresholds.TIGHTENED_AT_A_NODE, np.count_nonzero(faults))
        chosen = relaxation.operands[np.argsort(-faults, kind="stable")[:count]]
        is_open = not count or tighten(relaxation, node.box, node.warm_start, chosen, clock)
        self._work += clock.work - began
        return is_open
