"""Every row of the table of rewrites, at zeros, ties, ends of domains and negative values.

Python evaluates each row's own text, in exact fractions or mpmath, with nothing of the compiler's.
"""

import ast
import itertools
import math
import operator
import re
from fractions import Fraction
from random import Random

import mpmath
import numpy as np
import pytest
from support.truth import is_within, value_at

from ddlang.compiler import program as compiling
from ddlang.compiler.presolve import step_names
from ddlang.compiler.presolve.rewrites import rewriter
from ddlang.compiler.presolve.rewrites.table import REWRITES, Rewrite
from ddlang.language.reader import read_text
from ddlang.tuning.techniques import plain_name

VALUES = [Fraction(n, 2) for n in (0, 0, 2, 2, -2, 1, 4, -1, 6, -4, 3)]
RELATIONS = {">": operator.gt, ">=": operator.ge, "!=": operator.ne}
FUNCTIONS = {"sum", "prod", "log", "exp", "gamma", "lgamma", "xlogx", "log2", "log1p"}
ROWS = [pytest.param(row, id=f"{row.technique}: {row.finder.__name__}") for row in REWRITES]


class Undefined(Exception):
    pass


def real(x):
    return mpmath.mpf(x.numerator) / x.denominator if isinstance(x, Fraction) else x


def defined(holds):
    if not holds:
        raise Undefined


def power(x, y):
    defined(y == int(y) or x >= 0)
    defined(x != 0 or y >= 0)
    return x ** int(y) if y == int(y) else x if x in (0, 1) else real(x) ** real(y)


def log(x):
    defined(x > 0)
    return Fraction(0) if x == 1 else mpmath.log(real(x))


def gamma(x):
    defined(x > 0 or x != int(x))
    return mpmath.gamma(real(x))


def joined(operation):
    def join(x, y):
        is_exact = isinstance(x, Fraction) and isinstance(y, Fraction)
        return operation(x, y) if is_exact else operation(real(x), real(y))

    return join


def quotient(x, y):
    defined(y != 0)
    return x / y


OPERATIONS = {
    "Add": joined(lambda x, y: x + y),
    "Sub": joined(lambda x, y: x - y),
    "Mult": joined(lambda x, y: x * y),
    "Div": joined(quotient),
    "Pow": power,
    "USub": lambda x: -x,
    "log": log,
    "exp": lambda x: mpmath.exp(real(x)),
    "gamma": gamma,
    "lgamma": lambda x: defined(x > 0) or log(gamma(x)),
    "log2": lambda x: real(log(x)) / mpmath.log(2),
    "log1p": lambda x: log(1 + x),
    "xlogx": lambda x: x if x == 0 else real(x) * real(log(x)),
}


def parsed(text):

    return ast.parse(text.strip().replace("^", "**"), mode="eval").body


def operands_of(tree):
    return [getattr(tree, side) for side in ("left", "right", "operand") if hasattr(tree, side)] or tree.args


def evaluate(tree, letters, k=0):
    """A letter has two values. Outside `sum` and `prod` only its first counts."""
    if hasattr(tree, "id"):
        return letters[tree.id][k]
    if hasattr(tree, "value"):
        return Fraction(tree.value)
    name = tree.func.id if hasattr(tree, "func") else type(tree.op).__name__
    if name in ("sum", "prod"):
        parts = [evaluate(tree.args[0], letters, place) for place in range(2)]
        return OPERATIONS["Add" if name == "sum" else "Mult"](*parts)
    return OPERATIONS[name](*(evaluate(operand, letters, k) for operand in operands_of(tree)))


def value_or_none(tree, letters):
    try:
        return evaluate(tree, letters)
    except Undefined:
        return None


def letters_in(text):
    return set(re.findall(r"[a-z][a-z0-9]*", text)) - FUNCTIONS


def outside_lists(text):
    """The letters that stand for one value: those that are also written outside every `sum` and `prod`."""
    pending, found = [parsed(text)], set()
    for tree in pending:
        if hasattr(tree, "id"):
            found.add(tree.id)
        elif not hasattr(tree, "value") and getattr(getattr(tree, "func", None), "id", "") not in (
            "sum",
            "prod",
        ):
            pending += operands_of(tree)
    return found


def counterexample(row):
    """Letters at which the row's claim fails, and how often both sides had a value."""
    random, result, agreed = Random(row.result), parsed(row.result), 0
    signs = {one.split()[0]: one.split()[1] for one in row.condition.split(",") if one}
    for text in row.pattern.split("|"):
        pattern, single = parsed(text), outside_lists(text) | outside_lists(row.result)
        for _ in range(400):
            letters = {}
            for name in sorted(letters_in(text) | letters_in(row.result)):
                allowed = [x for x in VALUES if name not in signs or RELATIONS[signs[name]](x, 0)]
                letters[name] = (
                    random.choices(allowed, k=1) * 2 if name in single else random.choices(allowed, k=2)
                )
            is_leaf = getattr(getattr(pattern, "func", None), "id", "") in ("sum", "prod")
            with mpmath.workdps(40):
                if not is_leaf and any(value_or_none(one, letters) is None for one in operands_of(pattern)):
                    continue
                before, after = value_or_none(pattern, letters), value_or_none(result, letters)
                if (before is None) != (after is None):
                    return letters, agreed
                if before is not None and not mpmath.almosteq(real(before), real(after), 1e-30, 1e-30):
                    return letters, agreed
            agreed += before is not None
    return None, agreed


@pytest.mark.parametrize("row", ROWS)
def test_both_sides_are_defined_at_the_same_points_and_equal_there(row):
    letters, agreed = counterexample(row)
    assert letters is None and agreed >= 40


