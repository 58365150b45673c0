import math
import re
from fractions import Fraction
from math import pi

import mpmath
import numpy as np
import pytest
import scipy.special

from ddlang import ModelError
from ddlang.functions.checking.audit import audit

RISING = {"monotone": "increasing"}


def quoted_points(error):
    calls = re.findall(r"f\(([^()]*)\) = ([-+.e\d]+)", error.message)
    return [([float(x) for x in arguments.split(",")], float(value)) for arguments, value in calls]


@pytest.mark.parametrize(
    ("code", "facts"),
    [
        (math.sin, {"domain": (0, 2)}),
        (lambda x: x * x, {}),
        (lambda x: x + 1.01 * math.sin(x), {"domain": (0, 10)}),
        (lambda x: x - 0.1 * (x > 0.7), {"domain": (0, 1)}),
        (lambda x: math.log(x) - x / 9e7, {"domain": (4e3, 1e8)}),
        (lambda x: -math.gamma(x), {"domain": (1, 3), "turns": [1.4617]}),
        (lambda x, y: x * y, {"domain": (-1, 1)}),
    ],
)
def test_a_false_direction_is_refused_with_two_points_that_disprove_it(declare, code, facts):
    with pytest.raises(ModelError, match="f is declared increasing") as caught:
        declare(code, **RISING, **facts)
    (first, high), (second, low) = quoted_points(caught.value)
    assert first < second
    assert code(*first) == high > low == code(*second)


@pytest.mark.parametrize(
    ("code", "lipschitz"),
    [
        (math.sin, 0.999),
        (scipy.special.j0, 0.5),
        (lambda x: float(x > 0.3), 100),
        (lambda x, y: x + 2 * y, 1.5),
    ],
)
def test_a_false_lipschitz_constant_is_refused_with_a_steeper_chord(declare, code, lipschitz):
    with pytest.raises(ModelError, match="slopes of at most") as caught:
        declare(code, lipschitz=lipschitz)
    (first, _), (second, _) = quoted_points(caught.value)
    assert abs(code(*first) - code(*second)) > lipschitz * math.dist(first, second)


@pytest.mark.parametrize(
    ("code", "facts", "complaint"),
    [
        (math.tanh, {"curvature": "convex"}, "above the chord"),
        (lambda x: x**4 - x * x / 10, {"curvature": "convex", "domain": (-2, 2)}, "above the chord"),
        (abs, {"curvature": "concave"}, "below the chord"),
        (abs, {"curvature": "linear"}, "below the chord"),
        (lambda x, y: x * y, {"curvature": "convex", "domain": (0, 1)}, "all its arguments together"),
        (math.sin, {"lipschitz": 1, "period": 6.28}, "the period 6.28"),
        (lambda x: x * x, {"bounds": lambda a, b: sorted((a * a, b * b))}, "with bounds"),
        (lambda x, y: x - y, {"bounds": lambda lo, hi: (lo[0] - lo[1], hi[0] - lo[1])}, "with bounds"),
        (lambda x: -x, {"bounds": lambda a, b: (-a, -b)}, "greater number first"),
        (lambda x: x, {"bounds": lambda a, b: a}, "not 2 numbers"),
        (math.sin, {"lipschitz": 1, "derivative": math.sin}, "with a derivative"),
        (math.sin, {"lipschitz": 1, "derivative_formula": "-cos(x)"}, "with a derivative_formula"),
        (math.cosh, {"curvature": "convex", "derivative": lambda x: 1.001 * math.sinh(x)}, "derivative"),
        (lambda x, y: x + y, {**RISING, "derivative": lambda x, y: (1, 2)}, "derivative in y"),
        (lambda x, y: x + y, {**RISING, "derivative": lambda x, y: 1.0}, "not 2 numbers"),
        (math.atan, {**RISING, "value_range": (-1.5, 1.5)}, "values in"),
        (math.atan, {**RISING, "limits": (-2, 1.5)}, "the limit 1.5"),
        (math.atan, {**RISING, "integer_valued": True}, "integer values"),
        (math.sinh, {"formula": "(exp(x) + exp(-x))/2"}, "the formula gives"),
        (lambda x: x, {"formula": "exp(log(x))"}, "the formula is undefined"),
        (lambda x: x, {"formula": "x", "domain": (0, 1)}, "outside the domain"),
        (math.log, {**RISING, "domain": (0, 1)}, r"f\(0.0\) raised ValueError"),
        (lambda x: math.nan if x > 5 else x, RISING, "returned NaN"),
        (lambda x: None, RISING, "returned None, not a real number"),
        (lambda x: x**0.5, RISING, "not a real number"),
        (lambda x: "1", RISING, "not a real number"),
    ],
)
def test_other_false_facts_are_refused(declare, code, facts, complaint):
    with pytest.raises(ModelError, match=complaint):
        declare(code, **facts)


