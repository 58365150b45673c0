"""The stage diagram on blocks under priced rows, on its own, against enumeration and closed forms."""

import itertools
import math

import numpy as np
import pytest
from support.models import solve_with

import ddlang
from ddlang.compiler.program import compile_problem
from ddlang.limits.clock import Clock
from ddlang.search.engines.stages.points import Points
from ddlang.search.engines.stages.search import StageSearch
from ddlang.search.options import Options
from ddlang.search.portfolio import make_context


def declared(count, kind):
    return "".join(f"var x{k} {kind};" for k in range(count))


def total(term, *columns):
    return " + ".join(term.format(*row, x=f"x{k}") for k, row in enumerate(zip(*columns, strict=True)))


@pytest.mark.parametrize(("seed", "kinds"), [(0, 6), (1, 6), (2, 1), (3, 2)])
def test_integer_blocks_under_two_rows_match_enumeration_with_copies_or_without(seed, kinds):
    a, b, c = np.random.default_rng(seed).integers(1, 9, (3, kinds))[:, np.arange(6) % kinds]
    side = int(b.sum() * 2)
    result = solve_with(
        "stage diagram",
        declared(6, "integer in [0, 4]") + f"minimize {total('{0}*sin({0}*{x})', a)};"
        f"subject to {total('{0}*{x}', b)} == {side}; subject to {total('{0}*{x}^2', c)} <= {6 * c.sum()};",
    )
    x = np.array(list(itertools.product(range(5), repeat=6)))
    least = (np.sin(a * x) @ a)[(x @ b == side) & (x**2 @ c <= 6 * c.sum())].min()
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-4))
    assert result.bound <= least + 1e-12


def test_convex_blocks_of_two_variables_need_few_rounds():
    # By the means and Cauchy's inequality, the sum of a/(x*y) is least at x = y, proportional to a^(1/3).
    a = np.arange(1, 13)
    model = declared(12, "in [0.01, 9]") + declared(12, "in [0.01, 9]").replace("x", "yx")
    model += f"minimize {total('{0}/({x}*y{x})', a)}; subject to {total('{x} + y{x}', a)} <= 24;"
    result, least = solve_with("stage diagram", model), np.cbrt(a).sum() ** 3 / 144
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-4))
    assert result.bound <= least
    assert result.nodes <= 60


def test_copies_of_a_concave_block_are_not_tried_in_every_order():
    # Each is at an end but one, which takes the rest.
    model = declared(30, "in [0, 4]") + f"minimize {total('sqrt({x})', range(30))};"
    result = solve_with(
        "stage diagram", model + f"subject to {total('{x}', range(30))} == 61;", node_limit=500
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(15 * math.sqrt(4) + 1, rel=1e-4))


def test_blocks_that_differ_only_in_a_bound_are_no_copies():
    model = "".join(f"var x{k} in [0, {(k + 1) ** 2}];" for k in range(5))
    model += f"minimize {total('sqrt({x})', range(5))}; subject to {total('{x}', range(5))} == 26;"
    result = solve_with("stage diagram", model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5 + 1, rel=1e-4))


@pytest.mark.parametrize(
    ("nothing", "is_defined", "side"),
    [
        ("sqrt(x4)^2 - x4", lambda x: x[4] >= 0, 3),
        ("sqrt(x4)^2 - x4", lambda x: x[4] >= 0, -2),
        ("0/(x0 - x4 - 5) + 0/(x0 - x4)", lambda x: (x[0] - x[4] != 5) & (x[0] != x[4]), 0),
    ],
)
def test_blocks_that_differ_only_in_a_domain_are_no_copies(nothing, is_defined, side):
    model = declared(5, "integer in [-3, 3]") + f"minimize {total('sin({x}) - 0.1*{x}^2', range(5))};"
    model += f"subject to {total('{x}', range(5))} + {nothing} == {side};"
    x = np.array(list(itertools.product(range(-3, 4), repeat=5)))
    is_feasible = (x.sum(axis=1) == side) & is_defined(x.T)
    least = (np.sin(x) - 0.1 * x**2).sum(axis=1)[is_feasible].min()
    result = solve_with("stage diagram", model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-4))
    assert result.bound <= least + 1e-12


@pytest.mark.parametrize(("more", "copies"), [("0", 5), ("x3", 4), ("0/(x2 - x4)", 1)])
def test_copies_have_the_same_terms_and_none_is_sorted_beside_a_lost_domain(more, copies):
    model = declared(5, "in [-3, pi]") + f"minimize 7 + {total('sin({x})', range(5))} + {more};"
    problem = ddlang.parse(model + f"subject to {total('{x}', range(5))} <= 2;")._problem
    engine = StageSearch(make_context(compile_problem(problem), Options(), Clock()))
    assert engine._splits.most_copies == copies


def test_a_row_within_one_block_may_be_typed_with_a_sum_that_cancels():
    # The rows say that x0 <= 1 and that the sum is at least 9. A concave sum is least at (1, 4, 4, 0, 0).
    model = declared(5, "in [0, 4]") + f"var s; minimize {total('sqrt({x})', range(5))};"
    model += f"subject to s == {total('{x}', range(5))}; subject to s >= 9;"
    model += "subject to s - x1 - x2 - x3 - x4 <= 1; subject to s + x1 <= 30;"
    result = solve_with("stage diagram", model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5, rel=1e-4))


@pytest.mark.parametrize("seed", range(2))
def test_a_path_that_is_left_alone_becomes_the_point(seed, monkeypatch):
    monkeypatch.setattr(Points, "follow_mixture", lambda *_: None)
    random, values = np.random.default_rng(seed), np.arange(6)
    costs, rates = random.integers(1, 20, 7), random.uniform(0.3, 2, (2, 7)).round(2)
    rows = "".join(f"subject to {total('abs(sin({0}*{x}))', row)} >= 5;" for row in rates)
    model = declared(7, "integer in [0, 5]") + f"minimize {total('{0}*{x}', costs)};" + rows
    x = np.stack(np.meshgrid(*[values] * 7), -1).reshape(-1, 7)
    least = (x @ costs)[np.all([np.abs(np.sin(x * row)).sum(axis=1) >= 5 for row in rates], axis=0)].min()
    result = solve_with("stage diagram", model, disable="local-solves,multistart")
    assert (result.status, result.objective) == ("optimal", least)


def test_a_balance_whose_parts_cancel_does_not_make_every_cell_coarse():
    """One variable takes 2, which gives 7.2. The term is concave below -0.1, so the rest share -2 evenly."""
    result = solve_with(
        "stage diagram",
        declared(4, "in [-1, 2]")
        + f"var y in [0, 2]; maximize {total('{x}^3 - {x} + 0.3*{x}^2', range(4))} - y;"
        "subject to x0 + x1 + x2 - sqrt(0 - x3)^2 == 0;",
        gap=0.01,
        disable="local solves, monotone variables",
        time_limit=20,
    )
    best = 7.2 + 3 * 68 / 135
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=0.01))
    assert result.bound >= best
    assert result._statistics["stage diagram"].work < 1
