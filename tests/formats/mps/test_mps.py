import re

import highspy
import pytest
from formats.samples import BLEND_LP, BLEND_MPS, bounds, numbers_at

from ddlang.errors import ModelError
from ddlang.model.exact import evaluate

FORMS = {
    "fixed": BLEND_MPS,
    "spaces in names": BLEND_MPS.replace("mix", "m x").replace("bin", "b n"),
    "free": re.sub(r"(?m)^ +", "", re.sub(" +", " ", BLEND_MPS)),
    "Fortran's numbers": re.sub(r"(?m)([0-9]\.[0-9])(?=\s)", r"\1D+00", BLEND_MPS),
    "comments": BLEND_MPS.replace("7.0", "7.0 $ a note").replace(" L  mix", " L  mix $ a row"),
    "names like comments": BLEND_MPS.replace("mix", "$mix").replace("bin", "$bin"),
    "the sense first": "OBJSENSE\n MAX\n" + BLEND_MPS.replace("OBJSENSE\n    MAX\n", ""),
    "the matrix appended": re.sub(r"(?s)(QMATRIX.*?\n)(?=\S)(.*)", r"\2NAME blend\n\1ENDATA\n", BLEND_MPS),
    "one triangle": BLEND_MPS.replace("QMATRIX", "QUADOBJ").replace(
        "    k         x                 -1.0\n", ""
    ),
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_each_form_gives_the_model_of_the_lp_file(read, text):
    problem, point = read("mps", text), [2, 3e13, 5, 7, 1]
    assert numbers_at(problem, point) == numbers_at(read("lp", BLEND_LP), point)
    assert (problem.rows[-1].indicator, problem.warnings) == ((4, 0), [])


def small(row="L", ranges="", limits=""):
    columns = " M 'MARKER' 'INTORG'\n x cost 1 r 1\n M 'MARKER' 'INTEND'"
    return (
        f"NAME\nROWS\n N cost\n {row} r\nCOLUMNS\n{columns}\nRHS\n B r 4\nRANGES\n{ranges}\n"
        f"BOUNDS\n{limits}\nENDATA\n"
    )


@pytest.mark.parametrize("row", "LGE")
@pytest.mark.parametrize("width", [3, -3])
@pytest.mark.parametrize("limits", ["", " LO B x 2", " MI B x", " FX B x -2", " UI B x 1e30"])
def test_ranges_and_bounds_are_those_that_highs_reads(read, row, width, limits):
    problem, highs = read("mps", small(row, f" R r {width}", limits)), highspy.Highs()
    highs.silent()
    highs.readModel("model.mps")
    lp = highs.getLp()
    ends = [None if abs(end) == highspy.kHighsInf else end for end in (*lp.col_lower_, *lp.col_upper_)]
    assert list(bounds(problem.variables[0])) == ends
    assert [evaluate(row.right) for row in problem.rows] == [*lp.row_lower_, *lp.row_upper_]


@pytest.mark.parametrize(
    ("text", "ends", "words"),
    [
        (small(), (0, 1), "taken as binary"),
        (small(limits=" UP B x -2"), (None, -2), "negative upper bound"),
        ("*SENSE:Maximize\n" + small(limits=" UP B x 2"), (0, 2), "is maximized"),
        (small(limits=" UP B x 2") + "IMPORTANCES\nx 2\n", (0, 2), "follows ENDATA is ignored"),
        (small(limits=" SC B x 2.5d1"), (0, 25), "no lower bound"),
        (small(limits=" LO B x 2\n SC B x 0"), (0, 0), "upper bound of 0"),
    ],
    ids=["integer", "negative", "PuLP", "MIPLIB", "semicontinuous", "shut"],
)
def test_a_reading_on_which_solvers_differ_gets_a_warning(read, text, ends, words):
    problem = read("mps", text)
    (warning,) = problem.warnings
    assert (bounds(problem.variables[0]), problem.maximize) == (ends, "SENSE" in text)
    assert words in warning.message


@pytest.mark.parametrize("heading", ["", "* Problem:\n* Class:      MIP\n* Format:     Free MPS\n*\n"])
def test_the_constant_of_glpks_objective_gets_a_warning(read, heading):
    problem = read("mps", heading + small(limits=" PL B x").replace("B r 4", "B cost 7 r 4"))
    assert evaluate(problem.objective, [0]) == -7
    assert ["other sign" in warning.message for warning in problem.warnings] == [True] * bool(heading)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("    MAX", "    MOST", 4, "MIN or MAX"),
        (" L  mix", " X  mix", 7, "N, L, G or E"),
        (" N  spare", " N  mix", 11, "declared twice"),
        ("spare              7.0", "sparse             7.0", 18, "no row 'sparse'"),
        ("7.0", "7,0", 18, "expected a number"),
        ("RANGES", "RANGERS", 26, "section 'RANGERS'"),
        (" PL BND", " PL TWO", 33, "second vector"),
        ("QMATRIX", "QUADOBJ", 37, "one triangle"),
        ("k         x                 -1.0", "k         x                 -2.0", 37, "they differ"),
        ("switch    b", "switch    k", 10, "not binary"),
        ("ENDATA", "", 43, "does not close with ENDATA"),
        ("ENDATA", "ENDATA\nNAME more", 45, "nothing after ENDATA"),
        ("ENDATA", "ENDATA\nnotes\nBOUNDS\n UP BND x 1", 46, "nothing after ENDATA"),
        ("ENDATA", "ENDATA\nQUADOBJ\n x x 1", 46, "does not close with ENDATA"),
        ("7.0", "7D", 18, "expected a number"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name_and_place(read, old, new, line, words):
    with pytest.raises(ModelError, match=words) as refusal:
        read("mps", BLEND_MPS.replace(old, new))
    assert refusal.value.position.line == line
