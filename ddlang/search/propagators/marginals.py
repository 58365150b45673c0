"""Bound each sum of regression trees as a whole, and try the cell that looks best."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ddlang.numerics.jit import Matrix
from ddlang.search.core.cells import middles
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Propagator
from ddlang.tuning import prices, thresholds
from ddlang.tuning.techniques import Pace

if TYPE_CHECKING:
    from ddlang.search.relaxation.tree_sums import Found, TreeSum

#: How often rows are priced anew, at the root and in a subproblem.
_ROOT_ROUNDS, _NODE_ROUNDS = 20, 3


class Marginals(Propagator):
    name = "min-marginals"
    stage = "before the LP"
    reason = "the least that a sum of trees can be along each of its arguments"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return bool(relaxation.context.program.bounder.ensembles)

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._descents = Pace()

    def narrow(self, node: LpNode) -> bool:
        bounder, rounds = (
            self.program.bounder,
            _ROOT_ROUNDS if node.box is self.relaxation.root else _NODE_ROUNDS,
        )
        for total in self.relaxation.tree_sums:
            found = total.narrow(node.box, node.warm_start, rounds)
            if found is True:
                continue
            self.context.clock.charge(prices.CALL + 3 * bounder.sweep_work)
            if found is False or not bounder.narrow(node.box, thresholds.PROPAGATION_ROUNDS):
                return False
            self._try(total, found, node.box)
        return True

    def _try(self, total: TreeSum, found: Found, box: Matrix) -> None:
        primal, count = self.context.primal, self.program.count
        is_thorough = self._descents.is_due()
        cells = total.grid.descended(found.cells, found.costs) if is_thorough else found.cells
        x = primal.middle_point() if primal.best_point is None else primal.best_point
        x, is_variable = x.clip(*box[:count].T), total.axes < count
        lows, highs = (ends[np.arange(len(cells)), cells] for ends in total.cells_in(self.program.box))
        x[total.axes[is_variable]] = middles(lows, highs)[is_variable]
        x = np.where(self.program.integral[:count], np.rint(x), x)
        is_better = primal.offer(x)
        if is_thorough and len(self.program.nodes) > count + 2 and primal.can_descend:
            is_better |= primal.descend(x)
        if is_thorough:
            self._descents.note(is_better)
            self.context.clock.count("better", is_better)
