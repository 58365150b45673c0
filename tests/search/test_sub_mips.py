"""The heuristics that hand a MIP to HiGHS."""

import itertools

import numpy as np
import pytest

import ddlang
from ddlang.compiler.program import compile_problem
from ddlang.limits.clock import Clock
from ddlang.numerics.sparse import Rows
from ddlang.search.engines.tree.bounding import Bounding
from ddlang.search.heuristics.discretisation import Discretisation
from ddlang.search.heuristics.neighbourhoods import IntegerNeighbourhoods
from ddlang.search.heuristics.proximity import Proximity
from ddlang.search.heuristics.pump import Pump
from ddlang.search.options import Options
from ddlang.search.portfolio import make_context
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.mip import mip_points
from ddlang.search.relaxation.protocols import LpNode

PRODUCTS = """
var a integer in [0, 7]; var b integer in [0, 7]; var c integer in [0, 7]; var d integer in [0, 7];
minimize 3*a + 4*b + 5*c + 2*d;
subject to a*b + c*d >= 23; subject to a*c + b*d >= 17;
"""
BEST = min(
    3 * a + 4 * b + 5 * c + 2 * d
    for a, b, c, d in itertools.product(range(8), repeat=4)
    if a * b + c * d >= 23 and a * c + b * d >= 17
)


def root_of(text):
    program = compile_problem(ddlang.parse(text)._problem)
    relaxation = Relaxation(make_context(program, Options(), Clock()))
    bounding = Bounding(relaxation)
    node = LpNode(relaxation.root, relaxation.cold_start(bounding.cut_slots), -np.inf)
    with np.errstate(all="ignore"):
        return relaxation, bounding.bound(node, 1)


def test_products_of_small_integers_become_exact():
    relaxation, node = root_of(PRODUCTS)
    discretisation, program = Discretisation(relaxation), relaxation.context.program
    added = discretisation.extension(discretisation.cover(node.box, True), node.box, node.point.values)
    answer = mip_points(relaxation, node.box, node.warm_start, 5.0, added)
    values = program.bounder.values_at(np.rint(answer.points[0][: program.count]))
    assert answer.is_exhausted and relaxation.context.primal.is_nearly_feasible(values)
    assert values[program.objective] == BEST


def test_an_interpolated_concave_cost_is_least_at_the_cheapest_vertex():
    """The chords prefer y, though sqrt(25) + 0.1*25 is below 2*sqrt(25)."""
    relaxation, node = root_of(
        "var x in [0, 100]; var y in [0, 400]; var z in [0, 100];"
        "minimize sqrt(x) + 0.1*x + 2*sqrt(y) + 3*sqrt(z); subject to x + y + z >= 25;"
    )
    discretisation, program = Discretisation(relaxation), relaxation.context.program
    reference = program.bounder.values_at(np.full(3, 25.0))
    added = discretisation.extension(discretisation.cover(node.box, True), node.box, reference)
    point = mip_points(relaxation, node.box, node.warm_start, 5.0, added).points[0]
    assert point[:3] == pytest.approx([25, 0, 0], abs=1e-5)


def test_neighbourhoods_lead_from_a_poor_point_to_the_best():
    relaxation, node = root_of(PRODUCTS)
    primal, search = relaxation.context.primal, IntegerNeighbourhoods(relaxation)
    assert primal.offer(np.full(4, 7.0))
    with np.errstate(all="ignore"):
        search.search(node, 0)
    assert primal.best_value == BEST


def test_the_pump_finds_a_point_that_rounding_misses():
    relaxation, node = root_of(
        "var n[1..6] integer in [0, 9]; var t in [0, 3]; minimize t + sum(n[i] for i in 1..6);"
        "subject to sum((2*i + 11)*n[i] for i in 1..6) == 211; subject to exp(t) >= n[1] + n[2]^2;"
    )
    with np.errstate(all="ignore"):
        Pump(relaxation).search(node, 0)
    relaxation.context.primal.check_waiting(at_once=True)
    assert relaxation.context.incumbent.point[:6] @ np.arange(13, 25, 2) == 211


def test_columns_are_ranked_along_a_chain_of_rows():
    columns = np.array([0, 1, 1, 2, 2, 3], np.int32)
    rows = Rows(np.array([0, 2, 4, 6], np.int32), columns, np.ones(6), np.zeros(6), np.zeros((3, 2)))
    distances = Proximity(rows, 5).distances(np.array([3], np.int32), np.random.default_rng(0))
    assert np.argsort(distances).tolist() == [3, 2, 1, 0, 4]
