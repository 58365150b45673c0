"""While there is no bound, search boxes that keep away from infinity and from poles at the bounds.

An engine takes its lowest bound first, so it never leaves a region that has none.
"""

from __future__ import annotations

import numpy as np

from ddlang.numerics.jit import Matrix
from ddlang.numerics.rounding import INF
from ddlang.search.core.engine import Context, Frontier
from ddlang.search.engines.boxes.search import BoxSearch
from ddlang.search.exploration.explorer import Explorer
from ddlang.tuning import prices

#: Each box reaches this many times as far as the last, and as much closer to the bounds.
_GROWTH = 10.0
#: After this many, it begins again with more nodes for each.
_BOXES_A_ROUND = 4
_FIRST_NODES, _MOST_NODES = 1000, 100_000
#: Each round has this many times the nodes of the last.
_MORE_NODES = 4


class FiniteBoxes(Explorer):
    name = "finite boxes"

    @staticmethod
    def applies(context: Context) -> bool:
        return BoxSearch.applies(context)

    def __init__(self, context: Context, random: np.random.Generator) -> None:
        super().__init__(context, random)
        self._search: BoxSearch | None = None
        self._boxes, self._most_nodes = 0, _FIRST_NODES

    def is_ready(self, bound: float) -> bool:
        return bound == -INF and self._most_nodes <= _MOST_NODES

    def explore(self) -> None:
        if self._search is None:
            self.context.clock.charge(prices.COMPILED_NODE * len(self.program.nodes))
            self._search = BoxSearch(self.context)
            self._search.absorb(Frontier.of_boxes([-INF], [self._box(_GROWTH ** (1 + self._boxes))]))
        search = self._search
        search.step(self._most_nodes - search.nodes)
        self.is_mid_try = search.is_mid_step
        if not self.is_mid_try and (not search.open_count or search.nodes >= self._most_nodes):
            self._search, self._boxes = None, (self._boxes + 1) % _BOXES_A_ROUND
            self._most_nodes *= 1 if self._boxes else _MORE_NODES

    def _box(self, reach: float) -> Matrix:
        """Around the value of each range that is nearest to 0."""
        count = self.program.count
        lower, upper = self.program.box[:count].T
        nearest = np.clip(0.0, lower, upper)
        radii = reach * (1 + np.abs(nearest))
        low = np.where(np.isfinite(lower), lower, nearest - radii)
        high = np.where(np.isfinite(upper), upper, nearest + radii)
        margins = np.where(self.program.integral[:count], 0.0, np.minimum(high - low, radii / reach) / reach)
        return np.stack([low + margins, high - margins], axis=1)
