"""Enclosures of sequences hold the values that mpmath finds at a late term."""

from random import Random
from unittest import mock

import mpmath
import pytest
from flint import fmpq

from ddlang.checker import asymptotes, series
from ddlang.checker.jets import Evaluator, Jet
from ddlang.checker.ranges import ONE
from ddlang.checker.system import read_formula
from ddlang.checker.unbounded import precision
from ddlang.errors import ModelError
from ddlang.functions.catalog import standard_functions
from ddlang.model import digits, exact

LATE = 10**120 + 1
LEAVES = ["t", "t", "(1/t)", "(1/t)", "(-t)", "(-1/t)", "(1 + 1/t)", "(1 - 1/t)", "(pi*t)", "(2*pi*t + 1)"]
LEAVES += ["(pi/2 - 1/t)", "(t/2)", "2", "0", "1", "(-1)", "0.3", "pi", "sin(t)"]
FUNCTIONS = sorted(standard_functions().items())


def random_formula(random, depth):
    if not depth:
        return random.choice(LEAVES)
    left, right = (random_formula(random, random.randrange(depth)) for _ in range(2))
    if (kind := random.random()) < 0.4:
        return f"({left} {random.choice('+-*/')} {right})"
    if kind < 0.55:
        return f"({left})^({random.choice(['2', '3', '-1', '-2', '1/2', '-1/3', '21', right])})"
    name, function = random.choice(FUNCTIONS)
    return f"{name}({', '.join([left, right][: len(function.arguments)])})"


def enclosure(text):
    with precision():
        return Evaluator({0: Jet(series.exactly(ONE, series.T))}, {}, set())(read_formula(text, ("t",))).value


def late_value(end):
    """None if it has a rate that is known only to exist."""
    if any(order[0] or order[1] or order[4] for order in end.terms):
        return None
    bases = mpmath.mpf(LATE), mpmath.log(LATE), mpmath.pi
    return mpmath.fsum(
        mpmath.fprod(base ** digits.to_mpf(p) for base, p in zip(bases, (*order[2:4], order[5]), strict=True))
        * int(c.p)
        / int(c.q)
        for order, c in end.terms.items()
    )


def ends_checked(text):
    try:
        found = enclosure(text)
        sign, divergence = found.sign, found.divergence
    except (ArithmeticError, ModelError):
        return 0
    with mock.patch.object(exact, "DIGITS", 700), mpmath.workdps(700):
        try:
            truth = digits.to_mpf(exact.evaluate(read_formula(text, ("t",)), [LATE]))
        except exact.Undefined as fault:
            assert "too large" in fault.reason, text
            return 0
        low, high, noise = late_value(found.low), late_value(found.high), (1 + abs(truth)) / LATE**4
        assert low is None or low <= truth + noise, text
        assert high is None or truth - noise <= high, text
        assert sign * truth >= -noise and (not divergence or abs(truth) > 1), text
    return (low is not None) + (high is not None)


@pytest.fixture
def early_margins(monkeypatch):
    """The usual margins are met only at a t beyond any machine."""
    for module in (series, asymptotes):
        monkeypatch.setattr(module, "SMALL", fmpq(1, 16))
        monkeypatch.setattr(module, "LARGE", fmpq(3))


def test_a_late_term_is_defined_and_within_its_enclosure(early_margins):
    assert sum(ends_checked(random_formula(Random(seed), 3)) for seed in range(200)) > 200


@pytest.mark.parametrize(
    ("text", "way"),
    [
        ("exp(t) - t^50", 1),
        ("log(t) - t^0.001", -1),
        ("sqrt(t^2 + 1) - t", 0),
        ("log(3*t) - log(t)", 0),
        ("1/sin(1/t) - t/2", 1),
        ("tan(pi/2 + 1/t)", -1),
        ("t*sin(t)", 0),
        ("t*cos(2*pi*t + 3)", -1),
        ("t*cos(pi*t)", 0),
        ("gamma(-1 - 1/t)", 1),
        ("t*(floor(3 - 1/t) - 2.5)", -1),
        ("log(log(t)) - log(log(t))", 0),
    ],
)
def test_divergence_is_shown_only_where_it_holds(text, way):
    assert enclosure(text).divergence == way


@pytest.mark.parametrize(
    "text",
    ["1/sin(t)", "sqrt(-1/t)", "log(sin(pi*t))", "gamma(-t/2)", "asin(1 + 1/t)", "tan(t)", "(-t)^(1/3)"],
)
def test_what_may_be_undefined_has_no_enclosure(text):
    with pytest.raises(series.Unproven):
        enclosure(text)
