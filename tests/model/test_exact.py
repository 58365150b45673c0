import math
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import mpmath
import pytest

from ddlang.errors import ModelError
from ddlang.functions.facts import Argument, Function
from ddlang.language.reader import read_text
from ddlang.model.check import check_point
from ddlang.model.exact import Undefined, evaluate
from ddlang.model.graph import Graph


def value_of(expression, x=0.0):
    return evaluate(read_text(f"var x; minimize o: {expression};").objective, [x])


def check(text, *point):
    return check_point(read_text(text), point)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("x + 0.1 + 0.2", Fraction(3, 10)),
        ("floor(x + 0.1*30)", 3),
        ("mod(x + 7, 7)", 0),
        ("x^0", 1),
        ("(x - 2)^-3", Fraction(-1, 8)),
        ("floor((x + 8)^(1/3))", 2),
        ("(x - 1)^(10^30 + 1)", -1),
        ("x*exp(x + 1)", 0),
    ],
)
def test_rational_results_are_exact(expression, expected):
    value = value_of(expression)
    assert isinstance(value, Fraction)
    assert value == expected


def test_a_float_means_its_binary_value():
    assert value_of("x - 0.1", 0.1) == Fraction(3602879701896397, 2**55) - Fraction(1, 10)


def test_other_results_have_fifty_digits():
    value = value_of("exp(x)*pi + 2^0.5", 1)
    with mpmath.workdps(80):
        assert abs(value - (mpmath.e * mpmath.pi + mpmath.sqrt(2))) < mpmath.mpf(10) ** -48


@pytest.mark.parametrize("expression", ["1/x", "x^-1", "(x - 1)^0.5", "log(x)", "0*sqrt(x - 1)", "gamma(x)"])
def test_undefined_expressions_raise(expression):
    with pytest.raises(Undefined):
        value_of(expression)


def test_huge_intermediate_values_are_carried():
    assert float(value_of("log(log(exp(exp(x))))", 1000)) == pytest.approx(1000)
    assert float(value_of("tanh(exp(exp(x))) + 1/exp(exp(x))", 1000)) == 1
    assert float(value_of("sigmoid(exp(exp(x))) + atan(-exp(exp(x)))", 1000)) == pytest.approx(
        1 - math.pi / 2
    )
    assert float(value_of("exp(x) + 1 - exp(x)", 1000)) == 1


@pytest.mark.parametrize("name", ["softplus", "swish", "gelu"])
def test_an_activation_is_the_identity_far_out(name):
    assert float(value_of(f"log(log({name}(exp(exp(x)))))", 20)) == pytest.approx(20)


@pytest.mark.parametrize(
    "expression", ["exp(exp(exp(x)))", "sin(exp(exp(x)))", "x^x^x^x", "mod(exp(x^3), 7)", "sinc(exp(exp(x)))"]
)
def test_values_beyond_any_machine_are_refused(expression):
    with pytest.raises(Undefined, match="too large"):
        value_of(expression, 1000)


def test_depth_needs_no_recursion():
    graph = Graph()
    expression = graph.variable(0)
    for _ in range(20_000):
        expression = graph.sum([expression, graph.number(1)])
    assert evaluate(expression, [0.5]) == Fraction(40_001, 2)


def test_threads_keep_the_precision_and_leave_the_users_alone():
    expression = read_text("var x; minimize o: exp(x + 1e-40) - exp(x);").objective
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda _: float(evaluate(expression, [0.0])), range(400)))
    assert values == pytest.approx([1e-40] * 400, rel=1e-6, abs=0)
    assert mpmath.mp.dps == 15


def test_a_black_box_is_called_only_in_its_domain():
    box = Function("box", (Argument("t", 0, 2, lower_open=True),), lambda t: 1 / (t - 1))
    graph = Graph()
    call = graph.call(box, [graph.variable(0)])
    assert evaluate(call, [1.5]) == 2
    with pytest.raises(Undefined) as caught:
        evaluate(call, [0.0])
    assert caught.value.expression is call
    with pytest.raises(ModelError, match=r"box\(1.0\) raised"):
        evaluate(call, [1.0])


def test_a_row_may_be_missed_by_a_millionth():
    text = "var x; minimize o: 2*x; subject to cap: x <= 1; subject to low: x >= 0;"
    assert check(text, 1 + 0.9e-6).feasible
    missed = check(text, 1.5)
    assert (missed.feasible, missed.objective, missed.rows[0].residual) == (False, 3, 0.5)
    assert missed.violation == pytest.approx(5e5)
    assert "cap" in missed.where


def test_large_terms_widen_the_allowance():
    text = "var x; var y; subject to same: x - y == 0;"
    assert check(text, 1e9, 1e9 + 0.5).violation == pytest.approx(0.5)
    assert not check(text, 1e9, 1e9 + 2).feasible


def test_a_float_can_stand_for_a_decimal_bound():
    assert check("var x in [0.1, 0.1]; minimize o: sqrt(0.1 - x) + sqrt(x - 0.1);", 0.1).objective == 0
    assert not check("var x in [0.1, 0.1];", math.nextafter(0.1, 1)).feasible
    assert not check("var x in [0.1 + 1e-30, 0.1];", 0.1).feasible


@pytest.mark.parametrize("x", [0.5, 4.0, math.nan])
def test_bounds_and_integrality_have_no_allowance(x):
    result = check("var n integer in [0, 3];", x)
    assert result.violation == math.inf
    assert result.where.startswith("n is")


def test_an_indicator_row_holds_only_when_switched_on_but_is_always_defined():
    text = "var b binary; var x; subject to r: b == 1 => log(x) <= 0;"
    assert check(text, 0, 5).feasible
    assert not check(text, 1, 5).feasible
    assert check(text, 0, -1).where.startswith("r is undefined")


@pytest.mark.parametrize(
    ("row", "x", "is_root"),
    [("sin(x)/x", math.pi, True), ("(x^2 - 2)/x", 2**0.5, True), ("(x - 1)^9/(x - 1)", 1 + 1e-15, False)],
)
def test_a_divisor_bars_a_point_only_if_the_root_is_at_its_pole(row, x, is_root):
    assert check(f"var x; subject to {row} == 0;", x).feasible is is_root


def test_guards_must_be_defined():
    problem = read_text("var x;")
    problem.guards.append(problem.graph.quotient(problem.graph.number(1), problem.graph.variable(0)))
    assert [check_point(problem, [x]).feasible for x in (0.0, 1.0)] == [False, True]


def test_a_row_binds_if_its_sides_meet_at_the_scale_of_its_terms():
    text = """var b binary; var x;
        subject to large: x - 1e6 <= 0; subject to small: x/1e6 <= 1.001; subject to off: b == 1 => x <= 0;"""
    assert [row.is_binding for row in check(text, 0, 1e6 - 0.5).rows] == [True, False, False]


@pytest.mark.parametrize("expression", ["1/norm(2, Z, 0)", "log(norm(1, Z, Z))", "mod(1, Z)"])
def test_a_zero_that_no_digits_can_show_is_not_taken_for_a_small_number(expression):
    assert not check(f"var x; minimize {expression.replace('Z', '(sqrt(x)^2 - x)')};", 2.0).feasible
