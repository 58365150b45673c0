"""Ranges hold every feasible point near the optimum, and little else."""

import itertools
import json
import math
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize
from support.summed_ranges import ranges_fault

import ddlang
from ddlang.reports.summary import range_texts
from ddlang.search.ranges.outside import Hole, parts_outside

INF = math.inf
SETTINGS = {"method": "SLSQP", "tol": 1e-13}
WAYS = {"outside the hull": (), "one end at a time": "box search"}


def ranged(text, delta, params=None, **options):
    # The limit only keeps a broken search from hanging the suite.
    return ddlang.parse(text, params).solve(ranges=delta, **{"time_limit": 120} | options)


def ends_of(result, name):
    least, greatest = result.ranges[name]
    return -INF if least is None else least, INF if greatest is None else greatest


def assert_ranges(result, expected, noise=1e-12):
    """Each holds the true one, and is wider by no more than a thousandth."""
    assert (result.status, result.ranges_tight, result.message) == ("optimal", True, "")
    assert list(result.ranges) == list(expected)
    for name, (least, greatest) in expected.items():
        lower, upper = ends_of(result, name)
        room = 1e-3 * (greatest - least if greatest - least < INF else 1) + 1e-5
        assert least - room <= lower <= least + noise and greatest - noise <= upper <= greatest + room, name


def assert_by_both_engines(model, delta, params, expected):
    for other in ("box search", "sums over data"):
        result = ranged(model, delta, params, disable=other)
        assert_ranges(result, expected, 1e-7)


def profile_ranges(loss, bounds, modes, delta):
    """By SciPy: the hull of the profile intervals around each of the modes that is near enough."""
    bounds = np.array(bounds, float)
    fits = [optimize.minimize(loss, mode, bounds=bounds, **SETTINGS) for mode in modes]
    level = min(fit.fun for fit in fits) + delta

    def end(start, k, side):
        def excess(value):
            def rest(others):
                return loss(np.insert(others, k, value))

            others = np.delete(start, k), np.delete(bounds, k, axis=0)
            return optimize.minimize(rest, others[0], bounds=others[1], **SETTINGS).fun - level

        steps = start[k] + (bounds[k, side] - start[k]) * np.append(0, np.geomspace(0.005, 1, 9))
        inside, outside = next(pair for pair in itertools.pairwise(steps) if excess(pair[1]) > 0)
        return optimize.brentq(excess, inside, outside, xtol=1e-10)

    near = [fit.x for fit in fits if fit.fun < level]
    return [(min(end(x, k, 0) for x in near), max(end(x, k, 1) for x in near)) for k in range(len(bounds))]


def test_a_curve_has_the_profile_intervals_that_scipy_finds():
    t = np.linspace(0, 5, 12)
    y = np.round(3 * np.exp(-0.8 * t) + 0.5 + np.random.default_rng(0).normal(0, 0.1, 12), 3)
    model = """set I = 1..12; param t[I]; param y[I]; var a in [0, 10]; var k in [0.1, 5]; var c in [-2, 2];
        minimize sum((a*exp(-k*t[i]) + c - y[i])^2 for i in I);"""

    def loss(x):
        return ((x[0] * np.exp(-x[1] * t) + x[2] - y) ** 2).sum()

    expected = profile_ranges(loss, [(0, 10), (0.1, 5), (-2, 2)], [(3, 1, 0)], 0.04)
    assert_by_both_engines(model, 0.04, {"t": t, "y": y}, dict(zip("akc", expected, strict=True)))


def test_a_likelihood_has_the_profile_intervals_that_scipy_finds():
    y = np.round(6 * np.random.default_rng(1).weibull(1.7, 25), 2)
    model = """set I = 1..25; param y[I]; var k in [0.2, 10]; var s in [0.5, 50];
        maximize sum(log(k/s) + (k - 1)*log(y[i]/s) - (y[i]/s)^k for i in I);"""

    def loss(x):
        return -(np.log(x[0] / x[1]) + (x[0] - 1) * np.log(y / x[1]) - (y / x[1]) ** x[0]).sum()

    expected = profile_ranges(loss, [(0.2, 10), (0.5, 50)], [(2, 6)], 1.92)
    assert_by_both_engines(model, 1.92, {"y": y}, dict(zip("ks", expected, strict=True)))


