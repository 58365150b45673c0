"""A declaration that says nothing of an argument is refused where that leaves no hope, and only there."""

import pytest

import ddlang

HEAD = "var x in [0, 1]; var y in [0, 3]; var n integer in [0, 3]; "


@pytest.fixture(autouse=True)
def blind(declare):
    declare(lambda x, y: x + (y - 2) ** 2, monotone=("increasing", None), native=False)


@pytest.mark.parametrize("rest", ["minimize f(x, y);", "maximize (1 + x)*f(x, y/2); subject to x + y <= n;"])
def test_an_objective_without_a_bound_is_refused_by_the_arguments_name(rest):
    with pytest.raises(ddlang.ModelError, match="f is declared with no usable fact for y"):
        ddlang.parse(HEAD + rest).solve(time_limit=60)


@pytest.mark.parametrize(
    ("rest", "least"),
    [
        ("minimize f(x, 3);", 1),
        ("minimize f(x, n) + n/2;", 1),
        ("minimize f(x, y); subject to y == 1;", 1),
        ("minimize f(x, y) + n/2; subject to y <= n; subject to y >= n;", 1),
        ("minimize (f(x, y) - 1)^2 + 1;", 1),
        ("minimize x + 1; subject to f(x, y) <= 9;", 1),
    ],
)
def test_a_model_that_fixes_the_argument_or_needs_no_bound_is_solved(rest, least):
    result = ddlang.parse(HEAD + rest).solve(time_limit=60)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, abs=2e-4))


def test_a_run_that_stays_open_names_the_argument():
    result = ddlang.parse(HEAD + "minimize y; subject to f(x, y) <= 1;").solve(node_limit=50)
    assert result.status == "node_limit" and "no usable fact for y" in result.message


def test_check_warns_of_it(command, write):
    assert "no usable fact for y" in command("check", write("a.ddm", HEAD + "minimize f(x, y);")).output
    assert "no usable fact" not in command("check", write("b.ddm", HEAD + "minimize f(x, n);")).output
