"""The diagram over a chain of terms, against enumeration of its grid."""

import itertools

import numpy as np
import pytest

from ddlang.compiler.ir.sums import flattened, variables_under
from ddlang.compiler.program import compile_problem
from ddlang.diagrams.chain.layers import Grid, shortest_paths, vertex_weights
from ddlang.diagrams.chain.plan import plan_chain, plan_layers
from ddlang.language.reader import read_text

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
def test_paths_through_each_label_agree_with_enumeration(supports):
    random, sizes = np.random.default_rng(1), [3, 2, 4, 3, 2]
    weights = [random.integers(-9, 9, [sizes[v] for v in support]).astype(float) for support in supports]
    totals = np.zeros(sizes)
    for labels in itertools.product(*map(range, sizes)):
        totals[labels] = sum(w[tuple(labels[v] for v in s)] for w, s in zip(weights, supports, strict=True))
    lengths, path = shortest_paths(plan_layers(supports), supports, weights)
    for variable in range(5):
        others = tuple(axis for axis in range(5) if axis != variable)
        assert lengths[variable].tolist() == totals.min(axis=others).tolist()
    assert totals[tuple(path[variable] for variable in range(5))] == totals.min()


def test_a_shuffled_chain_keeps_two_variables_in_play():
    order = np.random.default_rng(2).permutation(30).tolist()
    layers = plan_layers([sorted(pair) for pair in itertools.pairwise(order)])
    assert max(len(layer.axes) for layer in layers) == 2


def test_a_dense_sum_fits_only_if_its_variables_have_few_values():
    pairs = list(itertools.combinations(range(12), 2))
    assert plan_chain(pairs, ENDLESS) is None
    assert len(plan_chain(pairs, [2] * 12).layers) == 12


def test_interpolated_weights_stay_below_the_term_and_approach_it_with_the_square_of_the_cell():
    program = compile_problem(
        read_text("var x in [-2, 2]; var y in [-2, 2]; minimize sin(x*y) + tanh(x - y);")
    )
    objective = program.nodes[program.objective]
    term = program.bounder_of(flattened(objective), variables_under(objective))
    errors = []
    for count in (16, 64):
        ends = np.linspace(-2, 2, count + 1)
        weights = vertex_weights(term, [Grid(np.stack([ends[:-1], ends[1:]], axis=1))] * 2, 1)
        x, y = np.meshgrid(*[(ends[:-1] + ends[1:]) / 2] * 2, indexing="ij")
        at_centres = (weights[:-1, :-1] + weights[1:, :-1] + weights[:-1, 1:] + weights[1:, 1:]) / 4
        errors.append(np.sin(x * y) + np.tanh(x - y) - at_centres)
        assert errors[-1].min() >= 0
    assert errors[1].max() < errors[0].max() / 10
