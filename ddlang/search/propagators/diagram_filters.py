"""Keep only the cells that lie on a path of each row's feasibility diagram."""

from __future__ import annotations

from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Propagator
from ddlang.tuning import prices, thresholds


class DiagramFilters(Propagator):
    name = "diagram filters"
    stage = "before the LP"
    reason = "the paths of a row's diagram"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        """The paper does not filter, so neither do its constant arcs."""
        options = relaxation.context.options
        return options.relaxations == "diagrams" and options.arcs != "constant"

    def narrow(self, node: LpNode) -> bool:
        diagrams = self.relaxation.row_diagrams
        self.context.clock.charge(prices.DIAGRAM * len(diagrams))
        has_paths = all(diagram.filter(node.box) for diagram in diagrams)
        return has_paths and self.program.bounder.narrow(node.box, thresholds.PROPAGATION_ROUNDS)
