import itertools
import math

import pytest

from ddlang.api import Model
from ddlang.language.reader import read_text
from ddlang.model.check import check_point
from ddlang.model.disjunctions import make_semicontinuous, restrict
from ddlang.model.problem import Interval
from ddlang.model.solution import point_of

INF = math.inf
ENDS = [(-INF, -2), (-3, -1), (0, 0), (0, 1), (2, 2), (3, 2), (2, 4), (4, INF)]


def test_a_variable_is_feasible_just_in_its_intervals():
    for ends in itertools.combinations(ENDS, 3):
        problem = read_text("var x;")
        intervals = [
            [None if math.isinf(end) else problem.graph.number(end) for end in pair] for pair in ends
        ]
        restrict(problem, 0, [Interval(*pair) for pair in intervals])
        for x in (-9, -2, -1.5, -0.5, 0, 0.5, 1.5, 2, 3, 9):
            is_inside = any(lower <= x <= upper for lower, upper in ends)
            assert check_point(problem, point_of(problem, {"x": x})).feasible == is_inside, (ends, x)


@pytest.mark.parametrize(
    ("declared", "target", "best"),
    [
        ("in [20, 50]", 9, 0),
        ("in [20, 50]", 11, 20),
        ("in [20, inf]", 1e7, 1e7),
        ("in [-inf, -4]", -3, -4),
        ("integer in [2.5, 9]", 2, 3),
        ("in [-1, 1]", 0.5, 0.5),
    ],
)
def test_a_semicontinuous_variable_is_zero_or_within_its_bounds(declared, target, best):
    problem = read_text(f"var x {declared}; minimize abs(x - {target});")
    make_semicontinuous(problem, 0)
    result = Model(problem).solve()
    assert (result.status, result.solution, result.rows) == ("optimal", {"x": pytest.approx(best)}, {})
