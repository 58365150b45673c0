"""The default absolute gap: it hides no better fit to faint data, and still closes an optimum of 0."""

import json

import numpy as np
import pytest
from support.models import solve_with

import ddlang
from ddlang.runtime import solve as running
from ddlang.search.core.gap import DefaultGap

TIMES, TONE = np.array([0.3, 0.7, 1.2, 1.9, 2.3]), np.array([41, -46, 33, 20, -9])


def least_squares_of_tone(has_offset):
    """The amplitude and the offset are linear, so a fine scan of the frequency finds the best fit."""
    waves = np.sin(np.linspace(1, 10, 200_001)[:, None] * TIMES)
    waves, tone = (one - has_offset * one.mean(axis=-1, keepdims=True) for one in (waves, TONE))
    return float((tone @ tone - np.maximum(waves @ tone, 0) ** 2 / (waves**2).sum(axis=1)).min())


@pytest.mark.parametrize(("exponent", "offset"), [(-5, ""), (-8, ""), (-11, ""), (-6, "+ c - 3")])
def test_a_fit_to_faint_data_is_the_best_one(exponent, offset):
    squares = [f"(a*sin({t}*w) {offset} - ({y}e{exponent}))^2" for t, y in zip(TIMES, TONE, strict=True)]
    text = f"var a in [0, 1]; var w in [1, 10]; var c in [2, 4]; minimize {' + '.join(squares)};"
    result = ddlang.parse(text).solve(node_limit=10_000)
    assert result.status == "optimal"
    best = least_squares_of_tone(bool(offset)) * 100.0**exponent
    assert result.objective == pytest.approx(best, rel=2e-4, abs=0)


@pytest.mark.parametrize(
    "objective", ["x*sin(x) + y*sin(y) - x*y", "(x - 0.3)^4 + (x*y - 0.1)^2", "x^4 + y^4 + x^2*y^2 - x^3*y"]
)
def test_an_optimum_of_0_takes_about_as_many_nodes_as_with_the_widest_gap(objective):
    model = ddlang.parse(f"var x in [-1, 1.5]; var y in [-1, 1.3]; minimize {objective};")
    result = model.solve(node_limit=100_000)
    assert result.status == "optimal" and result.bound <= 0 <= result.objective + 1e-15
    assert result.nodes <= 1.5 * model.solve(abs_gap=1e-6).nodes


@pytest.mark.parametrize(
    "text",
    [
        "var x; var y in [0, inf]; var z in [-inf, 2]; minimize z + y/10; subject to x - y + 2 >= log(2*z);",
        "var x in [1, inf]; minimize 1/sqrt(x);",
    ],
)
def test_an_infimum_of_0_that_no_point_attains_is_closed(text):
    result = ddlang.parse(text).solve(node_limit=1000)
    assert result.closed_by == "absolute" and result.bound <= 0 < result.objective <= 1e-6


def test_closed_by_names_the_gap():
    model = ddlang.parse("var x in [-1, 2]; var y in [-1, 2]; minimize x*sin(x) + y*sin(y) - x*y;")
    results = [model.solve(abs_gap=50), model.solve(gap=1e-3, abs_gap=0, node_limit=1)]
    results.append(ddlang.parse("var x in [1, 2]; minimize x;").solve())
    assert [json.loads(one.to_json())["closed_by"] for one in results] == ["absolute", None, "relative"]


@pytest.mark.parametrize("engine", ["box search", "LP tree", "stage diagram", "block diagram", "default"])
def test_a_search_goes_on_when_its_last_point_narrows_the_gap(engine, monkeypatch):
    terms = " + ".join(f"sin({k + 2}*x{k})*x{k}" for k in range(4))
    text = "".join(f"var x{k} in [0, 3];" for k in range(4))
    text += f"minimize {terms} + x0*x1/9 + x1*x2/9 + x2*x3/9;" if engine == "stage diagram" else ""
    text += "" if "minimize" in text else f"minimize {terms}; subject to x0 + x1 + x2 + x3 <= 5;"
    gaps, search, bounds = [0.5], running._search, []

    def search_then_narrow(run, report):
        status, incumbent = search(run, report), run.context.incumbent
        bounds.append(run.bound)
        if gaps[-1] == 0.5:
            gaps.append(1e-3)
            incumbent._move_to(incumbent.point, incumbent.check)
        return status

    monkeypatch.setattr(DefaultGap, "near", lambda *_: gaps[-1])
    monkeypatch.setattr(running, "_search", search_then_narrow)
    result = solve_with(engine, text, gap=0, node_limit=20_000)
    assert result.status == "optimal"
    assert bounds[0] < result.objective - 1e-3 <= result.bound
