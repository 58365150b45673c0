"""Stages with all the same numbers, which are sorted or share a memo, against dynamic programming."""

import itertools
import math

import numpy as np
import pytest
from support.composed.staged import OTHER_ENGINES
from support.equal_stages import blind, copies, twins
from support.models import solve_with

import ddlang
from ddlang.diagrams.stages import layout, memo
from ddlang.search.engines.stages.splits import Splits


def solve(drawn, *spared, **options):
    result = ddlang.parse(drawn.text).solve(disable=[*OTHER_ENGINES, *spared], **options)
    assert result.status != "infeasible" and result.bound <= drawn.least + 1e-9, drawn
    return result


@pytest.fixture
def sorted_splits(monkeypatch):
    seen, halves = [], Splits.halves
    monkeypatch.setattr(
        Splits, "halves", lambda one, *rest: seen.append(one.most_copies > 1) or halves(one, *rest)
    )
    return seen


def test_sorting_copies_keeps_a_best_point(sorted_splits):
    with blind():
        for seed in range(8):
            solve(copies(seed), node_limit=40)
    assert sum(sorted_splits) >= 50


@pytest.mark.parametrize(
    ("seed", "first", "second"), [(112, [], ["elimination"]), (119, ["elimination"], [])]
)
def test_a_resumed_run_may_sort_the_copies_the_other_way(seed, first, second, sorted_splits, tmp_path):
    """They go by their first variable, which is the mirror image unless presolve has taken that out."""
    with blind():
        solve(copies(seed), *first, node_limit=8 + seed % 10, checkpoint=tmp_path / "run.ckpt")
        assert any(sorted_splits)
        solve(copies(seed), *second, node_limit=80, resume=tmp_path / "run.ckpt")


@pytest.fixture
def made(monkeypatch):
    memos = []
    monkeypatch.setattr(layout, "make_memo", lambda *sizes: memos.append(memo.make_memo(*sizes)) or memos[-1])
    return memos


def test_twins_in_a_crowded_memo_keep_a_best_point_beside_bags_with_rows(made, monkeypatch):
    monkeypatch.setattr(memo, "_MOST_SLOTS", 256)
    with blind():
        for seed in range(12):
            solve(twins(seed), node_limit=20)
    assert sum(np.count_nonzero(one.kinds) > 128 for one in made) >= 4


def test_twins_of_many_shapes_share_one_memo(made):
    shapes = [name for name in ("sin", "cos", "atan") for _ in range(3)]
    cost = " + ".join(f"{name}(3*x[{k}]*x[{k + 1}])" for k, name in enumerate(shapes))
    result = solve_with("stage diagram", f"var x[0..9] integer in [-1, 1]; minimize {cost};")
    least = min(
        sum(getattr(math, name)(3 * x[k] * x[k + 1]) for k, name in enumerate(shapes))
        for x in itertools.product((-1, 0, 1), repeat=10)
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(least))
    assert len(made) == 1 and made[0].kinds.any() and len(made[0].kinds) <= 2048 * len(shapes)
