"""`ddlang.bounder`, as its users call it."""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import ddlang
from ddlang.functions import catalog

INF = math.inf


@pytest.fixture(autouse=True)
def forget_declarations(monkeypatch):
    catalog.standard_functions()
    monkeypatch.setattr(catalog, "_DECLARED", dict(catalog._DECLARED))


def directions(expression, **box):
    return " ".join(occurrence.direction for occurrence in ddlang.bounder(expression, box).occurrences)


def test_occurrences_come_in_typed_order_with_their_reasons():
    bounder = ddlang.bounder("x2^4*exp(-x2)/(atan(x1) + 1)", {"x1": (0, 2), "x2": (1, 3)})
    assert [(o.variable, o.direction) for o in bounder.occurrences] == [
        ("x2", "increasing"),
        ("x2", "decreasing"),
        ("x1", "decreasing"),
    ]
    assert "a minus sign" in bounder.occurrences[1].reason
    assert "a divisor" in bounder.occurrences[2].reason


@pytest.mark.parametrize(
    ("expression", "box", "expected"),
    [
        ("x - x", {"x": (0, 1)}, "increasing decreasing"),
        ("exp(x) - exp(x)", {"x": (0, 1)}, "increasing decreasing"),
        ("x*x", {"x": (-1, 1)}, "mixed mixed"),
        ("x*y", {"x": (-2, -1), "y": (0, 1)}, "increasing decreasing"),
        ("x^2", {"x": (-2, 0)}, "decreasing"),
        ("0*x + y", {"x": (0, 1), "y": (2, 2)}, "constant constant"),
        ("floor(x)", {"x": (0.25, 0.75)}, "constant"),
        ("floor(x)", {"x": (0, 5)}, "increasing"),
        ("relu(x)", {"x": (-3, 0)}, "constant"),
        ("1/x", {"x": (-1, 1)}, "mixed"),
        ("atan(1/x)", {"x": (-1, 1)}, "mixed"),
        ("1/x", {"x": (0, 1)}, "decreasing"),
        ("log(x)", {"x": (-1, INF)}, "increasing"),
        ("tan(x)", {"x": (-1.5, 1.5)}, "increasing"),
        ("tan(x)", {"x": (1, 2)}, "mixed"),
        ("cos(x) + cos(y)", {"x": (0, 3), "y": (-3, 0)}, "decreasing increasing"),
        ("sin(x) + sin(y)", {"x": (2, 4), "y": (-INF, INF)}, "decreasing mixed"),
        ("mod(x, 3) + mod(y, 3)", {"x": (3.5, 5), "y": (2, 3)}, "increasing mixed"),
        ("gamma(x) + gamma(y)", {"x": (0.5, 1.4), "y": (-1.1, -0.9)}, "decreasing mixed"),
        ("x^y", {"x": (0, 1), "y": (1, 2)}, "increasing decreasing"),
        ("2^x + 0.5^x", {"x": (-1, 1)}, "increasing decreasing"),
        ("min(x, -y)", {"x": (-1, 1), "y": (-1, 1)}, "increasing decreasing"),
        ("centropy(x, y)", {"x": (1, 9), "y": (0.5, 1)}, "increasing decreasing"),
        ("sum(k*x for k in -1..1)", {"x": (0, 1)}, "decreasing constant increasing"),
        ("2*pi", {"x": (0, 1)}, ""),
    ],
)
def test_directions(expression, box, expected):
    assert directions(expression, **box) == expected


def test_the_reason_for_a_mixed_occurrence_names_where_the_direction_is_lost():
    (occurrence,) = ddlang.bounder("exp(3*cos(x + 1))", {"x": (-2, 0)}).occurrences
    assert occurrence.reason.startswith("cos(x + 1) may rise and fall")


def test_a_part_narrows_only_the_variables_that_it_names():
    bounder = ddlang.bounder("x - y", {"x": (0, 4), "y": (0, 2)})
    assert (bounder.lower(), bounder.upper()) == (-2, 4)
    assert (bounder.lower({"x": (3, 4)}), bounder.upper({"x": (0, 1), "y": (1, 2)})) == (1, 0)


def test_a_rule_can_be_chosen_for_the_bounder_or_for_one_bound():
    bounder = ddlang.bounder("x^2 - x", {"x": (1, 2)}, rule="reindex")
    assert (bounder.lower(), bounder.lower(rule="corner")) == (-1, 0)


def test_only_points_where_the_typed_expression_is_defined_count():
    bounder = ddlang.bounder("sqrt(x)^2", {"x": (-4, 4)})
    assert bounder.lower() == 0
    assert (bounder.lower({"x": (-4, -1)}), bounder.upper({"x": (-4, -1)})) == (INF, -INF)


