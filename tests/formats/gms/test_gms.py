import math
from fractions import Fraction as F

import mpmath
import pytest
from formats.samples import PIPES, bounds, gms_program, numbers_at

from ddlang.errors import ModelError
from ddlang.model.check import check_point
from ddlang.model.exact import evaluate

POINT = [F(k, 2) for k in range(1, 8)]


def test_variables_keep_their_first_spelling_and_get_default_bounds(read):
    assert [(v.name, *bounds(v), v.integer, v.start) for v in read("gms", PIPES).variables] == [
        ("total", None, None, False, None),
        ("Flow", 4, 4, False, 4),
        ("dia", F(1, 10), 3, False, 1.5),
        ("slack", 0, None, False, None),
        ("drop", None, 0, False, None),
        ("open", 0, 1, True, None),
        ("pumps", 0, None, True, None),
    ]


def test_rows_keep_both_sides_as_typed(read):
    problem = read("gms", PIPES)
    total, flow, dia, slack, drop, opened, pumps = POINT
    assert [
        (r.name, evaluate(r.left, POINT), r.relation, evaluate(r.right, POINT)) for r in problem.rows
    ] == [
        ("cost", total, "==", F("2.5") * dia**2 + 3 * pumps + opened),
        ("carry", flow - 4 * dia**2, "<=", 0),
        ("head", drop + flow**2 / 10 - slack, ">=", -pumps - opened),
    ]
    assert (evaluate(problem.objective, POINT), problem.maximize) == (total, False)


@pytest.mark.parametrize(
    "content",
    [
        PIPES.upper(),
        PIPES.replace("\n", "\r\n"),
        PIPES.encode("utf-8-sig"),
        PIPES.encode("utf-16"),
        PIPES.replace("metre", "mètre").encode("cp1252"),
        PIPES.rstrip(),
        PIPES.replace("total;\n", "total\n") + "display total.l;\n",
    ],
    ids=["capitals", "CRLF", "mark", "UTF-16", "code page", "no line break", "no semicolon"],
)
def test_every_spelling_gives_the_same_model(read, content):
    assert numbers_at(read("gms", content), POINT) == numbers_at(read("gms", PIPES), POINT)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-y**2", -4),
        ("y**3**2", 64),
        ("y**(-1)*x", -3.75),
        ("y**-1*x", -3.75),
        ("x/y/y", -1.875),
        ("x - y - 1", -10.5),
        ("x*-y + -1", 14),
        ("[x + {y}]*1.e1 + .5E-1", -54.95),
        ("POWER(x,3)", -421.875),
        ("rpower(y,0.5) + vcPower(y,2) + cvPower(3,y)", math.sqrt(2) + 13),
        ("mod(x,y)", -1.5),
        ("errorf(y)", mpmath.ncdf(2)),
        ("signpower(x,2)", -56.25),
        ("centropy(y,3)", 2 * math.log(2 / 3)),
        ("centropy(3,y)", 3 * math.log(3 / 2)),
        ("centropy(y,3,0.5)", 2 * math.log(2.5 / 3.5)),
        ("centropy(y,y-2)", 2 * math.log(2e20)),
        ("centropy(y-2,y-2)", 0),
        ("entropy(y)", -2 * math.log(2)),
        ("arctan(x) + arcsin(1/y) + 2*arccos(1/y)", math.atan(-7.5) + 5 * math.pi / 6),
        ("logGamma(y+2) + logBeta(y,3) + gamma(y+3)", math.log(6 / 12) + 24),
        ("log(y) + log10(100) + log2(8)", math.log(2) + 5),
        ("sigmoid(y)", 1 / (1 + math.exp(-2))),
        ("edist(y,3,6)", 7),
        ("poly(y,1,-2,3,4)", 1 - 4 + 12 + 32),
        ("min(x,y,0) + max(x,y) + max(1)", -4.5),
        ("trunc(x) + 10*frac(x)", -12),
        ("round(x+1) + round(x/7,2)", -8.07),
        ("div(x,y) + eps + pi", math.pi - 3.75),
    ],
)
def test_expressions_mean_what_they_do_in_gams(read, expression, expected):
    value = evaluate(read("gms", gms_program(expression)).rows[0].left, [-7.5, 2, 0])
    assert float(value) == pytest.approx(float(expected), rel=1e-14)


