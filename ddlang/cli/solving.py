"""A solve that shows its progress, and that Ctrl-C or a limit always ends with a result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextvars import copy_context
from functools import partial
from time import monotonic
from typing import Any

from ddlang.cli import process
from ddlang.files.outputs import Outputs
from ddlang.functions.checking.spot_checks import DEADLINE
from ddlang.functions.hangs import Hangs
from ddlang.limits.interruption import Interruption
from ddlang.limits.watchdog import Watchdog
from ddlang.model.problem import Problem
from ddlang.reports.progress import Display
from ddlang.result import Result
from ddlang.search.options import Options
from ddlang.studies.solving import Solve, cut_short
from ddlang.studies.sweep import Sweep, SweepError, Value
from ddlang.studies.what_if import WhatIf
from ddlang.system.collecting import IS_LAST_SOLVE
from ddlang.system.notices import notices_to

#: Reading starts with imports, which are no part of a model's time. So this much of it is not counted.
_FREE_SECONDS = 1.0


class Solving:
    """`problem` is the one last read, and `interrupted` tells whether Ctrl-C was pressed."""

    def __init__(
        self, display: Display, outputs: Outputs, *, with_rows: bool = True, what_if: WhatIf | None = None
    ) -> None:
        #: A certificate waits here to be delivered, after the answer.
        self._outputs = outputs
        self._display, self._with_rows = display, with_rows
        self._what_if = what_if or WhatIf()
        self._watchdog: Watchdog[Result] | None = None
        self._was_struck = False
        self.problem: Problem | None = None
        self.interrupted = False

    def solve(
        self, read: Callable[[], Problem], options: Options, deliver: Callable[[Result], None] | None = None
    ) -> Result:
        """With `deliver`, this is the command's only solve, and the process ends once that has the result.

        If native code holds on past a limit, another thread calls it, and this call never returns.
        """
        result = self._solve(read, options, deliver, is_only=deliver is not None)
        if deliver:
            self._deliver(result, deliver)
        return result

    def sweep(
        self, series: Sweep, read: Callable[[Mapping[str, Any]], Problem], options: Options,
        deliver: Callable[[Result], None],
    ) -> None:  # fmt: skip
        """The runs that are done are delivered, whatever ends the sweep. `read` gets the param's value."""

        def solve_for(name: str, value: Value, previous: Result | None) -> Result:
            self._display.notice(f"{name} = {value}")
            return self._solve(
                partial(read, {name: value}),
                options,
                lambda last: deliver(series.result(last)),
                previous=previous,
            )

        try:
            result = series.run(solve_for, lambda: self.interrupted)
        except KeyboardInterrupt:
            self.interrupted, result = True, series.result()
        except SweepError as error:
            self._deliver(error.result, deliver)
            raise
        self._deliver(result, deliver)

    def _deliver(self, result: Result, deliver: Callable[[Result], None]) -> None:
        process.prepare_exit((self.problem, self._watchdog), may_hang=self._was_struck)
        deliver(result)

    def _solve(
        self, read: Callable[[], Problem], options: Options, deliver: Callable[[Result], None] | None,
        is_only: bool = False, previous: Result | None = None,
    ) -> Result:  # fmt: skip
        """`deliver` is only for the last resort."""
        interruption, start = Interruption(), monotonic() + _FREE_SECONDS
        last_resort = process.last_resort(deliver) if deliver else None
        before = process.seconds_so_far() if is_only else 0.0
        reading = cut_short(" while the model was still being read")
        watchdog = Watchdog(options.time_limit, options.memory_bytes, reading, Hangs(), last_resort, before)
        self._watchdog = watchdog

        def read_and_solve() -> Result:
            IS_LAST_SOLVE.set(is_only and process.is_own())
            context = copy_context()
            context.run(
                DEADLINE.set, start + (math.inf if options.time_limit is None else options.time_limit)
            )
            self.problem = self._what_if.changed(context.run(read))
            return Solve(
                self.problem, options, self._what_if, self._outputs, self._display, interruption, watchdog,
                spent=max(0.0, monotonic() - start), with_rows=self._with_rows, previous=previous,
            ).run()  # fmt: skip

        try:
            with interruption.handling(), notices_to(self._display.notice):
                result = watchdog.guard(read_and_solve)
            self.interrupted = interruption.stop.is_set()
        except KeyboardInterrupt:
            self.interrupted = True
            result = Result("interrupted", message="The run was abandoned before the search gave a result.")
        self._was_struck |= watchdog.has_struck
        return result
