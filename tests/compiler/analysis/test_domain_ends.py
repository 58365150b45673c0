"""Bounds on boxes that reach infinity or a pole: none excludes a value, and they close likelihoods."""

import math
from fractions import Fraction
from functools import partial
from random import Random

import mpmath
import numpy as np
import pytest
from support.expressions import Expressions
from support.truth import is_at_most, is_certain, objective_if_feasible

import ddlang
from ddlang.compiler.analysis.domain_ends import DomainEnds
from ddlang.compiler.program import ELIMINATING, compile_problem
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock

SHAPES = [
    "log({0})", "{0}", "1/{0}", "{0}^2/{1}^2", "{0}*log({1})", "log({0}/({0} + {1}))", "{0}*log(1 + {1}/{0})",
    "(2/{0})^{1}", "({1} - 1)*log(3/{0})", "exp({0}/{1})", "exp(-{0})*{1}", "abs({0} - 2)/{1}", "lgamma({0})",
    "log(1 + ({0}/{1})^2)", "softplus(({0} - 3)/{1})", "log(normpdf({0}/{1}))", "sqrt(3*{0}*{1})", "{0}^-3",
    "log({0})^2/{0}", "{0}*log({0}^2)", "({0} - 1)*({1} + 2)", "log({0}^2*exp({1}))", "atan({0})*{1}",
    "{0}*log({0}/({0} + {1}))", "xlogx({0})",
    "lgamma({0} + {1}) - lgamma({0})", "lgamma({0}) + {0}*log({1}) + 2/{1}",
]  # fmt: skip
RANGES = [
    (0, 1e-3), (0, 1e-12), (0, 2), (1, 3), (2, 2), (30, math.inf), (1e7, math.inf), (0, math.inf),
    (1e10, 1e12),
]  # fmt: skip


def random_point(random, lower, upper):
    if upper <= 0:
        return -random_point(random, -upper, -lower)
    low, high = lower or 1e-40, min(upper, 1e40)
    inside = min(max(math.exp(random.uniform(math.log(low), math.log(high))), low), high)
    return random.choice([lower, high, inside, inside, min(1.5 * lower, high), max(high / 1.5, lower)])


def test_no_bound_at_an_end_excludes_a_value(seeds=range(120)):
    gains = held = 0
    for seed in seeds:
        random = Random(seed)
        parts = [
            random.choice(SHAPES).format(
                *random.choices(["x", "y", "x", "y", "(x + 1)", "(2*x*y)", "(-y)"], k=2)
            )
            for _ in range(random.choice([2, 3, 4]))
        ] + [Expressions(random, ["x", "y"]).term(1)] * (seed % 5 == 0)
        objective = " + ".join(f"{random.choice([1, 1, 1, 3, 0.1, -1, -2])}*({part})" for part in parts)
        sign = random.choice([1, 1, -1])
        text = f"var x in [0, inf]; var y{' in [0, inf]' * (sign > 0)}; minimize {objective};"
        if seed % 4 == 1:
            text += f"subject to {parts[0]} - {parts[1]} {random.choice(['<=', '>='])} {seed % 3};"
        problem = read_text(text)
        program = compile_problem(problem, ELIMINATING)
        if program.is_empty or program.count < 2:
            continue
        ends = DomainEnds(program.draft, program.bounder, program.box)
        for _ in range(8):
            cell = [random.choice(RANGES), sorted(sign * end for end in random.choice(RANGES))]
            box = program.box.copy()
            box[:2] = np.clip(np.array(cell, float)[program.free], box[:2, :1], box[:2, 1:])
            if (
                not program.bounder.narrow(box, 1)
                or (bound := ends.bound(box, 0.0)) <= box[program.objective, 0]
            ):
                continue
            gains += 1
            for point in ([random_point(random, *one) for one in cell] for _ in range(6)):
                if (value := objective_if_feasible(problem, point)) is not None:
                    held += 1
                    if not is_at_most(bound, value):
                        assert not is_certain(partial(objective_if_feasible, problem, point)), (text, point)
    assert gains > 60 and held > 200


DATA = [Fraction(n, 10) for n in (12, 34, 7, 22)]


def weibull_optimum():
    """The shape solves the profile equation, and the scale follows from it."""
    logs = [mpmath.log(float(x)) for x in DATA]
    sums = lambda k, power: sum(mpmath.exp(k * one) * one**power for one in logs)  # noqa: E731
    k = mpmath.findroot(lambda k: sums(k, 1) / sums(k, 0) - 1 / k - sum(logs) / 4, 2)
    return float(4 * mpmath.log(4 * k / sums(k, 0)) + (k - 1) * sum(logs) - 4)


def gamma_optimum():
    """The scale is the mean over the shape, which solves log(a) - digamma(a) = log(mean) - mean log."""
    mean, logs = float(sum(DATA) / 4), sum(mpmath.log(float(x)) for x in DATA)
    a = mpmath.findroot(lambda a: mpmath.log(a / mean) - mpmath.digamma(a) + logs / 4, 3)
    return float((a - 1) * logs - 4 * (a + a * mpmath.log(mean / a) + mpmath.loggamma(a)))


VARIANCE = float(sum((x - sum(DATA) / 4) ** 2 for x in DATA) / 4)


@pytest.mark.parametrize(
    ("variables", "term", "optimum"),
    [
        ("var k in [0, inf]; var s in [0, inf];", "log(k/s) + (k - 1)*log(X/s) - (X/s)^k", weibull_optimum()),
        ("var m; var s in [0, inf];", "log(normpdf((X - m)/s)/s)", -2 * math.log(2 * math.pi * VARIANCE) - 2),
        (
            "var a in [0, inf]; var s in [0, inf];",
            "(a - 1)*log(X) - X/s - a*log(s) - lgamma(a)",
            gamma_optimum(),
        ),
        # The scale is the mean distance from a median.
        ("var m; var s in [0, inf];", "-log(s) - abs(X - m)/s", -4 * math.log(3.7 / 4) - 4),
    ],
)
def test_a_likelihood_with_a_scale_from_zero_closes(variables, term, optimum, monkeypatch):
    monkeypatch.setattr(Clock, "work_limit", 3)
    model = ddlang.parse(
        f"{variables} maximize {' + '.join(term.replace('X', str(float(x))) for x in DATA)};"
    )
    result = model.solve()
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.bound >= optimum - 1e-12


@pytest.mark.parametrize(("total", "largest"), [("1", 6), ("1/2", 42)])
def test_a_term_that_tends_to_zero_never_gets_there(total, largest, monkeypatch):
    """The largest denominators are those of Sylvester's sequence, less 1."""
    monkeypatch.setattr(Clock, "work_limit", 1)
    text = f"var n[1..3] integer in [1, inf]; maximize n[3]; subject to sum(1/n[k] for k in 1..3) == {total};"
    result = ddlang.parse(text).solve()
    assert (result.status, result.objective, result.bound) == ("optimal", largest, largest)


def test_a_row_that_holds_all_the_way_out_is_not_cut_off(monkeypatch):
    monkeypatch.setattr(Clock, "work_limit", 0.2)
    text = "var n[1..3] integer in [1, inf]; maximize n[3]; subject to 1/n[1] + 1/n[2] - 1/n[3] == 1;"
    assert ddlang.parse(text).solve().bound is None
