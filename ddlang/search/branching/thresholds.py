"""Split an argument of regression trees at one of their thresholds, while the LP's point misvalues them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import BranchingRule, LpNode, Split, StrongBranching
from ddlang.tuning import prices

if TYPE_CHECKING:
    from ddlang.search.relaxation.tree_sums import TreeSum

#: A range that is this short for its size could only be resolved at its threshold.
_SHORT = 1e-6


class Thresholds(BranchingRule):
    """Trees take floats, so one child ends at the threshold and the other starts at the next float."""

    name = "thresholds"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return bool(relaxation.context.program.bounder.ensembles)

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._operands = set(self.program.tape.operands["node"].tolist())

    def choose(self, node: LpNode, strong_branch: StrongBranching | None) -> Split | None:
        harms = {total: self._harm(total, node) for total in self.relaxation.tree_sums}
        for total in sorted(harms, key=harms.__getitem__, reverse=True):
            self.context.clock.charge(3 * prices.CALL)
            (lows, highs), (lower, upper) = total.cells_in(node.box), node.box[total.axes].T
            is_open = lows <= highs
            if harms[total] <= 0:
                is_open &= (upper - lower <= _SHORT * (abs(lower) + abs(upper)))[:, None]
            if cut := total.grid.best_cut(total.passed_to(node.warm_start).messages, is_open):
                axis, cell = cut
                below, above = total.grid.highs[axis, cell], total.grid.lows[axis, cell + 1]
                return Split(int(total.axes[axis]), float(below), float(above))
        return None

    def _harm(self, total: TreeSum, node: LpNode) -> float:
        """As a share of the trees' size. A row that holds with their true value has none."""
        if node.point is None:
            return 1.0
        values, program = node.point.values, self.program
        harm = total.excess(values)
        if total.node != program.objective and total.node not in self._operands:
            limit = program.limits[total.node, int(total.sign > 0)]
            harm += total.sign * (values[total.node] - limit)
        return float(harm / (total.grid.size or 1.0) - 1e-9)
