"""`ddlang functions --suggest`."""

import math
import random
import types

import pytest

from ddlang import ModelError
from ddlang.functions.suggestions import suggest

FILE = """
import math

def _helper(x):
    return math.log(x)

def gain(x):
    return _helper(x)

def label(x):
    return "text"
"""


def test_bounds_lie_a_little_above_the_true_ones():
    facts = suggest("f", lambda x, y: math.sin(x + y) + 3 * x, [(-4.0, 4.0)]).facts
    assert facts["monotone"] == ("increasing", None) and "curvature" not in facts
    assert 4 <= facts["lipschitz"][0] <= 6 and 1 <= facts["lipschitz"][1] <= 1.5
    assert 2 <= facts["hessian_bound"] <= 3


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        (lambda x: abs(x - 0.3), {"curvature", "lipschitz"}),
        (lambda x: x + (x > 0.3), {"monotone"}),
        (lambda x: x**1.85, {"monotone", "curvature", "lipschitz"}),
        (math.sqrt, {"monotone", "curvature"}),
        # Convex along each argument, but not in both.
        (lambda x, y: x * x + y * y - 3 * x * y, {"lipschitz", "hessian_bound"}),
        (lambda x: ((x[0] - 0.5) * (x[1] - 0.5), math.sin(5 * x[2])), {"lipschitz", "hessian_bound"}),
    ],
)
def test_only_facts_that_hold_are_suggested(code, expected):
    assert set(suggest("f", code, [(0.0, 1.0)]).facts) - {"domain"} == expected


def test_a_random_function_gets_none():
    with pytest.raises(ModelError, match="different values"):
        suggest("f", lambda x: x + random.random(), [])


def test_the_command_prints_declarations_that_load(command, write):
    result = command("functions", "--suggest", write("mine.py", FILE))
    assert result.exit_code == 0 and "unproven" in result.stdout and "label: no suggestion" in result.stdout
    found = []
    exec(result.stdout, {"ddlang": types.SimpleNamespace(function=lambda **facts: found.append(facts) or id)})
    (facts,) = found
    assert (facts["domain"], facts["monotone"], facts["curvature"]) == ((0.01, 10), "increasing", "concave")
    assert facts["lipschitz"] >= 100
    assert "domain=(2, 3)" in command("functions", "--suggest", "mine.py", "--domain", "2:3", "gain").stdout
    assert command("functions", "--suggest", "mine.py", "--domain", "3:2").exit_code == 2
