"""Plunges and restarts lose no point: the tree's answers are held against enumeration."""

import itertools
import json

import numpy as np
import pytest

import ddlang
from ddlang.limits import watchdog
from ddlang.numerics.sums.lazy import loaded
from ddlang.search.engines.tree.plunges import plunger
from ddlang.tuning import thresholds

#: With these, only the tree's own splits can find a point or raise the bound.
ONLY_SPLITS = (
    "box search,chain diagram,stage diagram,tabu search,LP diving,diving,integer neighbourhoods,cover,"
    "multistart,fresh starts,start values,symmetry,Gomory cuts,rounding cuts"
)
COUNT = 7
GRID = np.array(list(itertools.product(range(-1, 3), repeat=COUNT)), float)


def knapsack(seed):
    """Its text, its optimum and a best point. The free slack makes the LP's proof need a nudge."""
    random = np.random.default_rng(seed)
    rows, costs = random.integers(-20, 60, (3, COUNT)), random.integers(10, 90, COUNT)
    sides, bends = random.integers(60, 200, 3), random.integers(-4, 9, COUNT)

    def weighted(weights, term):
        return " + ".join(f"{weight}*{term.format(k, (k + 1) % COUNT)}" for k, weight in enumerate(weights))

    text = "".join(f"var n{k} integer in [-1, 2];" for k in range(COUNT)) + "var slack in [0, inf];"
    text += "".join(
        f"subject to {weighted(row, 'n{0}')} <= {side} + slack;"
        for row, side in zip(rows, sides, strict=True)
    )
    text += (
        f"minimize ({weighted(bends, 'exp(n{0})')} + n0*n1 - ({weighted(costs, 'n{0}')}))/3 + 2*slack + 0.1;"
    )
    slacks = (GRID @ rows.T - sides).max(axis=1).clip(0)
    values = (np.exp(GRID) @ bends + GRID[:, 0] * GRID[:, 1] - GRID @ costs) / 3 + 2 * slacks + 0.1
    best = values.argmin()
    return text, values[best], {f"n{k}": GRID[best, k] for k in range(COUNT)} | {"slack": slacks[best]}


@pytest.mark.parametrize("is_watched", [False, True])
def test_plunges_reach_the_enumerated_optimum(is_watched, monkeypatch):
    monkeypatch.setattr(thresholds, "NODES_BEFORE_PLUNGES", 0)
    plunged = 0
    for seed in range(12):
        text, optimum, point = knapsack(seed)
        known = {"known_point": json.dumps(point)} if is_watched else {}
        result = ddlang.parse(text).solve(disable=ONLY_SPLITS, gap=1e-7, **known)
        assert result.status == "optimal"
        assert result.bound <= optimum + 1e-9 and result.objective == pytest.approx(optimum, rel=1e-6)
        plunged += result._statistics["plunges"].counts["nodes"] if "plunges" in result._statistics else 0
    assert plunged > 50


def test_a_plunge_keeps_to_the_node_limit_and_leaves_a_valid_bound(monkeypatch):
    """No sum of even numbers is odd, and splits alone take long to show that the least miss is 1."""
    monkeypatch.setattr(thresholds, "NODES_BEFORE_PLUNGES", 0)
    total = " + ".join(f"{2 * (50 + 7 * k * k % 43)}*z[{k}]" for k in range(1, 21))
    model = ddlang.parse(f"var z[1..20] binary; minimize abs({total} - 1401);")
    result = model.solve(disable=ONLY_SPLITS + ",congruences", node_limit=300)
    assert result.nodes == 300 and result._statistics["plunges"].counts["nodes"] > 100
    assert result.bound <= 1


def test_the_time_limit_waits_for_the_kernel_to_compile(monkeypatch):
    """If it were cut short it would never be cached, and each run with that limit would end there."""
    kernel, shields = plunger._kernel(), []
    compiled = kernel.load()
    monkeypatch.setattr(kernel, "_compiled", None)
    monkeypatch.setattr(kernel, "_compile", lambda: shields.append(watchdog.current()._shields) or compiled)
    monkeypatch.setattr(thresholds, "NODES_BEFORE_PLUNGES", 0)
    plunger._kernel.cache_clear()
    loaded.cache_clear()
    ddlang.parse(knapsack(0)[0]).solve(disable=ONLY_SPLITS, time_limit=100)
    assert shields == [1]
