"""Techniques that close a model with few splits, where the tree alone needs many. Optima are derived."""

import itertools
import json

import numpy as np
import pytest
from scipy import optimize
from support.models import solve_with

from ddlang.language.reader import read_text
from ddlang.model.check import check_point


def total(terms):
    return " + ".join(terms)


def solved(text, point=None, **options):
    known = {} if point is None else {"known_point": json.dumps(point)}
    return solve_with("LP tree", text, node_limit=400, **known, **options)


def assert_closes_at(result, best):
    sign = 1 if result.bound <= result.objective else -1
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))
    assert sign * (result.bound - best) <= 1e-9 * abs(best)


def test_curvature_narrows_a_reconciliation_of_measured_products():
    random = np.random.default_rng(0)
    a, b = random.uniform(1, 3, (2, 8)).round(2)
    c = (a * b + random.normal(0, 0.2, 8)).round(2)
    text = "".join(f"var a{k} in [0, 9]; var b{k} in [0, 9]; var c{k} in [0, 30];" for k in range(8))
    text += "minimize " + total(
        f"(a{k} - {a[k]})^2 + (b{k} - {b[k]})^2 + (c{k} - {c[k]})^2" for k in range(8)
    )
    text += ";" + "".join(f"subject to c{k} == a{k}*b{k};" for k in range(8))
    fit = optimize.least_squares(lambda x: np.r_[x - np.r_[a, b], x[:8] * x[8:] - c], np.r_[a, b], xtol=1e-15)
    values = np.r_[fit.x, fit.x[:8] * fit.x[8:]].tolist()
    point = dict(zip((f"{name}{k}" for name in "abc" for k in range(8)), values, strict=True))
    result = solved(text, point)
    assert_closes_at(result, 2 * fit.cost)
    assert result._statistics["curvature"].counts["ends moved"] > 0
    assert result.nodes <= solved(text, disable="curvature").nodes


@pytest.mark.parametrize("sense", ["{} <= 50*(1 - z{k})", "50*(z{k} - 1) <= -({})", "{} <= 50*w{k}"])
def test_probing_fits_a_big_m_to_what_its_row_can_reach(sense):
    gains, costs = [5.0, 7.0, 4.5, 9.0], [3.0, 6.0, 1.0, 11.0]
    text = "".join(
        f"var z{k} binary; var w{k} binary; var x{k} in [0, 9]; var y{k} in [0, 60];"
        f"subject to x{k} <= 9*z{k}; subject to y{k} <= 60*z{k}; subject to z{k} + w{k} == 1;"
        f"subject to {sense.format(f'y{k} - log(1 + x{k})', k=k)};"
        for k in range(4)
    )
    text += "maximize " + total(f"{gains[k]}*y{k} - x{k} - {costs[k]}*z{k}" for k in range(4)) + ";"
    # A unit that runs has x = gain - 1.
    result = solved(text)
    assert_closes_at(
        result, sum(max(0, g * np.log(g) - g + 1 - c) for g, c in zip(gains, costs, strict=True))
    )
    assert result._statistics["probing"].counts["rows"] >= 4


QUALITIES = [[1.0, 3.1], [3.0, 0.9], [2.8, 2.9]]
LIMITS, PRICES, COSTS = [[1.5, 2.8], [2.7, 1.4]], [15, 14], [11, 10, 3]


def blend_profit(shares):
    """With the pool's shares fixed, each market takes all that it can or nothing."""
    fits = (np.array(LIMITS) >= shares @ np.array(QUALITIES) - 1e-12).all(axis=1)
    return 100 * (fits * (np.array(PRICES) - shares @ COSTS)).clip(0).sum()


@pytest.mark.parametrize(
    ("balance", "mixed"),
    [
        ("f0 + f1 + f2 == y0 + y1", "w{0}*(y0 + y1)"),
        ("2*y0 + 2*y1 - 2*f0 == 2*f1 + 2*f2", "w{0}*y0 + y1*w{0}"),
        ("f0 + f1 + f2 == t; subject to t == y0 + y1", "t*w{0}"),
        ("f0 + f1 + f2 == y0 + y1", "(f0 + f1 + f2)*w{0}"),
    ],
)
def test_a_pool_gets_its_paths_however_it_is_typed(balance, mixed):
    text = "".join(f"var {name} in [0, 200];" for name in ("f0", "f1", "f2", "t"))
    text += "".join(f"var y{k} in [0, 100]; var w{k} in [0, 4];" for k in range(2)) + f"subject to {balance};"
    for k in range(2):
        text += f"subject to {total(f'{QUALITIES[s][k]}*f{s}' for s in range(3))} == {mixed.format(k)};"
        text += "".join(f"subject to w{k}*y{t} <= {LIMITS[t][k]}*y{t};" for t in range(2))
    text += f"maximize 15*y0 + 14*y1 - ({total(f'{COSTS[s]}*f{s}' for s in range(3))});"
    cheapest = [
        optimize.linprog(COSTS, np.transpose(QUALITIES), limit, [[1, 1, 1]], [1])
        for limit in (*LIMITS, np.min(LIMITS, axis=0))
    ]
    result = solved(text, disable="elimination")
    assert_closes_at(result, max(blend_profit(one.x) for one in cheapest if one.success))
    assert result._statistics["pool paths"].counts["columns"] == 6


