import math
from fractions import Fraction as F
from pathlib import Path

import mpmath
import pytest
from formats.samples import FILES, TANK, binary_nl, bounds, nl_objective, numbers_at

from ddlang.errors import ModelError
from ddlang.formats.nl.reader import read_nl
from ddlang.model.check import check_point
from ddlang.model.exact import evaluate

POINT = [F(3), F(2), F(7), F(1), F(4)]


def test_a_file_gives_its_variables_with_their_names_kinds_bounds_and_starts():
    variables = read_nl(FILES / "tank.nl").problem.variables
    assert [(v.name, *bounds(v), v.integer, v.start) for v in variables] == [
        ("radius", F(1, 2), 4, False, 1.25),
        ("rings", 1, 6, True, None),
        ("lid['a b']", None, None, False, None),
        ("valve", 0, 1, True, None),
        ("bolts", 0, None, True, 2),
    ]


def test_rows_join_their_linear_nonlinear_and_defined_parts_exactly():
    problem = read_nl(FILES / "tank.nl").problem
    wall = F("0.1") * 3 + 3 * 2
    assert [(r.name, evaluate(r.left, POINT), r.relation, evaluate(r.right)) for r in problem.rows] == [
        ("volume", 18, ">=", 8),
        ("weight", wall - 7, ">=", 1),
        ("weight", wall - 7, "<=", F("20.5")),
        ("parts", F("5.5"), "==", 3),
    ]
    assert (problem.objective_name, problem.maximize) == ("cost", False)
    assert float(evaluate(problem.objective, POINT)) == pytest.approx(1.5 * 6.3 + 2 + 7 - 0.3 + 8, rel=1e-15)


@pytest.mark.parametrize(
    "content",
    [
        binary_nl(TANK),
        binary_nl(TANK, ">"),
        TANK.replace("\n", "\r\n"),
        TANK.replace("\n", " \n\n"),
        TANK.encode("utf-8-sig"),
        TANK.encode("utf-16"),
        TANK.replace("problem tank", "Behälter").encode("cp1252"),
    ],
    ids=["little-endian", "big-endian", "CRLF", "blank lines", "mark", "UTF-16", "code page"],
)
def test_every_spelling_gives_the_same_model(read, content):
    problem, plain = read("nl", content), read("nl", TANK)
    assert numbers_at(problem, POINT) == numbers_at(plain, POINT)
    assert evaluate(problem.rows[1].left, POINT) == F("-0.7")
    assert [variable.name for variable in problem.variables] == ["x1", "x2", "x3", "x4", "x5"]


