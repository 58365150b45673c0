"""The lower-bound rules on terms whose ranges are known in closed form."""

import math
import subprocess
import sys

import mpmath
import numpy as np
import pytest

import ddlang
from ddlang.compiler.bounders import symbolic
from ddlang.compiler.bounders.corners import RULES
from ddlang.compiler.bounders.term import TermBounder
from ddlang.compiler.calculus import algebra
from ddlang.compiler.ir.draft import draft_of
from ddlang.compiler.ir.sums import flattened, variables_under
from ddlang.compiler.program import compile_problem
from ddlang.language.reader import read_text

PAPER = "x2^4*exp(-x2)/(atan(x1) + 1)"
PAPER_BOX = {"x1": (0, 2), "x2": (1, 3)}


def assert_tight(bounds, least, greatest):
    lower, upper = bounds
    assert lower <= least <= greatest <= upper
    assert (lower, upper) == pytest.approx((float(least), float(greatest)), rel=1e-11, abs=1e-12)


def bounds_of(expression, box, rule):
    bounder = ddlang.bounder(expression, box, rule=rule)
    return bounder.lower(), bounder.upper()


def term_of(model):
    program = compile_problem(read_text(model))
    objective = program.nodes[program.objective]
    term = program.bounder_of(flattened(objective), variables_under(objective))
    return term


def on_cell(term, cell, rule):
    lows, highs = np.array(cell, float).T[:, None]
    (lower,), (upper,) = term.ranges(lows, highs, rule)
    return lower, upper


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(40):
        yield


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("p", ["0.5", "1", "2", "3.5"])
def test_the_lp_norm_is_bounded_by_its_corners(p, rule):
    def norm(*point):
        return sum(mpmath.mpf(x) ** mpmath.mpf(p) for x in point) ** (1 / mpmath.mpf(p))

    box = {"x": (0, 2), "y": (1, 3), "z": (0.5, 4)}
    for text in (f"norm({p}, x, y, z)", f"(x^{p} + y^{p} + z^{p})^(1/{p})"):
        assert_tight(bounds_of(text, box, rule), norm(0, 1, 0.5), norm(2, 3, 4))
        assert {o.direction for o in ddlang.bounder(text, box).occurrences} == {"increasing"}


@pytest.mark.parametrize("rule", RULES)
def test_the_l0_norm_is_monotone_across_its_jumps(rule):
    box = {"x": (0, 2), "y": (1, 3), "z": (-4, 0)}
    bounder = ddlang.bounder("nonzero(x) + nonzero(y) + nonzero(z)", box, rule=rule)
    assert (bounder.lower(), bounder.upper()) == (1, 3)
    assert [o.direction for o in bounder.occurrences] == ["increasing", "constant", "decreasing"]


def test_reindexing_sends_each_occurrence_to_its_own_end():
    def reindexed(y1, y2, y3):
        return y1**4 * mpmath.exp(-y2) / (mpmath.atan(y3) + 1)

    assert_tight(bounds_of(PAPER, PAPER_BOX, "reindex"), reindexed(1, 3, 2), reindexed(3, 1, 0))


@pytest.mark.parametrize("rule", ["corner", "best"])
def test_the_papers_term_is_monotone_on_each_side_of_its_peak(rule):
    def term(x1, x2):
        return x2**4 * mpmath.exp(-x2) / (mpmath.atan(x1) + 1)

    bounder = ddlang.bounder(PAPER, {"x1": (0, 2), "x2": (0, 9)}, rule=rule)
    rising, falling = {"x2": (1, 4)}, {"x2": (4, 9)}
    assert_tight((bounder.lower(rising), bounder.upper(rising)), term(2, 1), term(0, 4))
    assert_tight((bounder.lower(falling), bounder.upper(falling)), term(2, 9), term(0, 4))
    assert bounder.upper() >= term(0, 4)