@pytest.mark.parametrize(("expression", "allowed"), [("x**2", False), ("x**y", False), ("power(x,2)", True)])
def test_only_power_takes_a_negative_base(read, expression, allowed):
    problem = read("gms", gms_program(expression))
    assert check_point(problem, [3, 2, 9]).feasible
    assert check_point(problem, [-3, 2, 9]).feasible == allowed


@pytest.mark.parametrize(
    ("expression", "lowest", "warns"),
    [("x**3", -1, True), ("x**3", 0, False), ("(x+1)**2", -1, False), ("x**.5", -1, False)],
)
def test_a_power_that_cuts_the_box_gets_a_warning(read, expression, lowest, warns):
    warnings = read("gms", gms_program(expression, after=f"x.lo = {lowest};")).warnings
    assert [(str(w.position), "power(x, n)" in w.hint) for w in warnings] == [("model.gms:2:6", True)] * warns


@pytest.mark.parametrize(
    "solve", ["us nlp max z", "maximize z use nlp", "using nlp minimize z", "us lp min z"]
)
def test_solve_has_short_forms(read, solve):
    assert read("gms", gms_program(solve=solve)).maximize == ("max" in solve)


def test_a_scalar_has_its_value_at_the_solve_statement(read):
    text = gms_program("a*x", before="Scalar a /2/;", after="x.up = a/3; a = a + 3; y.lo = -x.up;")
    problem = read("gms", text + "a = 100; x.up = 7;\n")
    assert evaluate(problem.rows[0].left, [1, 0, 0]) == 5
    assert [bounds(variable) for variable in problem.variables[:2]] == [(None, F(2, 3)), (F(-2, 3), None)]


@pytest.mark.parametrize(
    ("statements", "model_type", "expected"),
    [
        ("Integer Variable x;", "minlp", (0, None, True)),
        ("Integer Variable x; option intVarUp = 1;", "minlp", (0, 100, True)),
        ("Integer Variable x; x.lo = -inf; x.up = 5;", "minlp", (None, 5, True)),
        ("Binary Variable x;", "rminlp", (0, 1, False)),
        ("Binary Variable x; x.prior = +INF;", "minlp", (0, 1, False)),
        ("Binary Variable x; x.prior = 2; x.scale = 10; e.m = 1; x.fx = 1;", "minlp", (1, 1, True)),
        ("Positive Variable x / up 4, l 1 /;", "nlp", (0, 4, False)),
        ("x.up = 2; x.up = inf; x.lo = y.lo;", "nlp", (None, None, False)),
        (
            "\n$eolcom //\nx.up = 2; // x.up = 3;\n$onInline\n/* x.up = 4;\n*/ x.lo = /**/ 1;",
            "nlp",
            (1, 2, False),
        ),
        (
            "\n$if not set a $goto On\nx.up = 1;\n$label off\nx.up = 2;\n$label on\nx.lo = 3;",
            "nlp",
            (3, None, False),
        ),
        ("\n$if set a $goto on\nx.up = 1;\n$label on", "nlp", (None, 1, False)),
        ("\n$if gamsVersion 242 x.up = 1;\n$if not gamsversion 242 x.lo = 1;", "nlp", (None, 1, False)),
        ("\n$maxCol 9\nx.up = 1; x.lo = 1;\n$MAXCOL 255", "nlp", (None, 1, False)),
        ("\n$set N 4\n$if set n x.up = %N%;\n$if %n% == 5\nx.lo = 1;", "nlp", (None, 4, False)),
    ],
)
def test_statements_set_bounds_and_integrality(read, statements, model_type, expected):
    x = read("gms", gms_program(after=statements, solve=f"min z using {model_type}")).variables[0]
    assert (*bounds(x), x.integer) == expected


