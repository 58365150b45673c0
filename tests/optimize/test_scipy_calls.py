"""`minimize`, `curve_fit` and `roots`, against derived answers and SciPy's own."""

import math
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import ddlang
from ddlang.functions import catalog

CASES = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "python_functions.py"))["CASES"]


@pytest.mark.parametrize("name", list(CASES)[::5])
def test_no_sample_of_a_proven_function_beats_its_bound(name):
    function, bounds, keywords = CASES[name]
    found, args = ddlang.minimize(function, bounds, **keywords), keywords.get("args", ())
    assert found.success
    assert found.fun == function(found.x.copy(), *args)
    if keywords.keys() <= {"args"}:
        points = np.random.default_rng(0).uniform(*np.transpose(bounds), (300, len(bounds)))
        assert min(function(point, *args) for point in points) >= found.bound


def bowl(x, centre=(1, 2)):
    return (x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2 + 1


def test_it_takes_the_keywords_of_differential_evolution_and_gives_its_result():
    seen = []
    keywords = {"strategy": "best1bin", "tol": 0.01, "rng": 1, "workers": -1, "polish": False, "x0": [0, 0]}
    found = ddlang.minimize(
        bowl,
        Bounds([-5, -5], [5, 5]),
        ((3, 4),),
        callback=lambda intermediate_result: seen.append(intermediate_result.x),
        **keywords,
    )
    assert isinstance(found, optimize.OptimizeResult)
    assert (found.success, found.status, found.assumes) == (True, 0, [])
    assert found.x == pytest.approx([3, 4], abs=1e-4) == seen[-1]
    assert found.bound <= 1 <= found.fun and found.gap <= 1e-4
    assert pickle.loads(pickle.dumps(found)).fun == found.fun


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, most: most - x[0] - x[1], "args": (1,)},
        [{"type": "eq", "fun": lambda x: x.sum() - 1}],
        NonlinearConstraint(lambda x: [x[0] + x[1], x[0] ** 2], -np.inf, [1, 9]),
        (LinearConstraint([1, 1], -3, 1), Bounds(-4, 4)),
    ],
)
def test_each_kind_of_constraint_projects_the_centre_onto_a_line(constraints):
    found = ddlang.minimize(bowl, [(-5, 5), (None, None)], constraints=constraints)
    assert found.success and found.maxcv <= 1e-9
    assert (found.fun, *found.x) == pytest.approx((3, 0, 1), abs=1e-3)


def test_integers_take_the_whole_numbers_within_their_bounds():
    found = ddlang.minimize(bowl, [(1.2, 4.9), (-3, 1.5)], integrality=[True, False])
    assert (found.fun, *found.x) == pytest.approx((2.25, 2, 1.5))


def test_a_vectorized_function_gets_a_column():
    found = ddlang.minimize(lambda x: np.sum((x - [[1], [2]]) ** 2, axis=0), [(0, 3)] * 2, vectorized=True)
    assert found.x == pytest.approx([1, 2], abs=1e-3)


def test_only_a_proof_is_a_success():
    infeasible = ddlang.minimize(bowl, [(0, 1)] * 2, constraints=LinearConstraint([1, 1], 3))
    assert (infeasible.success, infeasible.status, infeasible.bound) == (False, 2, math.inf)
    function, bounds, _ = CASES["frequency_fit"]
    stopped = ddlang.minimize(function, bounds, node_limit=1)
    assert (stopped.success, stopped.status) == (False, 1)


@pytest.mark.parametrize(
    ("function", "best"),
    [
        (lambda x: x[0] + x[1] if 3 * x[0] >= 0.7 and x[1] / 7 >= 0.1 else math.inf, 0.7 / 3 + 0.7),
        (lambda x: x[0] + x[1] - 5 * (math.floor(x[0] / 0.1) >= 3) - 5 * (x[1] * 0.1 > 0.07), -9),
    ],
)
def test_an_answer_on_a_jump_is_on_the_right_side_of_it_in_floats(function, best):
    found = ddlang.minimize(function, [(0, 1)] * 2)
    assert found.success
    assert function(found.x) == found.fun == pytest.approx(best, rel=2e-4)


def test_a_value_that_floats_reach_through_a_pole_is_never_above_the_bound():
    found = ddlang.minimize(lambda x: np.arctan(-1 / x[0]) * (x[0] <= 0) + x[0], [(0, 1)])
    assert found.bound <= -math.pi / 2


def test_a_test_of_an_integer_that_rounding_decides_is_not_passed_off_as_proven():
    found = ddlang.minimize(
        func=lambda n: -9 if 0.3 < n[0] * 0.1 < 0.35 else abs(n[0] - 70), bounds=[(0, 99)], integrality=True
    )
    assert not found.success and found.bound <= -9


def test_a_declared_black_box_may_be_the_objective(monkeypatch):
    monkeypatch.setattr(catalog, "_DECLARED", dict(catalog._DECLARED))

    @ddlang.function(hessian_bound=1)
    def waves(x):
        return special.spherical_jn(0, x[0]) + math.cos(x[1])

    found = ddlang.minimize(waves, [(0, 8), (0, 4)])
    assert (found.success, found.assumes) == (True, ["waves"])
    assert found.fun == pytest.approx(-1.2172336282, rel=1e-4)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"bounds": [0, 1]}, "a pair"),
        ({"bounds": [(1, 0)] * 2}, "no number is within"),
        ({"bounds": [(0.2, 0.8)] * 2, "integrality": True}, "no whole number"),
        ({"bounds": [([0, 0], [1, 1])]}, "a pair"),
        ({"bounds": Bounds(np.zeros((2, 2)), 1)}, "a pair"),
        ({"callback": 3}, "needs a function"),
        ({"x0": [2, 0]}, "outside its bounds"),
        ({"constraints": {"type": "less", "fun": sum}}, "'eq' or 'ineq'"),
        ({"fun": lambda x: x}, "returns 2 numbers"),
    ],
)
def test_a_bad_argument_is_a_value_error_as_in_scipy(keywords, words):
    with pytest.raises(ValueError, match=words):
        ddlang.minimize(**{"fun": bowl, "bounds": [(0, 1)] * 2} | keywords)


