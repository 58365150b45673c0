"""Real Pyomo: the files that it writes, and ddlang as its solver."""

import importlib
import math
import random
from pathlib import Path

import mpmath
import pyomo.environ as pyo
import pytest
from formats.samples import TANK, bounds
from pyomo.mpec import Complementarity, complements
from pyomo.opt import ReaderFactory

from ddlang.api import read_problem
from ddlang.errors import ModelError
from ddlang.model.exact import evaluate


def mixed_model():
    """It has continuous and integer variables in every group by which a .nl file orders them."""
    m = pyo.ConcreteModel()
    groups = ["both", "rows", "objective", "linear"]
    m.x = pyo.Var(groups, bounds=(0.5, 3), initialize=1.5)
    m.k = pyo.Var(groups, domain=pyo.Integers, bounds=(1, 4))
    m.b = pyo.Var(domain=pyo.Binary)
    m.shared = pyo.Expression(expr=pyo.exp(m.x["both"] / m.k["both"]) + 2 * m.x["both"] + 1)
    m.one = pyo.Constraint(expr=m.shared * m.x["rows"] - pyo.log10(m.k["rows"]) + 3 * m.x["linear"] <= 40)
    m.two = pyo.Constraint(expr=pyo.sqrt(m.shared) + m.k["rows"] ** -2 - m.b + 0.1 * m.k["linear"] == 2)
    m.gain = pyo.Objective(
        expr=m.shared - m.x["objective"] ** 1.5 * pyo.cos(m.k["objective"]) + 4 * m.b - 6, sense=pyo.maximize
    )
    return m


@pytest.mark.parametrize("suffix", ["nl", "gms"])
def test_a_file_that_pyomo_writes_has_the_values_that_pyomo_computes(write, suffix):
    m, rng = mixed_model(), random.Random(0)
    _, key = m.write(f"m.{suffix}", io_options={"symbolic_solver_labels": True})
    problem = read_problem(Path(f"m.{suffix}"))
    ours = {variable.name: index for index, variable in enumerate(problem.variables)}
    point = [0.0] * len(ours)
    for theirs in m.component_data_objects(pyo.Var):
        index = ours[theirs.name if suffix == "nl" else m.solutions.symbol_map[key].getSymbol(theirs)]
        variable = problem.variables[index]
        assert (bounds(variable), variable.integer) == (theirs.bounds, theirs.is_integer())
        assert variable.start == theirs.value
        point[index] = rng.uniform(*theirs.bounds)
        theirs.set_value(point[index], skip_validation=True)
    excess = {r.name: float(evaluate(r.left, point)) - float(evaluate(r.right, point)) for r in problem.rows}
    assert excess["one" if suffix == "nl" else "one_hi"] == pytest.approx(m.one() - 40, rel=1e-12)
    assert excess["two"] == pytest.approx(m.two() - 2, rel=1e-12)
    # For GAMS, Pyomo adds a variable that a row ties to the objective.
    objective = evaluate(problem.objective, point) if suffix == "nl" else -excess["gain"]
    assert (float(objective), problem.maximize) == (pytest.approx(m.gain(), rel=1e-12), True)


def test_what_pyomo_writes_and_ddlang_cannot_solve_is_refused(write):
    m = mixed_model()
    m.pair = Complementarity(expr=complements(m.x["rows"] >= 1, m.x["both"] >= 1))
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    m.write("m.nl")
    with pytest.raises(ModelError, match="complementarity"):
        read_problem(Path("m.nl"))


@pytest.fixture
def solve(answer_pyomo):
    def solve_here(m):
        assert answer_pyomo(m) == "optimal"

    return solve_here


def test_the_default_piecewise_is_solved(solve):
    """The cost is linear between the breakpoints and the cap, so the best is at one of those."""
    breaks, heights = [0, 1, 3, 4, 6, 9], [2, 5, 1, 4, 3, -3]
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 9)), pyo.Var()
    m.curve = pyo.Piecewise(m.y, m.x, pw_pts=breaks, f_rule=heights, pw_constr_type="EQ")
    m.cap = pyo.Constraint(expr=m.x <= 7)
    m.cost = pyo.Objective(expr=m.y + 0.1 * m.x)
    solve(m)
    assert (m.x.value, m.y.value) == pytest.approx((3, 1), abs=1e-3)


