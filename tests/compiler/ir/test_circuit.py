"""Simplifying an expression keeps its values and its domain, and the kernels' bounds on it hold."""

import math
from fractions import Fraction
from random import Random

import pytest
from support.enclosures import EFFORT, faults_on_box
from support.expressions import Expressions
from support.ranges import random_interval, random_point
from support.tapes import Taped

from ddlang import ModelError
from ddlang.compiler.ir.scalars import PI, Enclosed, ends, float_above, float_below, reciprocal, times

INF = math.inf


def random_box(random, is_wild):
    if is_wild:
        return [random_interval(random) for _ in "xy"], (-3, 3)
    starts = [random.choice((0, 1, -1, random.uniform(-3, 3))) for _ in "xy"]
    lowest = random.randint(-3, 2)
    return [(a, a + 10 ** random.uniform(-4, 0.7)) for a in starts], (lowest, lowest + random.randint(0, 4))


@pytest.mark.parametrize("wildness", [0, 0.3])
@pytest.mark.parametrize("depth", [1, 2, 3, 4])
def test_no_bound_on_a_random_expression_loses_a_point(depth, wildness):
    total = 0
    for seed in range(60 * EFFORT):
        random = Random(f"{depth} {wildness} {seed}")
        try:
            taped = Taped(Expressions(random, "xyn", wildness).term(depth), "xyn", integers="n")
        except ModelError:
            continue  # A part without variables is undefined.
        for _ in range(3):
            ranges, whole = random_box(random, wildness > 0)
            points = [
                (*(random_point(random, *one) for one in ranges), random.randint(*whole)) for _ in range(3)
            ]
            faults, defined = faults_on_box(random, taped, [*ranges, whole], points)
            assert not faults
            total += defined
    assert total > 100


@pytest.mark.parametrize(
    ("text", "outside"),
    [
        ("x/x", 0),
        ("0/x", 0),
        ("0*log(x)", -1),
        ("log(x) - log(x)", 0),
        ("sqrt(x)^2", -1),
        ("sqrt(x)*sqrt(x)", -1),
        ("exp(log(x))", 0),
        ("1/(1/x)", 0),
        ("x^-1*x", 0),
        ("log(x)^0", 0),
        ("1^log(x)", -2),
        ("(x^0.5)^4", -1),
        ("x^1.5/x^0.5", 0),
        ("0*gamma(x)", -2),
        ("0*mod(1, x)", 0),
        ("0*signpower(2, x)", 0),
        ("0*centropy(0, x)", 0),
    ],
)
def test_simplifying_keeps_the_domain(text, outside):
    taped = Taped(text)
    assert taped.truth(outside) is None and taped.enclose((outside, outside)) is None
    assert taped.enclose((2, 2)) == pytest.approx([float(taped.truth(2))] * 2, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "x", "value"),
    [
        ("(x^2)^0.5", -3, 3),
        ("x^0", 0, 1),
        ("x^x", 0, 1),
        ("x^x", -2, 0.25),
        ("(-2*x)^3", 1, -8),
        ("(-x)^0.5", -4, 2),
    ],
)
def test_powers_keep_their_signs(text, x, value):
    assert Taped(text).enclose((x, x)) == pytest.approx((value, value))


def test_decimals_are_exact_at_a_jump():
    assert Taped("floor(0.1*x + 0.2*x)", integers="x").enclose((10, 10)) == (3, 3)
    assert Taped("mod(x, 0.1)", integers="x").enclose((3, 3)) == (0, 0)


def test_two_constants_with_one_enclosure_do_not_cancel():
    # Both sines are known only to lie in [-1, 1].
    taped = Taped("exp(sin(1e30 + 1)*x) - exp(sin(1e30 + 2)*x)")
    lower, upper = taped.enclose((1, 1))
    assert lower <= taped.truth(1) <= upper


@pytest.mark.parametrize("shape", ["({})^16", "({})^-16", "sqr({})"])
def test_a_tower_of_powers_does_not_compute_its_factor(shape):
    text = "3*x"
    for _ in range(40):
        text = shape.format(text)
    lower, upper = Taped(text).enclose((0.25, 0.5))
    assert lower <= 1 <= upper


def test_arithmetic_on_constants_encloses_the_true_number():
    random = Random(0)
    for _ in range(300):
        a, b = (Fraction(random.randint(-(10**70), 10**70), random.randint(1, 10**300)) for _ in range(2))
        near = Enclosed.between(a - abs(a) / 10**9, a + abs(a) / 10**9)
        for value, truth in [(near + b, a + b), (times(b, near), a * b), (reciprocal(near), 1 / a), (b, b)]:
            assert float_below(value) <= ends(value)[0] <= truth <= ends(value)[1] <= float_above(value)
    assert ends(PI)[0] < Fraction("3.14159265358979323846264338") < ends(PI)[1]
    assert (float_below(Fraction(10**400)), float_above(Fraction(1, 10**400))) == (
        math.nextafter(INF, 0),
        5e-324,
    )
