"""A choice on one inner expression has no binary in the search, and is the same function as was typed."""

import itertools
import math
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from support.composed.arithmetic import Undefined, Unsure, ball, exact, formula
from support.composed.cases import by_cases

import ddlang
from ddlang.compiler.ir.scalars import float_above, float_below
from ddlang.compiler.presolve.piecewise import finder
from ddlang.compiler.program import DROPPING, compile_problem
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock

INNER = ["x", "x", "x", "(x - 1)", "(0.5 - 2*x)", "(x - y)", "(0.3*x + y - 0.1)", "(x*y)", "abs(x)"]
AROUND = ["C", "C", "C", "C + x^2", "y*C", "(C - y)^2", "exp(C/9)", "C - 2*D", "C*D", "sqrt(C)"]
RANGES = [("-3", "3"), ("-3", "3"), ("0", "3"), ("-2", "0.3"), ("0.1", "2"), ("1", "3"), ("-inf", "inf")]
GRID = sorted({Fraction(k, n) for n in (4, 10, 3) for k in range(-3 * n, 3 * n + 1)})
HUBER = "r^2/2 if abs(r) <= 1 else abs(r) - 0.5"


def typed_value(text, point):
    """None where it is undefined."""
    try:
        return ball(formula(text)({name: exact(value) for name, value in point.items()}))
    except Undefined:
        return None


def check_against_the_grid(seed):
    """It says whether the model lost all its binaries."""
    random = Random(seed)
    inner, (lower, upper) = random.choice(INNER), random.choice(RANGES)
    text = random.choice(AROUND).replace("C", by_cases(random, inner)).replace("D", by_cases(random, inner))
    problem = read_text(f"var x in [{lower}, {upper}]; var y in [-1, 1]; minimize {text};")
    program = compile_problem(problem, DROPPING)
    if len(problem.variables) == 2 or any(k > 1 for k in program.free):
        return False
    program.analyse(Clock())
    bounder = program.bounder

    def range_on(x, y):
        box = bounder.limits.copy()
        for row, (low, high) in enumerate((x, y)[k] for k in program.free):
            box[row] = max(box[row, 0], float_below(low)), min(box[row, 1], float_above(high))
        is_kept = (box[:, 0] <= box[:, 1]).all() and bounder.narrow(box, 2)
        return box[program.objective] if is_kept else None

    xs = [x for x in GRID if float(lower) <= float(x) <= float(upper)]
    for x, y in itertools.product(xs, (Fraction(1), Fraction(-1, 2))):
        try:
            value = typed_value(text, {"x": x, "y": y})
        except (Unsure, OverflowError):
            continue
        at_point, place = range_on((x, x), (y, y)), f"{text} on [{lower}, {upper}] at {x}, {y}"
        if value is None:
            # The floats around any other number may have values. A fixed variable is not at this point.
            is_moved = float(x) != x or len(program.free) < len(formula(text).names)
            assert at_point is None or is_moved or not bounder.was_defined[program.count :].all(), place
            continue
        near = [x - Fraction(random.randrange(9), 8), x + Fraction(random.randrange(9), 8)]
        for found in (at_point, range_on(near, (y - 1, y))):
            assert found is not None, place
            assert found[0] <= value.middle + value.radius and value.middle - value.radius <= found[1], place
        # With floats for all its numbers, a jump is no excuse for a wide range.
        if x.denominator in (1, 2, 4) and not any(number in text for number in ("0.1", "0.3", "0.7", "1/3")):
            assert at_point[1] - at_point[0] <= 1e-5 * (1 + abs(value.middle)), place
    return True


def test_a_random_choice_has_its_typed_values_and_domain_at_break_points_and_between(monkeypatch):
    monkeypatch.setattr(finder, "_FEW_HELPERS", 0)
    assert sum(map(check_against_the_grid, range(50))) > 15


def removed(result):
    return result._statistics["piecewise functions"].counts["variables removed"]


