"""Importing this registers `SolverFactory("ddlang")` with Pyomo.

Pyomo's own interface to AMPL solvers never tells them of `solve(model, timelimit=...)`. It kills them then,
and the best point is lost.
"""

from __future__ import annotations

from typing import Any

from pyomo.opt import SolverFactory
from pyomo.solvers.plugins.solvers.ASL import ASL

__all__: list[str] = []


class _Solver(ASL):  # type: ignore[misc]
    _timelimit: float | None

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.options.solver = "ddlang"

    def create_command_line(self, executable: str, problem_files: Any) -> Any:
        command = super().create_command_line(executable, problem_files)
        if self._timelimit is not None:
            command.cmd.append(f"time_limit={self._timelimit}")
            self._timelimit = None
        return command


SolverFactory.register("ddlang", doc="The ddlang global solver")(_Solver)
