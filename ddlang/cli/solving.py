"""A solve that shows its progress, and that Ctrl-C or the time limit always ends with a result."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import copy_context
from time import monotonic

from ddlang.api import solve_problem
from ddlang.functions.checking.spot_checks import DEADLINE
from ddlang.interruption import Interruption
from ddlang.model.problem import Problem
from ddlang.notices import notices_to
from ddlang.outputs import Outputs
from ddlang.reports.progress import Display
from ddlang.result import Result
from ddlang.search.options import Options

#: Reading starts with imports, which are no part of a model's time. So this much of it is not counted.
_FREE_SECONDS = 1.0


class Solving:
    """`problem` is the one last read, and `interrupted` tells whether Ctrl-C was pressed."""

    def __init__(self, display: Display, outputs: Outputs, *, with_rows: bool = True) -> None:
        #: A certificate waits here to be delivered, after the answer.
        self._outputs = outputs
        self._display, self._with_rows = display, with_rows
        self.problem: Problem | None = None
        self.interrupted = False

    def solve(self, read: Callable[[], Problem], options: Options) -> Result:
        interruption, start = Interruption(), monotonic() + _FREE_SECONDS
        limit = math.inf if options.time_limit is None else options.time_limit
        try:
            with interruption.handling(), notices_to(self._display.notice):
                reading = copy_context()
                reading.run(DEADLINE.set, start + limit)
                with interruption.limited_to(_FREE_SECONDS + limit):
                    self.problem = reading.run(read)
                spent = max(0.0, monotonic() - start)
                result = solve_problem(
                    self.problem,
                    options,
                    self._outputs,
                    self._display,
                    interruption,
                    spent=spent,
                    with_rows=self._with_rows,
                )
        except KeyboardInterrupt:
            self.interrupted = not interruption.expired
            if self.interrupted:
                return Result("interrupted", message="The run was abandoned before the search gave a result.")
            message = f"stopped at the time limit of {limit:g} s while the model was still being read"
            return Result("time_limit", seconds=limit, message=message)
        self.interrupted = interruption.stop.is_set()
        return result
