import math
from fractions import Fraction

import pytest

from ddlang.errors import ModelError
from ddlang.language.reader import read_expression, read_text
from ddlang.model.check import check_point
from ddlang.model.exact import evaluate
from ddlang.model.graph import Graph

DATA = """
var x; var y;
set I = 1..4;
set F = {water, "brine 2", 7};
param a[I] = [3, 1, 4, 1.5];
param price[F] = {water: 2, "brine 2": 5, "7": 11};
"""


def value_at_3_and_5(expression, declarations=""):
    return evaluate(read_text(f"{DATA} {declarations} minimize {expression};").objective, [3, 5])


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-x^2", -9),
        ("-2^2", -4),
        ("x^-1", Fraction(1, 3)),
        ("2^x^2", 512),
        ("2**x**2", 512),
        ("2^-x^2", Fraction(1, 512)),
        ("x - y - 1", -3),
        ("x - (y - 1)", -1),
        ("x/y/2", Fraction(3, 10)),
        ("x/(y/2)", Fraction(6, 5)),
        ("(x/y)*2", Fraction(6, 5)),
        ("(x + y)*2 - -x + +y", 24),
        ("0.1 + 0.2 + 0*x", Fraction(3, 10)),
        (".5 + 5. + 1e-2 + 1.5E+2 + 007", Fraction(16251, 100)),
        ("0^0 + (-1)^(10^30)", 2),
        ("sum(a[i]*x for i in I)", Fraction(57, 2)),
        ("sum(i*j for i in I, j in i..2)", 1 + 2 + 4),
        ("sum(i*j for i in I if i > 2 for j in I if j < i - 1)", 3 + 4 + 8),
        ("sum(x for i in 1..0) + prod(y for i in {})", 1),
        ("sum(x, y, 1)", 9),
        ("prod(x + i for i in 1..3)", 4 * 5 * 6),
        ("min(a[i] for i in I) + max(a[i]*x for i in I)", 13),
        ("max(x for i in 1..1) + max(10, a[i] for i in I) + min(x, y, 4)", 16),
        ("norm(1, a[i] - x for i in I)", Fraction(9, 2)),
        ('sum(price[f] for f in F if f != "water")', 16),
        ('price["brine 2"] + price[7] + price["7"]', 27),
        ("a[floor(5/2)] + a[mod(7, 4)] + a[sqrt(16)] + a[log(27)/log(3)]", Fraction(21, 2)),
        ("sum(s*x for s in {0.5, -2})", Fraction(-9, 2)),
        ("x if 1 < 2 <= 2 else y", 3),
        ("x if 1 > 2 else y if 2 = 2 else 0", 5),
        ("x if not 1 == 1 or 2 == 2 and 3 != 3 else y", 5),
        ("x if (1 == 1 or 2 == 3) and (1 + 1)*2 == 4 else y", 3),
        ("sum(i for i in I if i in {1, 3} or i not in 1..3)", 8),
        ("sum(a[i - 1] if i > 1 else 0 for i in I)", 8),
        ("sum(1 for i in I if i > 1 and a[i - 1] > 2)", 2),
        ("x if sqrt(2)^2 == 2 and pi < 22/7 and pi < inf else y", 3),
        ("x if 0.1 + 0.2 == 0.3 else y", 3),
        ("sum(1/i for i in 1..900) - sum(1/i for i in 2..900)", 1),
    ],
)
def test_an_expression_has_the_value_that_arithmetic_gives(expression, expected):
    assert value_at_3_and_5(expression) == expected


@pytest.mark.parametrize(
    ("declarations", "expression", "expected"),
    [
        ("def f(x, t) = x^2 + t*y;", "f(y, 2)", 35),
        ("def cost(f) = price[f]*x;", 'cost("water")', 6),
        ("def g(t) = sum(i*t for i in 1..2);", "sum(g(i) for i in 1..3)", 18),
        ("def before(t) = abs(t); def abs(t) = 100;", "before(-x) + abs(x)", 103),
        ("let s = x + y; let t[i in I] = i*s;", "t[2] + s", 24),
        ("let h[t in I] = x if t == 1 else 2*h[t - 1];", "h[4]", 24),
        ("param f[n in 0..20] = 1 if n == 0 else n*f[n - 1];", "f[20]", math.factorial(20)),
        ("param gamma = 2; param sum = 3;", "gamma*gamma(4) + sum(sum for i in 1..2)", 18),
        ("param start = 1; param set = 2; param load = 3; let var = x;", "start + set + load + var", 9),
        ("param größe = 2; param 長さ = 3; param क्षेत्र = 4;", "größe*長さ*क्षेत्र", 24),
    ],
)
def test_declared_names_stand_for_what_they_were_given(declarations, expression, expected):
    assert value_at_3_and_5(expression, declarations) == expected


@pytest.mark.parametrize(
    "statements",
    [
        "minimize x/x;",
        "minimize 0*log(x);",
        "minimize log(x)^0;",
        "minimize sqrt(x - 1)^2;",
        "let unused = 1/x;",
        "let some[i in 0..1] = log(x + i); minimize some[1];",
        "def first(a, b) = a; minimize first(1, log(x));",
        "subject to log(x) <= inf;",
        "var b binary; subject to b == 1 => log(x) <= 5;",
    ],
)
def test_whatever_was_typed_must_be_defined(statements):
    problem = read_text(f"var x; {statements}")
    others = [0] * (len(problem.variables) - 1)
    assert not check_point(problem, [0, *others]).feasible
    assert check_point(problem, [2, *others]).feasible


@pytest.mark.parametrize("term", ["log(x) if 1 > 2 else 0", "sum(log(x) for i in {})"])
def test_what_is_never_expanded_need_not_be_defined(term):
    assert check_point(read_text(f"var x; def never(t) = 1/t; minimize {term};"), [0]).feasible


@pytest.mark.parametrize("constant", ["1/0", "0^-1", "(-8)^(1/3)", "log(0)"])
def test_an_undefined_constant_in_a_row_leaves_no_feasible_point(constant):
    assert not check_point(read_text(f"var x; minimize x + 0*({constant});"), [0]).feasible


def test_only_what_can_be_undefined_and_is_in_no_row_becomes_a_guard():
    assert not read_text("var x; let a = x^2 + x/3; let b = log(x); minimize b;").guards


def test_a_lone_expression_is_made_in_the_callers_graph():
    graph = Graph()
    names = {"u": graph.variable(0), "pi": graph.variable(1)}
    node = read_expression("abs(u)*pi", graph, names)
    assert evaluate(node, [-2, 7]) == 14
    assert read_expression("abs( u ) * pi  # again", graph, names) is node


@pytest.mark.parametrize("text", ["", "u +", "u;", "u; u", "u u", "v", "u <= 1", "(u, u)", "(u"])
def test_a_bad_lone_expression_is_located(text):
    graph = Graph()
    with pytest.raises(ModelError) as caught:
        read_expression(text, graph, {"u": graph.variable(0)})
    assert caught.value.position.source.text == text
