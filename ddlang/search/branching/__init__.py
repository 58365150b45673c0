"""Branching rules of the LP tree, one to a file. They import `relaxation`."""

from __future__ import annotations

from ddlang.search.branching.kinks import Kinks
from ddlang.search.branching.nearest_centre import NearestCentre
from ddlang.search.branching.pseudocosts import Pseudocosts
from ddlang.search.branching.thresholds import Thresholds
from ddlang.search.branching.widest import Widest
from ddlang.search.relaxation.protocols import BranchingRule

#: The first that finds a split decides.
BRANCHING_RULES: list[type[BranchingRule]] = [Kinks, Thresholds, Pseudocosts, NearestCentre, Widest]