def test_the_factorable_bound_keeps_what_occurrences_share():
    """On [0, 1], x^2 lies between x - 1/4 and x, while its occurrences alone give [0, 1] - [0, 1]."""
    assert bounds_of("x^2 - x", {"x": (0, 1)}, "reindex") == (-1, 1)
    assert_tight(bounds_of("x^2 - x", {"x": (0, 1)}, "factorable"), -0.25, 0)


@pytest.mark.parametrize("rule", RULES)
def test_a_product_of_mixed_signs_has_no_one_corner(rule):
    assert_tight(bounds_of("x*y", {"x": (-1, 2), "y": (-3, 1)}, rule), -6, 3)


def test_fixing_one_variable_can_give_another_a_direction():
    """It rises in y. In x it falls at y = 1 and rises at y = 3."""
    assert_tight(bounds_of("x*y - 2*x + 5*y", {"x": (0, 1), "y": (1, 3)}, "corner"), 4, 16)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("expression", "ends", "below", "above"),
    [
        ("1/x - x", (-1, 1), -1e9, 1e9),
        ("atan(1/x) - x", (-1, 1), -1.5, 1.5),
        ("tan(x) + x", (1, 2), -1e9, 1e9),
        ("mod(x, 1) + x/100", (0.5, 1.25), 0.01, 1.009),
        ("3*x - 4*floor(x)", (0.5, 1.5), -1, 2.999),
        ("x + 0.001*log(x^2 - 1)", (-1.5, 1.001), -1.49, 0.99),
    ],
)
def test_a_derivative_of_one_sign_proves_nothing_across_a_pole_jump_or_gap(
    expression, ends, below, above, rule
):
    lower, upper = bounds_of(expression, {"x": ends}, rule)
    assert lower <= below < above <= upper


def test_a_jump_in_the_terms_own_direction_keeps_it():
    assert_tight(bounds_of("floor(x) + x^2 - x", {"x": (0.5, 3)}, "corner"), -0.25, 9)


def test_a_trace_of_the_wrong_slope_is_paid_for():
    """The term dips to -1e-22 just inside the cell, below its value at the corner."""
    lower, _ = bounds_of("x^2 - 2e-11*x", {"x": (0, 1)}, "corner")
    assert -1e-9 < lower <= -1e-22


@pytest.mark.parametrize(
    ("expression", "ends", "term"),
    [
        ("x^4*exp(-x)", (0, 4), lambda x: x**4 * mpmath.exp(-x)),
        ("x/(1 + x)", (0, 100), lambda x: x / (1 + x)),
        ("x/sqrt(1 + x^2)", (-5, 5), lambda x: x / mpmath.sqrt(1 + x**2)),
        ("x^2.5*exp(-20*x)", (0, 0.125), lambda x: x**2.5 * mpmath.exp(-20 * x)),
        ("x^3 - 3*x^2 + 3*x", (-2, 3), lambda x: (x - 1) ** 3 + 1),
        ("x^x", (0.5, 2), lambda x: x**x),
        ("exp(x)/(1 + exp(x))", (-9, 9), lambda x: 1 / (1 + mpmath.exp(-x))),
    ],
)
def test_a_factored_derivative_decides_what_intervals_leave_open(expression, ends, term):
    least, greatest = (term(mpmath.mpf(end)) for end in ends)
    # Presolve is left out, since it may find another form that needs no derivative.
    draft = draft_of(read_text(f"var x; minimize {expression};"))
    bounder = TermBounder(draft.circuit.node_of(draft.objective), [draft.variables[0]], [0], {})
    lower, upper = on_cell(bounder, [ends], "corner")
    assert upper - lower > 1.1 * (greatest - least)
    bounder.add_symbolic_derivatives()
    assert_tight(on_cell(bounder, [ends], "corner"), least, greatest)


