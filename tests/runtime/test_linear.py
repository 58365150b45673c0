"""Linear models that go straight to HiGHS. Each random one is built around a best point and its duals."""

import json
from fractions import Fraction
from random import Random

import numpy as np
import pytest

import ddlang
from ddlang.compiler import linear as matrices
from ddlang.search.relaxation.whole_lp import WholeLp
from ddlang.tuning import thresholds

STOCK = """param T = 300; var buy[1..T] in [0, 3]; var stock[0..T] in [0, 10];
    minimize 5 + sum((1 + 0.5*mod(t, 2))*buy[t] for t in 1..T);
    subject to balance[t in 1..T]: stock[t] == stock[t-1] + 0.8*buy[t] - 1;
    subject to begin: stock[0] == 1;"""
#: Each even hour buys at 1 for itself and the next. The first hour is in stock.
LEAST_COST = 5 + 299 / 0.8


@pytest.fixture
def at_any_size(monkeypatch):
    monkeypatch.setattr(thresholds, "LONG_LINEAR_MODEL", 0)


def is_direct(result):
    return "linear programs" in result._statistics and "start values" not in result._statistics


def planted(seed):
    """The text, and the exact optimum."""
    random = Random(seed)
    bottoms = random.choice(([1], [1, 10, 100], [1, 3, 7, 10]))

    def number(least=-9):
        return Fraction(random.randint(least, 9), random.choice(bottoms))

    point = [number() for _ in range(random.randint(2, 9))]
    lines, cost = [], []
    for j, x in enumerate(point):
        cost.append(reduced := random.choice((0, number())))
        lower = x if reduced > 0 else random.choice((x, x - number(0), "-inf"))
        upper = x if reduced < 0 else random.choice((x + number(0), "inf", "inf"))
        lines.append(f"var x{j} in [{lower}, {upper}];")
    for _ in range(random.randint(1, 9)):
        scale = Fraction(10) ** random.choice((0, 0, 0, -3, 4))
        row = [scale * random.choice((0, number())) for _ in point]
        dual, side = random.choice((0, number())) / scale, sum(a * x for a, x in zip(row, point, strict=True))
        way = 1 if dual > 0 or (not dual and random.random() < 0.5) else -1
        relation = random.choice(("==", ">=" if way > 0 else "<=", ">=" if way > 0 else "<="))
        side -= 0 if dual or relation == "==" else way * number(0)
        lines.append(f"subject to {' + '.join(f'({a})*x{j}' for j, a in enumerate(row))} {relation} {side};")
        cost = [c + dual * a for c, a in zip(cost, row, strict=True)]
    sense, unit, shift = random.choice((1, -1)), Fraction(10) ** random.choice((0, 0, -5, 6)), number()
    terms = " + ".join(f"({c})*x{j}" for j, c in enumerate(cost))
    lines.append(f"{'minimize' if sense > 0 else 'maximize'} ({sense * unit})*({terms} + ({shift}));")
    return (
        "\n".join(lines),
        sense,
        sense * unit * (shift + sum(c * x for c, x in zip(cost, point, strict=True))),
    )


def test_no_bound_of_a_random_linear_model_passes_its_optimum(at_any_size):
    direct = 0
    for seed in range(60):
        text, sense, best = planted(seed)
        result = ddlang.parse(text).solve(node_limit=5)
        assert result.status not in ("infeasible", "unbounded"), text
        assert result.bound is None or sense * Fraction(result.bound) <= sense * best, text
        if result.status == "optimal":
            assert result.objective == pytest.approx(float(best), rel=1e-4, abs=1e-6), text
        direct += is_direct(result)
    assert direct >= 45


def test_a_long_linear_model_has_its_duals_and_progress_without_a_search():
    states = []
    result = ddlang.parse(STOCK).solve(progress=states.append)
    assert is_direct(result) and result.status == "optimal"
    assert LEAST_COST - 1e-8 <= result.bound <= LEAST_COST == pytest.approx(result.objective, 1e-12)
    assert result.rows["balance[2]"].dual == pytest.approx(-1 / 0.8)
    assert states[-1].objective == result.history[-1].objective == result.objective


@pytest.mark.parametrize("flags", [("--disable", "linear-programs"), ("--checkpoint", "{}/saved")])
def test_the_search_takes_over_where_it_is_asked_for(command, write, tmp_path, flags):
    model = write("stock.ddm", STOCK.replace("300", "200"))
    done = command("run", model, "--json", "--stats", *(flag.format(tmp_path) for flag in flags))
    assert json.loads(done.stdout)["objective"] == pytest.approx(5 + 199 / 0.8, 1e-4)
    assert "linear programs" not in done.stderr


def test_a_run_that_is_stopped_at_its_first_report_is_interrupted():
    assert ddlang.parse(STOCK).solve(progress=lambda _: True).status == "interrupted"


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x in [0, 1]; var y in [0, 1]; minimize x + 1; subject to x + y >= 2 + 1e-11;", "infeasible"),
        ("var x in [0, 1]; var y in [2, 1]; minimize x + y;", "infeasible"),
        ("var x in [0, inf]; var y in [0, inf]; maximize x; subject to x - y <= 1;", "unbounded"),
        ("var x in [0, inf]; var y in [1, 2]; minimize y - 1e-13*x; subject to x >= y;", "unbounded"),
    ],
)
def test_what_has_no_optimum_is_left_to_the_search(at_any_size, text, status):
    assert ddlang.parse(text).solve().status == status


def test_wrong_duals_prove_nothing(at_any_size, monkeypatch):
    monkeypatch.setattr(WholeLp, "solve", lambda self: np.array([3.0, 3.0]))
    monkeypatch.setattr(WholeLp, "_duals", lambda self: np.array([3.0]))
    text = "var x in [0, 5]; var y in [0, 5]; minimize x + 2*y; subject to x + y >= 3;"
    assert ddlang.parse(text).solve().objective == pytest.approx(3)


def test_the_audit_refuses_a_matrix_that_is_not_the_model(at_any_size, monkeypatch):
    def with_more_demand(coefficients, constant):
        return in_floats(coefficients, 2 * constant)

    in_floats = matrices.in_floats
    monkeypatch.setattr(matrices, "in_floats", with_more_demand)
    text = "var x in [0, 9]; var y in [0, 9]; minimize x + 2*y; subject to x + y >= 3;"
    assert ddlang.parse(text).solve().objective == pytest.approx(3)
