"""The prover's diagram closes chains, trees and blocks under a budget, and the checker agrees."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog
from support.bagged import bagged_case
from support.certificates import certified, checked, diagram_bound, overreach, proof

from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.prover.stages.simplex import minimize_each
from ddlang.runtime.hints import stage_hints
from ddlang.search.options import Options


def chain_of(kind, count, term):
    return f"var x[1..{count}] {kind}; minimize sum({term} for i in 1..{count - 1});"


def test_a_chain_of_integers_gets_its_exact_shortest_path():
    lengths = dict.fromkeys(range(-4, 5), 0.0)
    for i in range(1, 7):
        lengths = {y: min(lengths[x] + math.sin(3 * x * y + i) + x * x / 2 for x in lengths) for y in lengths}
    text, best = (
        chain_of("integer in [-4, 4]", 7, "sin(3*x[i]*x[i + 1] + i) + x[i]^2/2"),
        min(lengths.values()),
    )
    assert best - 1e-6 < diagram_bound(text, cutoff=best + 1e-9) <= best


def test_a_continuous_chain_is_closed():
    """With t = x*y each term is (t - 1)^2 - 1, which is -1 wherever neighbours are reciprocal."""
    text = chain_of("in [-2, 2]", 5, "(x[i]*x[i + 1] - 2)*(x[i]*x[i + 1])")
    assert diagram_bound(text, cutoff=-4.5) == -4.5


def test_the_solvers_diagram_gives_hints_and_false_ones_do_no_harm():
    """Each term is at least 0 and the last at least 3, which all x = 1 reach."""
    text = chain_of("in [-2, 2]", 6, "(x[i]*x[i + 1] - 1)^2 + (x[i] - 1)^2 + (3 if i == 5 else 0)")
    hints = stage_hints(read_text(text), Options(gap=1e-3), None, Clock())
    assert {(*hint.state, *hint.side) for hint in hints} == {
        (k, k + step) for k in range(1, 5) for step in (-1, 1)
    }
    assert 2.98 < diagram_bound(text, cutoff=3.5, hints=hints, work=0.5) <= 3
    false = [hint._replace(slopes=50 - hint.slopes) for hint in hints]
    assert diagram_bound(text, cutoff=4, hints=false, work=0.2) <= 3


def test_terms_with_poles_and_gaps_in_their_domains_are_bounded():
    terms = "-(1.5 - 1/(a - b + 0.25) - 0.96*b - log(b + c + 0.57) + 0.31*c + c*d*d*2.87 - log(c + d + 1.11))"
    head = "var a integer in [1, 3]; var b integer in [1, 4]; var c integer in [-1, 2]; var d in [1, 4];"
    # With c = 2 the terms fall in d, and any other c is far worse.
    best = min(
        eval(terms, {"log": math.log, "a": a, "b": b, "c": 2, "d": 4}) for a in (1, 2, 3) for b in range(1, 5)
    )
    for beyond in (1e-6, 1, math.inf):
        assert best - 0.1 < diagram_bound(f"{head} minimize {terms};", cutoff=best + beyond, work=0.2) <= best


@pytest.mark.parametrize("is_star", [False, True], ids=["tree", "star"])
def test_a_tree_under_a_wide_row_gets_its_optimum(is_star):
    pairs = [(k, 0 if is_star else (k - 1) // 2) for k in range(1, 7)]
    terms = " + ".join(f"sin(x[{k}]*x[{parent}] + {k})" for k, parent in pairs)
    text = f"var x[0..6] integer in [-1, 2]; minimize {terms}; subject to sum(x[k] for k in 0..6) == 9;"
    points = [x for x in itertools.product(range(-1, 3), repeat=7) if sum(x) == 9]
    best = min(sum(math.sin(x[k] * x[parent] + k) for k, parent in pairs) for x in points)
    assert best - 1e-6 < diagram_bound(text, cutoff=best + 1e-9) <= best


def test_a_stock_with_concave_costs_and_switches_gets_its_optimum():
    """Some optimum orders only when the stock is 0 (Wagner and Whitin)."""
    demands, costs = [3, 7, 2, 9, 4, 6, 1, 8], [0.0]
    for end in range(1, 9):
        lots = [(costs[start], demands[start:end]) for start in range(end)]
        costs.append(
            min(before + 5 + 2 * sum(lot) ** 0.5 + 0.5 * np.arange(len(lot)) @ lot for before, lot in lots)
        )
    text = "var s[0..8] in [0, 40]; var q[1..8] in [0, 40]; var y[1..8] binary; subject to s[0] == 0;"
    text += "minimize sum(5*y[t] + 2*sqrt(q[t]) + 0.5*s[t] for t in 1..8);"
    for t, demand in enumerate(demands, 1):
        text += f"subject to s[{t}] == s[{t - 1}] + q[{t}] - {demand}; subject to y[{t}] == 0 => q[{t}] <= 0;"
    assert diagram_bound(text, cutoff=costs[-1] - 1e-3) == costs[-1] - 1e-3
    assert diagram_bound(text, cutoff=costs[-1] + 1, work=0.2) <= costs[-1]


BLOCKS = (
    "var p[1..12] in [0, 10]; subject to sum(p[i] for i in 1..12) == 12*pi;"
    "minimize sum(abs(5*sin(p[i])) + (p[i] - pi)^2/50 + p[i] + sin(p[i])^2*cos(i*p[i]) for i in 1..12);"
)


def test_blocks_under_a_budget_are_certified_by_a_run():
    """abs(5*s) outweighs s^2, so each block costs at least its p, and just that at pi."""
    result, fault = certified(BLOCKS, gap=1e-2, node_limit=100_000)
    assert (result.status, fault) == ("optimal", "")
    assert 0.989 * 12 * math.pi < result.bound <= 12 * math.pi


def test_the_diagram_takes_over_where_branching_is_slow():
    problem = read_text(chain_of("in [-2, 2]", 12, "(x[i]*x[i + 1] - 2)*(x[i]*x[i + 1])"))
    lines = proof(problem, cutoff=-16, nodes=300)
    assert any(line.startswith("lemma") for line in lines)
    assert checked(problem, lines).bound == -16


def test_an_infeasible_chain_is_refuted():
    """Neighbours differ in sign, so the third and the fifth agree."""
    text = "var x[1..6] in [-2, 2]; subject to x[3]*x[5] <= -0.5;"
    text += "".join(f"subject to x[{i}]*x[{i + 1}] <= -0.5;" for i in range(1, 6))
    assert diagram_bound(text) == math.inf


def test_a_proof_may_stop_after_any_step():
    bounds = [diagram_bound(BLOCKS, cutoff=40, steps=steps) for steps in range(14, 120, 21)]
    assert max(bounds) <= 12 * math.pi and len(set(bounds)) > 1


@pytest.mark.parametrize("seed", range(24))
def test_no_diagram_cuts_off_a_point_of_a_random_model(seed):
    case = bagged_case(seed)
    assert overreach(case, diagram_bound, work=0.1) == "", case.text


def test_the_small_lps_agree_with_highs():
    random = np.random.default_rng(0)
    lines, low = random.normal(size=(40, 4, 5)), random.normal(size=(40, 5))
    high = low + random.choice([0, 1, 3], size=low.shape)
    with np.errstate(all="ignore"):
        points, _, is_empty = minimize_each(lines, low, high)
    assert 0 < is_empty.sum() < len(lines)
    for k, (cost, *rows) in enumerate(lines):
        expected = linprog(cost, rows, np.zeros(3), bounds=np.array([low[k], high[k]]).T)
        assert is_empty[k] == (expected.status == 2)
        assert is_empty[k] or cost @ points[k] == pytest.approx(expected.fun)
