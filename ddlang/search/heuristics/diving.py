"""Solve locally with the integers free, fix the surest of them, and repeat."""

from __future__ import annotations

import numpy as np

from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpHeuristic, LpNode

_STAGES = 6


class Diving(LpHeuristic):
    name = "diving"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        context = relaxation.context
        return (
            context.options.relaxations != "diagrams"
            and 0 < len(context.primal.integers) < context.program.count
        )

    def search(self, node: LpNode, turn: int) -> None:
        assert node.point is not None
        program, primal = self.program, self.context.primal
        box, x = self.relaxation.root, node.point.values[: program.count]
        for stages_left in range(_STAGES, 0, -1):
            x = primal.relaxed_descent(x, box)
            free = primal.integers[box[primal.integers, 0] < box[primal.integers, 1]]
            doubts = np.abs(x[free] - np.rint(x[free]))
            if program.bounder.values_at(x)[program.objective] >= primal.wanted or self.context.clock.is_up:
                return
            if not (doubts > 1e-3).any():
                break
            # Switching something on rules out more than switching it off, and seldom breaks a row.
            order = np.argsort(np.ceil(x[free] - 1e-3) - x[free] if turn % 2 == 0 else doubts)
            chosen = free[order[doubts[order] > 1e-3]]
            chosen = chosen[: max(1, len(chosen) // (2 * stages_left - 1))]
            x[chosen] = x[chosen] + 0.3 * (turn % 2 == 0)
            if (fixed := primal.with_fixed(chosen, x, box)) is None:
                return
            box = fixed
        primal.descend(x, box)
