"""Each engine alone: what it gives, absorbs and snapshots covers every point that is still sought."""

import itertools
import math

import numpy as np
import pytest
from runtime.cases import chain, knapsack, waves

from ddlang.compiler.program import compile_problem
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.runtime.state import frontiers
from ddlang.search.core.engine import Frontier
from ddlang.search.engines.boxes.search import BoxSearch
from ddlang.search.engines.stages.search import StageSearch
from ddlang.search.engines.tree.search import Tree
from ddlang.search.options import Options
from ddlang.search.portfolio import make_context

WAVES, WAVES_OPTIMUM = waves(3, 9)
TREES = pytest.mark.parametrize("kind", [BoxSearch, Tree])


def context_of(text):
    return make_context(compile_problem(read_text(text)), Options(), Clock())


def started(kind, context, frontier=None, nodes=0):
    engine = kind(context)
    engine.absorb(Frontier.whole() if frontier is None else frontier)
    while engine.nodes < nodes and engine.open_count:
        engine.advance(math.inf, nodes - engine.nodes)
    return engine


def finish(engine, context):
    while engine.open_count and engine.bound < context.incumbent.target:
        engine.advance(math.inf, 10**6)
    assert engine.bound >= context.incumbent.target


def without_points(context):
    """The cutoff then stays infinite, and so every point must be kept until it is evaluated alone."""
    context.primal.offer = context.primal.descend = lambda *_: False
    return context


def bound_at(frontier, point):
    """The least bound of the subproblems whose ranges of variables contain the point."""
    found = math.inf
    for k, bound in enumerate(frontier.bounds):
        part = slice(frontier.starts[k], frontier.starts[k + 1])
        ranges = zip(frontier.nodes[part], frontier.ranges[part], strict=True)
        if all(lower <= point[node] <= upper for node, (lower, upper) in ranges if node < len(point)):
            found = min(found, bound)
    return found


@TREES
@pytest.mark.parametrize("is_frugal", [False, True])
def test_what_is_given_and_what_is_kept_cover_every_point_with_a_valid_bound(kind, is_frugal):
    context = without_points(context_of(WAVES))
    engine = started(kind, context, nodes=12)
    if is_frugal:
        engine.save_memory()
        engine.advance(math.inf, 2)
    before, bound = engine.open_count, engine.bound
    given = engine.give(3)
    assert (len(given.bounds), engine.open_count) == (3, before - 3)
    assert min(engine.bound, frontiers.least_bound(given)) == bound
    held = frontiers.joined([given, engine.snapshot()])
    for x in itertools.product(range(10), repeat=3):
        value = sum(math.sin(x[i] * x[j] + i + 1) for i, j in itertools.combinations(range(3), 2))
        assert bound_at(held, [x[index] for index in context.program.free]) <= value + 1e-12


@TREES
@pytest.mark.parametrize("case", [(WAVES, WAVES_OPTIMUM), knapsack(12)], ids=["waves", "knapsack"])
def test_a_snapshot_is_enough_to_finish_with(kind, case):
    (text, optimum), sign = case, -1 if "maximize" in case[0] else 1
    snapshot = started(kind, without_points(context_of(text)), nodes=10).snapshot()
    found = []
    for part in frontiers.dealt(snapshot, 2):
        context = context_of(text)
        finish(started(kind, context, part), context)
        found.append(context.incumbent.objective)
    assert sign * min(found) == pytest.approx(optimum, abs=1e-9)


@TREES
def test_an_engine_that_gives_everything_holds_nothing(kind):
    engine = started(kind, without_points(context_of(WAVES)), nodes=8)
    count = engine.open_count
    assert len(engine.give(10**6).bounds) == count
    assert (engine.open_count, engine.bound, len(engine.snapshot().bounds)) == (0, math.inf, 0)
    assert len(engine.give(5).bounds) == 0


@TREES
def test_a_subproblem_outside_the_box_is_dropped(kind):
    context = context_of(WAVES)
    outside = Frontier.of([(-5.0, np.array([0], np.int32), np.array([[20.0, 30.0]]))])
    engine = started(kind, without_points(context), outside, nodes=50)
    assert (engine.open_count, engine.bound) == (0, math.inf)


@TREES
def test_depth_first_keeps_few_subproblems_open_and_finds_the_optimum(kind):
    text, optimum = waves(4, 7)
    peaks = []
    for is_frugal in (False, True):
        context = context_of(text)
        engine, peak = started(kind, context), 0
        if is_frugal:
            engine.save_memory()
        while engine.open_count and engine.bound < context.incumbent.target:
            assert engine.bound <= optimum + 1e-12
            engine.advance(math.inf, 4)
            peak = max(peak, engine.open_count)
        assert context.incumbent.objective == pytest.approx(optimum, abs=1e-3)
        peaks.append(peak)
    assert peaks[1] < peaks[0]


def test_a_stage_diagram_that_absorbs_a_bound_works_its_way_back_to_it():
    text, optimum = chain(5, 150)
    context = context_of(text)
    engine = started(StageSearch, context, Frontier.whole(optimum - 1e-3))
    finish(engine, context)
    assert context.incumbent.objective == pytest.approx(optimum, rel=1e-4)
    assert engine.snapshot().bounds.tolist() == [engine.bound]
    assert len(engine.give(4).bounds) == 0


def frontier(*subproblems):
    return Frontier.of(
        [
            (bound, np.array([*ranges], np.int32), np.reshape([*ranges.values()], (-1, 2)))
            for bound, ranges in subproblems
        ]
    )


def listed(frontier):
    ends = itertools.pairwise(frontier.starts.tolist())
    pairs = list(zip(frontier.nodes.tolist(), map(tuple, frontier.ranges.tolist()), strict=True))
    return [(bound, dict(pairs[a:b])) for bound, (a, b) in zip(frontier.bounds.tolist(), ends, strict=True)]


def test_frontiers_are_dealt_joined_and_widened():
    a, b, c = (3.0, {0: (0, 1), 4: (2, 3)}), (1.0, {}), (2.0, {4: (5, 6), 0: (0, 1), 1: (0, 0)})
    assert [listed(part) for part in frontiers.dealt(frontier(a, b, c), 2)] == [[a, b], [c]]
    assert listed(frontiers.joined([frontier(a), frontier(), frontier(b, c)])) == [a, b, c]
    assert listed(frontiers.hull(frontier(a, c))) == [(2.0, {0: (0, 1), 4: (2, 6)})]
    assert listed(frontiers.hull(frontier(a, b, c))) == [b]
    whole = frontier(a, b, c)
    widened = frontiers.with_ranges(whole, whole.nodes == 0)
    assert listed(frontiers.without_repeats(widened)) == [b, (2.0, {0: (0, 1)})]
