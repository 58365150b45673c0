"""The table of a whole term holds its true values, and bounds it where intervals cannot."""

import math
from fractions import Fraction

import numpy as np
import pytest
from support.truth import value_at

import ddlang
from ddlang.compiler.ir.tables import TermTable
from ddlang.compiler.program import compile_problem
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.model import digits
from ddlang.model.exact import working_precision

INF = math.inf
#: A term, its variable's range, and its infimum and supremum there, each worked out by hand.
TERMS = [
    ("sin(x)/x", -2, 2, math.sin(2) / 2, 1),
    ("(1 - cos(x))/x^2", -1, 1, 1 - math.cos(1), 0.5),
    ("(x - sin(x))/x^3", 0, 1, 1 - math.sin(1), 1 / 6),
    ("1/x - 1/(exp(x) - 1)", -1, 1, 1 - 1 / (math.e - 1), 1 / (math.e - 1)),
    ("(x - 0.3)/log(x/0.3)", 0.1, 0.9, 0.2 / math.log(3), 0.6 / math.log(3)),
    ("exp(log(1 + x)/x)", -0.5, 1, 2, 4),
    ("x^x", 0, 1, math.exp(-1 / math.e), 1),
    ("x^-4 - 2*x^-2", 0, 9, -1, INF),
    ("x^2*exp(-x)", 0, INF, 0, 4 / math.e**2),
    ("(x^2 + x)/(x^2 + 1)", -INF, INF, (1 - 2**0.5) / 2, (1 + 2**0.5) / 2),
    ("log(x) - x", 0, INF, -INF, -1),
    ("floor(2*x) - 2*floor(x)", -2, 3, 0, 1),
    ("abs(x)/x*exp(x)", -1, 1, -1, math.e),
]


def analysed(term, lower, upper, kind=""):
    problem = read_text(f"var x {kind} in [{lower}, {upper}]; minimize {term};")
    program = compile_problem(problem, ["monotone variables"])
    program.analyse(Clock())
    return problem, program


@pytest.mark.parametrize(("term", "lower", "upper", "least", "most"), TERMS)
def test_the_range_of_a_whole_term_is_valid_and_nearly_exact(term, lower, upper, least, most):
    _, program = analysed(term, lower, upper)
    below, above = program.box[program.objective]
    assert below <= least + 1e-15
    assert above >= most - 1e-15
    assert (below, above) == pytest.approx((least, most), rel=0.01, abs=0.01)


@pytest.mark.parametrize(("term", "lower", "upper"), [row[:3] for row in TERMS])
def test_ranges_and_lines_hold_the_true_values_close_to_a_singularity_too(term, lower, upper):
    problem, program = analysed(term, lower, upper)
    random = np.random.default_rng(0)
    points = np.concatenate(
        [centre + random.normal(size=40) * 10 ** random.uniform(-12, 2, 40) for centre in (0, 0.3, 1)]
    )
    points = np.append(points, [0, 0.5, 1]).clip(lower, upper)
    ends = (points[:, None] + [-1, 1] * 10 ** random.uniform(-9, 0, (len(points), 2))).clip(lower, upper)
    table = program.bounder.table(ends[:, :1], ends[:, 1:], outputs=np.array([program.objective], np.int32))
    for x, (least, most, below, above, _, slope) in zip(
        map(Fraction, points), table[:, 0].tolist(), strict=True
    ):
        with working_precision(120):
            if (value := value_at(problem.objective, [x])) is not None:
                assert least <= digits.to_float(value) <= most, float(x)
                assert below <= digits.to_float(digits.subtract(value, Fraction(slope) * x)) <= above, float(
                    x
                )


def test_an_integer_has_a_cell_for_each_value():
    _, program = analysed("x*sin(x)", -20, 20, "integer")
    values = [k * math.sin(k) for k in range(21)]
    assert program.box[program.objective] == pytest.approx([min(values), max(values)], rel=1e-12)


def test_like_terms_share_a_table_whatever_their_input_and_factor():
    model = "var x in [-1, 1]; var y in [0, 2]; var z in [1, 2]; minimize 3*sin(x)/x + sin(y*z)/(y*z);"
    tables = [n.payload for n in compile_problem(read_text(model)).nodes if isinstance(n.payload, TermTable)]
    assert len(tables) == 2
    assert tables[0] is tables[1]


def test_a_model_that_closes_at_once_is_not_analysed():
    counts = (
        ddlang.parse("var x in [0, 1]; minimize x*exp(x) - x;").solve()._statistics["term analysis"].counts
    )
    assert counts["rewrites"] == 1
    assert "cells" not in counts
