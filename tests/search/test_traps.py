"""Tiny models of kinds that solvers get wrong. None gets a wrong answer, and an open gap is explained."""

import csv
import json
import re
import warnings
from pathlib import Path

import pytest
from search.trap_table import HARD, INFEASIBLE, OPEN, OPTIMAL, UNBOUNDED, within
from support.models import solve_with

import ddlang
from ddlang.search.verdicts.unbounded import Unboundedness

FOLDER = Path(__file__).parent / "traps"
FILES = list(csv.DictReader((FOLDER / "expected.csv").read_text(encoding="utf-8").splitlines()))
# A guard against a hang, far beyond what any of them needs.
PATIENCE = {"time_limit": 120}


def assert_bound_holds(result, text, best, error=1e-12):
    """`error` is how far the stated optimum may be from the true one, as a share of it."""
    sign = -1 if "maximize" in text else 1
    assert result.status not in ("infeasible", "unbounded")
    assert result.bound is None or sign * result.bound <= sign * best + error * abs(best)


def assert_optimal(result, text, best, error=1e-12):
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(best, rel=2e-4, abs=1e-5)
    assert abs(result.objective - result.bound) <= max(1e-6, 1e-4 * abs(result.objective))
    assert_bound_holds(result, text, best, error)


@pytest.mark.parametrize("row", FILES, ids=lambda row: row["name"])
def test_a_trap_file_is_solved(row):
    text = (FOLDER / f"{row['name']}.ddm").read_text(encoding="utf-8")
    result = ddlang.parse(text).solve(**PATIENCE)
    assert result.status == row["status"], result.message
    if row["best"]:
        assert_optimal(result, text, float(row["best"]), error=1e-8)
        # No step of any engine may lose that point.
        for engine in ("box search", "LP tree", "paper"):
            again = solve_with(engine, text, known_point=json.dumps(result.solution), node_limit=3)
            assert_bound_holds(again, text, float(row["best"]), error=1e-8)


@pytest.mark.parametrize("name", OPTIMAL)
def test_a_trap_is_solved_without_a_warning(name):
    text, best = OPTIMAL[name]
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert_optimal(ddlang.parse(text).solve(**PATIENCE), text, best)


@pytest.mark.parametrize("engine", ["LP tree", "paper"])
def test_the_other_engines_say_nothing_false_of_a_trap(engine):
    for text, best in OPTIMAL.values():
        assert_bound_holds(solve_with(engine, text, node_limit=3), text, best)


@pytest.mark.parametrize("name", ["huge_chain", "huge_row_in_a_chain"])
def test_the_stage_diagram_takes_no_huge_weight_for_a_missing_path(name):
    text, best = OPTIMAL[name]
    assert_bound_holds(solve_with("stage diagram", text), text, best)


@pytest.mark.parametrize("name", HARD)
def test_the_bound_on_a_hard_trap_is_valid(name):
    text, best = HARD[name]
    result = ddlang.parse(text).solve(node_limit=300)
    assert_bound_holds(result, text, best)
    assert result.message or result.status == "optimal"


@pytest.mark.parametrize("name", INFEASIBLE)
def test_an_infeasible_trap_is_proven_so(name):
    result = ddlang.parse(INFEASIBLE[name]).solve(**PATIENCE)
    assert (result.status, result.solution) == ("infeasible", None)
    assert re.search("cannot hold|undefined", result.message)


@pytest.mark.parametrize("name", UNBOUNDED)
def test_an_unbounded_trap_is_proven_so(name):
    result = ddlang.parse(UNBOUNDED[name]).solve(**PATIENCE)
    assert (result.status, result.bound) == ("unbounded", None)
    assert result.solution is not None and "without limit" in result.message


@pytest.mark.parametrize("name", OPEN)
def test_an_open_gap_is_blamed_on_its_variable_or_term(name, monkeypatch):
    monkeypatch.setattr(Unboundedness, "_first_proof", lambda *_: None)
    text, infimum, blame = OPEN[name]
    result = ddlang.parse(text).solve(**PATIENCE)
    assert result.status == "stalled" and re.search(blame, result.message), result.message
    assert result.bound is None if infimum is None else result.bound <= infimum


@pytest.mark.parametrize(
    ("text", "blame"),
    [
        (within(0, 1) + "minimize log(x)*sin(9*x + 1);", r"log at <model>:1:26 has no finite range"),
        ("var x; minimize sin(x)*log(2 + x^2);", "give x finite bounds"),
    ],
)
def test_a_run_that_is_stopped_with_no_bound_says_why(text, blame):
    result = ddlang.parse(text).solve(node_limit=2)
    assert (result.status, result.bound) == ("node_limit", None) and blame in result.message


def test_huge_integers_earn_no_allowance():
    text = "var i integer; var j integer; var k integer; subject to i == 2*j; subject to i == 2*k + 1;"
    for engine in ("default", "box search"):
        assert solve_with(engine, text, node_limit=5000).solution is None


@pytest.mark.parametrize(
    ("objective", "least"),
    [("sign(sin(k*pi))", 0), ("floor(3 - sin(k*pi)^2)", 3), ("-abs(1/sin(k*pi/2))", -1)],
)
def test_a_point_that_rounding_puts_on_the_wrong_side_of_a_jump_or_pole_is_not_taken(objective, least):
    result = ddlang.parse(f"var k integer in [0, 5]; minimize {objective};").solve(**PATIENCE)
    assert result.objective == pytest.approx(least) and result.status != "unbounded"


def test_an_exponential_less_its_tangent_is_closed_on_the_whole_line():
    result = ddlang.parse("var x; minimize exp(x) - x;").solve(**PATIENCE)
    assert result.status == "optimal" and result.bound <= 1 <= result.objective
