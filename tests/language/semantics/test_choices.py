"""Choices over variables, variables over a list of values, and interp."""

import itertools
import json
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import ddlang
from ddlang.errors import ModelError
from ddlang.language.reader import read_text
from ddlang.language.semantics.advice import advise
from ddlang.model.check import check_point
from ddlang.model.solution import point_of

TABLE = "set K = 1..4; param xs[K] = [0.1, 2, 5, 7.3]; param ys[K] = [10, 4, 6, 1];\n"
TARIFF = "var q in [0, 9]; let tariff = 3*q if q <= 4 else 2*q + log(q);"


def at(problem, **values):
    """The objective, or None where the point is infeasible."""
    check = check_point(problem, point_of(problem, values))
    return check.objective if check.feasible else None


def by_python(text, **values):
    functions = {name: getattr(math, name) for name in ("log", "sqrt", "exp", "acos", "gamma", "acosh")}
    try:
        value = eval(text.replace("^", "**"), functions | {"mod": lambda a, b: a % b} | values)
    except (ArithmeticError, ValueError):
        return None
    return None if isinstance(value, complex) else pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "3*x if x <= 1 else 2*x + log(x)",
        "log(x) if x >= 0 else 1",
        "7 if (x if x <= 1 else exp(y)) <= 1 else 8",
        "-2*x*log(x) if x >= 0 else sqrt(-x)",
        "y/x if x != 0 else y",
        "x^y if x > 0 else (-x)^0.5",
        "1 if x > 0 and log(x) < y else 2 if y == x else 3",
        "1 if x <= 0 or 1/x > y or not y < 2 else 2",
        "1 if 0 < x < 1/x else 2",
        "(acos(x) if x*x <= 1 else acosh(x)) if x >= -1 else mod(x, y) if y != 0 else gamma(y + 1)",
        "1/0 if x > y else 2^x",
        "log(-1) if x == 0.5 else exp(1e200*(x - 2)) if x < 2 else 0",
        "(1 if x in {-1, 0.5} else 2)*(3 if x + (1 if y > 0 else 0) > 1 else 5)",
    ],
)
@pytest.mark.parametrize("bounds", ["", "in [-2, 2]"])
def test_a_choice_has_the_value_and_the_domain_that_it_has_in_python(text, bounds):
    problem = read_text(f"var x {bounds}; var y {bounds}; minimize {text};")
    for x, y in itertools.product([-2, -1, 0, 0.5, 1, 2], [-1, 0, 0.5, 2]):
        assert at(problem, x=x, y=y) == by_python(text, x=x, y=y), (x, y)


def test_a_def_is_expanded_anew_in_a_branch_but_a_let_is_defined_everywhere():
    start = "var x; def f(t) = log(t); let early = f(x + 2);"
    problem = read_text(f"{start} minimize (f(x) if x > 0 else 7) + (f(x) if x > 1 else early*0);")
    assert [at(problem, x=x) for x in (-3, -1, 1)] == [None, 7, 0]
    assert at(read_text(f"{start} minimize (f(x) if x > 0 else 7) + f(x);"), x=-1) is None


@pytest.mark.parametrize("relation", ["<", "<=", "==", "!=", ">=", ">"])
@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("in [0.1, 0.3]", ["0.1", "0.2", "0.3"]),
        ("in {0.3, 0.1, 0.2, 1}", ["0.1", "0.2", "0.3", "1"]),
        ("in {3, 2}", ["2", "3"]),
        ("binary", ["0", "1"]),
    ],
)
def test_at_the_boundary_a_decimal_is_the_decimal(relation, kind, values):
    for number in ("0", "0.1", "0.15", "0.2", "0.3", "1", "2"):
        problem = read_text(f"var x {kind}; minimize 1 if {number} {relation} x else 0;")
        for x in values:
            assert at(problem, x=float(x)) == eval(
                f"a {relation} b", {"a": Fraction(number), "b": Fraction(x)}
            )


