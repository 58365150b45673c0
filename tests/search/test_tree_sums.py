"""Models over regression trees, against onnxruntime at every cell."""

import itertools
import pickle

import numpy as np
import pytest
from onnx.helper import make_node as node
from scipy.optimize import linprog
from support.surrogates import MODES, by_onnxruntime, file_of, random_trees, save

import ddlang
from ddlang.language.reader import read_text
from ddlang.runtime.state.identity import model_digest

pytestmark = pytest.mark.usefixtures("write")

#: Floats of either precision, so the cells are known without any rounding.
LEVELS = np.arange(1, 8) / 8
CELLS = np.array([*itertools.product(range(8), repeat=3)]) / 8
HEAD = 'use "f.onnx" as f; use "g.onnx" as g; set I = 1..3; var x[I] in [0, 1];'
F, G = "f(x[i] for i in I)", "g(x[i] for i in I)"


def two_ensembles(random, precision=np.float32, modes=MODES[:4]):
    for name in ("f.onnx", "g.onnx"):
        save(file_of([random_trees(random, 3, 12, 3, LEVELS, modes)], 3, precision), name)


def both_at(points):
    return [by_onnxruntime(points, name)[:, 0] for name in ("f.onnx", "g.onnx")]


def solved(text, **options):
    result = ddlang.parse(HEAD + text).solve(node_limit=20_000, **options)
    return result, result.solution and np.array([result[f"x[{i}]"] for i in (1, 2, 3)])


