"""The prover reaches the optimum of each kind of model, the checker agrees, and neither goes beyond it."""

import csv
import itertools
import math
from pathlib import Path

import pytest
from support.certificates import certified, checked, overreach, plain, proof, proven_bound
from support.models import KINDS, random_case

from ddlang.language.reader import read_text
from ddlang.prover import search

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


def chain_of(kind, count, term):
    return f"var x[1..{count}] {kind}; minimize sum({term} for i in 1..{count - 1});"


def test_a_chain_of_integers_gets_its_exact_shortest_path():
    """Far from 0 the squares alone exceed the cutoff, so propagation empties some of the cells."""
    lengths = dict.fromkeys(range(-4, 5), 0.0)
    for i in range(1, 7):
        lengths = {y: min(lengths[x] + math.sin(3 * x * y + i) + x * x / 2 for x in lengths) for y in lengths}
    problem = read_text(chain_of("integer in [-4, 4]", 7, "sin(3*x[i]*x[i + 1] + i) + x[i]^2/2"))
    lines, best = proof(problem, cutoff=min(lengths.values()) + 1e-9, nodes=13), min(lengths.values())
    assert best - 1e-6 < plain(checked(problem, lines).bound) <= best
    assert any(line.startswith("lemma") for line in lines)


def test_a_continuous_chain_is_closed_by_a_diagram():
    """With t = x*y each term is (t - 1)^2 - 1, which is -1 wherever neighbours are reciprocal."""
    text = chain_of("in [-2, 2]", 5, "(x[i]*x[i + 1] - 2)*(x[i]*x[i + 1])")
    assert proven_bound(text, cutoff=-4.5, nodes=13) == -4.5


def test_a_node_of_a_diagram_is_exact_where_a_length_is_near_zero(monkeypatch):
    """The margin of the next arc is then too small to hide a rounded slope."""
    monkeypatch.setattr(search, "_NODES_BEFORE_DIAGRAM", 1)
    terms = "-(1.5 - 1/(a - b + 0.25) - 0.96*b - log(b + c + 0.57) + 0.31*c + c*d*d*2.87 - log(c + d + 1.11))"
    head = "var a integer in [1, 3]; var b integer in [1, 4]; var c integer in [-1, 2]; var d in [1, 4];"
    problem = read_text(f"{head} minimize {terms};")
    # With c = 2 the terms fall in d, and any other c is far worse.
    best = min(
        eval(terms, {"log": math.log, "a": a, "b": b, "c": 2, "d": 4}) for a in (1, 2, 3) for b in range(1, 5)
    )
    proofs = [proof(problem, cutoff=best + beyond, nodes=2) for beyond in (1e-6, 1, math.inf)]
    assert all(plain(checked(problem, lines).bound) <= best for lines in proofs)
    assert any(line.startswith("lemma") for lines in proofs for line in lines)


def test_rows_that_a_diagram_leaves_out_are_left_to_the_tree():
    text = (
        chain_of("integer in [-2, 2]", 4, "sin(x[i]*x[i + 1] + i)")
        + "subject to x[1] + x[2] + x[3] + x[4] >= 6;"
    )
    points = [x for x in itertools.product(range(-2, 3), repeat=4) if sum(x) >= 6]
    best = min(sum(math.sin(x[i - 1] * x[i] + i) for i in (1, 2, 3)) for x in points)
    assert best - 1e-9 < proven_bound(text) <= best + 1e-15


@pytest.mark.parametrize("kind", KINDS)
def test_no_proof_cuts_off_a_point_of_a_random_model(kind):
    for seed in range(6):
        case = random_case(kind, seed)
        assert overreach(case, nodes=8) == "", case.text
