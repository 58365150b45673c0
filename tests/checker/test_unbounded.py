"""The check of a curve, on curves that are written out here: each false one for a reason of its own."""

# ruff: noqa: E501

import pytest

from ddlang.checker.unbounded import Rejected, check_curve
from ddlang.language.reader import read_text

LEVEL = "var a in [0, 1]; var m in [0, inf]; maximize m*a - 0.1*m; subject to a <= 0.1;"
POLE = "var x in [0, 3]; var y; minimize 1/(x^2 - 2) + y; subject to y == sin(x);"
SYSTEM = "var x; var y; var z; minimize z; subject to x^2 + y^2 == 25; subject to x*y == 12;"
LINE = "var x; var y; maximize x; subject to {};"


def curve(*steps, **variables):
    return {"variables": variables, "steps": list(steps)}


def solving(*rows, **unknowns):
    return {"unknowns": unknowns, "equations": [{"row": row} for row in rows]}


def steering(expression, formula, **unknowns):
    return {"unknowns": unknowns, "equations": [{"expression": expression, "equals": formula}]}


TRUE = {
    "pole": (POLE, curve(steering(5, "-1/t", x=["1414/1000", "1415/1000"]), solving(0, y=None))),
    "system": (SYSTEM, curve(solving(0, 1, x=["2.99", "3.01"], y=["3.99", "4.01"]), z="-t")),
    "moving_root": (LINE.format("y^3 + y == x"), curve(solving(0, y=["t/2", "t"]), x="t^3")),
    "row_that_is_off": ("var x; var b binary; maximize x; subject to b == 1 => x <= 3;", curve(x="t", b="0")),
}  # fmt: skip
FALSE = {
    "float_past_a_row": (LEVEL, curve(a="3602879701896397/36028797018963968", m="t"), "row 1"),
    "level": (LEVEL, curve(a="1/10", m="t"), "without limit"),
    "past_a_bound": (LEVEL, curve(a="0", m="-t"), "within its bounds"),
    "wrong_side_of_a_pole": (POLE, curve(steering(5, "1/t", x=["1", "2"]), solving(0, y=None)), "without limit"),
    "no_root_in_the_bracket": (POLE, curve(steering(5, "-1/t", x=["2", "3"]), solving(0, y=None)), "change sign"),
    "steered_twice": (POLE, curve(steering(5, "-1/t", x=["1", "2"]), steering(5, "1/t", y=["0", "1"])), "change sign"),
    "steps_out_of_order": (POLE, curve(solving(0, y=None), steering(5, "-1/t", x=["1", "2"])), "no value yet"),
    "solved_and_given": (POLE, curve(steering(5, "-1/t", x=["1", "2"]), x="1", y="0"), "already has a value"),
    "sign_change_at_a_pole": (LINE.format("1/y == 0"), curve(solving(0, y=["-1", "1"]), x="t"), "undefined"),
    "sign_change_at_a_jump": (LINE.format("floor(y) == 0.5"), curve(solving(0, y=["0", "1"]), x="t"), "continuous"),
    "sign_change_in_a_tangent": (LINE.format("tan(y) == 0"), curve(solving(0, y=["1", "2"]), x="t"), "undefined"),
    "zero_pivot": (LINE.format("y*sin(x) == 1"), curve(solving(0, y=None), x="pi*t"), "independent"),
    "not_linear": (LINE.format("y*y + y == -1"), curve(solving(0, y=None), x="t"), "not linear"),
    "one_row_twice": (SYSTEM, curve(solving(0, 0, x=["2.99", "3.01"], y=["3.99", "4.01"]), z="-t"), "hold a solution"),
    "box_beside_the_root": (SYSTEM, curve(solving(0, 1, x=["3.01", "3.03"], y=["3.99", "4.01"]), z="-t"), "hold a solution"),
    "no_tie": (LINE.format("log(y) == log(3)"), curve(x="t", y="3 + 1/t"), "row"),
    "half_steps": ("var k integer; maximize k;", curve(k="t/2"), "whole"),
    "row_that_is_on": ("var x; var b binary; maximize x; subject to b == 1 => x <= 3;", curve(x="t", b="1"), "row"),
    "undefined_while_off": ("var x; var b binary; maximize x; subject to b == 1 => log(-x) <= 3;", curve(x="t", b="0"), "undefined"),
    "undefined_times_zero": ("var x; maximize x + 0*sqrt(-x);", curve(x="t"), "undefined"),
    "missing_variable": (LEVEL, curve(m="t"), "a has no value"),
    "stranger": (LEVEL, curve(a="0", m="t", q="1"), "no variable q"),
    "no_formula": (LEVEL, curve(a="0", m="t +"), "no formula"),
    "number_for_a_formula": (LEVEL, curve(a=0.0, m="t"), "must be text"),
    "no_such_row": (LEVEL, curve(solving(7, a=None), m="t"), "no number 7"),
    "no_curve": (LEVEL, [], "must have"),
}  # fmt: skip


@pytest.mark.parametrize("name", TRUE)
def test_a_true_curve_is_accepted_and_assumes_nothing(name):
    text, given = TRUE[name]
    assert check_curve(read_text(text), given) == set()


@pytest.mark.parametrize("name", FALSE)
def test_a_false_curve_is_rejected_for_its_fault(name):
    text, given, fault = FALSE[name]
    with pytest.raises(Rejected, match=fault):
        check_curve(read_text(text), given)
