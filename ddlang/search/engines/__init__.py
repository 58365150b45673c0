"""Engines: complete searches that take turns on one program. They import every other part of the search."""

from __future__ import annotations

from ddlang.search.core.engine import Engine
from ddlang.search.engines.boxes.late import LateBoxSearch
from ddlang.search.engines.boxes.search import BoxSearch
from ddlang.search.engines.chain import ChainSearch
from ddlang.search.engines.freedoms import FREEDOMS
from ddlang.search.engines.stages.search import StageSearch
from ddlang.search.engines.sums.engine import SumSearch
from ddlang.search.engines.tree.search import Tree

#: In the order in which they start. Their names are keys in checkpoints.
ENGINES: list[type[Engine]] = [
    BoxSearch,
    SumSearch,
    ChainSearch,
    StageSearch,
    Tree,
    *FREEDOMS,
    LateBoxSearch,
]
