"""`ddlang explain`."""

import re

import pytest

from ddlang.compiler.calculus.spelling import spell, spell_interval
from ddlang.language.reader import read_expression, read_text
from ddlang.model.graph import Graph
from ddlang.reports.explain.explanation import explain

MODEL = """
param room = 3;
var x1 in [0, 2];
var x2 in [1, 10];
var fixed in [2, 2];
var t;
maximize yield: t;
subject to define: t == x2^4*exp(-x2)/(atan(x1) + 1);
subject to space: x1 + x2 <= room;
"""


def explained(model):
    return re.sub(" +", " ", explain(read_text(model)))


def test_it_shows_bounds_eliminations_occurrences_the_rule_and_the_range():
    text = explained(MODEL)
    assert "x2 [1, 3] declared [1, 10]" in text
    assert "fixed [2, 2] fixed by its bounds" in text
    assert "defined by define: t == x2^4*exp(-x2)/(atan(x1) + 1)" in text
    assert "re-indexed y1^4*exp(-y2)/(atan(y3) + 1)" in text
    assert "y2 = x2 decreasing reversed by a minus sign" in text
    assert "x2 increasing the derivative x2^3*(4 - x2)*exp(-x2)/(atan(x1) + 1)" in text
    assert "rule chosen the corner rule" in text
    # exp(-1)/(atan(2) + 1) = 0.1745863... and 81*exp(-3) = 4.0327525...
    assert "range [0.174586, 4.03276]" in text


def test_the_command_takes_params(command, write):
    run = command("explain", write("model.ddm", MODEL), "--set", "room=2")
    assert run.exit_code == 0
    assert re.search(r"x2 +\[1, 2\]", run.stdout)


def test_the_command_locates_an_error(command, write):
    run = command("explain", write("model.ddm", "var x;\nminimize y;"))
    assert (run.exit_code, run.stdout) == (2, "")
    assert "model.ddm:2:10" in run.stderr


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("var x in [2, 1];", "infeasible: the bounds of x are crossed"),
        ("var x in [0, 1]; subject to exp(x) >= 3;", "infeasible: bound inference leaves no point"),
        ("var x in [0, 1]; var y; minimize x; subject to x + y <= 1;", "Terms\n none"),
        ("var x in [0.1, 0.3];", "x [0.1, 0.3] any value"),
        ("var x; minimize x*sin(x);", "range [-inf, inf]"),
        ("var x in [0, 1]; var t; minimize t; subject to top: t >= exp(x);", "top, which is tight"),
        ("var x in [0, 9]; var y in [0, 1]; minimize x; subject to y == sin(x);", "the bounds of y: 1 term"),
        ("var x in [0, 1]; var y in [0, 1]; minimize max(x, y) - x*y;", "re-indexed max(y1, y2)"),
        ('var x[{"a\u200eb"}] in [0, 1]; minimize exp(x["a\u200eb"]);', r"x[a\u200eb]"),
    ],
)
def test_plain_and_odd_models(model, expected):
    assert expected in explained(model)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("minimize sum(exp(x[i]) - 2*x[i] for i in 1..n);", "and 594 more terms"),
        ("subject to r[i in 2..n]: x[i]*x[i - 1] == 0.5;", "and 579 more constraints"),
        (
            "minimize sqrt(sum(exp(x[i]) for i in 1..n) + sum(sin(9*x[i]) for i in 1..n));",
            "too large to analyse",
        ),
    ],
)
def test_a_large_model_is_cut_short(body, expected):
    text = explained(f"param n = 600; var x[1..n] in [0, 1]; {body}")
    assert expected in text
    assert "and 575 more variables" in text
    assert len(text) < 20_000


def test_a_term_that_doubles_at_each_level_is_not_written_out():
    levels = "".join(f"let a{k + 1} = sin(a{k}) + cos(a{k});" for k in range(60))
    text = explained(f"var a0 in [0, 1]; {levels} minimize a60;")
    assert "over a billion occurrences" in text
    assert len(text) < 2000


@pytest.mark.parametrize(
    "text", ["x - (x + 1)", "(-x)^2", "-x^2", "x/(2*x)", "(x^2)^3", "x^(-x)", "min(x, 1)"]
)
def test_expressions_keep_the_brackets_that_matter(text):
    graph = Graph()
    assert spell(read_expression(text, graph, {"x": graph.variable(0)}), lambda _: "x") == text


def test_printed_intervals_are_rounded_outward():
    assert spell_interval(-1.0000001, 2.0000001) == "[-1.00001, 2.00001]"