def test_ends_that_no_float_equals_are_rounded_outward():
    bounder = ddlang.bounder("x + y", {"x": (Fraction(1, 10), Decimal("0.3")), "y": np.zeros(2, int)})
    assert Fraction(bounder.lower()) < Fraction(1, 10) < Fraction(3, 10) < Fraction(bounder.upper())


def test_a_black_box_has_its_declared_directions():
    @ddlang.function(monotone=("increasing", "decreasing"), native=False)
    def surplus(supply, demand):
        return math.floor(supply) - demand

    bounder = ddlang.bounder("surplus(x, y) - y", {"x": (0, 3), "y": (1, 2)})
    assert [o.direction for o in bounder.occurrences] == ["increasing", "decreasing", "decreasing"]
    assert "as declared for surplus" in bounder.occurrences[0].reason
    assert (bounder.lower(), bounder.upper()) == pytest.approx((-4, 1))


def test_a_lipschitz_black_box_is_dominated_by_a_steeper_term():
    @ddlang.function(lipschitz=1, native=False)
    def ripple(x):
        return math.sin(x)

    bounder = ddlang.bounder("ripple(x) + x", {"x": (0, 10)}, rule="corner")
    assert [o.direction for o in bounder.occurrences] == ["mixed", "increasing"]
    assert (bounder.lower(), bounder.upper()) == pytest.approx((0, 10 + math.sin(10)), abs=1e-9)


def test_a_convex_black_box_has_a_direction_away_from_its_minimum():
    @ddlang.function(curvature="convex", native=False)
    def bowl(x):
        return (x - 1) ** 2

    assert (
        directions("bowl(x) + bowl(y) + bowl(z)", x=(2, 3), y=(-5, 0), z=(0, 2))
        == "increasing decreasing mixed"
    )


def test_a_derivative_at_a_kink_may_belong_to_either_side():
    """Right of 0 the slope starts at -1, though the declared derivative there is the left side's 1."""

    @ddlang.function(
        pieces=[(-3, 0, None, "convex"), (0, 3, None, "convex")],
        derivative=lambda x: 2 * x + (1 if x <= 0 else -1),
        native=False,
    )
    def ridge(x):
        return x * x - abs(x)

    assert directions("ridge(x)", x=(0, 2)) == "mixed"


def test_a_black_box_that_fails_is_named():
    @ddlang.function(monotone="increasing", native=False)
    def brittle(x):
        return 1 / 0 if x == 0.123456 else x

    with pytest.raises(ddlang.ModelError, match=r"brittle\(0.123456\)"):
        ddlang.bounder("brittle(x)", {"x": (0.123456, 1)}).lower()


@pytest.mark.parametrize(
    ("expression", "box", "message"),
    [
        ("x + y", {"x": (0, 1)}, r"(?s)1:5.*\by\b.*a range in the box"),
        ("tanhh(x)", {"x": (0, 1)}, "Did you mean tanh"),
        ("x +", {"x": (0, 1)}, "<expression>:1:"),
        (3, {}, "must be text"),
        ("x", [(0, 1)], "maps names to ranges"),
        ("x", {1: (0, 1)}, "cannot be the name"),
        ("x", {"x": 1}, "range of x is 1, not two numbers"),
        ("x", {"x": (0, 1, 2)}, "not two numbers"),
        ("x", {"x": "01"}, "not two numbers"),
        ("x", {"x": (0, math.nan)}, "not two numbers"),
        ("x", {"x": (2, 1)}, "holds no number"),
        ("x", {"x": (INF, INF)}, "holds no number"),
    ],
)
def test_bad_input_is_refused_with_its_cause(expression, box, message):
    with pytest.raises(ddlang.ModelError, match=message):
        ddlang.bounder(expression, box)


def test_a_bad_part_or_rule_is_refused():
    bounder = ddlang.bounder("flow", {"flow": (0, 1)})
    with pytest.raises(ddlang.ModelError, match="Did you mean flow"):
        bounder.lower({"flo": (0, 1)})
    with pytest.raises(ddlang.ModelError, match="leaves the box"):
        bounder.upper({"flow": (0, 2)})
    with pytest.raises(ddlang.ModelError, match="Choose one of: best"):
        bounder.lower(rule="corners")


def test_too_many_occurrences_to_list_can_still_be_bounded():
    bounder = ddlang.bounder("sum(x for k in 1..1001)", {"x": (1, 2)})
    assert bounder.upper() == 2002
    with pytest.raises(ddlang.ModelError, match="more than 1,000 occurrences"):
        _ = bounder.occurrences
