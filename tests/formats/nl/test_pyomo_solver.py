"""`ddlang.pyomo` under real Pyomo. The command that it starts is run in this process, to save time."""

import math
import os
import subprocess

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common import results as newer
from pyomo.contrib.solver.common.factory import SolverFactory as NewerFactory

import ddlang.pyomo  # noqa: F401


@pytest.fixture(autouse=True)
def in_process(command, monkeypatch):
    def run(words, env=os.environ, stdout=None, **_):
        with monkeypatch.context() as patch:
            patch.setenv("ddlang_options", env.get("ddlang_options", ""))
            done = command(*words[1:])
        if hasattr(stdout, "write"):
            stdout.write(done.output)
        return subprocess.CompletedProcess(words, done.exit_code, done.output)

    monkeypatch.setattr(subprocess, "run", run)
    monkeypatch.setattr(subprocess, "call", lambda *given, **more: run(*given, **more).returncode)


def area(sense=pyo.minimize):
    """x + y is least at 2*sqrt(3), and the slope of that in the area is 1/sqrt(3)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0.5, 10)), pyo.Var(bounds=(0.5, 10))
    m.cost = pyo.Objective(expr=int(sense) * (m.x + m.y), sense=sense)
    m.area = pyo.Constraint(expr=m.x * m.y >= 3)
    return m


def stored(name, value):
    solver = pyo.SolverFactory("ddlang")
    solver.options[name] = value
    return solver


WAYS = {
    "keyword": lambda m: pyo.SolverFactory("ddlang").solve(m, timelimit=7),
    "dict": lambda m: pyo.SolverFactory("ddlang").solve(m, options={"time_limit": 7}),
    "string": lambda m: pyo.SolverFactory("ddlang").solve(m, options_string="timelimit=7 gap=0.1"),
    "factory": lambda m: pyo.SolverFactory("ddlang", options={"TimeLimit": 7.0}).solve(m),
    "stored": lambda m: stored("timelim", "7").solve(m),
    "keyword over stored": lambda m: stored("time_limit", 99).solve(m, timelimit=7),
    "keyword over none": lambda m: stored("time_limit", None).solve(m, timelimit=7),
    "asl": lambda m: pyo.SolverFactory("asl:ddlang").solve(m, options={"timelimit": 7}),
    "newer": lambda m: NewerFactory("ddlang").solve(m, time_limit=7),
    "newer, stored": lambda m: NewerFactory("ddlang", time_limit=7).solve(m),
    "newer, dict": lambda m: NewerFactory("ddlang").solve(m, solver_options={"time_limit": 7}),
    "newer, wrapped": lambda m: pyo.SolverFactory("ddlang_v2").solve(m, timelimit=7),
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_the_time_limit_arrives_however_it_is_passed(scripted_engine, way):
    scripted_engine.answer = {"point": [2.0, 2.0]}
    way(area())
    assert scripted_engine.options.time_limit == 7


def test_the_environments_options_arrive(scripted_engine, monkeypatch):
    monkeypatch.setenv("ddlang_options", "time_limit=7 gap=0.5")
    scripted_engine.answer = {"point": [2.0, 2.0]}
    pyo.SolverFactory("ddlang").solve(area(), options={"gap": 0.25})
    assert (scripted_engine.options.time_limit, scripted_engine.options.gap) == (7, 0.25)


@pytest.mark.parametrize("name", ["ddlang", "ddlang_v2"])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_results_have_bounds_around_the_optimum(name, sense):
    m, best = area(sense), int(sense) * 2 * math.sqrt(3)
    problem = pyo.SolverFactory(name).solve(m).problem
    incumbent, bound = (problem.upper_bound, problem.lower_bound)[:: int(sense)]
    assert (problem.sense, incumbent) == (sense, pytest.approx(m.cost(), rel=1e-14))
    assert 0 <= int(sense) * (best - bound) < 1e-3


def test_any_caller_can_ask_for_the_bound_as_a_suffix():
    m = area()
    m.bestbound = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("asl:ddlang").solve(m, options={"bestbound": 1})
    assert 0 <= 2 * math.sqrt(3) - m.bestbound[m.cost] < 1e-3


@pytest.mark.parametrize("point", [None, [2.0, 2.5]], ids=["no point", "point"])
def test_a_run_that_met_its_time_limit_has_its_bound_and_its_point(scripted_engine, point):
    scripted_engine.answer = {"status": "time_limit", "point": point, "bound": 0.1 + 0.2}
    classic = pyo.SolverFactory("ddlang").solve(m := area())
    assert classic.solver.termination_condition == "maxTimeLimit"
    assert (classic.problem.lower_bound, m.y.value) == (0.1 + 0.2, point and 2.5)
    settings = {"raise_exception_on_nonoptimal_result": False, "load_solutions": bool(point)}
    results = NewerFactory("ddlang").solve(m := area(), **settings)
    assert results.termination_condition == newer.TerminationCondition.maxTimeLimit
    assert results.solution_status.name == ("feasible" if point else "noSolution")
    assert (results.objective_bound, m.y.value) == (0.1 + 0.2, point and 2.5)


def test_the_newer_interface_has_duals_and_keeps_its_files_where_it_is_asked_to(tmp_path):
    m = area()
    results = NewerFactory("ddlang").solve(m, working_dir=tmp_path / "kept", symbolic_solver_labels=True)
    assert results.solution_loader.get_duals()[m.area] == pytest.approx(1 / math.sqrt(3), rel=1e-3)
    assert {path.suffix for path in tmp_path.glob("kept/*/model.*")} == {".nl", ".row", ".col", ".sol"}


def test_the_newer_interface_tells_of_an_infeasible_model_and_of_a_bad_option():
    m, solver = area(), NewerFactory("ddlang", raise_exception_on_nonoptimal_result=False)
    m.room = pyo.Constraint(expr=m.x + m.y <= 3)
    results = solver.solve(m, load_solutions=False)
    assert results.termination_condition == newer.TerminationCondition.provenInfeasible
    with pytest.raises(ApplicationError, match="Did you mean time_limit"):
        solver.solve(m, solver_options={"time_limt": 1})
