"""The tabu search and the multiplied-out rows that it works on."""

import itertools

import numpy as np
import pytest

import ddlang
from ddlang.compiler.bounders.quadratic_rows import quadratic_rows
from ddlang.compiler.program import compile_problem
from ddlang.limits.clock import Clock
from ddlang.search.core.primal import Hint
from ddlang.search.heuristics.tabu import TabuSearch
from ddlang.search.options import Options
from ddlang.search.portfolio import make_context


def program_of(text):
    return compile_problem(ddlang.parse(text)._problem)


def test_multiplied_out_rows_have_the_values_of_their_nodes():
    program = program_of(
        "var x[1..4] integer in [-3, 5]; var b binary;"
        "minimize (x[1] - 2*x[2] + 1/3)^2 + (x[3] + b - 4)*(x[4]/7 - x[1]) + 2.5;"
        "subject to 3*(x[1]*x[2] + b*(x[3] - 1)) - x[4]^2 <= 4;"
    )
    outputs = np.arange(program.count, len(program.nodes), dtype=np.int32)
    rows, firsts, seconds, values = quadratic_rows(program.bounder, outputs)
    for x in np.random.default_rng(0).integers(0, 2, (10, program.count)).astype(float):
        padded = np.append(x, 1.0)
        totals = np.bincount(rows, values * padded[firsts] * padded[seconds], len(outputs))
        assert totals == pytest.approx(program.bounder.values_at(x)[outputs])


@pytest.mark.parametrize("term", ["x*y*z", "(x*y + z)^2", "exp(x)*y + z"])
def test_other_terms_are_not_multiplied_out(term):
    program = program_of(
        "var x in [-1, 2]; var y in [-1, 2]; var z in [-1, 2];"
        f"minimize {term}; subject to x^2 + y^2 + z^2 <= 3;"
    )
    assert quadratic_rows(program.bounder, np.array([program.objective], np.int32)) is None


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_best_assignment_of_enumeration(seed):
    n, random = 6, np.random.default_rng(seed)
    flow, distance = random.integers(0, 9, (2, n, n))
    pairs = list(itertools.permutations(range(n), 2))
    cost = " + ".join(
        f"{flow[i, j] * distance[k, m]}*x[{i},{k}]*x[{j},{m}]" for i, j in pairs for k, m in pairs
    )
    program = program_of(
        f"set I = 0..{n - 1}; var x[I, I] binary; minimize {cost};"
        "subject to one[i in I]: sum(x[i,k] for k in I) == 1;"
        "subject to other[k in I]: sum(x[i,k] for i in I) == 1;"
    )
    context = make_context(program, Options(), Clock())
    TabuSearch(context.primal).follow(Hint("start"))
    context.primal.check_waiting(at_once=True)
    best = min(
        sum(flow[i, j] * distance[p[i], p[j]] for i, j in pairs) for p in itertools.permutations(range(n))
    )
    assert context.incumbent.objective == best