T = np.linspace(0, 4, 9)
Y = 2.5 * np.exp(-1.3 * T) + 0.05 * np.cos(7 * T)


def decay(t, size, rate):
    return size * np.exp(-rate * t)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"sigma": 0.1 + T / 10, "absolute_sigma": True, "bounds": (0, [9, 5])},
        {"sigma": 0.01 * 0.5 ** abs(T - T[:, None]), "bounds": Bounds([0, 0], [9, 5]), "p0": [1, 1]},
        {"ydata": np.where(T == 1, np.nan, Y), "nan_policy": "omit", "sigma": 1 + T, "bounds": (0, 9)},
    ],
)
def test_a_fit_agrees_with_scipy_where_that_finds_the_best(keywords):
    keywords = {"f": decay, "xdata": T, "ydata": Y} | keywords
    popt, pcov = fit = ddlang.curve_fit(**keywords)
    expected = optimize.curve_fit(**keywords, full_output=True)
    assert fit.success and fit.x is popt
    assert popt == pytest.approx(expected[0], rel=1e-5)
    assert pcov == pytest.approx(expected[1], rel=1e-3)
    assert fit.bound <= fit.fun == pytest.approx(np.sum(expected[2]["fvec"] ** 2), rel=1e-6)


def test_a_fit_finds_the_frequency_that_a_local_search_misses():
    popt, _ = ddlang.curve_fit(lambda t, w: np.sin(w * t), T, np.sin(5.3 * T), p0=1, bounds=(0, 6))
    assert popt == pytest.approx([5.3])


def test_a_dose_of_zero_may_be_a_divisor():
    doses = np.array([0, 0.5, 1, 2, 4])
    fit = ddlang.curve_fit(
        lambda d, c, h: 1 / (1 + (c / d) ** h), doses, doses**2 / (doses**2 + 1.5**2), bounds=(0.1, 5)
    )
    assert fit.success and fit.x == pytest.approx([1.5, 2])


def test_the_covariance_does_not_depend_on_the_units():
    units = np.array([1e9, 1e-8])
    _, pcov = ddlang.curve_fit(lambda t, a, b: a * units[0] * t + b * units[1], T, Y, absolute_sigma=True)
    design = np.column_stack([T, np.ones_like(T)])
    assert pcov * np.outer(units, units) == pytest.approx(np.linalg.inv(design.T @ design), rel=1e-4)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"ydata": Y[1:]}, "xdata has the shape"),
        ({"sigma": [1, 2]}, "sigma has"),
        ({"ydata": 1j * Y}, "real"),
    ],
)
def test_bad_data_are_named(keywords, words):
    with pytest.raises(ddlang.ModelError, match=words):
        ddlang.curve_fit(**{"f": decay, "xdata": T, "ydata": Y, "nan_policy": "omit"} | keywords)


def test_a_fit_without_spare_data_warns_of_its_covariance():
    with pytest.warns(optimize.OptimizeWarning):
        _, pcov = ddlang.curve_fit(decay, T[:2], Y[:2], bounds=(0, 9))
    assert np.isinf(pcov).all()


def test_a_voigt_peak_and_an_epidemic_give_back_their_parameters():
    def peak(x, area, sigma, gamma):
        return area * special.voigt_profile(x - 2, sigma, gamma)

    def epidemic(days, beta, gamma):
        def rate(y):
            return np.array([-beta * y[0] * y[1], beta * y[0] * y[1] - gamma * y[1]])

        y, ill = np.array([0.9, 0.1]), []
        for _ in days:
            k1 = rate(y)
            k2 = rate(y + k1 / 2)
            k3 = rate(y + k2 / 2)
            y = y + (k1 + 2 * k2 + 2 * k3 + rate(y + k3)) / 6
            ill.append(y[1])
        return ill

    for model, truth in ((peak, [0.9, 0.7, 0.5]), (epidemic, [0.6, 0.2])):
        fit = ddlang.curve_fit(model, T, model(T, *truth), bounds=(0.1, 1))
        assert fit.success and fit.x == pytest.approx(truth, rel=1e-3)


def test_roots_are_listed_in_order_and_proven_complete():
    found = ddlang.roots(lambda x, r: [x @ x - r**2, x[0] * x[1] - 12], [(-9, 9)] * 2, args=(5,))
    assert found.complete and found.unique.all()
    assert found.x == pytest.approx(np.array([[-4, -3], [-3, -4], [3, 4], [4, 3]]))
    none = ddlang.roots(lambda x: np.cos(x) - 2, [(0, 9)])
    assert none.complete and none.x.shape == (0, 1)
    assert not ddlang.roots(np.sin, [(0, 99)], max_solutions=3).complete


def test_an_array_of_args_is_unpacked_if_that_fits():
    above = {"type": "ineq", "fun": lambda x, a, b=0: x[0] - a - b, "args": np.ones(2)}
    found = ddlang.minimize(lambda x, data: x[0] + sum(data), [(-3, 3)], args=[1, 4], constraints=above)
    assert found.fun == pytest.approx(7)