def test_the_check_refuses_the_other_branch_at_the_boundary():
    problem = read_text(f"{TARIFF} minimize tariff;")
    points = itertools.product([4.0, math.nextafter(4, 5)], [0.0, 1.0])
    assert [check_point(problem, point).feasible for point in points] == [True, False, False, True]


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        (f"{TARIFF} minimize tariff; subject to q >= 3.5;", 8 + math.log(4)),
        (f"{TARIFF} minimize tariff; subject to q == 4;", 12),
        (f"{TARIFF} minimize 2.2*q - tariff;", -3.2),
        ("var x in [-1, 2]; minimize 3*x*log(x) if x > 0 else 0;", -3 / math.e),
        ("var x in [0, 9]; minimize -5 if x == 0.1 else x;", -5),
        ("var x[1..2] in [-2, 2]; minimize -x[1] - x[2] if x[1]^2 + x[2]^2 <= 1 else 0;", -math.sqrt(2)),
        (f"{TABLE} var q; minimize interp(q, xs, ys) + q/2;", 4.65),
        ("var b in {0, 0.1, 0.25}; minimize -1/b;", -10),
        ("var x in [0, 1000]; minimize (x - 900)^2 + 1 if x > 500 else x^8 + 5;", 1),
    ],
)
def test_the_optimum_is_proven(text, optimum):
    result = ddlang.parse(text).solve(time_limit=60)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert result.bound <= optimum + 1e-12


def test_many_tariffs_need_few_nodes():
    # Each piece is concave and ends at a whole number, so the infimum is at whole amounts.
    text = """var q[1..12] in [0, 9]; subject to sum(q[i] for i in 1..12) >= 36;
    minimize sum((1 + i/20)*(3*q[i] if q[i] <= 4 else 2*q[i] + log(q[i])) for i in 1..12);"""
    weights, costs = 1 + np.arange(1, 13) / 20, {0: 0, 1: 3, 2: 6, 3: 9}
    costs |= {q: 2 * q + math.log(q) for q in range(4, 10)}
    least = {0: 0.0}
    for weight in weights:
        sums = sorted(((n + q, c + weight * costs[q]) for n, c in least.items() for q in costs), reverse=True)
        least = dict(sums)
    result = ddlang.parse(text).solve(node_limit=500)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least[36], rel=1e-4))


PLANT = """set S = {0.4, 0.1, 0.25, 0.15}; param price[S] = [9, 1, 3, 4];
var bore[k in 1..2] in {s for s in S if s < k/3} start 0.25;
var units in {0, 2, 7} start 7; var q in [0, 9] start 1;
minimize sum(price[bore[k]] + k/bore[k] for k in 1..2) + (units - 3)^2 + (q if q >= 2*bore[1] else 5);
"""


def test_results_verify_and_checkpoints_have_only_the_declared_variables(write, command):
    price = {0.4: 9, 0.1: 1, 0.25: 3, 0.15: 4}
    first, second = min([0.1, 0.25, 0.15], key=lambda b: price[b] + 1 / b + 2 * b), 0.25
    assert second == min(price, key=lambda b: price[b] + 2 / b)
    write("m.ddm", PLANT)
    command("run", "m.ddm", "--node-limit", "0", "--checkpoint", "c.ckpt")
    flags = ("--resume", "c.ckpt", "--output", "r.json", "--report", "r.html", "--gap", "0.0001%")
    printed = command("run", "m.ddm", *flags).output + Path("r.html").read_text("utf-8").partition("<pre")[0]
    assert "place of" not in printed and "condition" not in printed
    result = json.loads(Path("r.json").read_text("utf-8"))
    expected = {"bore[1]": first, "bore[2]": second, "units": 2, "q": pytest.approx(2 * first, abs=1e-4)}
    assert result["solution"] == expected and type(result["solution"]["units"]) is int
    assert command("verify", "m.ddm", "r.json").exit_code == 0
    assert command("run", "m.ddm", "--known-point", "r.json").exit_code == 0
    assert "4 variables (1 integer), 0 rows; no errors, no warnings" in command("check", "m.ddm").output
    assert "place of bore[1]" in command("explain", "m.ddm").output
    result["solution"]["units"] = 3
    refusal = command("verify", "m.ddm", write("r.json", json.dumps(result)))
    assert refusal.exit_code == 1 and "units is 3.0, which is not one of its values" in refusal.output


