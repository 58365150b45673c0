"""Descend from a random point of a promising box."""

from __future__ import annotations

from ddlang.search.core.primal import Heuristic, Hint
from ddlang.tuning import thresholds


class Multistart(Heuristic):
    name = "multistart"
    _has_tried_the_middle = False

    def is_due(self, hint: Hint) -> bool:
        return hint.x is None and hint.box is not None and self.primal.can_descend

    def follow(self, hint: Hint) -> None:
        assert hint.box is not None
        primal, x = self.primal, self.primal.random_point(hint.box)
        if not self._has_tried_the_middle and self.program.count > thresholds.FEW_VARIABLES:
            # In many variables, the way from a random point to the rows ends on a bound, maybe of no slope.
            x, self._has_tried_the_middle = primal.middle_point(), True
        primal.descend(x, hint.box)
