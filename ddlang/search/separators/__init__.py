"""Separators and liftings: LP rows beyond the envelopes, one kind to a file. They import `relaxation`."""

from __future__ import annotations

from ddlang.search.relaxation.protocols import Lifting, Separator
from ddlang.search.separators.blends import PoolPaths
from ddlang.search.separators.cliques import CliqueCuts
from ddlang.search.separators.cones import ConeCuts
from ddlang.search.separators.cycles import OddCycles
from ddlang.search.separators.implications import ImpliedBounds, OnOffCuts
from ddlang.search.separators.perspectives import PerspectiveCuts
from ddlang.search.separators.rounding import GomoryCuts, RoundingCuts
from ddlang.search.separators.row_diagrams import RowDiagrams
from ddlang.search.separators.row_products import RowProducts
from ddlang.search.separators.semidefinite import SemidefiniteCuts
from ddlang.search.separators.tangent_planes import HessianPlanes, TangentPlanes

SEPARATORS: list[type[Separator]] = [
    TangentPlanes,
    HessianPlanes,
    PerspectiveCuts,
    ConeCuts,
    RowProducts,
    SemidefiniteCuts,
    OddCycles,
    OnOffCuts,
    ImpliedBounds,
    CliqueCuts,
    RoundingCuts,
    GomoryCuts,
    RowDiagrams,
]
LIFTINGS: list[type[Lifting]] = [PoolPaths]
