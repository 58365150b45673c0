"""The solver of Pyomo's newer interface, `pyomo.contrib.solver`."""

from __future__ import annotations

import datetime
import io
import re
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pyomo.common.errors import ApplicationError, InfeasibleConstraintException
from pyomo.common.tee import TeeStream
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.contrib.solver.solvers.asl_sol_reader import ASLSolFileSolutionLoader, parse_asl_sol_file
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.nl_writer import NLWriter

from ddlang import __version__
from ddlang.formats.nl.sol import summary_of
from ddlang.pyomo.command import DESCRIPTION, WITH_FIGURES, find_command

_CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "stalled": TerminationCondition.minStepLength,
    "interrupted": TerminationCondition.interrupted,
    "time_limit": TerminationCondition.maxTimeLimit,
    "node_limit": TerminationCondition.iterationLimit,
}


class _Solver(SolverBase):  # type: ignore[misc]
    CONFIG = BranchAndBoundConfig()

    def available(self) -> Any:
        return Availability.FullLicense if find_command() else Availability.NotFound

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", __version__)[:3]))

    def solve(self, model: Any, **settings: Any) -> Any:
        config, started = self.config(value=settings, preserve_implicit=True), time.perf_counter()
        results = Results()
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        results.solution_loader = NoSolutionSolutionLoader(model, "ddlang found no feasible point.")
        StaleFlagManager.mark_all_as_stale()
        if config.working_dir:
            Path(config.working_dir).mkdir(parents=True, exist_ok=True)
            _solve_in(Path(tempfile.mkdtemp(prefix="ddlang-", dir=config.working_dir)), model, results)
        else:
            with tempfile.TemporaryDirectory(prefix="ddlang-") as folder:
                _solve_in(Path(folder), model, results)
        results.timing_info.wall_time = time.perf_counter() - started
        if config.raise_exception_on_nonoptimal_result and results.solution_status != SolutionStatus.optimal:
            raise NoOptimalSolutionError
        if config.load_solutions:
            if results.solution_status == SolutionStatus.noSolution:
                raise NoSolutionError
            results.solution_loader.load_solution()
        return results


def _solve_in(folder: Path, model: Any, results: Any) -> None:
    path = folder / "model.nl"
    try:
        written = _write(model, path, results.solver_config.symbolic_solver_labels)
    except InfeasibleConstraintException:
        results.termination_condition = TerminationCondition.provenInfeasible
        return
    if not written.variables:
        results.termination_condition = TerminationCondition.emptyModel
        return
    results.solver_log = _run(path, results.solver_config)
    text = path.with_suffix(".sol").read_text(encoding="utf-8")
    summary, answer = summary_of(text), parse_asl_sol_file(io.StringIO(text))
    results.termination_condition = _CONDITIONS[summary.status]
    results.extra_info.solver_message = answer.message
    if written.objectives:
        results.incumbent_objective, results.objective_bound = summary.objective, summary.bound
    if answer.primals:
        is_optimal = summary.status == "optimal"
        results.solution_status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
        results.solution_loader = ASLSolFileSolutionLoader(answer, written, model)


def _write(model: Any, path: Path, with_names: bool) -> Any:
    """Pyomo's presolve and scaling would round, and the bound must hold for the model as it was given."""
    with ExitStack() as stack:
        files = [
            stack.enter_context(path.with_suffix(suffix).open("w", encoding="utf-8", newline="\n"))
            for suffix in ((".nl", ".row", ".col") if with_names else (".nl",))
        ]
        return NLWriter().write(
            model, *files, symbolic_solver_labels=with_names, linear_presolve=False, scale_model=False
        )


def _run(path: Path, config: Any) -> str:
    """What the command printed. It keeps its own time limit, so nothing here kills it."""
    if (command := find_command()) is None:
        raise ApplicationError("There is no command ddlang in this environment or on the PATH.")
    own = {"time_limit": config.time_limit, "gap": config.rel_gap, "abs_gap": config.abs_gap}
    options = [*config.solver_options.value().items(), *own.items(), ("workers", config.threads or None)]
    words = [f"{name}={value}" for name, value in options if value is not None]
    log = io.StringIO()
    with TeeStream(log, *config.tee) as tee:
        arguments = [command, str(path), "-AMPL", *words, WITH_FIGURES]
        exit_status = subprocess.call(arguments, stdout=tee.STDOUT, stderr=tee.STDERR)
    if exit_status:
        raise ApplicationError(f"ddlang ended with status {exit_status}:\n{log.getvalue()}")
    return log.getvalue()


def register() -> None:
    SolverFactory.register("ddlang", legacy_name="ddlang_v2", doc=DESCRIPTION)(_Solver)
