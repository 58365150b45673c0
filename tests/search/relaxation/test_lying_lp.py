"""The LP solver's answers are hints. Whatever it says, no feasible point is lost."""

import json
import math
from types import SimpleNamespace

import highspy
import numpy as np
import pytest
from support.models import judge, random_case, solve_with

from ddlang.search.relaxation.lp import Lp

STATUS = highspy.HighsModelStatus


class Liar:
    """Stands between the solver and HiGHS, and bends this share of the answers."""

    def __init__(self, highs, lie, share):
        self._highs, self._lie, self._share = highs, lie, share
        self._random, self._is_lying = np.random.default_rng(0), False
        self.count = 0

    def __getattr__(self, name):
        return getattr(self._highs, name)

    def _tells(self, *lies):
        return self._is_lying and self._lie in lies

    def passModel(self, *model):
        if self._lie == "refusal" and self._random.random() < self._share:
            self.count += 1
            return highspy.HighsStatus.kError
        return self._highs.passModel(*model)

    def run(self):
        self._is_lying = self._random.random() < self._share
        self.count += self._is_lying
        return highspy.HighsStatus.kError if self._tells("error", "stale answer") else self._highs.run()

    def getModelStatus(self):
        if self._tells("made-up ray", "no ray", "huge ray", "NaN ray"):
            return STATUS.kInfeasible
        claims = {
            "error": STATUS.kSolveError,
            "unbounded": STATUS.kUnbounded,
            "stale answer": STATUS.kOptimal,
        }
        return claims[self._lie] if self._tells(*claims) else self._highs.getModelStatus()

    def getDualRay(self):
        size = {"made-up ray": 1.0, "huge ray": 1e308, "NaN ray": math.nan}.get(self._lie)
        if self._is_lying and size:
            return highspy.HighsStatus.kOk, True, size * self._random.uniform(-1, 1, self._highs.getNumRow())
        return (highspy.HighsStatus.kError, False, []) if self._tells("no ray") else self._highs.getDualRay()

    def getSolution(self):
        solution, random = self._highs.getSolution(), self._random
        point, duals = np.array(solution.col_value), np.array(solution.row_dual)
        bent = {
            "random duals": (point, random.normal(size=len(duals))),
            "scaled duals": (point, 1.5 * duals),
            "flipped duals": (point, -duals),
            "huge duals": (point, 1e308 * np.sign(duals)),
            "NaN duals": (point, np.where(duals < 0, math.nan, duals)),
            "random point": (random.normal(size=len(point)), duals),
            "NaN point": (point + math.nan, duals),
        }
        if not self._tells(*bent):
            return solution
        point, duals = bent[self._lie]
        return SimpleNamespace(
            col_value=point, row_dual=duals, value_valid=solution.value_valid, dual_valid=solution.dual_valid
        )


LIES = [
    "random duals", "scaled duals", "flipped duals", "huge duals", "NaN duals", "random point", "NaN point",
    "made-up ray", "no ray", "huge ray", "NaN ray", "error", "refusal", "unbounded", "stale answer",
]  # fmt: skip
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
        liars, honest = [], Lp.__init__

        def init(self, *arguments):
            honest(self, *arguments)
            self._highs = Liar(self._highs, lie, share)
            liars.append(self._highs)

        monkeypatch.setattr(Lp, "__init__", init)
        return liars

    return install


@pytest.mark.parametrize("share", [1.0, 0.5])
@pytest.mark.parametrize("lie", LIES)
def test_an_integer_model_is_solved_whatever_the_lp_says(lie_with, lie, share):
    liars = lie_with(lie, share)
    result = solve_with("LP tree", KNAPSACK, known_point=json.dumps(dict(zip("abc", BEST[1:], strict=True))))
    assert (result.status, result.objective, result.bound) == ("optimal", BEST[0], pytest.approx(BEST[0]))
    assert sum(liar.count for liar in liars) > 0


@pytest.fixture(scope="module")
def cases():
    return [random_case(kind, seed) for kind in ("mixed", "polynomial") for seed in range(3)]


@pytest.mark.parametrize("lie", LIES)
def test_a_mixed_model_keeps_a_valid_bound_whatever_the_lp_says(lie_with, cases, lie):
    liars = lie_with(lie, 0.7)
    for case in cases:
        assert not judge(case, "LP tree", node_limit=8)[1], case.text
    assert sum(liar.count for liar in liars) > 0
