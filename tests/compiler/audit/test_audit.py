"""Wrong steps are planted in presolve. The audit must name each, and the run must still be right."""

import json
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import ddlang
from ddlang.compiler import presolve
from ddlang.compiler.audit.comparison import Comparison
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.history import Removal
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.presolve.rebuild import Presolver
from ddlang.compiler.presolve.rewrites import finders, rewriter
from ddlang.compiler.presolve.rewrites.finders import Match
from ddlang.compiler.presolve.rewrites.table import REWRITES, Rewrite
from ddlang.compiler.program import Program, compile_problem
from ddlang.language.reader import read_text
from ddlang.limits.deadline import OutOfTime
from ddlang.numerics.tape import PRODUCT, UNARY
from ddlang.runtime.checkpoint.checkpoint_file import read_checkpoint
from ddlang.runtime.state.identity import tape_digest


@pytest.fixture
def plant(monkeypatch):
    """Puts a row at the head of the table, or a presolver into the main round."""

    def planting(step):
        if isinstance(step, Rewrite):
            monkeypatch.setattr(rewriter, "REWRITES", [step, *REWRITES])
            monkeypatch.setattr(presolve, "REWRITES", [step, *REWRITES])
        else:
            pieces, main, *later = presolve.PRESOLVERS
            monkeypatch.setattr(presolve, "PRESOLVERS", [pieces, [*main, step], *later])

    return planting


def any_product(site):
    yield Match({"x": site.operands[0], "y": site.operands[1]})


def any_abs(site):
    if site.node.calls("abs"):
        yield Match({"x": site.operands[0]})


def any_log_ratio(site):
    return finders._beside_log_ratio(site, site.operands[1], site.operands[0], False)


def assert_right(text, optimum, **options):
    result = ddlang.parse(text).solve(**options)
    assert result.dropped_steps == ["planted"] and "'planted'" in result.message
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, abs=1e-4)
    assert result.bound <= optimum + 1e-12
    return result


LOSES_TIES = next(row for row in REWRITES if row.finder is finders.inverse_log_mean)._replace(
    technique="planted", finder=any_log_ratio, result="((p*(a/b) + q)/(k*log(a/b)))^-1/b"
)
DROPS_ABS = Rewrite("planted", "abs(x)", "x", any_abs, (UNARY,))
LOSES_ZEROS = Rewrite("planted", "x*y", "y/(1/x)", any_product, (PRODUCT,))
ADDS_ONE = Rewrite("planted", "x*y", "x*y + 1", any_product, (PRODUCT,))
RATIO = "var a integer in [1, 3]; var b integer in [1, 3]; minimize a + b + log(a/b)/(a + b);"


@pytest.mark.parametrize(
    ("row", "text", "optimum"),
    [
        # At a = b = 1 the logarithm is 0. Any other point has a + b >= 3, and a quotient above -0.28.
        (LOSES_TIES, RATIO, 2),
        (DROPS_ABS, "var x in [-2, 1]; minimize -abs(x) + x^2/8;", -1.5),
        (LOSES_ZEROS, "var x integer in [0, 3]; var y in [1, 2]; minimize x*y + (y - 1.5)^2;", 0),
        # x + y >= 2*sqrt(x*y). No sample meets the row, so only its value shows the fault.
        (
            ADDS_ONE,
            "var x in [1, 9]; var y in [1, 9]; minimize x + y; subject to x*y == 7;",
            2 * math.sqrt(7),
        ),
        # The wrong row would make this infeasible at once.
        (ADDS_ONE, "var x in [1, 2]; var y in [1, 2]; minimize x - y; subject to x*y <= 1.5;", -0.5),
        # The fault is in the definition of a variable that is eliminated.
        (ADDS_ONE, "var x in [1, 2]; var y in [1, 2]; var t; minimize (t - 1)^2; subject to t == x*y;", 0),
    ],
)
def test_a_wrong_rewrite_is_named_and_dropped(plant, row, text, optimum):
    plant(row)
    assert_right(text, optimum)


def test_the_command_says_which_step_it_dropped(plant, write, command):
    plant(LOSES_TIES)
    done = command("run", write("ratio.ddm", RATIO), "--json")
    answer = json.loads(done.stdout)
    assert (answer["objective"], answer["dropped_steps"]) == (2, ["planted"])
    assert "'planted' disagrees with the model as typed" in done.stderr
    assert "Terms" in command("explain", "ratio.ddm").stdout


def test_innocent_steps_stay(plant):
    plant(ADDS_ONE)
    text = "var x in [1, 2]; var y in [1, 2]; var t; minimize t + x^y; subject to t == x*y;"
    statistics = assert_right(text, 2)._statistics
    assert (
        statistics["powers"].counts["rewrites"] == statistics["elimination"].counts["variables removed"] == 2
    )


def test_a_fault_that_only_a_found_point_shows_starts_the_run_again(plant, monkeypatch, tmp_path):
    plant(DROPS_ABS)
    monkeypatch.setattr(Comparison, "samples", lambda _: np.ones((1, 1)))
    text, saved = "var x in [-2, 1]; minimize abs(x) + (x + 1)^2;", str(tmp_path / "saved")
    # On the left it is -x + (x + 1)^2, which is least at x = -1/2.
    assert_right(text, 0.75, checkpoint=saved)
    assert_right(text, 0.75, resume=saved)


def test_a_run_that_starts_again_saves_under_its_new_tape(plant, monkeypatch, tmp_path):
    plant(DROPS_ABS)
    saved, audit = tmp_path / "saved", Program.audit

    def late_audit(program, points, clock):
        if saved.exists():
            audit(program, points, clock)

    monkeypatch.setattr(Program, "audit", late_audit)
    # Where x < 0 it is -x + (x + 1)^2 again.
    text = "var x in [-2, 1]; minimize abs(x) + (x + 1)^2;"
    assert_right(text, 0.75, checkpoint=str(saved))
    sound = compile_problem(read_text(text), ["planted"])
    assert read_checkpoint(saved).tape == tape_digest(sound)


