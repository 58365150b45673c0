"""A relaxation's point is often feasible as it is, once the relaxation is tight."""

from __future__ import annotations

from ddlang.search.core.primal import Heuristic, Hint


class RelaxedPoints(Heuristic):
    name = "relaxed points"

    def is_due(self, hint: Hint) -> bool:
        return hint.x is not None and hint.is_whole

    def follow(self, hint: Hint) -> None:
        assert hint.x is not None
        self.primal.offer(hint.x)
