"""Names in .lp and .mps files that hold an operator, or that two things share."""

import pytest

import ddlang
from ddlang.errors import ModelError
from ddlang.model.exact import evaluate

GUROBI = "\\ Model trade\n\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
SHIPPING = "Maximize\n 3 NAME + Ely\nSubject To\n supply: NAME + Ely <= 4\n cap: 6 NAME <= 6\nEnd\n"


@pytest.mark.parametrize(
    "name", ["San-Diego", "x_2024-01-31", "A+B", "Cl-", "a*b", "m^2", "a->b", "2nd", "x[1]-in", "Ely-west"]
)
def test_a_name_in_a_file_by_gurobi_goes_on_to_the_next_space(read, name):
    sections = "Bounds\n -1 <= NAME <= 1e+01\nGenerals\n NAME\nSOS\n s: S2 :: NAME:1 Ely:2\nEnd"
    problem = read("lp", GUROBI + SHIPPING.replace("End", sections).replace("NAME", name))
    assert [(v.name, v.integer) for v in problem.variables] == [(name, True), ("Ely", False)]
    assert evaluate(problem.objective, [1, 3]) == 6
    assert [f"{name!r} is read as one name" in warning.message for warning in problem.warnings] == [True]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SHIPPING.replace("NAME", "San-Diego"), "2:4: error: the hyphen in 'San-Diego'"),
        (SHIPPING.replace("NAME", "x-1"), "the hyphen in 'x-1'"),
        (SHIPPING.replace("NAME", "A+B"), "the plus sign in 'A\\+B'"),
        (GUROBI + SHIPPING.replace("6 NAME", "NAME-Ely"), "7:7: error: the hyphen in 'NAME-Ely'"),
    ],
)
def test_a_sign_that_could_be_either_is_refused(read, text, words):
    with pytest.raises(ModelError, match=words):
        read("lp", text)


@pytest.mark.parametrize(
    ("objective", "row", "warns"),
    [
        ("x + y + z", "x-y+z >= 1", False),
        ("x-y+z", "x-y+z>=1", False),
        ("2x + 1e-3 y", "x-y+z >= 1", True),
        ("x + y", "x-y+z >= 1", True),
        ("x-y+z", "x-y+z >= 1", True),
    ],
)
def test_sums_that_are_typed_without_spaces_stay_sums(read, objective, row, warns):
    problem = read("lp", f"min\n {objective}\nst\n x-y+z: {row}\nend")
    assert (problem.rows[0].name, evaluate(problem.rows[0].left, [100, 10, 1])) == ("x-y+z", 91)
    assert bool(problem.warnings) == warns


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [("c2:", "", ["c2", "c2_2"]), ("", "c1:", ["c1_2", "c1"]), ("r:", "r:", ["r", "r_2"])],
)
@pytest.mark.filterwarnings("ignore:.*an earlier row has the name")
def test_two_rows_never_share_a_name(write, first, second, names):
    model = ddlang.load(write("m.lp", f"min\n x + 3 y\nst\n {first} x >= 1\n {second} y >= 2\nend"))
    rows = model.solve().rows
    assert list(rows) == names and [row.dual for row in rows.values()] == pytest.approx([1, 3])
    assert len(model.warnings) == (first == second)


def test_the_rows_of_special_sets_have_names_of_their_own(read):
    sets = " s: S1:: x:1 y:2\n s: S1:: y:1 z:2\n"
    problem = read("lp", f"min\n x + y + z\nst\n s.choice: x + y >= 1\nsos\n{sets}end")
    assert len({row.name for row in problem.rows}) == len(problem.rows) == 7


@pytest.mark.parametrize("columns", [" x obj 1\n y obj 1\n x obj 2\n", " x obj 1\n x obj 2\n y obj 1\n"])
def test_a_column_that_is_listed_again_gets_a_warning(read, columns):
    problem = read("mps", f"NAME\nROWS\n N obj\nCOLUMNS\n{columns}ENDATA\n")
    assert evaluate(problem.objective, [10, 1]) == 31
    assert "'x' is listed again" in problem.warnings[0].message