@pytest.mark.parametrize(
    "loss",
    [
        HUBER,
        "abs(r) - 0.5 if r < -1 or r > 1 else r^2/2",
        "r^2 if r^2 <= 2 else 2*sqrt(2)*abs(r) - 2",
        "-r - 0.5 if r < -1 else (r^2/2 if r <= 2 else 2*r - 2)",
        "1 - (1 - (r/2.5)^2)^3 if abs(r) <= 2.5 else 1",
        "r^2 if abs(r) <= 1 else 3",
    ],
)
def test_a_robust_fit_of_a_line_is_as_good_as_any_on_a_grid(loss):
    random = np.random.default_rng(1)
    ts = random.normal(size=16).round(2)
    ys = (1 - 0.7 * ts + 0.5 * random.normal(size=16) + 9 * (np.arange(16) % 5 == 0)).round(2)
    terms = " + ".join(f"rho(a + ({t})*b - ({y}))" for t, y in zip(ts, ys, strict=True))
    text = f"var a in [-5, 5]; var b in [-5, 5]; def rho(r) = {loss}; minimize {terms};"
    result = ddlang.parse(text).solve(node_limit=3000)
    rho = eval(f"lambda r: {loss.replace('^', '**')}", {"sqrt": math.sqrt})

    def total(a, b):
        return sum(rho(a + t * b - y) for t, y in zip(ts.tolist(), ys.tolist(), strict=True))

    best = min(itertools.starmap(total, itertools.product(np.linspace(-3, 3, 61).tolist(), repeat=2)))
    assert (result.status, result.dropped_steps) == ("optimal", [])
    assert removed(result) >= 16
    assert result.bound <= best and result.objective <= best * (1 + 1e-4)
    assert result.objective == pytest.approx(total(result["a"], result["b"]))


@pytest.mark.parametrize(
    ("choice", "least", "at"),
    [
        ("5 - x if x <= 2 else 4 + x^2", 3, 2),
        ("9 - x if x < 2 else x^2 - 1", 3, 2),
        ("5 - x if x <= 0.1 else 6 + x^2", 4.9, 0.1),
        ("9 - x if x < 0.3 else 1 + x^2", 1.09, 0.3),
        ("30 + x^2 if x > 0 else -1", -1, 0),
        ("1 - sqrt(x) if x <= 4 else log(x)", -1, 4),
        ("1e9 if x < 1 else (x - 2)^2 + 1e-3", 1e-3, 2),
        ("1 - 3*x if 3*x <= 1 else 6*x - 2", 0, 1 / 3),
    ],
)
def test_the_best_point_may_be_a_break_point(choice, least, at):
    result = ddlang.parse(f"var x in [0, 8]; minimize {choice};").solve(node_limit=2000)
    assert (result.status, result.dropped_steps) == ("optimal", []) and removed(result)
    assert result.bound <= least + 1e-12
    assert (result.objective, result["x"]) == pytest.approx((least, at), abs=1e-5)


@pytest.mark.parametrize(
    "objective",
    [
        "x - (5 if x > 1 else 0)",
        "(y if x > 1 else x^2) - x",
        "(x^2 if x > 1 else x) + y*(2 if x > 1 else -1)",
        "sqrt(x) if x > -1 else x",
        "x - 7 if x == 1 else x^2",
        "(x + 1)^2 if x < 1 else (9*x)^8",
        "x*log(x) if x > 0 else 0",
        "(x - y)^2 if x - y < 1 else 3",
        "3*x if x < 1 else 2*x",
        "x^2 if sin(x) > 0.5 else x",
    ],
)
def test_other_choices_keep_their_binaries_and_their_tape(objective):
    problem = read_text(f"var x in [-2, 2]; var y in [-1, 1]; minimize {objective};")
    usual, without = (compile_problem(problem, disabled) for disabled in ((), ("piecewise functions",)))
    assert "piecewise functions" not in usual.draft.history.steps
    assert usual.tape.nodes.tolist() == without.tape.nodes.tolist()


def test_a_penalty_that_levels_off_is_bounded_on_an_endless_range():
    penalty = "abs(t) if abs(t) <= 1 else ((6*abs(t) - t^2 - 1)/4 if abs(t) <= 3 else 2)"
    result = ddlang.parse(f"var x; def p(t) = {penalty}; minimize p(x) + 3*p(x - 9);").solve(node_limit=2000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2, rel=1e-4)) and removed(result)


def test_branches_that_meet_leave_no_step_and_like_terms_share_a_table():
    text = f"var a; var b; def rho(r) = {HUBER}; minimize rho(a + b - 1) + rho(a - 2*b) + rho(3*a + b + 4);"
    program = compile_problem(read_text(text))
    assert (program.free, len(program.bounder.steps), program.draft.rows) == ([0, 1], 0, [])
    assert len({node.payload for node in program.nodes if node.calls("table")}) == 1


def test_a_sum_under_its_own_inner_expression_is_compiled():
    # (x - 1)^2 < x from x = 0.382 on. Below that the objective is 0.7 + x, and above it more than 0.88.
    text = "var x in [0, 2]; minimize x + (sigmoid((x - 1)^2) if (x - 1)^2 < x else 0.7);"
    result = ddlang.parse(text).solve(time_limit=30)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.7))