@pytest.mark.parametrize(
    ("members", "rows"), [("all", "abc"), ("c, A", "ca"), ("all - b", "ac"), ("small + c", "ac")]
)
def test_only_the_equations_of_the_model_count(read, members, rows):
    problem = read(
        "gms",
        "Variable z; Equations a\nb\nc; a.. z =l= 1; b.. z =l= 2; c.. z =l= 3;\n"
        f"Models small /a/, m /{members}/; Equation d; d.. z =l= 4; Solve m using lp maximizing z;",
    )
    assert ("".join(row.name for row in problem.rows), problem.maximize) == (rows, True)


def test_a_system_of_equations_has_no_objective(read):
    assert read("gms", gms_program(solve="using CNS")).objective is None


REFUSALS = [
    (gms_program(after="SOS1 Variables s;"), "3:1", "SOS1 variables"),
    (gms_program(after="sos2 Variables s;"), "3:1", "SOS2 variables"),
    (gms_program(after="Set i /1*3/;"), "3:1", "indexed GAMS"),
    (gms_program(after="Variable w(i);"), "3:11", "indexed GAMS"),
    (gms_program("sum(i, x)"), "2:5", "indexed GAMS"),
    (gms_program("x('a')"), "2:6", "indexed GAMS"),
    (gms_program("x$(1)"), "2:6", "dollar conditions"),
    (gms_program(after="Model n /e.x/;"), "3:11", "complementarity"),
    (gms_program(solve="using MCP"), "5:15", "complementarity"),
    (gms_program().replace("=e=", "=C="), "2:7", "conic"),
    (gms_program(after="$include more.gms"), "3:1", "include"),
    (gms_program(after="$label top\n$goto top"), "4:1", "label top after it"),
    (gms_program(after="$ontext"), "3:1", "offtext"),
    (gms_program(after="if(1, x.up = 2);"), "3:1", "'if'"),
    (gms_program() + "Solve m using nlp maximizing z;", "6:1", "more than one Solve"),
    (gms_program("ifthen(x, y, 1)"), "2:5", "'ifthen' is not supported"),
    (gms_program("erorf(x)"), "2:5", "Did you mean errorf"),
    (gms_program("power(x, 0.5)"), "2:5", "whole number"),
    (gms_program("(-2)**x"), "2:9", "x >= 0"),
    (gms_program("mod(x)"), "2:5", "takes 2 arguments"),
    (gms_program("w"), "2:5", "w is not declared"),
    (gms_program("2 x"), "2:7", "expected an operator"),
    (gms_program("(x]"), "2:7", "expected an operator or"),
    (gms_program("a", before="Scalar a;"), "2:5", "has no value"),
    (gms_program(after="Equation f;"), "3:10", "never defined"),
    (gms_program(after="e.. x =e= 1;"), "3:1", "defined twice"),
    (gms_program(after="Equation X;"), "3:10", "declared already"),
    (gms_program(after="x.up = y;"), "3:8", "must be a constant"),
    (gms_program(after="x.up = 1/0;"), "3:8", "division by zero"),
    (gms_program(after="x.lo = inf;"), "3:1", "lower bound cannot"),
    (gms_program(after="option optcr = 0\nx.up = 1;"), "4:1", "expected ';' before"),
    (gms_program(after="Positive Variable y\nx.up = 1;"), "4:2", "expected ';'"),
    (gms_program(after="e.up = 1;"), "3:1", "attribute 'up'"),
    (gms_program(after="Binary Variable x; x.up = 2;"), "1:11", "outside"),
]


@pytest.mark.parametrize(("text", "place", "words"), REFUSALS, ids=[words for *_, words in REFUSALS])
def test_what_cannot_be_solved_or_read_is_refused_by_name_and_place(read, text, place, words):
    with pytest.raises(ModelError, match=words) as refusal:
        read("gms", text)
    assert str(refusal.value.position) == f"model.gms:{place}"