def test_no_bound_is_kept_if_time_runs_out_before_the_step_is_named(plant, monkeypatch):
    def too_late(*_):
        raise OutOfTime

    plant(ADDS_ONE)
    monkeypatch.setattr(Comparison, "samples", lambda _: np.full((1, 2), math.nan))
    monkeypatch.setattr("ddlang.compiler.program.steps_to_blame", too_late)
    # The least value is 1, and the wrong tape has a bound of 2.
    result = ddlang.parse("var x in [1, 2]; var y in [1, 2]; minimize x*y + (x - y)^2;").solve()
    assert (result.status, result.bound) == ("time_limit", None)


class FixesTheFirst(Presolver):
    name = "planted"

    def __init__(self, rebuild):
        super().__init__(rebuild)
        self.removed = [rebuild.old.variables[0]]

    def define(self):
        self.rebuild.remove(self.removed[0], Removal.DOMINATED, Affine())


class TightensRows(Presolver):
    name = "planted"

    def revised(self, row):
        return [replace(row, body=row.body.minus(Affine(None, Fraction(-1))))]


class DividesByAFactor(Presolver):
    name, operations = "planted", (PRODUCT,)

    def operation(self, node, operands):
        return self.circuit.divide(operands[1], self.circuit.power(operands[0], Fraction(-1)))


@pytest.mark.parametrize(
    ("step", "text", "optimum"),
    [
        (FixesTheFirst, "var x in [0, 2]; minimize (x - 1.5)^2;", 0),
        (
            TightensRows,
            "var x integer in [0, 2]; var y integer in [0, 2]; minimize -x*y; subject to x + y <= 2;",
            -1,
        ),
        # No sample is at 3/7, but no step may add a condition at all.
        (DividesByAFactor, "var x in [0, 1]; var y in [1, 2]; minimize ((7*x - 3)*y)^2;", 0),
    ],
)
def test_a_wrong_reduction_is_named_and_dropped(plant, step, text, optimum):
    plant(step)
    assert_right(text, optimum)


def test_a_fault_that_no_step_explains_gives_no_answer(monkeypatch):
    monkeypatch.setattr(Circuit, "divide", Circuit.multiply)
    with pytest.raises(ddlang.ModelError, match="the compiler disagrees with the model as typed"):
        ddlang.parse("var x in [1, 2]; var y in [2, 3]; minimize x/y;").solve()


@pytest.mark.parametrize(
    "text",
    [
        # The base is positive only where the row holds.
        "var x in [0, 4]; var y in [0, 4]; var k integer in [1, 3]; minimize (x - y)^k;"
        "subject to x - y >= 1;",
        "var x in [0, 9]; var z binary; minimize z - x; subject to x <= 100*z; subject to x <= 5;",
        "var x in [-50, 70]; var y in [0, 1]; minimize sin(3*x)*y + cos(x);",
        "var x in [-1e308, 1e308]; minimize sin(100*x);",
        "var x in [0.1, 0.1]; var y in [0, 1]; minimize floor(10*x)*y^2 - y; subject to floor(10*x) >= y;",
        "var x in [0, inf]; var y in [0, 2]; minimize x + (y - 1)^2; subject to x >= y/3;"
        "subject to x >= 0.1;",
        "var z[1..3] binary; var y in [0, 1]; minimize y*log(z[1] + 2*z[2] + 5*z[3]) - y^2;"
        "subject to sum(z[k] for k in 1..3) == 1;",
    ],
)
def test_a_sound_step_is_not_blamed_for_an_infeasible_point(text):
    assert ddlang.parse(text).solve().dropped_steps == []


def test_a_divisor_that_cancels_in_a_monomial_is_still_not_zero():
    text = "var x[1..6] in [0, 1]; maximize x[1]*x[2]*prod(x[k] for k in 1..6)/(x[1]*x[2]);"
    bounder = compile_problem(read_text(text)).bounder
    assert bounder.box_over(np.zeros((6, 2))) is None


FLOW = "var flow integer in [0, 1]; var x in [0, 2]; var share; subject to flow*share == x^2 - 1;"


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        # flow = 0 needs x = 1, and flow = 1 costs 10.
        (FLOW + "var w in [0, 4]; minimize x + 10*flow - w*exp(-w);", 1 - 1 / math.e),
        # Both rows read 0 == 0 at f = v = t = 0.
        ("var f integer in [0, 2]; var v; var t; minimize f; subject to f^2*v == f; subject to t == v^2;", 0),
        (RATIO, 2),
    ],
)
def test_a_factor_of_zero_and_a_tie_stay_feasible(text, optimum):
    result = ddlang.parse(text).solve()
    assert (result.status, result.dropped_steps) == ("optimal", [])
    assert result.objective == pytest.approx(optimum, abs=1e-4) and result.bound <= optimum + 1e-12


def test_recovery_is_not_on_the_tape():
    text = FLOW + "var t; var w in [0, 4]; minimize x*flow - w*exp(-w); subject to t == share^3 + exp(x);"
    program = compile_problem(read_text(text))
    assert program.free == [0, 1, 4] and not program.draft.circuit.guards
    assert program.full_point(np.array([1.0, 2.0, 1.0])) == pytest.approx([1, 2, 3, 27 + math.exp(2), 1])
    assert program.full_point(np.array([0.0, 1.0, 1.0])) == pytest.approx([0, 1, 0, math.e, 1])
