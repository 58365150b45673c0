"""A variable that is 0 or within its bounds, from each format that has such."""

import itertools
import math
from pathlib import Path

import highspy
import pyscipopt
import pytest
from formats.samples import gms_program

import ddlang
from ddlang.api import read_problem
from ddlang.model.check import check_point
from ddlang.model.solution import declared_variables, point_of

TRIED = [-30, -4, -2.5, -1, 0, 0.5, 1, 2, 2.5, 3, 5, 6, 1e7]


def allowed(problem):
    """The values of x that the model allows, with its other variables at 0."""
    zeros = {variable.name: 0 for variable in declared_variables(problem)}
    return [x for x in TRIED if check_point(problem, point_of(problem, zeros | {"x": x})).feasible]


def lp(lower, upper, integer):
    return f"min\n x\nbounds\n {lower} <= x <= {upper}\n{'gen x ' * integer}\nsemi-continuous\n x\nend"


def mps(lower, upper, integer):
    bounds = f" LO B x {lower}\n {'SI' if integer else 'SC'} B x {upper if upper < math.inf else ''}"
    return f"NAME\nROWS\n N cost\nCOLUMNS\n x cost 1\nBOUNDS\n{bounds}\nENDATA"


def gms(lower, upper, integer, solve="using minlp minimizing z"):
    declared = f"{'semiint' if integer else 'semicont'} variable x; x.lo = {lower}; x.up = {upper};"
    return gms_program("y", before=declared, solve=solve)


@pytest.mark.parametrize("text_of", [lp, mps, gms])
@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(
    ("lower", "upper"), [(2, 5), (2, math.inf), (-4, -2), (-math.inf, -2), (-1, 3), (5, 2)]
)
def test_it_is_zero_or_within_its_bounds(read, text_of, integer, lower, upper):
    expected = [x for x in TRIED if x == 0 or (lower <= x <= upper and not (integer and x % 1))]
    assert allowed(read(text_of.__name__, text_of(lower, upper, integer))) == expected


@pytest.mark.parametrize("text_of", [lp, mps, gms])
@pytest.mark.parametrize(("lower", "upper", "integer"), [(2, 5, False), (2, math.inf, True), (-4, -2, False)])
def test_convert_writes_it_as_a_union(read, command, text_of, lower, upper, integer):
    problem = read(text_of.__name__, text_of(lower, upper, integer))
    text = command("convert", f"model.{text_of.__name__}").stdout
    assert "union" in text and "selector" not in text
    assert allowed(read("ddm", text)) == allowed(problem)


def test_gams_starts_the_interval_at_one_and_a_relaxed_model_closes_the_gap(read):
    assert allowed(read("gms", gms_program("y", before="semicont variable x;"))) == [0, *TRIED[6:]]
    assert allowed(read("gms", gms(2, 3, True, "using rmip minimizing z"))) == [0, 0.5, 1, 2, 2.5, 3]


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_the_optimum_of_what_highs_writes_is_that_of_enumeration_and_of_scip(write, suffix):
    """Three plants meet a demand of 7. The data are whole, so some optimum is too."""
    h, kinds = highspy.Highs(), highspy.HighsVarType
    h.silent()
    a = h.addVariable(4, 6, 2, kinds.kSemiContinuous, name="a")
    b = h.addVariable(5, 9, 3, kinds.kSemiInteger, name="b")
    c = h.addVariable(2, 3, 5, kinds.kSemiContinuous, name="c")
    h.addConstr(a + b + c >= 7)
    h.writeModel(f"m.{suffix}")
    points = itertools.product([0, 4, 5, 6], [0, *range(5, 10)], [0, 2, 3])
    best = min(2 * a + 3 * b + 5 * c for a, b, c in points if a + b + c >= 7)
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(f"m.{suffix}")
    scip.optimize()
    result = ddlang.load(f"m.{suffix}").solve()
    assert (result.objective, scip.getObjVal()) == pytest.approx((best, best))
    assert result.solution == pytest.approx({"a": 5, "b": 0, "c": 2})
    assert read_problem(Path(f"m.{suffix}")).variables[1].integer
