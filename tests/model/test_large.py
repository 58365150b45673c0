"""The shortcuts that make the check of a large model quick give what plain fractions do."""

import random
from fractions import Fraction

import pytest

from ddlang.language.reader import read_text
from ddlang.model import table_values
from ddlang.model.check import check_point
from ddlang.model.exact import Undefined, evaluate
from ddlang.model.graph import Graph

OPERATIONS = [
    (lambda g, a, b: g.sum([a, b, a]), lambda x, y: x + y + x),
    (lambda g, a, b: g.sum([a, g.negate(b)]), lambda x, y: x - y),
    (lambda g, a, b: g.product(a, b), lambda x, y: x * y),
    (lambda g, a, b: g.quotient(a, b), lambda x, y: x / y),
    (lambda g, a, b: g.power(a, g.number(2)), lambda x, y: x * x),
]


@pytest.mark.parametrize("seed", range(40))
def test_rational_expressions_are_exact(seed):
    draw, graph = random.Random(seed), Graph()
    point = [0.0, -0.1, 3.0, draw.uniform(-9, 9)]
    made = [(graph.variable(k), Fraction(x)) for k, x in enumerate(point)]
    made += [(graph.number(x), x) for x in (Fraction(-7, 3), Fraction(1, 10))]
    for _ in range(6):
        (make, compute), (a, x), (b, y) = draw.choice(OPERATIONS), draw.choice(made), draw.choice(made[-4:])
        try:
            made.append((make(graph, a, b), compute(x, y)))
        except ZeroDivisionError:
            with pytest.raises(Undefined):
                evaluate(make(graph, a, b), point)
    for expression, value in made:
        assert evaluate(expression, point) == value


def test_a_ratio_that_grows_long_is_put_in_lowest_terms():
    graph = Graph()
    x = total = graph.variable(0)
    for _ in range(200):
        total = graph.quotient(graph.product(total, x), x)
    assert evaluate(total, [0.1]) == Fraction(0.1)


def table_check(monkeypatch, term, point):
    text = f"param t[k in 1..3000] = k; var a; var b; var c; minimize sum({term} for k in 1..3000);"
    problem, passes, plain = read_text(text, keeps_tables=True), [], table_values._rows_in_floats
    assert problem.has_tables
    monkeypatch.setattr(table_values, "_rows_in_floats", lambda *given: passes.append(1) or plain(*given))
    return check_point(problem, point), len(passes)


def test_a_smooth_table_is_passed_over_twice(monkeypatch):
    check, passes = table_check(monkeypatch, "(a + b*t[k] + t[k]/c)^2", [0.0, 1.0, 0.5])
    assert check.objective == pytest.approx(9 * 3000 * 3001 * 6001 / 6, rel=1e-12)
    assert passes == 2 and not check.is_delicate


def test_a_pole_in_one_row_of_a_table_still_makes_a_point_delicate(monkeypatch):
    check, _ = table_check(monkeypatch, "b + c/(a - t[k])^2", [7 + 2.0**-30, 1.0, 1.0])
    assert check.is_delicate
