"""Proofs written by hand. Each rule accepts what follows, and names the line of what does not."""

import math
import re
from fractions import Fraction
from pathlib import Path

import pytest
from support.certificates import checked, opening, plain

from ddlang.checker.steps import Invalid
from ddlang.language.reader import read_text

PAGE = (Path(__file__).parents[2] / "docs" / "certificates.md").read_text(encoding="utf-8")
# Column 1 is x, 2 is x^2, and 3 is the objective, which row 0 defines.
PARABOLA = "var x in [-1, 2]; minimize x^2 - x;"
WHOLE = "var k integer in [0, 9]; minimize k; subject to 2*k >= 3;"
SWITCH = "var x in [0, 9]; var b binary; minimize x; subject to b == 1 => x >= 4;"
# Column 3 is x*y.
PRODUCT = "var x in [0, 4]; var y in [0, 2]; minimize x; subject to x*y >= 1;"
ROUNDED = "var x in [0, 9]; minimize x; subject to 0.333333333333333*x >= 1;"
TANGENT = "line 0 1 1/4 -1 1/2; sum 0 -1 1 1"
# Where x >= 1, the tangent at 1 shows that the objective is above -1/100.
LEMMA = "lemma 1 1 2 then 3 1 0 1/100; line 0 1 1 -2 1; sum 0 -1 1 1 2 1; range 0 >= 2 row 3 1; leaf"


def bound_of(model, steps):
    problem = read_text(model)
    lines = steps.split("; ") if "cutoff" in steps else ["cutoff inf", *steps.split("; ")]
    return plain(checked(problem, [*opening(problem), *(line.lstrip("!") for line in lines)]).bound)


@pytest.mark.parametrize(
    ("model", "steps", "bound"),
    [
        (PARABOLA, "leaf", -math.inf),
        (PARABOLA, f"{TANGENT}; range 3 >= -1/4 row 2 1; leaf", Fraction(-1, 4)),
        (PARABOLA, f"cutoff -1; {TANGENT}; range 3 >= -1/4 row 2 1; leaf", -1),
        (PARABOLA, "split 1 0; range 3 >= 0 row 0 -1; leaf; range 3 >= -2 row 0 -1; leaf", -2),
        (
            PARABOLA,
            f"{LEMMA}; split 1 1; range 3 >= -1 row 0 -1; leaf; range 3 >= -1/100 row 1 1; leaf",
            -1,
        ),
        (
            PARABOLA,
            "define sum 1 1 0 -1/2; define power 4 2; identity 3 1 5 -1 0 1/4; cutoff inf; "
            "range 3 >= -1/4 row 2 1; leaf",
            Fraction(-1, 4),
        ),
        (WHOLE, "range 1 >= 3/2 row 0 1; leaf", 2),
        (WHOLE, "split 1 1; range 0 >= 2 row 0 1; leaf; leaf", 2),
        (SWITCH, "split 2 0; leaf; range 1 >= 4 row 0 1; leaf", 0),
        (PRODUCT, "range 3 >= 1 row 0 1; range 1 >= 1/2 operand 0; leaf", Fraction(1, 2)),
        (ROUNDED, "range 1 >= 299999/100000 row 0 1; leaf", Fraction(299999, 100000)),
        ("var k integer in [0.2, 0.8];", "leaf", math.inf),
    ],
)
def test_a_sound_proof_gives_its_bound(model, steps, bound):
    assert bound_of(model, steps) == bound


