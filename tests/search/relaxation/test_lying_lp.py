"""The LP solver's answers are hints. Whatever it says, no feasible point is lost."""

import json
import math

import numpy as np
import pytest
from support.models import judge, random_case, solve_with

from ddlang.search.relaxation import lp
from ddlang.simplex.method import CUT_OFF, FAILED, INFEASIBLE, OPTIMAL, UNBOUNDED

#: The outcome that is claimed, or None for the true one, and what becomes of the levels and the duals.
LIES = {
    "random duals": (None, None, lambda y, random: random.normal(size=len(y))),
    "scaled duals": (None, None, lambda y, _: 1.5 * y),
    "flipped duals": (None, None, lambda y, _: -y),
    "huge duals": (None, None, lambda y, _: 1e308 * np.sign(y)),
    "NaN duals": (None, None, lambda y, _: np.where(y < 0, math.nan, y)),
    "random point": (None, lambda x, random: random.normal(size=len(x)), None),
    "NaN point": (None, lambda x, _: x + math.nan, None),
    "made-up ray": (INFEASIBLE, None, lambda y, random: random.uniform(-1, 1, len(y))),
    "no ray": (INFEASIBLE, None, lambda y, _: 0 * y),
    "huge ray": (INFEASIBLE, None, lambda y, random: 1e308 * random.uniform(-1, 1, len(y))),
    "NaN ray": (INFEASIBLE, None, lambda y, _: y + math.nan),
    "error": (FAILED, None, None),
    "unbounded": (UNBOUNDED, None, None),
    "cut off": (CUT_OFF, None, None),
    "always optimal": (OPTIMAL, None, None),
}


class Liar:
    """Stands between the solver and both simplex codes, and bends this share of the answers."""

    def __init__(self, lie, share):
        self._lie, self._share, self._random, self.count = LIES[lie], share, np.random.default_rng(0), 0

    def bent(self, simplex, outcome):
        if self._random.random() >= self._share:
            return outcome
        self.count += 1
        for values, bend in zip((simplex.levels, simplex.duals), self._lie[1:], strict=True):
            values[:] = bend(values, self._random) if bend else values
        return outcome if self._lie[0] is None else self._lie[0]


KNAPSACK = """
var a integer in [0, 4]; var b integer in [0, 4]; var c integer in [0, 4];
maximize 5*a + 8*b + 7*c - a*b;
subject to 3*a + 5*b + 4*c <= 23; subject to a*c + b^2 >= 5;
"""
BEST = max(
    (5 * a + 8 * b + 7 * c - a * b, a, b, c)
    for a in range(5)
    for b in range(5)
    for c in range(5)
    if 3 * a + 5 * b + 4 * c <= 23 and a * c + b * b >= 5
)


@pytest.fixture
def lie_with(monkeypatch):
    def install(lie, share):
        liar, run, restart = Liar(lie, share), lp.run_simplex, lp.restart
        monkeypatch.setattr(lp, "run_simplex", lambda one, *rest: liar.bent(one, run(one, *rest)))
        monkeypatch.setattr(lp, "restart", lambda one, *rest: (liar.bent(one, restart(one, *rest)[0]), 0))
        return liar

    return install


@pytest.mark.parametrize("share", [1.0, 0.5])
@pytest.mark.parametrize("lie", LIES)
def test_an_integer_model_is_solved_whatever_the_lp_says(lie_with, lie, share):
    liar = lie_with(lie, share)
    result = solve_with("LP tree", KNAPSACK, known_point=json.dumps(dict(zip("abc", BEST[1:], strict=True))))
    assert (result.status, result.objective, result.bound) == ("optimal", BEST[0], pytest.approx(BEST[0]))
    assert liar.count > 0


@pytest.fixture(scope="module")
def cases():
    return [random_case(kind, seed) for kind in ("mixed", "polynomial") for seed in range(3)]


@pytest.mark.parametrize("lie", LIES)
def test_a_mixed_model_keeps_a_valid_bound_whatever_the_lp_says(lie_with, cases, lie):
    liar = lie_with(lie, 0.7)
    for case in cases:
        assert not judge(case, "LP tree", node_limit=8)[1], case.text
    assert liar.count > 0