@pytest.mark.parametrize(("delta", "modes"), [(0.3, 1), (1.92, 2)])
def test_a_second_mode_is_in_the_range_once_it_is_near_enough(delta, modes):
    """A frequency and its alias, which uneven times barely tell apart."""
    t = np.array([0, 1.02, 1.97, 3.03, 4, 4.98, 6.01, 7.02])
    y = np.round(2 * np.sin(1.1 * t) + np.random.default_rng(2).normal(0, 0.2, 8), 2)
    model = """set I = 1..8; param t[I]; param y[I]; var a in [0, 5]; var w in [0.5, 8];
        minimize sum((a*sin(w*t[i]) - y[i])^2 for i in I)/(2*0.2^2);"""

    def loss(x):
        return ((x[0] * np.sin(x[1] * t) - y) ** 2).sum() / 0.08

    expected = profile_ranges(loss, [(0, 5), (0.5, 8)], [(2, 1.1), (2, 1.1 + 2 * math.pi)], delta)
    assert (expected[1][1] - expected[1][0] > 6) == (modes == 2)
    assert_by_both_engines(model, delta, {"t": t, "y": y}, dict(zip("aw", expected, strict=True)))


def test_both_orders_of_a_mixture_are_in_its_ranges():
    y = [-2.4, -2.1, -1.8, -1.5, -2.2, 1.1, 0.7, 1.4, 0.9, 1.2]
    model = """set I = 1..10; param y[I]; var a in [-5, 5]; var b in [-5, 5];
        maximize sum(log(normpdf(y[i] - a) + normpdf(y[i] - b)) for i in I);"""

    def loss(x):
        return -np.log(np.exp(-(np.subtract.outer(y, x) ** 2) / 2).sum(axis=1)).sum()

    expected = profile_ranges(loss, [(-5, 5)] * 2, [(-2, 1), (1, -2)], 1)
    assert_by_both_engines(model, 1, {"y": y}, dict(zip("ab", expected, strict=True)))


def test_a_long_table_gets_its_ranges_without_being_expanded():
    counts = np.random.default_rng(0).poisson(3, 1500)
    text = "set I = 1..1500; param n[I]; var b; maximize sum(n[i]*b - exp(b) for i in I);"
    model, best = ddlang.parse(text, n=counts), np.log(counts.mean())

    def excess(b):
        return counts.sum() * (best - b) + 1500 * (np.exp(b) - np.exp(best)) - 1.92

    ends = optimize.brentq(excess, best - 1, best), optimize.brentq(excess, best, best + 1)
    assert_ranges(model.solve(ranges=1.92, gap=1e-6), {"b": ends}, 1e-10)
    assert model._as_read.has_tables


def test_no_range_of_a_random_sum_lacks_a_point_near_the_optimum():
    tight = 0
    for seed in range(12):
        result, fault = ranges_fault(seed)
        assert fault is None, f"seed {seed}: {fault}"
        tight += result.ranges_tight
    assert tight >= 5


ROOT = math.sqrt(0.5)
#: A model, a margin and the ranges. The names say which points a solve would drop.
CASES = {
    "a monotone variable": ("var x in [0, 9]; var y in [-3, 3]; minimize x + y^2;", 4, [(0, 4), (-2, 2)]),
    "other periods": ("var x in [0, 20]; maximize cos(x);", 0.5, [(0, 19 * math.pi / 3)]),
    "a row that an optimum makes tight": (
        "var x in [-5, 5]; var t; minimize t; subject to t >= x^2;", 4, [(-2, 2), (0, 4)],
    ),
    "a defined variable": (
        "var x in [-5, 5]; var y; minimize x^2; subject to y == x^3 + 1;", 4, [(-2, 2), (-7, 9)],
    ),
    "a cofactor of 0": (
        "var f in [0, 1]; var v; minimize f; subject to f*v == 0;", 0.5, [(0, 0.5), (-INF, INF)],
    ),
    "the other order": (
        "var x in [0, 3]; var y in [0, 3]; maximize (x - y)^2;", 5, [(0, 3), (0, 3)],
    ),
    "a turn": ("var x; var y; minimize (x^2 + y^2 - 1)^2;", 9, [(-2, 2), (-2, 2)]),
    "points inside a ray": (
        "var x in [1, 4]; var y in [1, 4]; maximize x/(1 + y) + y/(1 + x);", 0.6, [(1, 4), (1, 4)],
    ),
    "unused and fixed variables": (
        "var x; var u in [2, 7]; var w; var p in [3, 3]; minimize (x - p)^2;", 1,
        [(2, 4), (2, 7), (-INF, INF), (3, 3)],
    ),
    "a level that is only approached": ("var x; minimize 1 - exp(-x^2);", 2, [(-INF, INF)]),
    "one endless side": ("var x; minimize max(0, 1 - x);", 0.5, [(0.5, INF)]),
    "ties of integers": (
        "var n integer in [0, 50]; var m integer; minimize 0.1*n + 0.1*abs(m - 2);", 0.3, [(0, 3), (-1, 5)],
    ),
    "listed values": ("var d in {1.5, 2, 4, 9}; minimize (d - 3)^2;", 2, [(1.5, 4)]),
    "a choice": ("var x in [0, 9]; minimize (x - 1)^2 if x < 4 else 0.5 + (x - 7)^2;", 1, [(0, 7 + ROOT)]),
    "a row that binds": (
        "var x; var y; maximize x + y; subject to x^2 + y^2 <= 1;", math.sqrt(2) - 1, [(0, 1), (0, 1)],
    ),
    "every point": ("var x; var y; minimize x; subject to x^2 + 4*y^2 == 4;", INF, [(-2, 2), (-1, 1)]),
    "no objective": ("var x in [-9, 9]; subject to x^3 == 4*x;", 0, [(-2, 2)]),
    "a single point": ("var x in [0, 9]; subject to x^3 + x == 10;", 1, [(2, 2)]),
}  # fmt: skip


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("case", CASES)
def test_no_step_that_keeps_only_the_best_points_narrows_a_range(case, way):
    text, delta, expected = CASES[case]
    result = ranged(text, delta, disable=WAYS[way])
    assert_ranges(result, dict(zip(result.solution, expected, strict=True)))