@pytest.mark.parametrize(
    ("code", "facts"),
    [
        (math.exp, {**RISING, "curvature": "convex", "derivative": math.exp}),
        (math.floor, {**RISING, "integer_valued": True}),
        (np.sin, {"lipschitz": 1, "derivative": np.cos, "domain": (0, 1e12)}),
        (lambda x: math.sin(1e5 * x), {"lipschitz": 1e5, "derivative": lambda x: 1e5 * math.cos(1e5 * x),
                                       "domain": (0, 1), "error": 1e-10}),
        (math.sqrt, {"domain": (0, 4), "curvature": "concave", "derivative": lambda x: 0.5 / math.sqrt(x)}),
        (lambda x: x % 24, {**RISING, "period": 24, "limits": (None, 24)}),
        (lambda x: x + 1e-4 * math.sin(1e9 * x), {**RISING, "curvature": "linear", "error": 1e-4}),
        (math.gamma, {"domain": "(0, 9]", "monotone": "decreasing", "turns": [1.4616321449683622]}),
        (lambda x: np.interp(x, [0, 1, 2], [0, 3, 4]), {**RISING, "lipschitz": 3}),
        (lambda x: np.array([x]), RISING),
        (lambda x, y: abs(x - y), {"curvature": "convex", "lipschitz": 1}),
        (lambda x, y: x * y, {"bounds": lambda lo, hi: (lo[0] * lo[1], hi[0] * hi[1]), "domain": (0, 9)}),
        (lambda x, y: x / y, {"formula": "x/y"}),
    ],
)  # fmt: skip
def test_true_facts_are_accepted(declare, code, facts):
    assert declare(code, **facts).evaluate is code


def exact_atan(x):
    return mpmath.atan(mpmath.mpmathify(x))


def exact_bump(x):
    return 1 / (1 + Fraction(x) ** 2)


@pytest.mark.parametrize(
    ("code", "facts", "complaint"),
    [
        (lambda x: math.atan(x) + 1e-11, {**RISING, "exact": exact_atan}, "beyond the stated error"),
        (math.atan, {**RISING, "exact": exact_atan, "relative_error": 0}, "beyond the stated error"),
        (math.atan, {**RISING, "exact": exact_atan, "limits": (-pi / 2, 1.6)}, "the limit 1.6"),
        (math.atan, {**RISING, "exact": exact_atan, "limits": (-math.inf, None)}, "the limit -inf"),
        (math.atan, {**RISING, "exact": exact_atan, "value_range": (-pi / 2, 2)}, "declared values"),
        (math.atan, {**RISING, "exact": exact_atan, "derivative": lambda x: (1 + 1e-8) / (1 + x * x)},
         "the derivative of"),
        (lambda x: 1 / (1 + x * x), {**RISING, "turns": [1e-7], "exact": exact_bump, "domain": (-1, 1),
                                     "derivative": lambda x: -2 * x / (1 + x * x) ** 2},
         "against the direction"),
        (math.atan, {"formula": "atan(x) + 1e-12", "exact": exact_atan}, "by its formula"),
    ],
)  # fmt: skip
def test_the_audit_finds_what_only_exact_values_show(declare, code, facts, complaint):
    declared = declare(code, native=False, **facts)
    with pytest.raises(ModelError, match=complaint):
        audit(declared, 20)


def test_the_audit_folds_an_associative_function_of_two_arguments(declare):
    def total(count):
        return " + ".join(f"x{k + 1}" for k in range(count))

    facts = {**RISING, "associative": True, "native": False, "exact": lambda x, y: x + y}
    audit(declare(lambda x, y: x + y, formula=total, **facts), 20)
    with pytest.raises(ModelError, match="by its formula"):
        audit(declare(lambda x, y: x + y, formula=lambda count: total(2), **facts), 20)