def test_expr_if_needs_only_the_branch_that_is_taken(solve):
    """Where x >= 1 the cost is at least 0. Below, it is least at -2, where log is undefined."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 4))
    m.cost = pyo.Objective(expr=pyo.Expr_if(pyo.inequality(1, m.x, 4), pyo.log(m.x), (m.x + 2) ** 2 - 1))
    solve(m)
    assert m.x.value == pytest.approx(-2, abs=0.02)


@pytest.mark.parametrize(
    ("status", "point", "condition"),
    [
        ("optimal", [1.5, 2, 3, 1, 0], "optimal"),
        ("infeasible", None, "infeasible"),
        ("unbounded", None, "unbounded"),
        ("stalled", [1.5, 2, 3, 1, 0], "maxIterations"),
        ("time_limit", None, "maxIterations"),
    ],
)
def test_pyomo_reads_each_kind_of_answer(command, write, scripted_engine, status, point, condition):
    scripted_engine.answer = {"status": status, "point": point}
    command(write("tank.nl", TANK), "-AMPL")
    results = ReaderFactory("sol")("tank.sol")
    assert results.solver.termination_condition == condition
    assert [x["Value"] for answer in results.solution for x in answer.variable.values()] == (point or [])


def test_pyomo_finds_the_solver_and_its_version():
    assert pyo.SolverFactory("asl:ddlang").available()


def test_pyomo_solves_to_the_global_optimum_with_an_imported_function():
    """The two terms are independent: gamma is least where digamma is 0, and k is found by enumeration."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.2, 5), initialize=4)
    m.k = pyo.Var(domain=pyo.Integers, bounds=(0, 20))
    m.gamma = pyo.ExternalFunction(library="ddlang", function="gamma")
    m.cost = pyo.Objective(expr=m.gamma(m.x) + pyo.sin(m.k))
    m.room = pyo.Constraint(expr=m.x * m.k <= 60)
    results = pyo.SolverFactory("asl:ddlang").solve(m, options={"gap": 1e-5})
    assert results.solver.termination_condition == pyo.TerminationCondition.optimal
    assert m.k.value == min(range(21), key=math.sin)
    assert m.x.value == pytest.approx(float(mpmath.findroot(mpmath.digamma, 1.5)), abs=0.01)


def test_pyomo_is_told_of_an_infeasible_model():
    """In the unit disc, x*y is at most 1/2."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(-2, 2))
    m.cost = pyo.Objective(expr=m.x)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.area = pyo.Constraint(expr=m.x * m.y >= 0.6)
    results = pyo.SolverFactory("asl:ddlang").solve(m)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert m.x.value is None


def test_pyomo_is_told_of_a_time_limit_and_gets_the_best_point():
    """No solver proves in seconds how best to spread 30 points over a square."""
    importlib.import_module("ddlang.pyomo")
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(range(30), bounds=(0, 1), initialize=lambda _, i: i / 30) for _ in "xy")
    m.least = pyo.Var(bounds=(0, 2))
    m.spread = pyo.Objective(expr=m.least, sense=pyo.maximize)
    m.apart = pyo.Constraint(
        [(i, j) for i in range(30) for j in range(i)],
        rule=lambda m, i, j: (m.x[i] - m.x[j]) ** 2 + (m.y[i] - m.y[j]) ** 2 >= m.least,
    )
    results = pyo.SolverFactory("ddlang").solve(m, timelimit=4)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert "time_limit" in results.solver.message
    assert 0 <= m.least.value == results.problem.lower_bound < results.problem.upper_bound


def test_a_condition_holds_at_the_decimal_that_it_names(solve):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.gain = pyo.Objective(expr=pyo.Expr_if(m.x <= 0.1, m.x, 1 - 10 * m.x), sense=pyo.maximize)
    m.least = pyo.Constraint(expr=m.x >= 0.1)
    solve(m)
    assert m.gain() == 0.1


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_dual_suffix_has_the_slope_of_the_optimum_in_each_right_side(solve, sense):
    """x + y is least at 2*sqrt(4), with the slope 1/2. The range holds 3*z at its lower limit."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(bounds=(0.5, 10)) for _ in "xyz")
    m.cost = pyo.Objective(expr=int(sense) * (m.x + m.y + 3 * m.z), sense=sense)
    m.loose = pyo.Constraint(expr=m.x <= 9)
    m.span = pyo.Constraint(expr=(1, m.z, 2))
    m.area = pyo.Constraint(expr=m.x * m.y >= 4)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert [int(sense) * m.dual[row] for row in (m.loose, m.span, m.area)] == pytest.approx([0, 3, 0.5])


def test_a_row_without_a_dual_gets_nan(solve):
    """Two rows that say the same share their dual in any way."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=m.x + 2 * m.y)
    m.once, m.twice, m.other = (pyo.Constraint(expr=row) for row in (m.x >= 1, 2 * m.x >= 2, m.y >= 1))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert math.isnan(m.dual[m.once]) and m.dual[m.other] == pytest.approx(2)