@pytest.mark.parametrize(
    ("pattern", "result", "condition"),
    [
        ("k*log(a/b)/(p*a + q*b)", "((p*(a/b) + q)/(k*log(a/b)))^-1/b", ""),
        ("x^y", "exp(y*log(x))", "x >= 0"),
        ("(k*x + r)/x", "k + r*x", ""),
        ("x*y/x", "y", ""),
    ],
)
def test_the_property_test_refutes_a_false_row(pattern, result, condition):
    assert counterexample(Rewrite("false", pattern, result, None, (), condition))[0] is not None


KERNELS = " + ".join(f"exp(-(x - {k + 1}/9)^2 - 2*(y/2 + {k + 1}/7)^2 + z)" for k in range(24))
WIDE, POSITIVE, FROM_ZERO = "in [-2, 3]", "in [0.5, 3]", "in [0, 3]"
#: For each finder: how x, y and z are declared, and objectives in which it must find its pattern.
EXAMPLES = {
    "logarithm_of_gammas": (POSITIVE, ["log(gamma(x + y))", "log(z^2*exp(-y)*gamma(x)/gamma(y)^2)"]),
    "huge_gammas": (POSITIVE, ["gamma(40*x)/gamma(39*x + y)", "gamma(40*x)*y^-3"]),
    "rising_factorials": (
        WIDE,
        ["lgamma(x + 3) - lgamma(x)", "2*lgamma(x - y + 2) + lgamma(x - y - 1) - 3*lgamma(x - y)"],
    ),
    "log_of_ratio": (FROM_ZERO, ["log(1 + 3*x/(0.5 + y + z))", "log(2 - (x + y)/(1 + y + 2*z))"]),
    "log2_of_ratio": (FROM_ZERO, ["log2(1 + 3*x/(0.5 + y + z))", "log2((x + y)/(1 + y + 2*z))"]),
    "log1p_of_ratio": (FROM_ZERO, ["log1p(3*x/(0.5 + y + z))", "log1p(1 - (x + y)/(1 + y + 2*z))"]),
    "perspective": (WIDE, ["x*(2 + 3*y/x - exp(z/x))", "(x + 1)*(y/(x + 1) + (z/(x + 1))^2)"]),
    "log_mean": (WIDE, ["(x - y)/log(x/y)", "(2*x + y)/(3*(log(x) - log(y)))", "(x + z - y)/log((x + z)/y)"]),
    "inverse_log_mean": (WIDE, ["log(x/y)/(x - y)", "2*(log(x + 1) - log(y))/(3*y - 3*x - 3)"]),
    "linear_fraction": (WIDE, ["(2*x + 1)/(x - 1)", "(x + y)/(2*x + 2*y + 1)", "(3*x - 3)/(x - 1)"]),
    "power_of_integers": ("integer in [1, 3]", ["x^(y - 2)"]),
    "variable_power": (POSITIVE, ["x^(y - z)", "2^x", "(x + y)^pi"]),
    "two_exponentials": (WIDE, ["2*exp(x)*exp(y - z)", "exp(x*y)/(-3*exp(z))"]),
    "long_monomial": (POSITIVE, ["x*y^2*sqrt(z)*(x + 1)*(y + 1)/(x + z)^1.5"]),
    "maximized_monomial": (FROM_ZERO, ["-(x*y^2*sqrt(z)*(x + 1)*(y + 1)*(x + z))"]),
    "gaussian_kernel": ("in [-1, 1]", [KERNELS]),
    "times_own_powers": (FROM_ZERO, ["x*(1 + 2*x^4)", "(2*x + 2*y)*((x + y)^1.5 + 3*(x + y)^2 - 1)"]),
    "entropy": (WIDE, ["x*log(x)", "(2*x + 2*y + 1)*log(x + y) - z"]),
    "multiplied_slack": ("in [0.3, inf]", ["x*y - 0.3*x", "0.6*z - 2*y*z + sin(x)"]),
    "common_factor": (WIDE, ["x*sin(x + y) - 2*y*sin(x + y)", "x*log(x - y) + y*log(x - y)"]),
}


@pytest.mark.parametrize("row", ROWS)
def test_a_model_that_has_the_pattern_keeps_its_values_and_its_domain(row, monkeypatch):
    declaration, objectives = EXAMPLES[row.finder.__name__]
    others = [plain_name(name) for name in step_names() if name != row.technique]
    monkeypatch.setattr(rewriter, "REWRITES", [row])
    monkeypatch.setattr(compiling.Program, "start_audit", lambda *_: None)
    applied = 0
    for objective in objectives:
        problem = read_text(
            "".join(f"var {name} {declaration};" for name in "xyz") + f"minimize {objective};"
        )
        program = compiling.compile_problem(problem, others)
        applied += program.draft.history.steps == [row.technique]
        lower, upper = program.original.bounds[0].floats
        grid = [x for x in (-2, -1, 0, 0.5, 1, 3) if lower <= x <= upper]
        grid = [x for x in grid if x == math.floor(x) or "integer" not in declaration]
        for point in itertools.product(grid, repeat=3):
            truth = value_at(problem.objective, point)
            box = program.bounder.box_over(np.array(point, float)[program.free, None])
            if truth is None:
                assert box is None or not program.bounder.was_defined[program.count :].all(), point
            else:
                low, high = box[program.objective]
                assert is_within(low, truth, high) and high - low <= 1e-8 * (1 + abs(low)), (objective, point)
    # Two rows share a finder, and each has an example of its own.
    assert applied == len(objectives) // sum(other.finder is row.finder for other in REWRITES)
