"""Try the model's start values, with the middle of the box for those that it leaves out."""

from __future__ import annotations

import numpy as np

from ddlang.search.core.primal import Heuristic, Hint
from ddlang.tuning import thresholds

#: Next to a like model's optimum, further descents get the share that they would after so many failures.
_FAILURES_WHEN_WARM = 10


class StartValues(Heuristic):
    name = "start values"

    def is_due(self, hint: Hint) -> bool:
        return hint.occasion == "start"

    def follow(self, hint: Hint) -> None:
        primal, program = self.primal, self.program
        starts = [variable.start for variable in program.problem.variables]
        if starts and None not in starts and not primal.is_warm:
            primal.incumbent.offer([start or 0.0 for start in starts])
        x = primal.middle_point()
        given = {j: starts[index] for j, index in enumerate(program.free) if starts[index] is not None}
        if given:
            x[list(given)] = list(given.values())
            primal.descend(x)
            primal.failures += _FAILURES_WHEN_WARM * (primal.is_warm and primal.is_descended)
        elif program.count > thresholds.FEW_VARIABLES:
            # With fewer, the box search starts with better points.
            x[primal.integers] = np.floor(x[primal.integers])
            primal.offer(x)
