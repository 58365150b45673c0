"""Finite ranges for free variables, from the orders of growth of the terms around them."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.analysis.growth_orders import NAME, bound_free_variables
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Propagator
from ddlang.tuning import thresholds
from ddlang.tuning.techniques import Pace


class GrowthOrders(Propagator):
    name = NAME
    stage = "between root rounds"
    reason = "the orders of growth of the terms"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        program = relaxation.context.program
        return bool(np.isinf(program.box[: program.count]).any())

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._pace = Pace()

    def narrow(self, node: LpNode) -> bool:
        if node.bound > -np.inf or not self._pace.is_due():
            return True
        bounder = self.program.bounder
        self._pace.note(is_bounded := bound_free_variables(bounder, node.box, self.context.clock))
        if not is_bounded:
            return True
        is_open = bool((node.box[:, 0] <= node.box[:, 1]).all())
        return is_open and bounder.narrow(node.box, thresholds.PROPAGATION_ROUNDS)
