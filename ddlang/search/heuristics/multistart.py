"""Descend from a random point of a promising box."""

from __future__ import annotations

from ddlang.search.core.primal import Heuristic, Hint


class Multistart(Heuristic):
    name = "multistart"

    def is_due(self, hint: Hint) -> bool:
        return hint.x is None and hint.box is not None and self.primal.can_descend

    def follow(self, hint: Hint) -> None:
        assert hint.box is not None
        self.primal.descend(self.primal.random_point(hint.box), hint.box)
