"""A relaxation's point is often feasible as it is, once the relaxation is tight."""

from __future__ import annotations

import numpy as np

from ddlang.search.core.primal import Heuristic, Hint


class RelaxedPoints(Heuristic):
    name = "relaxed points"

    def is_due(self, hint: Hint) -> bool:
        return hint.x is not None and hint.is_whole

    def follow(self, hint: Hint) -> None:
        assert hint.x is not None
        if not self.primal.offer(hint.x) and len(self.primal.program.bounder.steps):
            # It tends to lie on a jump, where the LP's rounding errors may have put it on the wrong side.
            self.primal.offer(np.array([round(float(f"{x:.11g}"), 9) for x in hint.x.tolist()]))
