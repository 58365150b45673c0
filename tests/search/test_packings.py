"""Distances in too many variables for the box search to go first."""

import itertools
import math

import pytest

import ddlang


@pytest.mark.parametrize("square", ["({0} - {1})^2", "{0}*{0} - 2*{0}*{1} + {1}*{1}"])
def test_seven_points_in_a_square_are_spread_as_schaer_proved(square):
    text = "".join(f"var x{i} in [0, 1]; var y{i} in [0, 1];" for i in range(7)) + "var t; maximize t;"
    text += "".join(f"subject to x{i} <= x{i + 1};" for i in range(6))
    for i, j in itertools.combinations(range(7), 2):
        text += f"subject to {square.format(f'x{i}', f'x{j}')} + {square.format(f'y{i}', f'y{j}')} >= t;"
    result, optimum = ddlang.parse(text).solve(node_limit=40_000), (4 - 2 * math.sqrt(3)) ** 2
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert result.bound >= optimum
