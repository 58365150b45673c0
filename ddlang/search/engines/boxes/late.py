"""The box search as the LP tree's rival, on a model with too many variables for it to go first.

A box costs a thirtieth of an LP. That wins where the rows leave the LP little to say until the ranges are
small, as the distances in a packing do. The engines' bounds soon show whether this is such a model.
"""

from __future__ import annotations

from ddlang.search.core.engine import Context
from ddlang.search.engines.boxes.search import BoxSearch
from ddlang.search.propagators.lp_tightening import LpTightening, tighten
from ddlang.search.relaxation.linear import Relaxation
from ddlang.tuning import prices, thresholds
from ddlang.tuning.techniques import plain_name

#: Its share of the work while it is far behind, just behind, and ahead.
_SHARES = 0.05, 0.3, 3.0


class LateBoxSearch(BoxSearch):
    """It has the box search's name, as no model gets both."""

    #: Most models of this size close sooner.
    work_to_wait = 0.5

    @staticmethod
    def applies(context: Context) -> bool:
        is_small = context.program.count <= thresholds.MOST_BOX_VARIABLES
        return is_small and context.options.relaxations != "diagrams" and not BoxSearch.applies(context)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.least_share, self.near_share, self.full_share = _SHARES
        # Each equation is pivoted into the dense LP of every box.
        equations = sum(row.is_equation for row in context.program.draft.rows)
        self._box_work += 2 * prices.FLOP * equations * context.program.count**2
        self._lacks_ranges = plain_name(LpTightening.name) not in context.options.disable

    def step(self, most_nodes: int) -> None:
        if self._lacks_ranges:
            self._lacks_ranges = False
            self._limit_sums()
        super().step(most_nodes)

    def _limit_sums(self) -> None:
        """Intervals miss what several rows imply for a sum, as x <= y and y <= z do for x - z."""
        context, program = self.context, self.context.program
        relaxation = Relaxation(context)
        sums, box = relaxation.operands[program.bounder.is_sum[relaxation.operands]], program.box.copy()
        if len(sums) and tighten(relaxation, box, relaxation.cold_start(0), sums, context.clock):
            is_cut = box != program.box
            self._model.limits[is_cut] = box[is_cut]