@pytest.mark.parametrize("last", ["0.794444444444444", "0.794444444444445", "0.5"])
def test_a_production_function_is_concave_up_to_the_rounding_of_its_exponents(last):
    output = f"(0.6*x^(-0.342222222222222) + 0.3*y^(-0.427777777777778)*z^(-{last}))^(-0.818181818181818)"
    text = "".join(f"var {name} in [0.1, 50];" for name in "xyz") + f"maximize 9*{output} - x - y - z;"
    text += "subject to x + 2*y + z <= 30;"

    def loss(point):
        return sum(point) - 9 * eval(output.replace("^", "**"), dict(zip("xyz", point, strict=True)))

    row = optimize.LinearConstraint([1, 2, 1], ub=30)
    result = solved(text)
    assert_closes_at(
        result, -optimize.minimize(loss, [5] * 3, bounds=[(0.1, 50)] * 3, constraints=row, tol=1e-13).fun
    )
    assert result._statistics["tangent planes"].counts["cuts"] > 0


def test_a_mean_of_too_high_a_degree_is_not_taken_for_concave():
    # It grows with the square of the scale, so the best point is the far corner.
    text = "var x in [0.1, 9]; var y in [0.1, 9]; maximize (1/x + 1/y)^(-2) - x - y;"
    assert_closes_at(solved(text, {"x": 9, "y": 9}), 4.5**2 - 18)


@pytest.mark.parametrize(
    ("term", "is_pinned"),
    [
        *itertools.product(["sign(x)*abs(x)^1.852", "-3*sign(x)*x^2", "abs(x)*(2*sign(x))"], [False]),
        *itertools.product(["sign(x)*abs(x - 1)", "sign(x)*abs(x) + sign(x)", "sign(x)*(x + 1)"], [True]),
    ],
)
def test_a_sign_that_multiplies_a_zero_is_no_jump(term, is_pinned):
    problem = read_text(
        f"var x in [-1, 1]; var y in [0, 9]; var z in [0, 9]; minimize {term}; subject to x + y + z == 0.3;"
    )
    check = check_point(problem, [1e-17, 0.1, 0.2])
    assert (0 in check.pinned) == is_pinned


def test_a_long_monomial_is_bounded_through_its_logarithm():
    # At the least c*prod(x^-a) + sum(x), each x is a times the product's term t.
    powers = np.linspace(0.2, 0.9, 15).round(2)
    term = (3e4 * np.prod(powers**-powers)) ** (1 / (1 + powers.sum()))
    text = "".join(f"var x{k} in [0.1, 20];" for k in range(15)) + "minimize 30000*"
    text += "*".join(f"x{k}^(-{a})" for k, a in enumerate(powers)) + " + " + total(f"x{k}" for k in range(15))
    result = solved(text + ";")
    assert_closes_at(result, term * (1 + powers.sum()))
    assert result.nodes < 10


@pytest.mark.parametrize(
    ("kind", "objective", "best"),
    [
        ("", "floor(8*a*b*c/(d*e*f))", 1),
        ("", "-ceil(a*b*c*d*e*f)", -64),
        # The ratio is a power of 2, so frac is 0.
        ("integer", "-frac(8*a*b*c/(d*e*f)) + a", 1),
        # The ratio nearest below 2 is 1.
        ("integer", "1/(a*b*c/(d*e*f) - 2)", -1),
    ],
)
def test_a_long_monomial_that_lands_on_a_jump_or_pole_stays_exact(kind, objective, best):
    text = "var x in [0, 3];" + "".join(f"var {name} {kind} in [1, 2];" for name in "abcdef")
    result = solve_with("default", f"{text} minimize {objective} + (x - 1)^2;", node_limit=2000)
    assert_closes_at(result, best)


def test_a_range_that_tightening_leaves_around_one_integer_is_a_point():
    text = "var a integer in [-2, 15]; var b integer in [-5, 8]; var c integer in [-8, 15];"
    text += "minimize b^3/90 - b*a/7 + sin(a) + 0.5*cos(b)*c + 2*abs(a);"
    text += "subject to -b/(1 + c^2) + 2*b*b/7 <= 0.2037;"
    a, b, c = np.mgrid[-2:16, -5:9, -8:16]
    values = b**3 / 90 - b * a / 7 + np.sin(a) + 0.5 * np.cos(b) * c + 2 * abs(a)
    assert_closes_at(solved(text), values[-b / (1 + c**2) + 2 * b * b / 7 <= 0.2037].min())
