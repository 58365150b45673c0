"""Second forms of expressions. Each optimum is derived beside its model."""

import math

import pytest

import ddlang
from ddlang.compiler.program import compile_problem
from ddlang.language.reader import read_text
from ddlang.limits import deadline

POSITIVE = "var x in [0.5, 4]; var y in [0.25, 3]; var z in [1, 2];"


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        # (x^2 - 1)^2 - 1
        ("var x; minimize x^4 - 2*x^2;", -1),
        # The gradient vanishes at x = 2, y = 1.
        ("var x; var y; minimize x^2 - x*y + y^2 - 3*x;", -3),
        # (x^2 - y^2)^2 + 2*(x*y - 1)^2 - 2
        ("var x; var y; minimize x^4 + y^4 - 4*x*y;", -2),
        # For each y the least value is -y^2/4.
        ("var x; var y in [0, 2]; minimize x^4 - y*x^2;", -1),
        # 1.5*sqrt(x) = 3 at x = 4.
        ("var x in [0, inf]; minimize x^1.5 - 3*x;", -4),
        ("var x in [0, 1]; minimize x*log(x);", -1 / math.e),
        # 1/(1 + x)^2 = 1/4 at x = 1.
        ("var x in [0, inf]; maximize x/(1 + x) - x/4;", 0.25),
    ],
)
def test_a_model_that_plain_intervals_cannot_bound_is_solved(text, optimum):
    result = ddlang.parse(text).solve(time_limit=60)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.bound <= optimum if "minimize" in text else result.bound >= optimum


def test_a_convex_quadratic_is_bounded_by_its_squares():
    program = compile_problem(read_text("var x in [-9, 9]; var y in [-9, 9]; minimize x^2 - 2*x*y + y^2;"))
    assert program.box[program.objective, 0] == 0


STREAM = "var flow in [{}]; var x in [0, 2]; var share; subject to flow*share == x^2 - 1;"


def test_a_variable_that_only_multiplies_one_factor_is_eliminated():
    text = STREAM.format("-1, 1") + "minimize flow*(2*share + 1) + x^2;"
    program = compile_problem(read_text(text))
    assert [program.problem.variables[index].name for index in program.free] == ["flow", "x"]
    # The objective is 2*(x^2 - 1) + flow + x^2.
    result = ddlang.parse(text).solve()
    assert result.objective == pytest.approx(-3) and result.solution["share"] == pytest.approx(1)


def test_a_factor_of_zero_still_forces_the_rest_of_its_row_to_zero():
    text = STREAM.format("0, 1").replace("flow in", "flow integer in") + "minimize x + 10*flow;"
    result = ddlang.parse(text).solve()
    assert result.status == "optimal" and result.objective == pytest.approx(1)


def test_compiling_a_large_model_gives_up_when_time_is_up():
    problem = read_text("var x[1..2000] in [0, 1]; minimize sum(exp(x[i]) for i in 1..2000);")
    with pytest.raises(deadline.OutOfTime), deadline.giving_up_when(lambda: True):
        compile_problem(problem)
    result = ddlang.parse("var x[1..2000] in [0, 1]; minimize x[1];").solve(time_limit=0)
    assert (result.status, result.bound, result.solution) == ("time_limit", None, None)
