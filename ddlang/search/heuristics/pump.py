"""The feasibility pump of Bonami, Cornuejols, Lodi and Margot, for a first point.

A MIP finds whole values near a point that meets the rows, and a descent then meets the rows near those.
"""

from __future__ import annotations

import numpy as np

from ddlang.numerics.jit import Floats
from ddlang.search.heuristics.sub_mips import MipHeuristic
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.mip import Extension
from ddlang.search.relaxation.protocols import LpNode

#: It keeps the pump from cycling.
_NOISE = 0.2


class Pump(MipHeuristic):
    name = "feasibility pump"
    weights = 2.0, 0.0

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._last: Floats | None = None

    def search(self, node: LpNode, turn: int) -> None:
        assert node.point is not None
        relaxation, primal, box = self.relaxation, self.context.primal, self.relaxation.root
        start = node.point.values if self._last is None else self._last
        x = primal.relaxed_descent(start[: self.program.count], box, only_to_rows=True)
        (lower, upper), values = box[primal.integers].T, x[primal.integers]
        pulls = np.minimum(upper - values, 1.0) - np.minimum(values - lower, 1.0)
        added = Extension(relaxation.width)
        added.cost = np.zeros(relaxation.width)
        added.cost[primal.integers] = pulls + primal.random.normal(0, _NOISE * (turn > 0), len(pulls))
        self._last = next(iter(self.solve(node, box, 0, added, x).points), None)
