"""A run that stays open still ends at a good point. Each is stopped by counted work, so it repeats."""

import itertools
import sys
import time

import numpy as np
import pytest
from scipy import optimize

import ddlang
from ddlang.compiler.program import compile_problem
from ddlang.functions import native
from ddlang.limits.clock import Clock
from ddlang.search.core.interior import uno
from ddlang.search.exploration.fresh_starts import FreshStarts
from ddlang.search.options import Options
from ddlang.search.portfolio import make_context

UNIT_FRACTIONS = """var a integer in [1, inf]; var b integer in [1, inf]; var c integer in [1, inf];
    maximize c; subject to 1/a + 1/b + 1/c == {};"""


@pytest.fixture
def solve_for(monkeypatch):
    def solve(work, text):
        """Analysing the poles takes long, and finds no bound on these models."""
        monkeypatch.setattr(Clock, "work_limit", work)
        return ddlang.parse(text).solve(disable="term analysis")

    return solve


def context_of(text):
    native.forget_failures()  # As a solve does first: an earlier test's may have been cut short.
    return make_context(compile_problem(ddlang.parse(text)._problem), Options(), Clock())


def weibull(data, ranges):
    """The model and its maximum. The best scale has a closed form, which leaves one equation."""
    x = np.array(data)
    k = optimize.brentq(lambda k: 1 / k + np.log(x).mean() - x**k @ np.log(x) / (x**k).sum(), 0.1, 20)
    s = (x**k).mean() ** (1 / k)
    terms = " + ".join(f"log(k/s) + (k - 1)*log({v}/s) - ({v}/s)^k" for v in data)
    best = (np.log(k / s) + (k - 1) * np.log(x / s) - (x / s) ** k).sum()
    return f"var k in {ranges}; var s in {ranges}; maximize {terms};", best


@pytest.mark.parametrize("unit", [1e-9, 1, 1e7])
def test_the_interior_point_method_is_blind_to_the_units_of_rows(unit):
    # Each pair is best at x = y = sqrt(i), by the means, and no row binds at the start.
    context = context_of(
        "set I = 1..30; var x[I] in [0.1, 9]; var y[I] in [0.1, 9];"
        "maximize sum(log(x[i]*y[i] + 1) for i in I);"
        f"subject to disc[i in I]: {unit}*(x[i]^2 + y[i]^2) <= {unit}*2*i;"
    )
    context.primal.descend(np.full(60, 0.5))
    assert context.clock.statistics()["other"].counts["steps"] > 0
    assert -context.primal.best_value == pytest.approx(np.log(np.arange(2, 32)).sum(), rel=1e-5)


@pytest.mark.parametrize("pairs", [30, 310], ids=["dense", "sparse"])
def test_a_descent_needs_no_unopy(pairs, monkeypatch, request):
    monkeypatch.setitem(sys.modules, "unopy", None)
    uno.cache_clear()
    request.addfinalizer(uno.cache_clear)
    context = context_of(
        f"set I = 1..{pairs}; var x[I] in [0.1, 30]; var y[I] in [0.1, 30];"
        "maximize sum(log(x[i]*y[i] + 1) for i in I); subject to disc[i in I]: x[i]^2 + y[i]^2 <= 2*i;"
    )
    context.primal.descend(np.full(2 * pairs, 0.5))
    assert uno() is None
    assert -context.primal.best_value == pytest.approx(np.log(np.arange(2, pairs + 2)).sum(), rel=1e-5)


@pytest.mark.parametrize("start", [(2.8, 12.4), (10, 25)])
def test_a_descent_is_not_drawn_to_a_pole_on_a_bound(start):
    text, best = weibull((2, 5), "[0, 100]")
    primal = context_of(text).primal
    primal.descend(np.array(start, float))
    assert -primal.best_value == pytest.approx(best, rel=1e-6)


def test_a_fresh_start_goes_on_after_the_objective_has_shrunk_by_many_magnitudes():
    # Both parts are least at x = y = 2, and the middle of the box has a value of 1e41.
    context = context_of("var x in [0, 100]; var y in [0, 100]; minimize cosh(x + y - 4) + (x - y)^2;")
    explorer = FreshStarts(context, np.random.default_rng(0))
    for _ in range(2):
        explorer.explore()
    assert context.primal.best_value == pytest.approx(1, rel=1e-6)


def test_a_fresh_start_rounds_the_integers_only_after_a_descent():
    # Each unit earns 1 if it sells in its dear hour, or is paid 1 to buy in a cheap one.
    context = context_of(
        "set I = 1..8; var buy[I] in [0, 1]; var sell[I] in [0, 1]; var on[I] binary;"
        "maximize sum((-1)^i*(sell[i]^2 - buy[i]^2) for i in I);"
        "subject to a[i in I]: buy[i] <= on[i]; subject to b[i in I]: sell[i] <= 1 - on[i];"
    )
    FreshStarts(context, np.random.default_rng(0)).explore()
    assert -context.primal.best_value == pytest.approx(8, rel=1e-6)


def test_a_likelihood_with_bounds_of_zero_ends_at_its_maximum(solve_for):
    text, best = weibull((120, 340, 410, 95), "[0, inf]")
    assert solve_for(0.15, text).objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("parts", [1, 2])
def test_an_endless_range_does_not_hide_the_small_solutions(parts, solve_for):
    # The least of the three is at most 3*parts, and that bounds the others well below 60.
    triples = itertools.product(range(1, 60), repeat=3)
    best = max(c for a, b, c in triples if parts * (a * b + b * c + a * c) == a * b * c)
    assert solve_for(0.35, UNIT_FRACTIONS.format(f"1/{parts}")).objective == best


def test_exploration_repeats_however_fast_the_clock_goes(solve_for, monkeypatch):
    def run():
        result = solve_for(0.3, "var k in [0, 9]; var s in [0, 9]; maximize log(k/s) + k*log(2/s) - (2/s)^k;")
        parts = [result._statistics[name] for name in ("fresh starts", "finite boxes")]
        return result.nodes, result.solution, [(part.work, part.counts["better"]) for part in parts]

    usual, real_time = run(), time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: 300 * real_time())
    assert run() == usual


def test_a_fresh_start_reaches_a_basin_far_out():
    # In u = log(x) this is a tilted double well, with a ridge near x = 1100 and a zero at u = 14.
    text = "var x in [1, inf]; minimize (log(x) - 14)^2*(log(x)^2 + 1);"
    clock = Clock()
    context = make_context(compile_problem(ddlang.parse(text)._problem, clock=clock), Options(), clock)
    starts = FreshStarts(context, np.random.default_rng(0))
    for _ in range(12):
        starts.explore()
    assert context.primal.best_value < 1e-3