@pytest.mark.parametrize("case", ["the other order", "ties of integers", "a choice", "a row that binds"])
def test_solves_beyond_the_ends_find_the_same_ranges(case, monkeypatch):
    from ddlang.runtime.ranges import RangeSearch

    monkeypatch.setattr(RangeSearch, "_solve_end", lambda *_: False)
    monkeypatch.setattr("ddlang.runtime.ranges._OUTSIDE_SEARCHES", [])
    text, delta, expected = CASES[case]
    result = ranged(text, delta)
    assert_ranges(result, dict(zip(result.solution, expected, strict=True)))


def test_a_margin_of_zero_holds_all_the_optima():
    least, greatest = ranged("var x in [-3, 3]; minimize (x^2 - 4)^2 + 1;", 0).ranges["x"]
    assert -2.01 < least <= -2 and 2 <= greatest < 2.01


def test_ranges_of_many_integers_are_those_of_enumeration():
    values, weights = np.random.default_rng(0).integers(5, 40, (2, 14))
    model = """set I = 1..14; param v[I]; param w[I]; var x[I] binary;
        maximize sum(v[i]*x[i] for i in I); subject to sum(w[i]*x[i] for i in I) <= 100;"""
    points = np.array([x for x in itertools.product((0, 1), repeat=14) if weights @ x <= 100])
    near = points[points @ values >= (points @ values).max() - 9]
    result = ranged(model, 9, {"v": values, "w": weights})
    assert list(result.ranges.values()) == np.stack([near.min(axis=0), near.max(axis=0)], axis=1).tolist()
    assert result.ranges_tight and {type(end) for ends in result.ranges.values() for end in ends} == {int}


WAVES = "var x in [-9, 9]; var y in [-9, 9]; minimize 2 + sin(3*x)*cos(2*y) + (x^2 + y^2 + x*y)/20;"


def test_ranges_hold_wherever_a_limit_stops_them_and_say_that_they_are_wide():
    x, y = np.meshgrid(*[np.linspace(-9, 9, 901)] * 2)
    values = 2 + np.sin(3 * x) * np.cos(2 * y) + (x**2 + y**2 + x * y) / 20
    whole, states = ranged(WAVES, 0.7), set()
    for limit in np.linspace(1, whole.nodes + 1, 12).astype(int):
        result = ranged(WAVES, 0.7, node_limit=limit)
        for name, near in (("x", x[values <= values.min() + 0.69]), ("y", y[values <= values.min() + 0.69])):
            assert result.ranges[name][0] <= near.min() and near.max() <= result.ranges[name][1]
        assert result.nodes <= limit and result.ranges_tight == ("the ranges" not in result.message)
        states.add((result.status, result.ranges_tight))
    assert states == {("node_limit", False), ("optimal", False), ("optimal", True)}


def test_a_stop_after_the_optimum_keeps_it_and_leaves_wide_ranges(monkeypatch):
    stop = threading.Event()
    monkeypatch.setattr(Hole, "begin_round", lambda *_: stop.set())
    result = ranged(WAVES, 0.7, stop=stop)
    assert (result.status, result.ranges_tight) == ("optimal", False)
    assert result.ranges == {"x": [-9, 9], "y": [-9, 9]}
    assert result.message == "the ranges hold, but may be wider than need be for x, y: stopped on request"


