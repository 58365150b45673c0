import math
from fractions import Fraction
from math import inf, pi

import numpy as np
import pytest
import scipy.special

from ddlang import ModelError, function
from ddlang.compiler.ir.tables import FunctionTables
from ddlang.functions.facts import Argument, Piece
from ddlang.functions.registry import Registry
from ddlang.model import digits

UP, DOWN = CONVEX, CONCAVE = 1, -1


def test_the_decorated_function_is_returned_as_it_was():
    assert function(lipschitz=1)(scipy.special.j0) is scipy.special.j0
    assert Registry().get("j0").arguments == (Argument("x", lipschitz=1),)


def test_direction_flips_at_turns_and_curvature_at_bends(declare):
    facts = {"monotone": "increasing", "turns": np.array([-1, 1]), "curvature": "concave", "bends": [0]}
    assert declare(lambda x: x**3 - 3 * x, domain=(-2, None), **facts).pieces == (
        Piece(-2, -1, UP, CONCAVE),
        Piece(-1, 0, DOWN, CONCAVE),
        Piece(0, 1, DOWN, CONVEX),
        Piece(1, inf, UP, CONVEX),
    )


@pytest.mark.parametrize(
    ("limits", "at_joint"), [((None, 1), True), ((0, None), True), ((None, None), True), ((0, 1), False)]
)
@pytest.mark.parametrize(("start", "end", "period"), [(0, 1, 1), (0.1, 0.3, 0.2), (-3, 4, 7)])
def test_two_periods_meet_in_a_hole_only_if_both_ends_are_open(declare, limits, at_joint, start, end, period):
    f = declare(lambda x: 0.5, period=period, pieces=[(start, end, "increasing", None, *limits)])
    assert f.has_holes != at_joint
    # start - 1e-20 is start itself, or rounds onto the end when it is moved by a period.
    assert [f.is_defined_at([x]) for x in (start, end, start - 1e-20)] == [at_joint] * 3
    assert all(f.is_defined_at([x + step]) for x in (start, end, start - period) for step in (-1e-9, 1e-9))
    if at_joint:
        assert all(f.is_defined_at([math.nextafter(x, side)]) for x in (start, end) for side in (-inf, inf))


def test_a_hole_inside_the_declared_period_is_not_rounded_away(declare):
    pieces = [(-1, 0.3, "increasing", None, None, 0), (0.3, 1, "increasing", None, 0, None)]
    f = declare(lambda x: 0.0, period=2, pieces=pieces)
    assert [f.is_defined_at([x]) for x in (math.nextafter(0.3, 0), 0.3, 0.1 + 0.2)] == [True, False, True]


def test_a_period_that_rounding_leaves_short_has_no_hole(declare):
    assert (1e6 + 0.1) - 1e6 < 0.1
    f = declare(lambda x: 0.0, period=0.1, domain=(1e6, None), lipschitz=1)
    assert not f.has_holes
    tables = FunctionTables()
    tables.number_of(f)
    assert not tables.arrays()[0]["has_holes"][0]


def test_the_final_check_accepts_a_point_just_below_the_start_of_a_period(declare):
    saw = declare(lambda x: x % 1, period=1, monotone="increasing", limits=(None, 1))
    assert digits.call(saw, [Fraction(-1e-20)]) == pytest.approx(1)


def test_an_open_end_is_never_evaluated(declare):
    f = declare(math.log, domain="(0, 1]", monotone="increasing")
    assert math.isnan(f.pieces[0].lower_limit)
    assert [f.is_defined_at([x]) for x in (0, 1e-300, 1, 1.5)] == [False, True, True, False]


@pytest.mark.parametrize(
    ("facts", "ends"),
    [
        ({"monotone": "increasing", "turns": [pi / 2, 3 * pi / 2]}, [0, pi / 2, 3 * pi / 2, 2 * pi]),
        ({"monotone": "decreasing", "turns": [-pi / 2, pi / 2]}, [-3 * pi / 2, -pi / 2, pi / 2]),
        ({"lipschitz": 1, "domain": (10, 100)}, [10, 10 + 2 * pi]),
    ],
)
def test_the_pieces_of_a_periodic_function_tile_one_period(declare, facts, ends):
    pieces = declare(math.sin, period=2 * pi, **facts).pieces
    assert [piece.lower for piece in pieces] + [pieces[-1].upper] == pytest.approx(ends)


