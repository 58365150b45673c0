"""Convex models as people type them close with next to no splits. Each optimum is known in closed form."""

import itertools
import math

import numpy as np
import pytest
from support.models import solve_with

import ddlang

SIZE = 14
FREE = "".join(f"var w{k};" for k in range(SIZE))
SHARES = "".join(f"var x{k} in [0, 1];" for k in range(SIZE))
SHARES += "subject to " + " + ".join(f"x{k}" for k in range(SIZE)) + " == 1;"
#: These are independent, so each can take its own best value.
SCORES = [f"(w{k} - 0.3*w{(k + 1) % SIZE} + 0.2*w{(k + 5) % SIZE})" for k in range(SIZE)]


def assert_closes(text, value, nodes=10):
    result = solve_with("LP tree", text, node_limit=nodes)
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=1e-4))
    slack = 1e-12 * abs(value)
    assert result.bound >= value - slack if "maximize" in text else result.bound <= value + slack


def total(term):
    return " + ".join(term.format(u=u, k=k + 1) for k, u in enumerate(SCORES))


@pytest.mark.parametrize("chance", ["1/(1 + exp(-{u}))", "exp({u})/(1 + exp({u}))", "sigmoid({u})"])
def test_logistic_regression(chance):
    value = sum(k * math.log(k / (k + 3)) + 3 * math.log(3 / (k + 3)) for k in range(1, SIZE + 1))
    assert_closes(FREE + f"maximize {total(f'{{k}}*log({chance}) + 3*log(1 - {chance})')};", value)


@pytest.mark.parametrize(
    ("term", "least"),
    [
        ("exp({u}) - {k}*{u}", lambda k: k - k * math.log(k)),
        ("log(3*cosh({u} - {k}))", lambda k: math.log(3)),
        ("max(0, {k} - {u}) + {u}^2", lambda k: k - 0.25),
        ("max(2, {k} + 2 - {u}) + {u}^2", lambda k: k + 1.75),
        ("{u}^2 - min({u} - {k}, 0)", lambda k: k - 0.25),
        ("-log(3*sigmoid({u})) - log(2 - 2*sigmoid({u}))", lambda k: math.log(4 / 6)),
    ],
)
def test_losses_of_free_variables(term, least):
    assert_closes(FREE + f"minimize {total(term)};", sum(map(least, range(1, SIZE + 1))))


def test_a_logarithm_of_exponentials_in_free_variables():
    value = math.log(sum(2 * math.sqrt(k) for k in range(1, SIZE + 1)))
    assert_closes(FREE + f"minimize log({total('exp({u}) + {k}*exp(-{u})')});", value, nodes=30)


def test_a_long_cobb_douglas_function_from_zero():
    exponents = np.arange(1, SIZE + 1) / 200
    product = "*".join(f"x{k}^{a}" for k, a in enumerate(exponents))
    assert_closes(SHARES + f"maximize {product};", np.prod((exponents / exponents.sum()) ** exponents))


@pytest.mark.parametrize(("size", "sign"), [(SIZE, 1), (SIZE, -1), (5, 1)])
def test_a_quadratic_form_typed_row_by_row(size, sign):
    factors = np.random.default_rng(0).integers(-2, 3, (size, size))
    form, costs = factors @ factors.T + 9 * np.eye(size, dtype=int), np.arange(size)
    rows = [" + ".join(f"{c}*w{j}" for j, c in enumerate(row)) for row in form]
    text = " + ".join(f"(w{k} - 1)*({row} + {costs[k]})" for k, row in enumerate(rows))
    slopes = costs - form.sum(axis=0)
    value = -slopes @ np.linalg.solve(form, slopes) / 4 - costs.sum()
    sense, variables = "minimize" if sign > 0 else "maximize", "".join(f"var w{k};" for k in range(size))
    assert_closes(variables + f"{sense} {sign}*({text});", sign * value)


def test_flows_times_their_travel_times():
    """By symmetry and convexity, equal shares are best."""
    flows = [f"(7000*x{k} + 7000*x{(k + 1) % SIZE} + 7000*x{(k + 3) % SIZE})" for k in range(SIZE)]
    cost = " + ".join(f"2*{flow}*(1 + 0.15*({flow}/900)^4)" for flow in flows)
    assert_closes(SHARES + f"minimize {cost};", SIZE * 2 * 1500 * (1 + 0.15 * (1500 / 900) ** 4))


