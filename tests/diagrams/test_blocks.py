"""The diagram over blocks, on its own, against enumeration and closed forms."""

import itertools
import math

import numpy as np
import pytest
from support.models import solve_with

from ddlang.search.engines.blocks import BlockSearch


def declared(count, kind):
    return "".join(f"var x{k} {kind};" for k in range(count))


def total(term, *columns):
    return " + ".join(term.format(*row, x=f"x{k}") for k, row in enumerate(zip(*columns, strict=True)))


@pytest.mark.parametrize(("seed", "kinds"), [(0, 6), (1, 6), (2, 1), (3, 2)])
def test_integer_blocks_under_two_rows_match_enumeration_with_copies_or_without(seed, kinds):
    a, b, c = np.random.default_rng(seed).integers(1, 9, (3, kinds))[:, np.arange(6) % kinds]
    side = int(b.sum() * 2)
    result = solve_with(
        "block diagram",
        declared(6, "integer in [0, 4]") + f"minimize {total('{0}*sin({0}*{x})', a)};"
        f"subject to {total('{0}*{x}', b)} == {side}; subject to {total('{0}*{x}^2', c)} <= {6 * c.sum()};",
    )
    x = np.array(list(itertools.product(range(5), repeat=6)))
    least = (np.sin(a * x) @ a)[(x @ b == side) & (x**2 @ c <= 6 * c.sum())].min()
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-4))
    assert result.bound <= least + 1e-12


def test_convex_blocks_of_two_variables_need_no_split():
    # By the means and Cauchy's inequality, the sum of a/(x*y) is least at x = y, proportional to a^(1/3).
    a = np.arange(1, 13)
    model = declared(12, "in [0.01, 9]") + declared(12, "in [0.01, 9]").replace("x", "yx")
    model += f"minimize {total('{0}/({x}*y{x})', a)}; subject to {total('{x} + y{x}', a)} <= 24;"
    result, least = solve_with("block diagram", model), np.cbrt(a).sum() ** 3 / 144
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-4))
    assert result.bound <= least
    assert result.nodes <= 3


def test_copies_of_a_concave_block_are_not_tried_in_every_order():
    # Each is at an end but one, which takes the rest.
    model = declared(30, "in [0, 4]") + f"minimize {total('sqrt({x})', range(30))};"
    result = solve_with(
        "block diagram", model + f"subject to {total('{x}', range(30))} == 61;", node_limit=200
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(15 * math.sqrt(4) + 1, rel=1e-4))


def test_blocks_that_differ_only_in_a_bound_are_no_copies():
    model = "".join(f"var x{k} in [0, {(k + 1) ** 2}];" for k in range(5))
    model += f"minimize {total('sqrt({x})', range(5))}; subject to {total('{x}', range(5))} == 26;"
    result = solve_with("block diagram", model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5 + 1, rel=1e-4))


@pytest.mark.parametrize("seed", range(2))
def test_a_path_that_is_left_alone_becomes_the_point(seed, monkeypatch):
    monkeypatch.setattr(BlockSearch, "_look_for_points", lambda *_: None)
    random, values = np.random.default_rng(seed), np.arange(6)
    costs, rates = random.integers(1, 20, 7), random.uniform(0.3, 2, (2, 7)).round(2)
    rows = "".join(f"subject to {total('abs(sin({0}*{x}))', row)} >= 5;" for row in rates)
    model = declared(7, "integer in [0, 5]") + f"minimize {total('{0}*{x}', costs)};" + rows
    x = np.stack(np.meshgrid(*[values] * 7), -1).reshape(-1, 7)
    least = (x @ costs)[np.all([np.abs(np.sin(x * row)).sum(axis=1) >= 5 for row in rates], axis=0)].min()
    result = solve_with("block diagram", model, disable="local-solves,multistart")
    assert (result.status, result.objective) == ("optimal", least)
