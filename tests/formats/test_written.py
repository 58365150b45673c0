"""Files as HiGHS, SCIP and Pyomo write them hold the models that those tools were given."""

import itertools
import math
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest
from formats.samples import bounds

import ddlang
from ddlang.api import read_problem
from ddlang.model.check import check_point
from ddlang.model.exact import evaluate

POINTS = list(itertools.product([-2, -0.5, 0, 1.5], [-3, 0, 0.25, 2], [-1, 0, 2], [0, 1]))


def objective(x, y, k, b):
    return x + 2 * y - k + 0.5 * b + 3


def curve(x, y, k, b):
    return x * x + 2 * x * y - 3 * k * k + y


def assert_is_the_model(path, is_feasible, value, aliases=None):
    """Variables that a tool or a special set adds are tried at 0 and 1."""
    problem = read_problem(Path(path))
    names = [(aliases or {}).get(variable.name, variable.name) for variable in problem.variables]
    added = [name for name in names if name not in "xykb"]
    assert problem.maximize and not problem.warnings
    assert {is_feasible(*point) for point in POINTS} == {True, False}
    for point in POINTS:
        given = dict(zip("xykb", point, strict=True)) | {"objvar": value(*point)}
        found = set()
        for extra in itertools.product([0, 1], repeat=len(set(added) - {"objvar"})):
            values = dict(zip([name for name in added if name != "objvar"], extra, strict=True)) | given
            if check_point(problem, full := [values[name] for name in names]).feasible:
                found.add(evaluate(problem.objective, full))
        assert found == ({value(*point)} if is_feasible(*point) else set()), point
    assert {name for name, v in zip(names, problem.variables, strict=True) if v.integer} >= {"k", "b"}


@pytest.mark.parametrize("suffix", ["lp", "mps", "gms"])
def test_scip(write, suffix):
    m = pyscipopt.Model()
    m.hideOutput()
    x, y = m.addVar("x", lb=-1, ub=3), m.addVar("y", lb=None)
    k, b = m.addVar("k", "I"), m.addVar("b", "B")
    m.addCons(curve(x, y, k, b) <= 4)
    m.addCons((x + y + 0.5 * k >= -2) <= 3)
    m.setObjective(objective(x, y, k, b), "maximize")
    # For GAMS, SCIP writes these two with sets.
    if has_logic := suffix != "gms":
        m.addConsIndicator(x + y <= 1, b, name="switch")
        m.addConsSOS2([x, k, y], [1, 3, 2], name="pair")
    m.writeProblem(f"m.{suffix}", verbose=False)

    def is_feasible(x, y, k, b):
        is_logical = (not b or x + y <= 1) and not (x and k)
        is_within = x >= -1 and k >= 0 and curve(x, y, k, b) <= 4 and -2 <= x + y + 0.5 * k <= 3
        return is_within and (is_logical or not has_logic)

    assert_is_the_model(f"m.{suffix}", is_feasible, objective)


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl"])
def test_pyomo(write, suffix):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(["x", "y"], bounds={"x": (-1, 3), "y": (None, 1)})
    m.k, m.b = pyo.Var(domain=pyo.Integers), pyo.Var(domain=pyo.Binary)
    point = m.v["x"], m.v["y"], m.k, m.b
    m.gain = pyo.Objective(expr=objective(*point) - curve(*point), sense=pyo.maximize)
    m.curve = pyo.Constraint(expr=(-5, curve(*point), 4))
    m.one = pyo.SOSConstraint(var=m.v, sos=1)
    m.write(f"m.{suffix}", io_options={"symbolic_solver_labels": True})
    assert_is_the_model(
        f"m.{suffix}",
        lambda x, y, k, b: x >= -1 and y <= 1 and -5 <= curve(x, y, k, b) <= 4 and not (x and y),
        lambda *point: objective(*point) - curve(*point),
        {spelling.format(name): name for name in "xy" for spelling in ("v({})", "v[{}]")},
    )


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_highs(write, suffix):
    h = highspy.Highs()
    h.silent()
    x, y = h.addVariable(-1, 3, 1, name="x"), h.addVariable(-math.inf, 1, 2, name="y")
    k, _ = h.addIntegral(0, math.inf, -1, name="k"), h.addBinary(0.5, name="b")
    h.addConstr(-2 <= x + y + 0.5 * k <= 2)
    h.changeObjectiveOffset(3)
    h.changeObjectiveSense(highspy.ObjSense.kMaximize)
    h.passHessian(4, 3, 1, [0, 2, 2, 3, 3], [0, 1, 2], [2.0, 2.0, -6.0])
    h.writeModel(f"m.{suffix}")
    assert_is_the_model(
        f"m.{suffix}",
        lambda x, y, k, b: x >= -1 and y <= 1 and k >= 0 and -2 <= x + y + 0.5 * k <= 2,
        lambda x, y, k, b: objective(x, y, k, b) + curve(x, y, k, b) - y,
    )


def test_scip_writes_functions_for_gams_that_keep_their_values_and_domain(write):
    m = pyscipopt.Model()
    x, y = m.addVar("x", lb=-2, ub=3), m.addVar("y", lb=1, ub=2)
    m.addCons(x**3 + pyscipopt.exp(x) * pyscipopt.log(y) + abs(x) + y**-1 + pyscipopt.sin(x) + y**1.5 <= 4)
    m.setObjective(x)
    m.writeProblem("m.gms", verbose=False)
    (row,) = read_problem(Path("m.gms")).rows
    expected = -1 + math.exp(-1) * math.log(2) + 1 + 0.5 + math.sin(-1) + 2**1.5
    assert float(evaluate(row.left, [-1, 2])) == pytest.approx(expected)


def test_pyomo_writes_a_program_for_gams_with_a_solvers_options(write):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 2))
    m.cost = pyo.Objective(expr=m.x**3)
    options = ["GAMS_MODEL.optfile = 1;", "$onecho > baron.opt", "maxtime 1", "$offecho"]
    m.write("m.gms", io_options={"solver": "baron", "add_options": options, "put_results": "results"})
    model = ddlang.load("m.gms")
    assert (model.warnings, model.solve().objective) == ([], pytest.approx(-1))
    assert bounds(read_problem(Path("m.gms")).variables[1]) == (-1, 2)
