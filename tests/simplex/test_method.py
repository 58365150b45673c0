"""The simplex kernel agrees with SciPy's solver, from any basis, and needs no help to do so."""

import math

import numpy as np
import pytest
from scipy import optimize, sparse

from ddlang.limits.clock import Clock
from ddlang.numerics.sparse import Rows
from ddlang.search.relaxation.lp import Lp
from ddlang.tuning import thresholds


def random_lp(random, width, height):
    """Small whole numbers make ties, repeated rows and degenerate vertices likely."""
    matrix = random.integers(-3, 4, (height, width)) * (random.random((height, width)) < 4 / width)
    matrix[-1] = matrix[0]
    box = np.sort(random.integers(-4, 5, (width, 2))).astype(float)
    levels = matrix @ np.rint(random.uniform(*box.T))
    slack = random.choice([0, 0, 1, 5, math.inf], (height, 2))
    return matrix.astype(float), levels[:, None] + slack * [-1, 1], box


def load(lp, matrix, sides, box, basis=None):
    rows = sparse.csr_array(matrix)
    lp.load(Rows(rows.indptr, rows.indices, rows.data, 0 * rows.data, sides), box, np.zeros(len(box)), basis)


def least(matrix, sides, box, cost):
    found = optimize.milp(cost, constraints=(matrix, *sides.T), bounds=box.T, options={"presolve": False})
    return {0: found.fun, 2: math.inf, 3: -math.inf}[found.status]


def bound(lp, cost, cutoff=math.inf):
    return lp.minimize(np.repeat(cost[:, None], 2, axis=1), cutoff).bound


@pytest.mark.parametrize(("width", "height"), [(3, 4), (12, 30), (40, 25), (150, 400)])
def test_it_follows_changes_to_costs_ranges_and_rows(width, height):
    random, clock, infeasible = np.random.default_rng(width), Clock(), 0
    for _ in range(8):
        (matrix, sides, box), lp, basis = random_lp(random, width, height), Lp(clock), None
        for _ in range(4):
            load(lp, matrix, sides, box, basis)
            for cost in random.integers(-3, 4, (2, width)).astype(float):
                expected = least(matrix, sides, box, cost)
                assert expected - 1e-5 <= bound(lp, cost) <= expected + 1e-7
            infeasible += expected == math.inf
            basis, column = lp.basis(), random.integers(width)
            box[column, random.integers(2)] = box[column].mean()
            matrix[random.integers(height)] *= random.uniform(0.8, 1.2, width)
    assert 0 < infeasible < 32
    assert clock.statistics()["LP solves"].counts.get("by HiGHS", 0) <= 1


def test_a_basis_of_nonsense_is_mended():
    random = np.random.default_rng(0)
    for _ in range(30):
        (matrix, sides, box), lp, cost = random_lp(random, 20, 30), Lp(Clock()), random.normal(size=20)
        load(lp, matrix, sides, box, random.integers(-1, 3, 50).astype(np.int8))
        assert bound(lp, cost) == pytest.approx(least(matrix, sides, box, cost), abs=1e-6)


def test_a_cutoff_ends_the_steps_early_with_a_bound_above_it():
    random, pivots = np.random.default_rng(1), [0, 0]
    for _ in range(10):
        (matrix, sides, box), cost = random_lp(random, 60, 80), random.normal(size=60)
        expected = least(matrix, sides, box, cost)
        cutoff = expected - 0.3 * (expected - np.sort(cost[:, None] * box)[:, 0].sum())
        for k, limit in enumerate((cutoff, math.inf)):
            lp = Lp(clock := Clock())
            load(lp, matrix, sides, box, np.r_[np.where(cost > 0, 1, -1), np.zeros(80)].astype(np.int8))
            assert cutoff < bound(lp, cost, limit) <= expected + 1e-7
            pivots[k] += clock.statistics()["LP solves"].counts["pivots"]
    assert pivots[0] < pivots[1]


def test_highs_starts_a_large_lp_and_hands_over_its_basis(monkeypatch):
    monkeypatch.setattr(thresholds, "MOST_COLD_CONSTRAINTS", 0)
    random, clock = np.random.default_rng(2), Clock()
    (matrix, sides, box), lp, cost = random_lp(random, 40, 60), Lp(clock), random.normal(size=40)
    load(lp, matrix, sides, box)
    found = [bound(lp, cost)]
    load(lp, matrix, sides, box, lp.basis())
    assert [*found, bound(lp, cost)] == pytest.approx([least(matrix, sides, box, cost)] * 2, abs=1e-6)
    assert clock.statistics()["LP solves"].counts == {"calls": 2, "by HiGHS": 1, "pivots": 0}


def test_a_column_that_may_grow_for_free_does_not_spoil_the_proof():
    # The least 0.1*x + 0.3*y with 0.7*x + 0.9*y >= 1 is 1/7. Nothing keeps z >= 0.3*x from growing.
    matrix, sides = np.array([[0.7, 0.9, 0], [-0.3, 0, 1]]), np.array([[1, math.inf], [0, math.inf]])
    load(lp := Lp(Clock()), matrix, sides, np.array([[0, math.inf]] * 3))
    assert 1 / 7 - 1e-7 <= bound(lp, np.array([0.1, 0.3, 0])) <= 1 / 7
    assert lp.minimize(np.array([[0.0, 0.0], [0.0, 0.0], [-1.0, -1.0]])).is_unbounded
