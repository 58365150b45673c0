"""Try each condition of a choice both ways, and keep the ranges that cover the two outcomes.

While its helper is open, z*a + (1 - z)*b seems to reach from 0 to a + b, and so may seem to reach a pole.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from ddlang import prices, thresholds
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Propagator

_ROUNDS = 3


class BranchRanges(Propagator):
    name = "branch ranges"
    stage = "before the LP"
    reason = "the ranges where a condition holds and where it fails"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return any(variable.is_helper for variable in relaxation.context.program.problem.variables)

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        variables = self.program.problem.variables
        self._helpers = deque(j for j, index in enumerate(self.program.free) if variables[index].is_helper)

    def narrow(self, node: LpNode) -> bool:
        box, bounder, clock = node.box, self.program.bounder, self.context.clock
        until = clock.work + thresholds.ROOT_WORK
        for _ in range(len(self._helpers) if box is self.relaxation.root else 0):
            if clock.is_up or clock.work > until:
                break
            # A round that runs out of work must not always leave out the same helpers.
            helper = self._helpers[0]
            self._helpers.rotate(-1)
            if box[helper, 0] < box[helper, 1]:
                clock.charge(2 * (prices.CALL + 2 * _ROUNDS * bounder.sweep_work))
                sides = [box.copy(), box.copy()]
                sides[0][helper], sides[1][helper] = 0.0, 1.0
                if not (kept := [side for side in sides if bounder.narrow(side, _ROUNDS)]):
                    return False
                box[:, 0], box[:, 1] = np.min(kept, axis=0)[:, 0], np.max(kept, axis=0)[:, 1]
        return True
