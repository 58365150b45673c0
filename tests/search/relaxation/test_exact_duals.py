"""Over free variables, only duals that cancel exactly prove anything."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from support.models import solve_with

from ddlang.limits.clock import Clock
from ddlang.search.relaxation.exact_duals import prove_exactly
from ddlang.search.relaxation.layout import RowList


def planted_lp(seed):
    """Three rows a.x >= b meet at the optimum, as the cost is a positive sum of them. Two more are slack."""
    random = np.random.default_rng(seed)
    normals = random.integers(-9, 10, (5, 3)) + 30 * np.eye(5, 3, dtype=int)
    cost, sides = random.integers(20, 40, 3) @ normals[:3] + 1, random.integers(-99, 99, 5)
    duals = sympy.Matrix(normals[:3].T).solve(sympy.Matrix(cost))
    sides[3:] = -(10**4)
    rows = RowList()
    for normal, side in zip(normals.tolist(), sides.tolist(), strict=True):
        rows.add([0, 1, 2], normal, side, math.inf)
    least = Fraction(str(duals.dot(sides[:3].tolist())))
    return rows.compressed(), np.repeat(cost[:, None], 2, 1) * 1.0, np.array([*duals, 0, 0], float), least


def prove(rows, cost, duals, is_active=False):
    box = np.array([[-math.inf, math.inf]] * 3)
    return prove_exactly(rows, box, cost, duals, np.full(5, is_active), Clock(), 1.0)


@pytest.mark.parametrize("seed", range(20))
def test_rough_duals_are_mended(seed):
    rows, cost, duals, least = planted_lp(seed)
    bound, mended, reduced = prove(rows, cost, duals * [1 + 1e-7, 1, 1 - 1e-8, 1, 1])
    assert least - Fraction(1, 10**9) <= Fraction(bound) <= least
    assert mended == pytest.approx(duals, rel=1e-15) and not reduced.any()


@pytest.mark.parametrize("is_active", [False, True])
def test_no_duals_prove_too_much(is_active):
    bounds = []
    for seed in range(200):
        rows, cost, duals, least = planted_lp(seed % 10)
        random = np.random.default_rng(seed)
        guess = (duals + random.normal(size=5)) * (random.random(5) < 0.8)
        if (proof := prove(rows, cost, guess, is_active)) is not None:
            bounds.append(Fraction(proof[0]) - least)
    assert len(bounds) > 50 and max(bounds) <= 0


def test_a_rounded_coefficient_cannot_be_cancelled():
    rows, cost, duals, _ = planted_lp(0)
    rows.errors[0] = 1e-17
    assert prove(rows, cost, duals) is None


def test_a_fit_whose_best_points_form_a_line():
    """Only a + c matters, and the best line passes through two of the points."""
    points = [(0.3, 1.1), (1.7, 2.9), (2.3, 2.2), (3.1, 7.7), (4.9, 5.3), (6.1, 7.9), (7.3, 7.1)]
    terms = " + ".join(f"abs({t}*a + b + {t}*c - {y})" for t, y in points)
    least = min(
        sum(abs(u + (v - u) * (t - r) / (s - r) - y) for t, y in points)
        for (r, u), (s, v) in itertools.combinations(points, 2)
    )
    result = solve_with("LP tree", f"var a; var b; var c; minimize {terms};", node_limit=20)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-4))
    assert result.bound <= least + 1e-12


def test_rows_in_free_variables_that_contradict_each_other():
    """Three times the first row and seven times the second add up to the third."""
    text = """var x; var y; var z; minimize exp(x) + y^2;
        subject to a: 0.1*x + 0.7*y - 0.3*z >= 1;
        subject to b: 0.3*x - 0.1*y + 0.7*z >= 1;
        subject to c: 2.4*x + 1.4*y + 4*z <= 9.9;"""
    assert solve_with("LP tree", text, node_limit=5).status == "infeasible"
