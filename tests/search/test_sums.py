"""Sums over data. Optima come from closed forms or from SciPy, and tests/summed_models.py runs for longer."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import optimize, special, stats
from support import summed

import ddlang
from ddlang.language.reader import read_text
from ddlang.model.check import check_point
from ddlang.numerics.sums import curves
from ddlang.runtime.estimates import best_of
from ddlang.runtime.state.identity import model_digest
from ddlang.search.outcome import Outcome

NAME = "sums over data"
ALONE = "box search, LP tree, stage diagram, block diagram, components, symmetry, scaling, offsets, phases"
EXACT = {
    curves.EXP: mpmath.exp,
    curves.LOG: mpmath.log,
    curves.SOFTPLUS: lambda x: mpmath.log1p(mpmath.exp(x)),
    curves.SIGMOID: lambda x: 1 / (1 + mpmath.exp(-x)),
    curves.NORMCDF: mpmath.ncdf,
    curves.LOGCDF: lambda x: mpmath.log(mpmath.ncdf(x)),
    curves.LGAMMA: mpmath.loggamma,
    curves.XLOGX: lambda x: x * mpmath.log(x),
    curves.SIN: mpmath.sin,
    curves.COS: mpmath.cos,
    curves.ATAN: mpmath.atan,
    curves.CAUCHY: lambda x: mpmath.log1p(x * x),
    curves.EXCESS: lambda x: mpmath.exp(x) - x,
    curves.LOG_RATIO: lambda x: mpmath.log(x) / (x - 1),
    curves.EXP_RATIO: lambda x: mpmath.expm1(x) / x,
    curves.bell(Fraction(3)): lambda x: mpmath.exp(-3 * x * x),
    curves.power(Fraction(-1)): lambda x: 1 / x,
    curves.power(Fraction(4)): lambda x: x**4,
    curves.power(Fraction(1, 3)): mpmath.cbrt,
}


def text_of(variables, term, sense="minimize", **columns):
    size = len(next(iter(columns.values())))
    params = "".join(f"param {name}[1..{size}] = {np.asarray(x).tolist()};" for name, x in columns.items())
    return f"{params} {variables} {sense} f: sum({term} for i in 1..{size});"


def proven(text, **options):
    result = ddlang.parse(text).solve(disable=ALONE, **options)
    assert result.status == "optimal"
    return result


def assert_encloses(result, least):
    assert result.bound <= least + 1e-9 * abs(least) and result.objective == pytest.approx(least, rel=1e-4)


def sample(size, seed=0):
    draw = np.random.default_rng(seed)
    return draw.normal(size=size).round(3), draw.normal(size=size).round(3), draw.uniform(size=size)


@pytest.mark.parametrize("curve", EXACT, ids=lambda curve: curve.name)
def test_a_curves_facts_hold_at_sixty_digits(curve):
    points = np.array([-30, -9, -3.3, -1.6, -1.01, -0.57, -0.3, -0.051, 0.01, 0.049, 0.3])
    points = np.append(points, [0.95, 0.951, 1.01, 1.8, 2, 2.4, 5, 9])
    with mpmath.workdps(60), np.errstate(all="ignore"):
        for x in points[points > 0] if curve.is_one_sided else points:
            value, slope, bend, third = mpmath.diffs(EXACT[curve], mpmath.mpf(x), 3)
            for found, true in ((curve.value(x), value), (curve.slope(x), slope)):
                assert abs(found - true) <= 0.5 * curves.ROUNDING * abs(true) + curve.floor
            assert curve.least <= value <= curve.most
            for a, b in ((x, x), (x - 0.009, x + 0.7), (x - 0.7, x)):
                a = max(a, 0.0) if curve.is_one_sided else a
                ends = np.float64(a), np.float64(b)
                assert abs(third) <= curve.third(*ends) * (1 + 1e-12) + 1e-50
                assert curve.bend(*ends) * bend >= -1e-50


def test_no_bound_of_a_random_sum_is_above_a_value():
    faults = [summed.bounds_fault(seed, 4) for seed in range(50)]
    assert set(faults) <= {None, "irregular"} and faults.count(None) > 30


@pytest.mark.parametrize("seed", range(4))
def test_no_run_on_a_random_sum_passes_a_sampled_value(seed):
    assert summed.run_fault(seed) is None


@pytest.mark.parametrize("size", [60, 1500])
def test_a_probit_with_free_variables_needs_no_split(size):
    x, noise, _ = sample(size)
    y = 1 * (0.3 + x + noise > 0)
    term = "-y[i]*log(normcdf(a + b*x[i])) - (1 - y[i])*log(1 - normcdf(a + b*x[i]))"
    result = proven(text_of("var a; var b;", term, x=x, y=y))
    best = optimize.minimize(lambda p: -special.log_ndtr((2 * y - 1) * (p[0] + p[1] * x)).sum(), [0, 0])
    assert_encloses(result, best.fun)
    assert result.nodes <= 1


@pytest.mark.parametrize(
    "term",
    [
        "-log(normpdf((y[i] - m)/s)/s)",
        "log(s) + log(2*pi)/2 + (y[i] - m)^2/(2*s^2)",
        "-log(exp(-(m - y[i])^2/(2*s*s))/sqrt(2*pi*s^2))",
    ],
)
def test_a_normal_with_a_scale_from_zero_closes_however_it_is_spelled(term):
    y = sample(50)[0]
    result = proven(text_of("var m; var s in [0, inf];", term, y=y))
    assert_encloses(result, 25 * (math.log(2 * math.pi * y.var()) + 1))


def test_a_long_censored_weibull_is_bounded_on_groups_and_never_compiled():
    _, _, u = sample(3000)
    t = np.minimum(2 * (-np.log(u)) ** 0.6 + 0.001, 3).round(3)
    d = 1 * (t < 3)
    term = "(t[i]/s)^k - (log(k/s) + (k - 1)*log(t[i]/s) if d[i] == 1 else 0)"
    result = proven(text_of("var k in [0, 20]; var s in [0, 100];", term, t=t, d=d))

    def profile(k):
        return d.sum() * (1 - np.log(k) + np.log((t**k).sum() / d.sum())) - (k - 1) * (d * np.log(t)).sum()

    assert_encloses(result, optimize.minimize_scalar(profile, bounds=(0.1, 9)).fun)
    assert result._statistics[NAME].counts["boxes on grouped rows"] and "compiling" not in result._statistics


def test_free_amplitudes_are_projected_out():
    t, noise = np.linspace(0, 5, 40).round(3), sample(40)[0]
    y = (2 * np.exp(-0.7 * t) + 1 + 0.05 * noise).round(3)
    result = proven(text_of("var a; var c; var k in [0.05, 9];", "(a*exp(-k*t[i]) + c - y[i])^2", t=t, y=y))

    def profile(k):
        return np.linalg.lstsq(np.stack([np.exp(-k * t), np.ones(40)], axis=1), y)[1][0]

    assert_encloses(result, optimize.minimize_scalar(profile, bounds=(0.3, 2)).fun)
    assert result.nodes < 400


@pytest.mark.parametrize("second", ["[0, 12]", "[0, 4]", "[4, 12]"])
def test_components_are_ordered_only_where_the_bounds_hold_the_twin(second):
    y = np.random.default_rng(1).poisson([2] * 20 + [8] * 30)
    term = "-log(w*a^y[i]*exp(-a) + (1 - w)*b^y[i]*exp(-b))"
    variables = f"var w in [0.1, 0.9]; var a in [0, 12]; var b in {second};"
    # With no point but the engine's own, a lost twin would show in the bound.
    result = proven(text_of(variables, term, y=y))

    def loss(p):
        return -np.log(p[0] * p[1] ** y * np.exp(-p[1]) + (1 - p[0]) * p[2] ** y * np.exp(-p[2])).sum()

    assert_encloses(result, optimize.minimize(loss, [0.4, 2, 8], method="Nelder-Mead").fun)
    assert result._statistics[NAME].counts["boxes out of order"] or second != "[0, 12]"


def test_separable_data_are_named_and_overlapping_data_are_not():
    x, noise, _ = sample(40)
    term = "y[i]*(a + b*x[i]) - log(1 + exp(a + b*x[i]))"
    result = ddlang.parse(text_of("var a; var b;", term, "maximize", x=x, y=1 * (x > 0))).solve()
    assert result.message.startswith("f has no maximum") and "b rises" in result.message
    result = ddlang.parse(text_of("var a; var b;", term, "maximize", x=x, y=1 * (6 * x + noise > 0))).solve()
    assert (result.status, result.message) == ("optimal", "") and result.solution["b"] > 4


def test_a_component_that_collapses_makes_the_likelihood_unbounded():
    variables = "var w in [0.1, 0.9]; var a in [-5, 5]; var b in [-5, 5]; var s in [0, 5]; var q in [0, 5];"
    term = "log(w*normpdf((y[i] - a)/s)/s + (1 - w)*normpdf((y[i] - b)/q)/q)"
    result = ddlang.parse(text_of(variables, term, "maximize", y=sample(20)[0])).solve(node_limit=5000)
    assert result.status == "unbounded" and "on the observation" in result.message


@pytest.mark.parametrize(
    ("term", "is_kept"),
    [
        ("(x[i] - a*x[i - 1] - b)^2 if i > 1 else 0", True),
        ("g(i, a) + sum(b*x[i]^k for k in 1..2)", True),
        ("log(1 - normcdf(4*a + 1.5*x[i])) + i*b", True),
        ("first(a*x[i], log(b + x[i]))", False),
        ("a if x[i] < b else 0", False),
    ],
)
def test_a_table_has_the_value_of_its_expansion(term, is_kept):
    variables = "var a in [0, 1]; var b in [0, 9]; def g(j, c) = exp(c*x[j]); def first(u, v) = u;"
    problem = ddlang.parse(text_of(variables, f"({term})", x=sample(1000)[0]))._as_read
    assert problem.has_tables == is_kept
    if is_kept:
        value = check_point(problem, [0.55, 0.25]).objective
        assert value == pytest.approx(check_point(problem.expanded(), [0.55, 0.25]).objective, rel=1e-10)


def test_a_table_that_is_expanded_later_gives_the_model_of_an_ordinary_reading():
    variables = "var a in [0, 1]; let u = log(a); let unused = sqrt(a);"
    text = text_of(variables, "(u - x[i])^2", x=sample(1000)[0]) + "subject to low: a >= 0.1;"
    problem = ddlang.parse(text)._as_read
    assert problem.has_tables and model_digest(problem.expanded()) == model_digest(read_text(text))


def test_a_table_is_undefined_where_one_row_is():
    x = np.append(np.ones(999), 0.25)
    problem = ddlang.parse(text_of("var a in [0, 1];", "0*log(x[i] - a) + a", x=x))._as_read
    assert problem.has_tables and check_point(problem, [0.2]).feasible
    assert not check_point(problem, [0.25]).feasible


def test_a_table_gives_way_to_its_terms_where_a_row_binds():
    x = sample(1000)[0]
    text = text_of("var a in [-5, 5];", "(a - x[i])^2", x=x) + "subject to floor: a^3 >= 1;"
    result = ddlang.parse(text).solve()
    assert_encloses(result, ((1 - x) ** 2).sum())
    assert result.rows["floor"].dual == pytest.approx(2 * (1 - x).sum() / 3, rel=1e-3)


def test_a_ridge_to_infinity_is_soon_left_to_the_other_engines():
    t = np.linspace(0.1, 10, 30).round(3)
    y = (5 * t / (2 + t) + 0.2 * sample(30)[0]).round(3)
    text = text_of("var v in [0, inf]; var k in [0, inf];", "(v*t[i]/(k + t[i]) - y[i])^2", t=t, y=y)
    result = ddlang.parse(text).solve(disable=ALONE, node_limit=5000)
    assert result.status == "stalled" and result.nodes < 2000


@pytest.mark.parametrize(
    "objective",
    ["sum(y[i]^2 {0}) - 2*m*sum(y[i] {0}) + 1000*m^2", "log(sum(y[i]^2 - 2*m*y[i] {0}) + 1000*m^2)"],
)
def test_tables_that_cancel_have_their_true_value(objective):
    y, m = (1e8 + sample(1000)[0]).round(3).tolist(), 1e8 + 0.25
    text = f"param y[1..1000] = {y}; var m; minimize {objective.format('for i in 1..1000')};"
    problem, squares = ddlang.parse(text)._as_read, sum((Fraction(repr(v)) - Fraction(m)) ** 2 for v in y)
    true = math.log(squares) if objective.startswith("log") else float(squares)
    assert problem.has_tables and check_point(problem, [m]).objective == pytest.approx(true, rel=1e-9)


@pytest.mark.parametrize(
    ("term", "is_named"), [("exp(-b*t[i])", False), ("-b*t[i]", False), ("log(1 + exp(-b*t[i]))", True)]
)
def test_a_bound_that_matters_is_not_taken_for_separable_data(term, is_named):
    result = ddlang.parse(text_of("var b in [0, 5];", term, t=sample(20)[2])).solve()
    assert result.solution["b"] == pytest.approx(5) and ("separable" in result.message) == is_named


def test_a_tiny_objective_gets_a_gap_of_its_own_size():
    x = sample(1000)[0]
    term = "1e-14*((a - x[i])^4 - 30*a^2 + 1/(1 + exp(b)))"
    result = ddlang.parse(text_of("var a in [-9, 9]; var b in [0, inf];", term, x=x)).solve(node_limit=3000)
    ends = [
        optimize.minimize_scalar(lambda a: ((a - x) ** 4 - 30 * a * a).sum(), (s, s + 1)) for s in (-4, 3)
    ]
    least = 1e-14 * min(end.fun for end in ends)
    assert result.status == "optimal" and least * (1 + 2e-4) <= result.bound <= least * (1 - 1e-9)


def test_a_later_outcome_keeps_what_the_first_search_had_found():
    problem = ddlang.parse("var x in [0, 9]; maximize x;")._problem
    first = Outcome("stalled", 4.0, 9.0, 1.25, [4.0], 7, 1.0, [], "")
    later = Outcome("time_limit", 3.0, 5.0, 2 / 3, [3.0], 9, 2.0, [], "")
    for both in (best_of(problem, first, later), best_of(problem, later, first)):
        assert (both.objective, both.point, both.bound, both.gap) == (4, [4], 5, 0.25)


def test_a_pareto_tail_closes_across_a_shape_of_zero():
    y = stats.genpareto.rvs(0.25, 0, 3, size=60, random_state=2).round(3)
    term = "log(s) + (1 + 1/k)*log(1 + k*y[i]/s)"
    result = proven(text_of("var s in [0.1, 50]; var k in [-0.5, 1];", term, y=y))
    assert_encloses(result, stats.genpareto.nnlf(stats.genpareto.fit(y, floc=0), y))


def test_a_base_whose_logarithm_is_typed_may_have_a_variable_exponent():
    y = stats.weibull_min.rvs(2.5, 3, 4, size=60, random_state=2).round(3)
    term = "((y[i] - c)/s)^k - log(k/s) - (k - 1)*log((y[i] - c)/s)"
    result = proven(text_of("var c in [0, 9]; var s in [0.1, 20]; var k in [1.1, 10];", term, y=y))
    assert_encloses(result, stats.weibull_min.nnlf(stats.weibull_min.fit(y, 2.5, loc=3, scale=4), y))


def test_zero_inflated_counts_close_with_free_coefficients():
    x, _, u = sample(80)
    y = np.random.default_rng(0).poisson(np.exp(1 + 0.5 * x)) * (u > 0.3)
    term = "-log(p*(1 if y[i] == 0 else 0) + (1 - p)*exp(y[i]*(a + b*x[i]) - exp(a + b*x[i])))"
    result = proven(text_of("var a; var b; var p in [0, 1];", term, x=x, y=y))

    def loss(v):
        u = v[0] + v[1] * x
        return -np.log(v[2] * (y == 0) + (1 - v[2]) * np.exp(y * u - np.exp(u))).sum()

    assert_encloses(result, optimize.minimize(loss, [1, 0.5, 0.3], method="Nelder-Mead").fun)


def test_a_cauchy_closes_in_any_unit():
    y = sample(40)[0]
    term = "log(s) + log(1 + ((y[i] - m)/s)^2) + (pi - 3)"
    result = proven(text_of("var m in [-1e-7, 1e-7]; var s in [0, 1e-7];", term, y=1e-8 * y), node_limit=3000)
    assert_encloses(
        result, stats.cauchy.nnlf(stats.cauchy.fit(y), y) + 40 * (math.log(1e-8 / math.pi) + math.pi - 3)
    )


def test_a_minimum_where_the_model_is_undefined_is_left_to_the_other_engines():
    x = sample(1000)[0]
    text = text_of("var a in [-1, 1]; let u = sqrt(a - 0.5);", "(a - x[i])^2", x=x)
    assert_encloses(ddlang.parse(text).solve(node_limit=200), ((0.5 - x) ** 2).sum())