@pytest.mark.parametrize("row", ["{terms} <= t*s", "-2*({terms}) >= -2*s*t"])
def test_a_geometric_program(row):
    """The terms' product is constant, so by the inequality of the means they are best all equal."""
    variables = (
        "".join(f"var x{k} in [0.001, 1000];" for k in range(SIZE)) + "var t in [1, 1000]; var s in [1, 9];"
    )
    terms = " + ".join(f"{1 + k % 3}*x{k}^2/(x{(k + 1) % SIZE}*x{(k + 4) % SIZE})" for k in range(SIZE))
    least = SIZE * math.prod(1 + k % 3 for k in range(SIZE)) ** (1 / SIZE)
    text = variables + f"minimize t + 4*s; subject to {row.format(terms=terms)}; subject to x0*x1 == 2*x2;"
    assert_closes(text, 4 * math.sqrt(least))


def test_a_choice_among_three_with_a_ridge():
    """log(1 + exp(a) + exp(b)) - (a + b)/3 is least at 0, as the ridge is."""
    pairs = itertools.pairwise(SCORES)
    loss = " + ".join(f"log(1 + exp({a}) + exp({b})) - ({a} + {b})/3" for a, b in pairs)
    assert_closes(FREE + f"minimize {loss} + 0.01*({total('{u}^2')});", (SIZE - 1) * math.log(3))


def test_paired_comparisons():
    """In a chain of players, each pair's odds can match its score."""
    games = " + ".join(
        f"{k}*log(exp(w{k})/(exp(w{k}) + exp(w{k - 1}))) + 3*log(exp(w{k - 1})/(exp(w{k}) + exp(w{k - 1})))"
        for k in range(1, SIZE)
    )
    value = sum(k * math.log(k / (k + 3)) + 3 * math.log(3 / (k + 3)) for k in range(1, SIZE))
    assert_closes(FREE + f"maximize {games}; subject to w0 == 0;", value)


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        (
            "maximize " + "*".join(f"(1 - exp(-40*x{k}))" for k in range(SIZE)),
            (1 - math.exp(-40 / SIZE)) ** SIZE,
        ),
        (
            "minimize "
            + " + ".join(f"0.5^x{k}*0.25^x{(k + 1) % SIZE}/exp(x{(k + 4) % SIZE})" for k in range(SIZE)),
            SIZE * (8 * math.e) ** (-1 / SIZE),
        ),
    ],
)
def test_products_that_are_best_at_equal_shares(objective, value):
    assert_closes(SHARES + objective + ";", value, nodes=60)


@pytest.mark.parametrize("kind", ["budget", "barrier"])
def test_a_dense_quadratic_in_unbounded_variables(kind):
    """Every row of the form has the same sum, so equal values are best."""
    pairs = [(a, b) for a in range(SIZE) for b in range(SIZE)]
    form = " + ".join(f"{1.7 if a == b else 0.1}*w{a}*w{b}" for a, b in pairs)
    if kind == "budget":
        row = " + ".join(f"w{k}" for k in range(SIZE))
        assert_closes(FREE + f"minimize {form}; subject to {row} == 1;", 3 / SIZE)
    else:
        barrier = " + ".join(f"log(w{k})" for k in range(SIZE))
        assert_closes(FREE + f"minimize {form} - 6*({barrier});", 3 * SIZE)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (
            "var x in [-inf, 1]; var y in [-inf, 2]; var z in [-inf, 0];"
            "maximize log(exp(x) + exp(y) + exp(z)); subject to x + y + z <= 0",
            math.log(math.e + math.e**2 + math.e**-3),
        ),
        (
            "var a; var b; maximize "
            + " + ".join(f"log(exp(-({x} - a)^2) + exp(-({x} - b)^2))" for x in (-4.5, -4, -3.5, 3.5, 4.5)),
            -1,
        ),
    ],
)
def test_a_logarithm_of_exponentials_has_an_upper_bound_on_infinite_ranges(text, value):
    """A convex maximum is at a vertex. Far clusters cost their squared deviations, to within e^-56."""
    result = ddlang.parse(text + ";").solve(node_limit=5000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=1e-4))
    assert result.bound >= value - 1e-12
