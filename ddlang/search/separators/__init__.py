"""Separators: cuts for the LP tree beyond its envelopes, one kind to a file. They import `relaxation`."""

from __future__ import annotations

from ddlang.search.relaxation.protocols import Separator
from ddlang.search.separators.row_diagrams import RowDiagrams
from ddlang.search.separators.tangent_planes import TangentPlanes

#: The first that is due and finds a cut ends a round.
SEPARATORS: list[type[Separator]] = [TangentPlanes, RowDiagrams]
