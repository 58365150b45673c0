"""Enclosures, bands and inverses of every built-in function and of powers, against mpmath."""

import math

import pytest
from support.enclosures import check_random_boxes, marks_of
from support.tapes import Taped

from ddlang.functions import catalog

INF = math.inf
FUNCTIONS = catalog.standard_functions()
OF_ONE = [name for name, f in FUNCTIONS.items() if len(f.arguments) == 1 and not f.variadic]
OF_TWO = [name for name, f in FUNCTIONS.items() if len(f.arguments) == 2]
EXPONENTS = "2 3 4 7 50 1001 -1 -2 -3 -8 0.5 -0.5 1.5 2.5 (1/3) (-2/3) 0.1 1.37 1.0000001 1e-7 1e-12 1e15 pi"


@pytest.mark.parametrize("name", OF_ONE)
def test_a_function_of_one_argument_stays_within_its_bounds(name):
    check_random_boxes(Taped(f"{name}(x)", function=FUNCTIONS[name]), 50, marks_of(FUNCTIONS[name]))


@pytest.mark.parametrize("name", [name for name in OF_ONE if FUNCTIONS[name].formula])
def test_a_function_with_a_formula_stays_within_the_bounds_of_both(name):
    check_random_boxes(Taped(f"{name}(x)"), 50, marks_of(FUNCTIONS[name]))


@pytest.mark.parametrize("exponent", EXPONENTS.split())
def test_a_constant_power_stays_within_its_bounds(exponent):
    check_random_boxes(Taped(f"x^{exponent}"), 40, [0.0, 1.0, -1.0])


@pytest.mark.parametrize("text", ["x*y", "x/y", "x^y", "0.1*x - y/3", *(f"{name}(x, y)" for name in OF_TWO)])
def test_an_operation_of_two_arguments_stays_within_its_bounds(text):
    check_random_boxes(Taped(text, "xy"), 150)


@pytest.mark.parametrize(
    ("text", "interval", "expected"),
    [
        ("sin(x)", (0, 2), (0, 1)),
        ("cos(x)", (1e22, INF), (-1, 1)),
        ("sin(x)", (1e22, 1e22), (-0.8522008497671888, -0.8522008497671888)),
        ("tan(x)", (1, 2), (-INF, INF)),
        ("log(x)", (-1, 1), (-INF, 0)),
        ("1/x", (0, 2), (0.5, INF)),
        ("tanh(x)", (-INF, INF), (-1, 1)),
        ("1/exp(x)", (1000, 2000), (0, 0)),
        ("gamma(x)", (0, 3), (0.8856031944108887, INF)),
        ("floor(x)", (0.5, 2), (0, 2)),
        ("frac(x)", (2.25, 2.5), (0.25, 0.5)),
        ("x^3", (-2, 1), (-8, 1)),
        ("xlogx(x)", (0, 1), (-1 / math.e, 0)),
    ],
)
def test_an_enclosure_is_the_true_range(text, interval, expected):
    assert Taped(text).enclose(interval) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "interval"),
    [
        ("log(x)", (-2, 0)),
        ("1/x", (0, 0)),
        ("gamma(x)", (-3, -3)),
        ("x^0.5", (-INF, -5e-324)),
        ("atanh(x)", (1, 2)),
    ],
)
def test_an_interval_outside_the_domain_is_empty(text, interval):
    assert Taped(text).enclose(interval) is None


@pytest.mark.parametrize(
    ("text", "interval", "values", "expected"),
    [
        ("exp(x)", (-INF, INF), (1, math.e), (0, 1)),
        ("x^2", (-1, INF), (4, 9), (2, 3)),
        ("sin(x)", (0, 7), (0.5, 2), (math.pi / 6, 7)),
        ("1/x", (-1, 1), (2, 4), (0.25, 0.5)),
        ("floor(x)", (-9, 9), (1, 2), (1, 3)),
    ],
)
def test_an_inverse_is_the_hull_of_the_true_points(text, interval, values, expected):
    assert Taped(text).narrow([interval], *values)[0] == pytest.approx(expected, abs=1e-5)


def test_a_tangent_touches_a_convex_function():
    slope, least, greatest = Taped("exp(x)").bands(-1, 2, [(0, math.nan)])[1]
    assert (slope, least, greatest) == pytest.approx((1, 1, math.exp(2) - 2), abs=1e-6)
