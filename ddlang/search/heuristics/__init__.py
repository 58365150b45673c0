"""Heuristics: ways to feasible points, one to a file. They import `core` and `relaxation`."""

from __future__ import annotations

from ddlang.search.core.primal import Heuristic
from ddlang.search.heuristics.cover import Cover
from ddlang.search.heuristics.diving import Diving
from ddlang.search.heuristics.least_squares import LeastSquares
from ddlang.search.heuristics.local_solves import LocalSolves
from ddlang.search.heuristics.lp_diving import LpDiving
from ddlang.search.heuristics.multistart import Multistart
from ddlang.search.heuristics.neighbourhoods import IntegerNeighbourhoods
from ddlang.search.heuristics.pump import Pump
from ddlang.search.heuristics.relaxed_points import RelaxedPoints
from ddlang.search.heuristics.start_values import StartValues
from ddlang.search.heuristics.tabu import TabuSearch
from ddlang.search.relaxation.protocols import LpHeuristic

#: In the order in which they get each hint.
HEURISTICS: list[type[Heuristic]] = [
    StartValues,
    LeastSquares,
    LocalSolves,
    RelaxedPoints,
    Multistart,
    TabuSearch,
]
#: The LP tree calls one at a time, first in this order.
LP_HEURISTICS: list[type[LpHeuristic]] = [LpDiving, Diving, IntegerNeighbourhoods, Cover, Pump]
