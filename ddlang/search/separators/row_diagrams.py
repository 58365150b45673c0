"""The paper's cuts: faces of the hull of each row's feasibility diagram."""

from __future__ import annotations

from collections.abc import Iterator

from ddlang.diagrams.cuts import Separation
from ddlang.search.relaxation.layout import nonlinear_rows
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Separator
from ddlang.tuning import prices

_SLOTS_PER_ROW, _SPARE_SLOTS = 6, 30


class RowDiagrams(Separator):
    name = "diagram cuts"
    paying_share = 0.0

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations == "diagrams"

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self.slots = _SLOTS_PER_ROW * len(nonlinear_rows(self.program)) + _SPARE_SLOTS

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        for diagram in self.relaxation.row_diagrams:
            self.context.clock.charge(prices.DIAGRAM)
            yield diagram.separate(node.box, node.point.values)
