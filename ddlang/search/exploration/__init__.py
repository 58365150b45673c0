"""Primal heuristics that take turns of their own and need no hint. They import `core` and `engines`."""

from __future__ import annotations

from ddlang.search.exploration.explorer import Explorer
from ddlang.search.exploration.finite_boxes import FiniteBoxes
from ddlang.search.exploration.fresh_starts import FreshStarts

#: In the order of their first tries.
EXPLORERS: list[type[Explorer]] = [FiniteBoxes, FreshStarts]
