"""Propagators: ways to narrow a box of the LP tree, one to a file. They import `relaxation`."""

from __future__ import annotations

from ddlang.search.propagators.curvature import Curvature
from ddlang.search.propagators.diagram_filters import DiagramFilters
from ddlang.search.propagators.growth_orders import GrowthOrders
from ddlang.search.propagators.intervals import Intervals
from ddlang.search.propagators.lp_tightening import FiniteRanges, LpTightening
from ddlang.search.propagators.marginals import Marginals
from ddlang.search.propagators.monotonicity import Monotonicity
from ddlang.search.propagators.node_tightening import NodeTightening
from ddlang.search.propagators.probing import Probing
from ddlang.search.propagators.reduced_costs import ReducedCosts
from ddlang.search.relaxation.protocols import Propagator

PROPAGATORS: list[type[Propagator]] = [
    Intervals,
    Monotonicity,
    Marginals,
    Probing,
    DiagramFilters,
    Curvature,
    ReducedCosts,
    NodeTightening,
    LpTightening,
    FiniteRanges,
    GrowthOrders,
]
