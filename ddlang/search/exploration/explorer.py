"""What the heuristics that need no hint have in common."""

from __future__ import annotations

import numpy as np

from ddlang.search.core.engine import Context
from ddlang.tuning.techniques import Technique


class Explorer(Technique):
    """It offers points, and proves nothing. `applies` gets the Context."""

    def __init__(self, context: Context, random: np.random.Generator) -> None:
        self.context, self.random = context, random
        self.program, self.primal = context.program, context.primal
        #: The last call of `explore` only began a try, for the sake of the time.
        self.is_mid_try = False

    def is_ready(self, bound: float) -> bool:
        """`bound` is the best that the engines have."""
        return True

    def explore(self) -> None:
        """One short try, whose work it charges to the clock."""
        raise NotImplementedError