@pytest.mark.parametrize(
    ("model", "steps", "complaint"),
    [
        (PARABOLA, "!line 0 1 249/1000 -1 1/2; leaf", "not shown to bound"),
        (PARABOLA, "!line 0 -1 199/100 1; leaf", "not shown to bound"),
        (PARABOLA, "!line 0 1 0; leaf", "not shown to bound"),
        (PARABOLA, f"{TANGENT}; !range 3 >= -249/1000 row 2 1; leaf", "does not follow"),
        (PARABOLA, f"{TANGENT}; !range 3 <= 0 row 2 -1; leaf", "negative weight"),
        (PARABOLA, "!range 2 <= 399/100 result 0; leaf", "does not follow"),
        (PARABOLA, "!range 1 >= 0 result 0; leaf", "not a reason"),
        (PARABOLA, "split 2 1; !range 1 <= 99/100 operand 0; leaf; leaf", "does not follow"),
        (PARABOLA, "split 1 0; line 0 -1 0 -1; leaf; !sum 1 1; leaf", "nothing has the number"),
        (PARABOLA, "split 1 0; range 3 >= 0 row 0 -1; leaf; !range 3 >= 0 row 0 -1; leaf", "does not follow"),
        (PARABOLA, "split 1 0; !leaf", "no leaf"),
        (PARABOLA, "leaf; !leaf", "after the last leaf"),
        (PARABOLA, "split 1 -2; !split 1 0; leaf; leaf; leaf", "only a leaf"),
        (PARABOLA, "lemma then 3 1; !leaf; leaf", "no empty range"),
        (PARABOLA, "lemma then 3 1; split 1 -2; leaf; !leaf; leaf", "no empty range"),
        (PARABOLA, "!lemma 1 0 then 3 1", "two ends"),
        (PARABOLA, LEMMA.replace("; leaf", "; !leaf"), "no leaf"),
        (PARABOLA, f"{LEMMA}; !range 3 >= -1/100 row 1 1; leaf", "condition may not hold"),
        (PARABOLA, f"{LEMMA}; split 1 1; leaf; !range 3 <= -1/100 row 1 1; leaf", "does not follow"),
        (PARABOLA, f"{LEMMA}; !sum 2 1; leaf", "nothing has the number"),
        (PARABOLA, "define sum 1 1 0 -1/2; define power 4 2; !identity 3 1 5 -1; cutoff inf", "cancel"),
        (PARABOLA, "!define power 1 -1; cutoff inf; leaf", "neither"),
        (PARABOLA, "!split 1 0.5; leaf; leaf", "not a number"),
        (PARABOLA, "!split 1 1/0; leaf; leaf", "not a number"),
        (PARABOLA, "!split -1 0; leaf; leaf", "nothing has the number"),
        (WHOLE, "!range 1 >= 2 row 0 1; leaf", "does not follow"),
        (WHOLE, "split 1 2; !range 0 >= 2 row 0 1; leaf; leaf", "does not follow"),
        (SWITCH, "!range 1 >= 4 row 0 1; leaf", "condition may not hold"),
        (SWITCH, "!sum 0 1; cutoff inf; leaf", "condition may not hold"),
        (PRODUCT, "!range 1 >= 1/100 operand 0; leaf", "does not follow"),
        (PRODUCT, "!line 0 1 7 -2 -4; leaf", "not shown to bound"),
        (ROUNDED, "!range 1 >= 3 row 0 1; leaf", "does not follow"),
    ],
)
def test_the_first_step_that_fails_is_named(model, steps, complaint):
    """That step is marked with "!"."""
    before = steps[: steps.index("!")].count("; ") + ("cutoff" not in steps)
    with pytest.raises(Invalid, match=f"^line {len(opening(read_text(model))) + before + 1}: .*{complaint}"):
        bound_of(model, steps)


def test_a_proof_may_be_deeper_than_the_stack():
    assert bound_of(WHOLE, "; ".join(["split 1 9"] * 20_000 + ["leaf"] * 20_001)) == 0


def test_the_example_in_the_manual_is_a_proof():
    (lines,) = re.findall(r"```\n(ddlang-certificate 1\n.*?)```", PAGE, re.DOTALL)
    assert PARABOLA in PAGE
    assert plain(checked(read_text(PARABOLA), lines.splitlines()).bound) == Fraction(-1, 4)