def assert_optimal(result, best):
    assert result.status == "optimal"
    assert result.bound <= best + 1e-5
    assert best - 1e-5 <= result.objective <= best + 2e-4 * abs(best) + 1e-5


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_is_that_of_enumeration_even_on_a_threshold(seed):
    """With strict tests beside weak ones, a threshold is a cell of its own."""
    random = np.random.default_rng(seed)
    two_ensembles(random, (np.float32, np.float64)[seed % 2])
    f, g = both_at(np.array([*itertools.product(np.arange(1, 16) / 16, repeat=3)]))
    text, values = [
        (f"minimize {F};", f),
        (f"minimize 2*{G} - {F};", 2 * g - f),
        (f"minimize {F}; subject to {G} >= 2;", np.where(g >= 2, f, np.inf)),
        (f"minimize {F}*{G};", f * g),
        (
            f"minimize (1 + {F})^2 + 1; subject to -1 <= {G} + {F} <= 0;",
            np.where(abs(f + g + 0.5) <= 0.5, (1 + f) ** 2 + 1, np.inf),
        ),
        (f"minimize max({F}, {G});", np.maximum(f, g)),
    ][seed // 2]
    result, x = solved(text)
    assert_optimal(result, values.min())
    assert not result.assumes
    at = np.flatnonzero(np.isclose(f, both_at([x])[0]) & np.isclose(g, both_at([x])[1]))
    assert len(at) and values[at[0]] == pytest.approx(result.objective, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_linear_costs_and_rows_give_the_best_of_a_linear_program_for_each_cell(seed):
    random = np.random.default_rng(seed)
    two_ensembles(random, modes=["LEQ", "GT"])
    f, g = both_at(CELLS + 1 / 16)
    costs, rows = np.round(4 * random.normal(size=3), 2), np.round(random.normal(size=(2, 3)), 2)
    sides, weight = np.round(rows @ random.random(3), 2) + 0.0137, seed % 3 > 0
    best = np.inf
    floors = weight * f + np.minimum(costs * CELLS, costs * (CELLS + 1 / 8)).sum(1)
    may_hold = (np.minimum(rows * CELLS[:, None], rows * (CELLS[:, None] + 1 / 8)).sum(2) <= sides).all(1)
    for k in np.argsort(floors):
        if floors[k] < best and may_hold[k] and (weight or g[k] <= -1):
            found = linprog(costs, rows, sides, bounds=np.add.outer(CELLS[k], [0, 1 / 8]))
            best = min(best, weight * f[k] + found.fun) if found.success else best

    def line(numbers):
        return " + ".join(f"({number:.4f})*x[{i}]" for i, number in enumerate(numbers, 1))

    text = f"minimize {F} + {line(costs)};" if weight else f"minimize {line(costs)}; subject to {G} <= -1;"
    result, x = solved(
        text + "".join(f"subject to {line(a)} <= {b:.4f};" for a, b in zip(rows, sides, strict=True))
    )
    assert_optimal(result, best)
    assert weight * both_at([x])[0][0] + costs @ x == pytest.approx(result.objective, abs=1e-5)
    assert weight or both_at([x])[1][0] <= -1


@pytest.mark.parametrize(
    ("arguments", "points"),
    [
        ("x[1], x[1], 0.5", [(a, a, 0.5) for a in np.arange(17) / 16]),
        (
            "n[1]/4, n[2]/8, 1 - n[3]/8",
            [(a / 4, b / 8, 1 - c / 8) for a, b, c in itertools.product(range(7), repeat=3)],
        ),
        ("n[1], z, x[3]", [*itertools.product(range(2), np.arange(17) / 16, np.arange(17) / 16)]),
    ],
)
def test_arguments_may_be_shared_constant_whole_or_unbounded(arguments, points):
    two_ensembles(np.random.default_rng(0), np.float64)
    result, _ = solved(f"var n[I] integer in [0, 6]; var z; minimize f({arguments});")
    assert_optimal(result, both_at(points)[0].min())


def test_one_input_and_a_curved_cost():
    save(file_of([random_trees(np.random.default_rng(0), 1, 9, 3, LEVELS, ["LEQ"])], 1))
    result = ddlang.parse('use "f.onnx" as f; var x in [0, 1]; minimize f(x) + 30*(x - 0.3)^2;').solve()
    ends = np.arange(8) / 8
    nearest = np.clip(0.3, ends, ends + 1 / 8)
    assert_optimal(result, (by_onnxruntime(ends[:, None] + 1 / 16)[:, 0] + 30 * (nearest - 0.3) ** 2).min())


def test_a_value_that_no_cell_has_is_infeasible():
    two_ensembles(np.random.default_rng(0), modes=["LEQ"])
    least = both_at(CELLS + 1 / 16)[0].min()
    assert solved(f"subject to {F} <= {least - 1e-3:.5f};")[0].status == "infeasible"


@pytest.mark.parametrize("cost", ["0", "(x[1] - x[2] + x[3])/100"])
def test_the_point_is_clear_of_the_thresholds(cost):
    scaler = node("Scaler", ["x"], ["s"], domain="ai.onnx.ml", offset=[0.37], scale=[3.1])
    for name in ("f.onnx", "g.onnx"):
        save(
            file_of([scaler, random_trees(np.random.default_rng(0), 3, 20, 3, LEVELS, ["LEQ"], "s")], 3), name
        )
    _, x = solved(f"minimize {F} + {cost};")
    moves = np.array([*itertools.product((-1, 0, 1), repeat=3)]) * (1e-2 if cost == "0" else 5e-7)
    assert np.ptp(both_at(x + moves)[0]) == 0


@pytest.mark.parametrize("technique", ["min-marginals", "thresholds", "LP tree"])
def test_no_technique_is_needed_for_a_valid_bound(technique):
    two_ensembles(np.random.default_rng(0), modes=["LEQ"])
    result = ddlang.parse(f"{HEAD} minimize {F};").solve(node_limit=150, disable=[technique])
    assert result.bound <= both_at(CELLS + 1 / 16)[0].min() + 1e-5 <= result.objective + 2e-5


def test_other_trees_are_another_model_and_the_same_travel_to_a_worker():
    two_ensembles(np.random.default_rng(0))
    first, again, other = (read_text(f"{HEAD} minimize {one};") for one in (F, F, G))
    assert model_digest(first) == model_digest(again) != model_digest(other)
    copy = pickle.loads(pickle.dumps(first.objective.payload))
    assert copy.evaluate(0.3, 0.4, 0.7) == pytest.approx(both_at([[0.3, 0.4, 0.7]])[0][0], abs=1e-5)
