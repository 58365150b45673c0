"""Descend from a relaxation's point, and at the end from the best point."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ddlang.search.core.primal import Heuristic, Hint, Primal
from ddlang.tuning import thresholds

_MOST_REMEMBERED = 10_000


class LocalSolves(Heuristic):
    name = "local solves"

    def __init__(self, primal: Primal) -> None:
        super().__init__(primal)
        self._seen: Counter[bytes] = Counter()

    def is_due(self, hint: Hint) -> bool:
        """It is eager for integers that are new and whole, and slow to repeat old ones."""
        primal, incumbent = self.primal, self.primal.incumbent
        if hint.occasion == "end":
            return incumbent.point is not None and not primal.is_descended
        if hint.x is None or hint.is_first:
            return hint.x is not None
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.clear()
        key = np.rint(hint.x[primal.integers]).clip(0.0).tobytes()
        seen = self._seen[key] = self._seen[key] + 1
        if len(primal.integers) and hint.is_whole and seen == 1:
            share = thresholds.SHARE_FOR_NEW_INTEGERS * 0.95**primal.failures
            share = max(thresholds.LEAST_SHARE_FOR_NEW_INTEGERS, share)
            return primal.descent_work <= share * primal.clock.work
        return primal.can_descend and (seen < 4 or seen % (1 + primal.failures // 4) == 0)

    def follow(self, hint: Hint) -> None:
        x = np.take(self.primal.incumbent.point, self.program.free) if hint.x is None else hint.x  # type: ignore[arg-type]
        primal = self.primal
        if primal.incumbent.point is None and primal.failures % 3 == 1:
            # A relaxation's point may lie on a pole, or very far out.
            x = np.where(self.program.integral[: len(x)], x, primal.random_point(self.program.box))
        primal.descend(x, hint.box)