def test_one_fact_serves_every_argument_and_a_tuple_serves_each(declare):
    f = declare(
        lambda a, b, scale=2: a - b / scale, domain=(0, 1), monotone=("increasing", None), lipschitz=1
    )
    assert f.arguments == (Argument("a", 0, 1, direction=UP, lipschitz=1), Argument("b", 0, 1, lipschitz=1))
    f = declare(np.hypot, domain=[(1, 2), "(0, inf)"], curvature="convex")
    assert [(a.lower, a.upper, a.lower_open) for a in f.arguments] == [(1, 2, False), (0, inf, True)]


@pytest.mark.parametrize(
    ("facts", "errors"),
    [
        ({}, (1e-12, 1e-12)),
        ({"error": 1e-6}, (1e-6, 1e-12)),
        ({"relative_error": 1e-9}, (0, 1e-9)),
        ({"error": 0, "relative_error": 0}, (0, 0)),
    ],
)
def test_an_error_that_is_not_stated_is_small_but_not_zero(declare, facts, errors):
    f = declare(lambda x: x, monotone="increasing", **facts)
    assert (f.absolute_error, f.relative_error) == errors


@pytest.mark.parametrize(
    ("facts", "complaint"),
    [
        ({"value_range": (0, 1)}, "values alone prove no bound"),
        ({"monotone": "up"}, "'decreasing' or 'increasing', not 'up'"),
        ({"monotone": True}, "'decreasing' or 'increasing', not True"),
        ({"monotone": ("increasing",) * 2}, "one entry for each of 1"),
        ({"curvature": "round"}, "'concave' or 'convex'"),
        ({"lipschitz": -1}, "at least 0"),
        ({"lipschitz": math.nan}, "at least 0"),
        ({"lipschitz": 1, "domain": (2, 1)}, "lower end below"),
        ({"lipschitz": 1, "domain": 3}, "needs a pair"),
        ({"lipschitz": 1, "domain": "0..1"}, "an interval such as"),
        ({"lipschitz": 1, "period": 0}, "positive"),
        ({"lipschitz": 1, "period": 5, "domain": (0, 1)}, "one whole period"),
        ({"lipschitz": 1, "error": -1}, "at least 0"),
        ({"lipschitz": 1, "derivative": 1.0}, "needs a Python function"),
        ({"lipschitz": 1, "domain": (0, 1), "limits": (0, 1)}, "no limit there"),
        ({"turns": [1]}, "turns needs monotone"),
        ({"monotone": "increasing", "turns": [2, 1]}, "increasing order"),
        ({"monotone": "increasing", "turns": [2], "domain": (0, 1)}, "outside the domain"),
        ({"monotone": "increasing", "bends": [2]}, "bends needs curvature"),
        ({"pieces": [(0, 2, "increasing"), (1, 3, "increasing")]}, "must not overlap"),
        ({"pieces": [(0, 2)]}, "a piece is"),
        ({"pieces": [(0, 2, "increasing")], "domain": (0, 2)}, "takes the place of"),
        ({"pieces": [(0, 2, "increasing")], "period": 3}, "exactly one period"),
        ({"formula": "x +"}, "is not an expression"),
        ({"formula": "y"}, "has y"),
        ({"formula": "exp(x, x)"}, "gives exp 2"),
        ({"formula": "f(x)"}, "calls f itself"),
        ({"lipschitz": 1, "associative": True}, "two required arguments"),
    ],
)
def test_a_fact_that_makes_no_sense_is_refused_at_its_line(declare, facts, complaint):
    with pytest.raises(ModelError, match=complaint) as caught:
        declare(lambda x: x, **facts)
    assert caught.value.position.source.name.endswith("conftest.py")


def test_other_misuses_of_the_decorator_are_explained():
    with pytest.raises(ModelError, match="takes facts by name"):
        function("increasing")
    with pytest.raises(ModelError, match="cannot name a function"):
        function(lipschitz=1)(lambda x: x)
    with pytest.raises(ModelError, match="already declared as a built-in"):
        function(lipschitz=1)(math.sin)
    with pytest.raises(ModelError, match="need one argument"):
        function(monotone="increasing", turns=[1], name="f")(lambda x, y: x)
    with pytest.raises(ModelError, match="at least one argument"):
        function(lipschitz=1, name="f")(lambda: 1)
