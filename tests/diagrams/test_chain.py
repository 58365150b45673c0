"""The exact diagram over small integers, against enumeration."""

import itertools

import numpy as np
import pytest

import ddlang
from ddlang.diagrams.chain import plan_chain, plan_layers, shortest_path

ENDLESS = [np.inf] * 40


@pytest.mark.parametrize(
    "supports",
    [
        [(0, 1), (1, 2), (2, 3), (3, 4)],
        [(0, 1), (1, 2), (2, 3), (0, 3), (4,)],
        [(0, 3), (1, 3), (2, 3), (3, 4)],
        [(0, 1, 2), (1, 2, 3), (2, 3, 4), (1,)],
    ],
)
def test_the_shortest_path_agrees_with_enumeration(supports):
    random, sizes = np.random.default_rng(1), [3, 2, 4, 3, 2]
    weights = [random.integers(-9, 9, [sizes[v] for v in support]).astype(float) for support in supports]
    totals = np.zeros(sizes)
    for labels in itertools.product(*map(range, sizes)):
        totals[labels] = sum(w[tuple(labels[v] for v in s)] for w, s in zip(weights, supports, strict=True))
    length, path = shortest_path(plan_layers(supports), supports, weights)
    assert totals[tuple(path[variable] for variable in range(5))] == totals.min() == length


def test_a_shuffled_chain_keeps_two_variables_in_play():
    order = np.random.default_rng(2).permutation(30).tolist()
    layers = plan_layers([sorted(pair) for pair in itertools.pairwise(order)])
    assert max(len(layer.axes) for layer in layers) == 2


def test_a_dense_sum_fits_only_if_its_variables_have_few_values():
    pairs = list(itertools.combinations(range(12), 2))
    assert plan_chain(pairs, ENDLESS) is None
    assert len(plan_chain(pairs, [2] * 12)) == 12


def test_a_band_of_products_in_binaries_is_solved_in_one_pass():
    random, pairs = (
        np.random.default_rng(3),
        [(i, j) for i in range(16) for j in range(i + 1, min(16, i + 12))],
    )
    weights = random.integers(-9, 10, len(pairs))
    total = " + ".join(f"{w}*x[{i}]*x[{j}]" for w, (i, j) in zip(weights, pairs, strict=True))
    text = f"var x[0..15] binary; minimize {total}; subject to x[3] + x[4] + x[5] <= 1;"
    result = ddlang.parse(text).solve(disable="LP tree, stage diagram, block diagram, polynomials")
    x = (np.arange(2**16)[:, None] >> np.arange(16)) & 1
    x = x[x[:, 3:6].sum(axis=1) <= 1]
    best = sum(w * x[:, i] * x[:, j] for w, (i, j) in zip(weights, pairs, strict=True)).min()
    assert (result.status, result.objective, result.nodes) == ("optimal", best, 1)
