"""Narrow the terms that repeat an input, and their inputs, by the direction of each occurrence."""

from __future__ import annotations

import functools

from ddlang.compiler.bounders import monotonicity
from ddlang.compiler.bounders.monotonicity import MonotoneTerms
from ddlang.numerics.monotonicity import WORTH_IT
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Propagator
from ddlang.tuning import prices, thresholds


class Monotonicity(Propagator):
    name = monotonicity.NAME
    stage = "before the LP"
    reason = "the directions of a term's occurrences"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        context = relaxation.context
        return monotonicity.is_wanted(context.options) and context.program.split_count > 0

    @functools.cached_property
    def _terms(self) -> MonotoneTerms:
        return MonotoneTerms(self.program.repeating_terms(self.context.clock), "in the LP tree")

    def narrow(self, node: LpNode) -> bool:
        share = self._terms.narrow(node.box) if self._terms else 0.0
        if share is None or share <= WORTH_IT:
            return share is not None
        bounder = self.program.bounder
        self.context.clock.charge(0.3 * prices.CALL + 3 * bounder.sweep_work)
        return bounder.narrow(node.box, min(2, thresholds.PROPAGATION_ROUNDS))
