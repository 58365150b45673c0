"""Declared functions that take an array or return several results."""

import math
import re

import pytest

import ddlang
from ddlang.formats.ddm.writer import ddm_text
from ddlang.language.reader import read_text
from ddlang.model.exact import evaluate
from ddlang.runtime.state.identity import model_digest

FILE = """
import math
import numpy as np
from ddlang import function

@function(domain=(-2, 2), hessian_bound=4, native=False)
def chain(x):
    return np.sum((x[1:] - x[:-1])**2)/2 + (x[0] - 1)**2/2

@function(curvature="convex", native=False, derivative=lambda x: 2*x)
def squares(x):
    return np.sum(x**2)

@function(domain=[(0, 1), (1, 2)], monotone=("increasing", "decreasing"))
def ratio(x):
    top, bottom = x
    return top/bottom

@function(hessian_bound=2, native=False)
def both(a, b):
    return math.sin(a + b), a*b

@function(domain=(0, 3), monotone="increasing", native=False)
def moments(x):
    return np.array([x.sum(), (x**2).sum()])

@function(lipschitz=1, native=False)
def gentle_up_to_three(x):
    return x[1]*max(1, len(x) - 2)
"""


@pytest.fixture
def model(write):
    """The text that minimizes an objective. Only the functions that it calls are declared, and so checked."""

    def text(objective, file=FILE):
        imports, *blocks = file.split("\n\n")
        called = [block for block in blocks if re.search(r"def (\w+)", block)[1] in objective]
        write("own.py", "\n\n".join([imports, *called]))
        return f'use "own.py"; var x[1..3] in [-2, 2]; minimize {objective};'

    return text


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("chain(x[i] for i in 1..3)", 0.75),
        ("chain(x[1], x[2], x[3])", 0.75),
        ("chain(0, x[i] for i in 1..2)", 0.75),
        ("squares(x[i] for i in 1..3) + squares(x[i] for i in 3..3) + squares(x[2])", 5.25 + 4 + 1),
        ("ratio(x[i] for i in 1..2)", 0.5),
        ("sum(k*both(x[1], x[3])[k] for k in 1..2)", math.sin(2.5) + 2),
        ("moments(x[i] for i in 1..3)[2] - moments(x[i] for i in 1..3)[1]", 5.25 - 3.5),
    ],
)
def test_a_call_has_pythons_value_and_is_written_back_as_itself(model, call, expected):
    problem = read_text(model(call))
    for one in (problem, read_text('use "own.py";' + ddm_text(problem))):
        assert float(evaluate(one.objective, [0.5, 1, 2])) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        ("both(1, 2)", "both has 2 results"),
        ("both(1, 2)[3]", "no result 3"),
        ("both(1, 2)[0]", "no result 0"),
        ("both(1)[1]", "takes 2 arguments"),
        ("both(x[i] for i in 1..2)[1]", "does not take `for`"),
        ("squares(x[i] for i in 1..2)[2]", "1 result, and no result 2"),
        ("squares(x[i] for i in 1..0)", "array of 0"),
        ("ratio(x[i] for i in 1..3)", "declared for an array of 2"),
        ("chain(x[1])", "seems to take an array"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(model, call, complaint):
    with pytest.raises(ddlang.ModelError, match=complaint):
        read_text(model(call))


def test_the_facts_are_checked_for_each_length_and_each_result(model):
    read_text(model("gentle_up_to_three(x[i] for i in 1..3)"))
    with pytest.raises(ddlang.ModelError, match=r"slopes of at most 1.0 in x\[1\]"):
        read_text(model("gentle_up_to_three(0, x[i] for i in 1..3)"))
    with pytest.raises(ddlang.ModelError, match=r"both\(.*\)\[2\] ="):
        read_text(model("both(1, 2)[1]", FILE.replace("a*b", "3*a*b")))


def test_results_are_told_apart_in_a_models_identity(model):
    first, second = (model_digest(read_text(model(f"both(x[1], x[2])[{k}]"))) for k in (1, 2))
    assert first != second


@pytest.mark.parametrize(
    ("objective", "least", "assumes"),
    [
        # The slopes vanish at (1/2, 0, -1/2).
        ("chain(x[i] for i in 1..3) + x[3]/2", 0.125, ["chain"]),
        # sin(s) - s^2/4 is least at the end, s = 4, where a = b.
        ("both(x[1], x[2])[1] - both(x[1], x[2])[2]", math.sin(4) - 4, ["both"]),
        ("ratio(x[i] for i in 1..2) - x[1]", -0.5, ["ratio"]),
    ],
)
def test_a_model_closes_at_its_optimum(model, objective, least, assumes):
    result = ddlang.parse(model(objective)).solve(gap=1e-3)
    assert (result.status, result.assumes) == ("optimal", assumes)
    assert result.bound <= least + 1e-9 and result.objective == pytest.approx(least, rel=1e-3)
