"""The solver of `pyomo.environ.SolverFactory`.

Pyomo's own interface to AMPL solvers never tells them of `solve(model, timelimit=...)`. It kills them then,
and the best point is lost. Nor does it read a bound, or tell one limit from another.
"""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from pyomo.core import maximize, minimize
from pyomo.opt import SolverFactory, TerminationCondition
from pyomo.solvers.plugins.solvers.ASL import ASL

from ddlang.formats.nl.sol import summary_of
from ddlang.pyomo.command import DESCRIPTION, WITH_FIGURES, find_command

_CONDITIONS = {
    "time_limit": TerminationCondition.maxTimeLimit,
    "interrupted": TerminationCondition.userInterrupt,
}
_MAXIMIZES = re.compile(rb"^O0 1\b", re.MULTILINE)


class _Solver(ASL):  # type: ignore[misc]
    _timelimit: float | None

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.options.solver = "ddlang"

    def _default_executable(self) -> Any:
        return find_command() or super()._default_executable()

    def create_command_line(self, executable: str, problem_files: Any) -> Any:
        command = super().create_command_line(executable, problem_files)
        # Pyomo overwrites the user's variable with options that it also puts on the command line.
        command.env["ddlang_options"] = os.environ.get("ddlang_options", "")  # noqa: SIM112
        command.cmd.append(WITH_FIGURES)
        if self._timelimit is not None:
            command.cmd.append(f"time_limit={self._timelimit}")
            self._timelimit = None
        return command

    def process_output(self, exit_status: int) -> Any:
        results = super().process_output(exit_status)
        summary = summary_of(Path(self._soln_file).read_text(encoding="utf-8"))
        if summary.status in _CONDITIONS:
            results.solver.termination_condition = _CONDITIONS[summary.status]
        if _MAXIMIZES.search(Path(self._problem_files[0]).read_bytes()):
            results.problem.sense, lower, upper = maximize, summary.objective, summary.bound
        else:
            results.problem.sense, lower, upper = minimize, summary.bound, summary.objective
        if lower is not None:
            results.problem.lower_bound = lower
        if upper is not None:
            results.problem.upper_bound = upper
        return results


def register() -> None:
    SolverFactory.register("ddlang", doc=DESCRIPTION)(_Solver)
