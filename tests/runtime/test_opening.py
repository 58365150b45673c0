"""The point that a very long model gets before it is compiled."""

import math

import numpy as np
import pytest

import ddlang
from ddlang.compiler.uncompiled import LiteralRows, TooEntangled
from ddlang.search.core import projection
from ddlang.tuning import thresholds

STORE = """set H = 1..12; var buy[H] in [0, 4]; var on[H] binary; var stock[0..12] in [0, 9];
    minimize sum((2 + mod(t, 3))*buy[t] + on[t]/10 for t in H);
    subject to level[t in H]: stock[t] == stock[t-1] + buy[t]*(1 - buy[t]/20) - 1;
    subject to needs[t in H]: buy[t] <= 4*on[t]; subject to begin: stock[0] == 2;"""


@pytest.fixture(autouse=True)
def at_any_size(monkeypatch):
    monkeypatch.setattr(thresholds, "VERY_LONG_MODEL", 0)


def test_a_run_that_is_stopped_at_its_first_point_has_that_point_and_no_bound():
    result = ddlang.parse(STORE.replace("12", "200")).solve(
        progress=lambda state: state.objective is not None
    )
    assert (result.status, result.bound, result.nodes) == ("interrupted", None, 0)
    buy, on, stock = result["buy"], result["on"], result["stock"]
    assert result.objective == pytest.approx(sum((2 + t % 3) * buy[t] + on[t] / 10 for t in buy))
    for t, x in buy.items():
        assert stock[t] == pytest.approx(stock[t - 1] + x * (1 - x / 20) - 1, abs=1e-12)
        assert 0 <= x <= 4 * on[t]


def test_the_search_starts_from_that_point():
    result = ddlang.parse(STORE).solve(node_limit=0)
    assert result._statistics["first point"].counts["better"] == 1
    assert result.bound < result.objective <= result.history[0].objective


@pytest.mark.parametrize("row", ["x*y >= 4.0000001", "sqrt(x - 3) >= y", "x/(y - y) >= y"])
def test_an_infeasible_model_gets_none(row):
    model = ddlang.parse(f"var x in [0, 2]; var y in [0, 2]; minimize x; subject to {row};")
    result = model.solve()
    assert result.status == "infeasible" and all(state.objective is None for state in result.history)


def test_the_rows_as_typed_have_their_true_gradients():
    text = "var x; var y; let u = x*y; maximize u + exp(u); subject to u*x <= y; subject to y == 1;"
    rows = LiteralRows(ddlang.parse(text)._problem)
    values, entries = rows.at(np.array([2.0, 0.5]))
    jacobian = np.zeros((3, 2))
    np.add.at(jacobian, (rows.rows, rows.columns), entries)
    assert values == pytest.approx([1.5, -0.5, -1 - math.e])
    assert jacobian == pytest.approx(np.array([[2, 3], [0, 1], [-(1 + math.e) / 2, -2 * (1 + math.e)]]))


def test_rows_that_all_share_one_long_sum_are_left_to_the_compiler():
    text = (
        "set K = 1..400; var x[K] in [0, 1]; let s = sum(x[k] for k in K); subject to r[k in K]: s*x[k] <= 1;"
    )
    with pytest.raises(TooEntangled):
        LiteralRows(ddlang.parse(text)._problem)


def test_a_slow_linear_program_cannot_take_the_time_of_the_search(monkeypatch):
    allowed, run = [], projection.run_within
    monkeypatch.setattr(projection, "run_within", lambda highs, s: allowed.append(s) or run(highs, s))
    ddlang.parse("var x in [0, 3]; var y in [0, 3]; minimize x + y; subject to x*y >= 1;").solve(
        time_limit=600
    )
    assert allowed[0] <= 1