UNARY = {13: "floor", 14: "ceil", 15: "fabs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin"}
UNARY |= {42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh"}
UNARY |= {51: "asin", 52: "acosh", 53: "acos"}


@pytest.mark.parametrize(("code", "name"), UNARY.items())
def test_each_function_has_its_number(read, code, name):
    x = 1.75 if name == "acosh" else 0.75
    value = evaluate(read("nl", nl_objective(f"o{code},v0")).objective, [x, 0])
    assert float(value) == pytest.approx(float(getattr(mpmath, name)(x)), rel=1e-14)


@pytest.mark.parametrize("form", [str, binary_nl])
@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("o0,v0,v1", -5),
        ("o1,v0,v1", -9),
        ("o2,v0,v1", -14),
        ("o3,v0,v1", F(-7, 2)),
        ("o4,v0,v1", -1),
        ("o5,v0,v1", 49),
        ("o6,v0,v1", 0),
        ("o6,v1,v0", 9),
        ("o11,3,v0,v1,n0", -7),
        ("o12,3,v0,v1,n0", 2),
        ("o12,1,v0", -7),
        ("o16,v0", 7),
        ("o54,3,v0,s-300,l70000", 69693),
        ("o55,v0,v1", -3),
        ("o57,o3,v0,n3,n2", F("-2.33")),
        ("o58,o3,v0,n6,n1", F("-1.1")),
        ("o57,n1251,n-2", 1300),
        ("o76,v0,n3", -343),
        ("o77,v0", 49),
        ("o79,v1", pytest.approx(1 / (1 + math.exp(-2)))),
        ("o80,v0,n2", -49),
        ("o80,v0,n-1", F(-1, 7)),
        ("o48,v1,v0", pytest.approx(math.atan2(2, -7))),
        ("o35,o22,v0,n-7,n1,n2", 2),
        ("o35,o23,v0,n-7,n1,n2", 1),
        ("o35,o28,v0,n-7,n1,n2", 1),
        ("o35,o29,v0,n-7,n1,n2", 2),
        ("o35,o24,v0,v1,n1,n2", 2),
        ("o35,o34,o30,v0,v1,n1,n2", 2),
        ("o35,o20,o29,v0,n0,o29,v1,n0,n1,n2", 1),
        # Only what is reached must be defined.
        ("o35,o29,v0,n0,o43,v0,o39,o16,v0", pytest.approx(math.sqrt(7))),
        ("o35,o29,v0,n0,o0,o5,v0,n0.5,o47,v0,v1", 2),
        ("o35,o24,v1,n2,n5,o0,o3,n1,o1,v1,n2,o4,v0,o1,v1,n2", 5),
        ("o35,o21,o29,v0,n0,o29,o43,v0,n1,n1,n2", 2),
        ("o78,n3,v1", 9),
        ("o1,o1,o0,n1,n10,n100,n1000", 1 + 10 - 100 - 1000),
        ("o1,n1,o1,n10,o0,n100,n1000", 1 - (10 - (100 + 1000))),
        ("o54,3,o1,n1,n10,o1,o1,n100,n1000,v1,n.5", (1 - 10) + (100 - 1000 - 2) + F(1, 2)),
        # Slopes 1, 3 and -2, which change at -1 and 1.
        ("o64,3,n1,n-1,n3,n1,n-2,v0", -3 - 6),
        ("o64,3,n1,n-1,n3,n1,n-2,v1", 3 - 2),
    ],
)
def test_operators_mean_what_they_do_in_ampl(read, form, expression, expected):
    assert evaluate(read("nl", form(nl_objective(expression))).objective, [-7, 2]) == expected


def test_round_sends_halves_to_the_even_neighbour(read):
    objective = read("nl", nl_objective("o57,v0,n0")).objective
    points = [F(k, 4) for k in range(-15, 16)]
    assert [evaluate(objective, [x, 0]) for x in points] == [round(x) for x in points]


@pytest.mark.parametrize("name", ["erf", "gsl_sf_erf"])
def test_an_imported_function_is_ours_of_that_name(read, name):
    objective = read("nl", nl_objective("f0 1,v0", functions=[name])).objective
    assert float(evaluate(objective, [0.5, 0])) == pytest.approx(math.erf(0.5), rel=1e-14)


def test_a_free_row_must_still_be_defined(read):
    text = "g3 1 1 0,1 1 0 0 0,1 0,0 0,1 0 0,0 0,0 0 0 0 0,0 0,0 0,0 0 0 0 0,C0,o43,v0,r,3,b,3,"
    problem = read("nl", text.replace(",", "\n"))
    assert (problem.objective, problem.rows) == (None, [])
    assert [check_point(problem, [x]).feasible for x in (1, -1)] == [True, False]


def test_infinite_bounds_are_no_bounds_and_binaries_stay_in_theirs(read):
    problem = read("nl", TANK.replace("0 0.5 4\n", "0 -Infinity inf\n").replace("\n0 0 1\n", "\n3\n"))
    assert [bounds(problem.variables[index]) for index in (0, 3)] == [(None, None), (0, 1)]


def grouped(counts, in_rows, in_objective, comment=""):
    """Three variables that are all nonlinear, with one integer among the rows' and one in the objective's."""
    parts = [
        f"o54\n{len(group)}\n" + "".join(f"o44\nv{i}\n" for i in group) for group in (in_rows, in_objective)
    ]
    entries = [f"0 {len(group)}\n" + "".join(f"{i} 0\n" for i in group) for group in (in_rows, in_objective)]
    return (
        f"g3 1 1 0{comment}\n3 1 1 0 0 0\n1 1\n0 0\n{counts}\n0 0 0 1\n0 0 0 1 1\n"
        f"{len(in_rows)} {len(in_objective)}\n"
        f"0 0\n0 0 0 0 0\nC0\n{parts[0]}O0 0\n{parts[1]}x3\n0 0\n1 0\n2 0\nr\n1 9\nb\n3\n3\n3\n"
        f"J{entries[0]}G{entries[1]}"
    )


