"""Split at a kink that the LP cannot follow. Over an infinite range, it has no chord to bound it."""

from __future__ import annotations

import numpy as np

from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import BranchingRule, LpNode, Split, StrongBranching


def _kinked(relaxation: Relaxation) -> list[int]:
    program = relaxation.context.program
    under = [program.index[n.operands[0]] for n in program.nodes if n.calls("abs") or n.calls("relu")]
    return [int(k) for k in np.intersect1d(under, relaxation.operands) if np.isinf(program.box[k]).any()]


class Kinks(BranchingRule):
    name = "kinks"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return bool(_kinked(relaxation))

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._operands = _kinked(relaxation)

    def choose(self, node: LpNode, strong_branch: StrongBranching | None) -> Split | None:
        for index in self._operands if node.bound == -np.inf else ():
            if node.box[index, 0] < 0 < node.box[index, 1] and np.isinf(node.box[index]).any():
                return Split(index, 0.0, 0.0, (0.0, 0.0))
        return None
