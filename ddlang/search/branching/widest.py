"""For when the LP gives no hint: the widest variable, with infinite ranges first and then integers."""

from __future__ import annotations

import math

import numpy as np

from ddlang.search.branching.splits import relative_widths, split_at
from ddlang.search.relaxation.protocols import BranchingRule, LpNode, Split, StrongBranching


class Widest(BranchingRule):
    name = "widest range"

    def choose(self, node: LpNode, strong_branch: StrongBranching | None) -> Split | None:
        box, nodes = node.box, np.arange(self.program.count, dtype=np.int32)
        widths = relative_widths(self.relaxation.root, box, nodes) * np.where(
            self.program.integral[nodes], 4, 1
        )
        for index in np.argsort(-widths - 10 * np.isinf(box[nodes]).any(axis=1)).tolist():
            lower, upper = box[index].tolist()
            value = 0.5 * lower + 0.5 * upper if upper - lower < math.inf else min(max(0.0, lower), upper)
            if (split := split_at(self.program, box, index, value)) is not None:
                return split
        return None