@pytest.mark.parametrize(
    ("text", "integers"),
    [
        (grouped("1 3 0", [0], [1, 2]), [True, False, True]),
        (grouped("2 3 0", [0, 1], [2], "# AMPL"), [False, True, True]),
        (grouped("1 2 0", [0], [1, 2]), [True, False, True]),
        (grouped("2 1 0", [1, 2], [0]), [True, False, True]),
    ],
    ids=["AMPL", "AMPL, more in rows", "JuMP", "JuMP, more in rows"],
)
def test_integers_are_the_last_of_each_nonlinear_group(read, text, integers):
    assert [variable.integer for variable in read("nl", text).variables] == integers


REFUSALS = [
    (TANK.replace("S0 1 priority", "S0 1 sos"), "12:1", "SOS constraints"),
    (TANK.replace(" 2 1\t", " 2 1 1 0 0 0\t"), "3:12", "complementarity"),
    (TANK.replace("\n4 3\n", "\n5 1 3\n"), "46:1", "complementarity"),
    (TANK.replace(" 5 3 1 1 1", " 5 3 1 1 1 2"), "2:12", "logical constraints"),
    (TANK.replace(" 5 3 1 1 1", " 5 3 2 1 1"), "2:10", "multiple objectives"),
    (TANK.replace("O0 0", "O0 2"), "29:4", "0 to minimize"),
    (TANK.replace("C2\n", "C1\n"), "27:2", "second C1"),
    (TANK.replace("0 0.5 4\n", "0 inf 4\n"), "48:3", "lower bound cannot be inf"),
    (TANK.replace(" 1 1 1 0 0\t", " 9 1 1 0 0\t"), "7:10", "more integer variables"),
    (nl_objective("o73,v0,v1"), "12:2", "<==>"),
    (nl_objective("o56,v0,v1"), "12:2", "precision"),
    (nl_objective("o99,v0"), "12:2", "o99"),
    (nl_objective("o57,v0,v1"), "12:1", "must be a constant"),
    (nl_objective("o64,3,n1,n2,n3,n1,n5,v0"), "12:1", "increasing order"),
    (nl_objective("f0 1,v0", functions=["steam"]), "13:2", "'steam'"),
    (nl_objective("f0 2,v0,v1", functions=["erf"]), "13:1", "takes 1 argument"),
    (nl_objective("f0 1,h1:a", functions=["erf"]), "14:1", "string arguments"),
    (nl_objective("v2"), "12:2", "no variable 2"),
    (nl_objective("v2", defined=1, before="V2 0 0,v2,"), "12:2", "before its V segment"),
    (nl_objective("nNaN"), "12:2", "expected a number"),
    (nl_objective("ninf"), "12:2", "only a bound"),
    (nl_objective("n1 5"), "12:4", "end of the line"),
    ("var x;\n", "1:1", "not a .nl file"),
    ("", "1:1", "not a .nl file"),
]


@pytest.mark.parametrize(("text", "place", "words"), REFUSALS, ids=[words for *_, words in REFUSALS])
def test_what_cannot_be_solved_or_read_is_refused_by_name_and_place(read, text, place, words):
    with pytest.raises(ModelError, match=words) as refusal:
        read("nl", text)
    assert str(refusal.value.position) == f"model.nl:{place}"


def test_an_error_in_a_binary_file_gives_the_byte(read):
    data = binary_nl(nl_objective("o99,v0"))
    with pytest.raises(ModelError, match=f"model.nl, at byte {data.index(b'oc') + 1}: o99"):
        read("nl", data)


@pytest.mark.parametrize(("names", "words"), [("a\nb\n", "has 2 names"), ("a\nb\nc\nb\ne\n", "given twice")])
def test_names_that_do_not_fit_are_refused(read, names, words):
    Path("model.col").write_text(names)
    with pytest.raises(ModelError, match=words):
        read("nl", TANK)
