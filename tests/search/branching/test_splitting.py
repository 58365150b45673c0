"""The two children of a split hold every integer of their parent."""

import math
from random import Random

import numpy as np
import pytest
from support.models import solve_with

from ddlang.compiler.program import compile_problem
from ddlang.language.reader import read_text
from ddlang.search.branching.splits import split_at


def test_a_split_skips_no_integer_even_between_fractional_or_huge_ends():
    program = compile_problem(read_text("var k integer; minimize sin(k);"))
    random, count = Random(0), 0
    for _ in range(2000):
        lower = random.choice((0.0, 2.0**53, -(2.0**53), 1e17)) + random.uniform(-9, 9)
        upper = lower + random.choice((1, 3, 40, 1e5)) * random.random()
        split = split_at(program, np.array([[lower, upper]]), 0, random.uniform(lower, upper))
        if split is not None:
            assert math.ceil(split.above) <= math.floor(split.below) + 1, (lower, upper, split)
            assert split.below < upper and split.above > lower
            count += 1
    assert count > 500


@pytest.mark.parametrize("engine", ["box search", "LP tree"])
def test_an_integer_that_is_no_float_is_not_lost(engine):
    # The objective is 0 at each odd k, and 1 at each float.
    text = "var k integer in [2^53, 2^53 + 16]; minimize (mod(k - 2^53, 2) - 1)^2;"
    assert solve_with(engine, text, node_limit=200).bound <= 0