def test_terms_of_one_shape_are_differentiated_once_and_keep_their_own_numbers(monkeypatch):
    calls, differentiate = [], algebra.differentiate
    monkeypatch.setattr(symbolic, "_by_shape", {})
    monkeypatch.setattr(algebra, "differentiate", lambda *given: calls.append(given) or differentiate(*given))
    for rate in (32, 64):
        peak = mpmath.mpf(2) / rate
        assert_tight(
            bounds_of(f"x^2*exp(-{rate}*x)", {"x": (0, 2 / rate)}, "corner"), 0, (peak / mpmath.e) ** 2
        )
        assert bounds_of(f"x^2*exp(-{rate}*x)", {"x": (0, 3 / rate)}, "corner")[1] >= (peak / mpmath.e) ** 2
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("expression", "at_one"),
    [
        ("((x + 1)^16 - x)^16/((x + 3)^16 - x)^16", (mpmath.mpf(2**16 - 1) / (4**16 - 1)) ** 16),
        ("x^1000000 - x^999999", 0),
        (" + ".join(f"(x - y)/({k} + x*y)" for k in range(1, 13)), 0),
        (" + ".join(f"sin({k}*x - {k})" for k in range(1, 200)), 0),
    ],
    ids=["nested powers", "huge powers", "many fractions", "long sum"],
)
def test_terms_that_would_bog_sympy_down_are_still_bounded(expression, at_one):
    lower, upper = bounds_of(expression, {"x": (0, 1), "y": (0, 1)}, "best")
    assert lower <= at_one <= upper


def test_bounding_cells_does_not_import_sympy():
    script = (
        "import sys, numpy\n"
        "from ddlang.compiler.program import compile_problem\n"
        "from ddlang.compiler.ir.nodes import Affine\n"
        "from ddlang.language.reader import read_text\n"
        "program = compile_problem(read_text('var x in [0, 4]; minimize x^4*exp(-x);'))\n"
        "term = program.nodes[program.objective]\n"
        "program.bounder_of(Affine.of(term), term.support).ranges(numpy.zeros((1, 1)), numpy.ones((1, 1)))\n"
        "sys.exit('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_each_cell_of_a_batch_has_its_own_directions(monkeypatch):
    monkeypatch.setattr("ddlang.compiler.bounders.bounder._MOST_NUMBERS_AT_ONCE", 100)
    term = term_of("var x in [-9, 9]; minimize x^3 - 12*x;")
    ends = np.arange(-6.0, 7.0)
    lower, upper = term.ranges(ends[:-1, None], ends[1:, None], "corner")
    values = ends**3 - 12 * ends
    is_clear = abs(abs(ends[:-1] + 0.5) - 2) > 1
    assert (lower <= np.minimum(values[:-1], values[1:])).all()
    assert lower[is_clear] == pytest.approx(np.minimum(values[:-1], values[1:])[is_clear])
    assert upper[is_clear] == pytest.approx(np.maximum(values[:-1], values[1:])[is_clear])


@pytest.mark.parametrize("rule", RULES)
def test_a_corner_that_breaks_a_row_does_not_empty_the_cell(rule):
    """The row keeps x in [2, 3], and the term rises from 2 to 6 there."""
    term = term_of("var x in [1, 5]; minimize x^2 - x; subject to 4 <= x^2 <= 9;")
    lower, upper = on_cell(term, [(1, 5)], rule)
    assert lower <= 2 < 6 <= upper
    assert on_cell(term, [(4, 5)], rule) == (math.inf, -math.inf)


def test_an_integers_corner_is_an_integer():
    term = term_of("var n integer in [0, 9]; minimize n^3 - 2*n;")
    assert on_cell(term, [(1.5, 4.5)], "corner") == (4, 56)
    assert on_cell(term, [(1.25, 1.75)], "corner") == (math.inf, -math.inf)


def test_an_infinite_end_is_no_corner():
    assert bounds_of("x^2 - x", {"x": (2, math.inf)}, "corner") == (2, math.inf)


@pytest.mark.parametrize("rule", RULES)
def test_a_batch_may_be_empty(rule):
    lower, upper = term_of("var x in [0, 1]; minimize x^3 - x;").ranges(
        np.zeros((0, 1)), np.zeros((0, 1)), rule
    )
    assert lower.shape == upper.shape == (0,)
