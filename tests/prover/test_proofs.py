"""The prover reaches the optimum of each kind of model, the checker agrees, and neither goes beyond it."""

import csv
import math
from pathlib import Path

import pytest
from support.certificates import certified, overreach, proven_bound
from support.models import KINDS, random_case

FOLDER = Path(__file__).parents[1] / "search" / "traps"
TRAPS = list(csv.DictReader((FOLDER / "expected.csv").read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize(
    "row", [row for row in TRAPS if row["status"] != "unbounded"], ids=lambda r: r["name"]
)
def test_a_trap_is_certified(row):
    result, fault = certified((FOLDER / f"{row['name']}.ddm").read_text(encoding="utf-8"), node_limit=2000)
    assert (result.status, fault) == (row["status"], "")


@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("var p; minimize sin(p) + cos(p);", -math.sqrt(2)),
        ("var u in [0, 10]; var l in [1, 5]; minimize u + 1/(u - l) - l; subject to u >= l;", 2),
        ("var p in [0, 3]; var q in [0, 3]; maximize ceil(p + q) - floor(p + q);", -1),
        ("var x; minimize x^4 - 8*x^2;", -16),
        ("var x in [0, inf]; var y in [0, inf]; minimize x^2/100 - 30*y; subject to y <= x;", -22500),
        ("var r in [-0.5, 0.5]; minimize ((1 + r)^3 - 1)/r;", 1.75),
        # By Gibbs' inequality the shares are equal, and the sum is at most 2.
        (
            "var x[1..3] in [0.001, 2]; var s; minimize sum(x[i]*log(x[i]/s) for i in 1..3);"
            "subject to s == x[1] + x[2] + x[3]; subject to s <= 2;",
            -2 * math.log(3),
        ),
    ],
)
def test_a_model_that_needs_rewriting_is_closed(text, best):
    goal = best - 1e-4 * abs(best)
    assert proven_bound(text, cutoff=goal, nodes=150) == goal
    assert proven_bound(text, nodes=10) <= best


def test_an_equation_in_unbounded_integers_is_refuted():
    assert proven_bound("var j integer; var k integer; subject to 6*j - 10*k == 3;", nodes=5) == math.inf


@pytest.mark.parametrize("kind", KINDS)
def test_no_proof_cuts_off_a_point_of_a_random_model(kind):
    for seed in range(6):
        case = random_case(kind, seed)
        assert overreach(case, nodes=8) == "", case.text