def test_start_values_are_a_whole_point():
    problem = read_text(PLANT)
    assert check_point(problem, [v.start for v in problem.variables]).objective == 7 + 11 + 16 + 1


@pytest.mark.parametrize("values", ["0, 1, 2, 4, 6, 8, 9", "-0.5, 1e-9, 1000", "2, 3, 4", "0.7", "-3, 3"])
def test_a_listed_variable_and_its_param_have_each_value_exactly(values):
    problem = read_text(f"set S = {{{values}}}; param p[s in S] = s*s; var x in S; minimize p[x] - x*x + x;")
    assert [at(problem, x=float(x)) for x in values.split(",")] == [float(x) for x in values.split(",")]


@pytest.mark.parametrize(
    "table", [TABLE, "param xs[1..4] = [7.3, 5, 2, 0.1]; param ys[1..4] = [1, 6, 4, 10];"]
)
def test_interp_agrees_with_numpy_and_is_undefined_outside(table):
    problem = read_text(f"{table} var q; minimize interp(q, xs, ys);")
    for q in (0.1, 1, 2, 4.5, 5, 7, 7.3):
        expected = pytest.approx(np.interp(q, [0.1, 2, 5, 7.3], [10, 4, 6, 1]))
        assert at(problem, q=q) == expected
        assert at(read_text(f"{table} minimize interp({q}, xs, ys);")) == expected
    assert at(problem, q=math.nextafter(0.1, 0)) is None
    assert "outside the table xs" in check_point(problem, [7.3000001]).where
    assert at(read_text(f"{table} var q; minimize interp(q, xs, ys) if q > 1 else 3;"), q=-4) == 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{TARIFF} minimize 1/(tariff + 1) + 1/(2 if q > 1 else 3);", ""),
        (f"{TABLE} var q in [1, 7]; minimize log(interp(q, xs, ys));", ""),
        (f"{TABLE} var q in [0, 7]; minimize interp(q, xs, ys);", "interp can leave the table xs"),
        ("var b[1..2] in {0.1, 0.5}; minimize 1/b[1];", "b[2] is never used"),
    ],
)
def test_check_warns_in_the_words_of_the_model(text, words):
    found = " ".join(warning.message for warning in advise(read_text(text)))
    assert words in found and bool(words) == bool(found) and "place" not in found


def test_an_infeasible_model_is_explained_without_helpers():
    text = "var b in {0.1, 0.25, 0.4}; var q in [0, 9]; subject to r: (b if q > 3 else 2*b) >= 1;"
    assert ddlang.parse(text).solve().message == "row r cannot hold"


@pytest.mark.parametrize(
    ("marked", "words"),
    [
        ("var b in @{small, 2};", 'not "small"'),
        ("var b in @{};", "no value to choose from"),
        ("var b in @{(1, 2)};", "not tuples"),
        ("var b in @xs;", "not a set"),
        ("var b integer in @{1, 2};", "takes no type"),
        ("var b in {1, 5} start @2;", "not one of its values"),
        ("var b in @0..1;", "[lower, upper]"),
        ("var b in {1, 5}; minimize xs[@b];", "5 is outside the set of xs"),
        ("var b in {1, 5}; var y in [0, @b];", "cannot depend on the variable b"),
        ("param p = @1 if q > 0 else 2;", "cannot depend on the variable q"),
        ('minimize @"a" if q > 0 else 2;', "found the text"),
        ('minimize 1 if q @== "a" else 2;', "found the text"),
        ("minimize interp(@9, xs, ys);", "outside the table xs"),
        ("minimize @interp(q, ys, xs);", "must rise or fall"),
        ("minimize interp(q, @K, ys);", "name of a param"),
        ("param z[1..3] = 1; minimize @interp(q, xs, z);", "different indices"),
        ("param z[K] = inf; minimize @interp(q, xs, z);", "finite numbers"),
    ],
)
def test_a_mistake_is_located(marked, words):
    with pytest.raises(ModelError) as caught:
        read_text(f"var q; {TABLE}" + marked.replace("@", ""))
    assert words in str(caught.value)
    assert caught.value.position[1:] == (2, marked.index("@") + 1)
