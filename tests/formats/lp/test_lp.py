from fractions import Fraction as F

import pytest
from formats.samples import BLEND_LP, bounds

from ddlang.errors import ModelError
from ddlang.model.exact import evaluate


def test_every_section_is_read_with_every_digit(read):
    problem, point = read("lp", BLEND_LP), [2, 3, 5, 7, 1]
    assert {v.name: (*bounds(v), v.integer) for v in problem.variables} == {
        "x": (None, 8, False),
        "y[1,a]": (None, None, False),
        "k": (0, 5, True),
        "bin": (0, None, True),
        "b": (0, 1, True),
    }
    assert (problem.maximize, problem.objective_name) == (True, "profit")
    assert evaluate(problem.objective, point) == 6 + F("7.5e-14") - 5 + (16 - 20) // 2 + F("1.5")
    assert [(r.name, evaluate(r.left, point), r.relation, evaluate(r.right)) for r in problem.rows] == [
        ("mix", 8 - 79, "<=", 10),
        ("c2", -3, ">=", -1),
        ("c2", -3, "<=", 4),
        ("gen", 12, ">=", F("0.1")),
        ("switch", 2, "==", 1),
    ]
    assert [row.indicator for row in problem.rows] == [None] * 4 + [(4, 0)]


def test_an_objective_and_a_row_may_be_empty(read):
    problem = read("lp", "Minimize\n obj:\nSubject To\n a: >= -1\n b: x + 1 >= 2\nEnd")
    assert [evaluate(side, [5]) for side in problem.expressions()] == [0, -1, 6, 2, 0]


@pytest.mark.parametrize(
    ("row", "sides"),
    [
        ("-inf <= 1 x + 1 y <= 5", [("<=", 5)]),
        ("+Infinity >= x + y >= 5", [(">=", 5)]),
        ("-inf <= x + y <= +inf", []),
        ("-1 <= x + y <= inf", [(">=", -1)]),
    ],
)
def test_a_range_may_have_infinite_ends(read, row, sides):
    rows = read("lp", f"Minimize\n obj: x\nSubject To\n c: {row}\nEnd").rows
    assert [(row.relation, evaluate(row.right)) for row in rows] == sides
    assert all(evaluate(row.left, [1, 2]) == 3 for row in rows)


@pytest.mark.parametrize("heading", ["Lazy Constraints", "Lazy Constraints 2", "lazy constraints -1 "])
def test_lazy_rows_count_whatever_their_level(read, heading):
    (row,) = read("lp", f"min\n x\nst\n{heading}\n 3 x >= 6\nend").rows
    assert (evaluate(row.left, [1]), evaluate(row.right)) == (3, 6)


def test_the_constant_that_glpk_leaves_in_a_comment_gets_a_warning(read):
    problem = read("lp", "Minimize\n obj: + x\n\\* constant term = 7 *\\\n\nEnd\n")
    (warning,) = problem.warnings
    assert (evaluate(problem.objective, [1]), warning.position.line, "'7'" in warning.message) == (1, 3, True)


def test_a_negative_upper_bound_alone_gets_a_warning(read):
    problem = read("lp", "min\n x\nbounds\n x <= -1\nend\n")
    assert bounds(problem.variables[0]) == (0, -1)
    assert "default lower bound of 0" in problem.warnings[0].message


@pytest.mark.parametrize(
    ("old", "new", "place", "words"),
    [
        ("MAXIMIZE", "max:", "2:1", "lp_solve"),
        ("MAXIMIZE", "Maximize multi-objectives", "2:1", "not supported"),
        ("3 x +", "3 x", "3:14", "expected \\+, -"),
        ("3 x +", "3 x^2 +", "3:13", "go in brackets"),
        ("x ^2", "x ^3", "3:44", "expected \\^ 2"),
        ("]/2", "]/3", "3:56", "expected 2"),
        ("=< 10", "=< 10 k", "5:45", "one number"),
        ("=< 10", "=< 1e999", "5:42", "range"),
        ("> 0.1", "> 1e30", "7:2", "no value is >="),
        ("b = 0", "k = 0", "9:2", "not binary"),
        ("b = 0", "b = 2", "9:14", "0 or 1"),
        ("\n bin\nBin", "\nq\nbin\nBin", "18:1", "could be a variable"),
        ("End", "General Constraints\n g: x = ABS ( k )\nEnd", "20:1", "'General Constraints'"),
        ("End", "SOS\n s: S2:: x:1 k:1 b:2\nEnd", "21:2", "equal weights"),
        ("End", "SOS\n x:1\nEnd", "21:4", "S1 or S2"),
        ("End", "", "19:1", "does not close with End"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name_and_place(read, old, new, place, words):
    with pytest.raises(ModelError, match=words) as refusal:
        read("lp", BLEND_LP.replace(old, new))
    assert str(refusal.value.position) == f"model.lp:{place}"
