"""A solve that shows its progress, and that Ctrl-C or a limit always ends with a result."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import copy_context
from time import monotonic

from ddlang.api import cut_short, solve_problem
from ddlang.cli import process
from ddlang.collecting import IS_LAST_SOLVE
from ddlang.functions.checking.spot_checks import DEADLINE
from ddlang.functions.hangs import Hangs
from ddlang.interruption import Interruption
from ddlang.model.problem import Problem
from ddlang.notices import notices_to
from ddlang.outputs import Outputs
from ddlang.reports.progress import Display
from ddlang.result import Result
from ddlang.search.options import Options
from ddlang.watchdog import Watchdog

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

    def solve(
        self, read: Callable[[], Problem], options: Options, deliver: Callable[[Result], None] | None = None
    ) -> Result:
        """With `deliver`, this is the command's only solve, and the process ends once that has the result.

        If native code holds on past a limit, another thread calls it, and this call never returns.
        """
        interruption, start = Interruption(), monotonic() + _FREE_SECONDS
        last_resort = process.last_resort(deliver) if deliver else None
        before = process.seconds_so_far() if deliver else 0.0
        reading = cut_short(" while the model was still being read")
        watchdog = Watchdog(options.time_limit, options.memory_bytes, reading, Hangs(), last_resort, before)

        def read_and_solve() -> Result:
            IS_LAST_SOLVE.set(deliver is not None and process.is_own())
            context = copy_context()
            context.run(
                DEADLINE.set, start + (math.inf if options.time_limit is None else options.time_limit)
            )
            self.problem = context.run(read)
            return solve_problem(
                self.problem, options, self._outputs, self._display, interruption, watchdog,
                spent=max(0.0, monotonic() - start), with_rows=self._with_rows,
            )  # fmt: skip

        try:
            with interruption.handling(), notices_to(self._display.notice):
                result = watchdog.guard(read_and_solve)
            self.interrupted = interruption.stop.is_set()
        except KeyboardInterrupt:
            self.interrupted = True
            result = Result("interrupted", message="The run was abandoned before the search gave a result.")
        if deliver:
            process.prepare_exit((self.problem, watchdog), may_hang=watchdog.has_struck)
            deliver(result)
        return result