def test_a_run_without_time_gives_the_bounds():
    result = ranged("var x in [0.1, 3]; var y; minimize (x*y - 1)^2 + sin(y)*x;", 1, time_limit=0)
    assert result.ranges == {"x": [0.1, 3], "y": [None, None]} and not result.ranges_tight


@pytest.mark.parametrize("text", ["var x in [0, 1]; subject to x >= 2;", "var x; minimize x;"])
def test_a_model_without_an_optimum_has_no_ranges(text):
    assert json.loads(ranged(text, 1).to_json())["ranges"] is None


@pytest.mark.parametrize("delta", [-1, math.nan, "wide"])
def test_a_margin_must_be_a_number_of_at_least_zero(delta):
    with pytest.raises(ddlang.ModelError, match="ranges is"):
        ranged("var x; minimize x^2;", delta)


def test_the_command_gives_ranges_in_every_form(command, write):
    model = write("m.ddm", "var n integer in [0, 9]; var x in [1, inf]; minimize abs(n - 4);")
    shown = command("run", model, "--ranges", "2", "-o", "m.csv", "--report", "m.html").stdout.splitlines()
    assert [line.split() for line in shown[-2:]] == [["n", "4", "2", "6"], ["x", "1", "1", "inf"]]
    assert Path("m.csv").read_text() == "variable,value,least,greatest\nn,4,2,6\nx,1.0,1.0,\n"
    assert "within 2 of the optimum" in Path("m.html").read_text(encoding="utf-8")
    command("run", model, "--ranges", "2", "-o", "m.json", "--certificate", "m.proof")
    assert json.loads(Path("m.json").read_text())["ranges"] == {"n": [2, 6], "x": [1, None]}
    assert command("verify", model, "m.json", "--certificate", "m.proof").exit_code == 0


def test_a_python_function_gets_its_ranges_as_an_array():
    found = ddlang.minimize(lambda x: (x[0] ** 2 - 4) ** 2, [(-9, 9), (1, INF)], ranges=5**2)
    np.testing.assert_allclose(found.ranges, [(-3, 3), (1, INF)], rtol=1e-3)


def test_a_step_that_the_audit_refused_in_the_solve_stays_off(monkeypatch):
    from ddlang.runtime import solve

    usual = solve.solve
    monkeypatch.setattr(solve, "solve", lambda *given: replace(usual(*given), dropped_steps=["elimination"]))
    monkeypatch.setattr("ddlang.runtime.ranges.search_of", None)
    # With y on the tape, the search outside the hull leaves no end to a solve.
    result = ranged(*CASES["a defined variable"][:2])
    assert_ranges(result, {"x": (-2, 2), "y": (-7, 9)})


def test_ranges_come_beside_all_solutions():
    result = ranged("var n integer in [-9, 9]; minimize abs(n^2 - 4);", 5, all_solutions=True)
    assert (len(result.solutions), result.complete, result.ranges) == (2, True, {"n": [-3, 3]})


@pytest.mark.parametrize(
    ("ends", "texts"),
    [
        ([0.1, 2 / 3], ("0.1", "0.666667")),
        ([-1 / 3, 1 / 3], ("-0.333334", "0.333334")),
        ([1000.000111111, 1000.000222222], ("1000.0001111", "1000.0002223")),
        ([None, 7], ("-inf", "7")),
    ],
)
def test_printed_ends_are_rounded_outward(ends, texts):
    assert range_texts(ends) == texts


def test_the_parts_of_boxes_hold_just_their_points_outside_a_hole():
    random, is_integer = np.random.default_rng(0), np.array([True, False, False])
    points = np.array(list(itertools.product(range(5), *[np.arange(0, 4.1, 0.5)] * 2)))
    for _ in range(100):
        cells = np.sort(random.integers(0, 5, (3, 3, 2)), axis=2).astype(float)
        hole = np.sort(random.integers(0, 5, (3, 2)), axis=1) + random.choice([0.25, 1, INF], (3, 2)) * [
            -1,
            1,
        ]
        parts, sources = parts_outside(cells.copy(), hole, is_integer)

        def within(boxes, margin=0.0):
            return (
                (boxes[:, None, :, 0] + margin <= points) & (points <= boxes[:, None, :, 1] - margin)
            ).all(2)

        assert not (within(parts) & ~within(cells)[sources]).any()
        assert (within(parts).any(axis=0) | within(hole[None])[0] | ~within(cells).any(axis=0)).all()
        assert not (within(parts) & within(hole[None], 0.01)).any()
