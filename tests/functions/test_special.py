"""The built-ins in stdlib/special/, which are read on demand and give way to a user's own."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import optimize, special

import ddlang
from ddlang.functions import catalog, native
from ddlang.functions.checking.audit import audit
from ddlang.functions.registry import Registry
from ddlang.language.reader import read_text
from ddlang.model.exact import evaluate

REFERENCES = {
    "atan2": (mpmath.atan2, ["1 2", "-1 -2", "0 -3", "2 0"]),
    "erfinv": (mpmath.erfinv, ["0.001", "-0.4", "0.999999"]),
    "gammainc": (lambda a, x: mpmath.gammainc(a, 0, x, True), ["0.5 0.1", "3 9", "40 35", "200000 199000"]),
    "lambertw": (mpmath.lambertw, ["-0.36", "-0.1", "1", "1e200"]),
    "logmean": (lambda a, b: (a - b) / mpmath.log(a / b), ["30 10", "1 1.000000001", "1e-9 4"]),
    "logsumexp": (lambda a, b: mpmath.log(mpmath.exp(a) + mpmath.exp(b)), ["1 2", "900 901", "-5 -5"]),
    "norminv": (lambda p: mpmath.sqrt(2) * mpmath.erfinv(2 * p - 1), ["1e-12", "0.4", "0.975"]),
    "sinc": (lambda x: mpmath.sin(x) / x, ["1e-9", "-3", "1000"]),
}


@pytest.mark.parametrize("name", catalog.special_files())
def test_values_are_mpmaths_and_every_fact_survives_the_audit(name):
    function, (reference, calls) = catalog.built_in(name), REFERENCES.get(name, (None, []))
    for call in calls:
        point = [float(word) for word in call.split()]
        with mpmath.workdps(80):
            truth = reference(*map(mpmath.mpf, point))
        with mpmath.workdps(50):
            assert abs(function.exact(*map(Fraction, point)) / truth - 1) < 1e-48
        assert abs(function.evaluate(*point) - truth) <= function.error_of(float(truth))
    audit(function, 16)
    assert function.built_in and native.runs_natively(function)
    assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("logmean(0.3, 0.3)", "0.3"),
        ("logmean(0, 2)", 0),
        ("sinc(0)", 1),
        ("norminv(0.5)", 0),
        ("atan2(0, 1)", 0),
    ],
)
def test_rational_values_are_exact(call, expected):
    assert evaluate(read_text(f"var x; minimize {call};").objective) == Fraction(expected)


@pytest.mark.parametrize(
    "call",
    ["atan2 0 0", "erfinv 1", "norminv 0", "gammainc 0 1", "lambertw -0.36787944117144233", "logmean -1 -1"],
)
def test_exact_refuses_points_outside_the_domain(call):
    name, *arguments = call.split()
    with pytest.raises(ValueError, match=r"domain|origin|below"):
        catalog.built_in(name).exact(*map(Fraction, arguments))


def test_sinc_turns_and_bends_within_a_few_roundings_of_the_true_points():
    ends = [piece.upper for piece in catalog.built_in("sinc").pieces if 0 < piece.upper < math.inf]
    with mpmath.workdps(30):
        for count, end in enumerate(ends):
            step, order = 4 * math.ulp(end), 2 - count % 2
            assert math.prod(mpmath.diff(mpmath.sinc, end + side, order) for side in (-step, step)) < 0


def logmean(a, b):
    return (a - b) / np.log(a / b)


#: An objective in x and y for ddlang and for SciPy, and their boxes.
MODELS = [
    (
        "(atan2(y, x) - 3)^2 + (x - 1)^2 + y^2/9",
        lambda x, y: (np.arctan2(y, x) - 3) ** 2 + (x - 1) ** 2 + y**2 / 9,
        (-2, 2),
        (-2, 2),
    ),
    (
        "norminv(x)^2 + x*y - erfinv(y - x/2)",
        lambda x, y: special.ndtri(x) ** 2 + x * y - special.erfinv(y - x / 2),
        (0, 1),
        (0, 0.9),
    ),
    (
        "y/9 + x^2/50 - gammainc(x, y)",
        lambda x, y: y / 9 + x**2 / 50 - special.gammainc(x, y),
        (2, 5),
        (0, 9),
    ),
    (
        "logsumexp(x, y, -x*y) - lambertw(x + 1)",
        lambda x, y: np.logaddexp(np.logaddexp(x, y), -x * y) - special.lambertw(x + 1).real,
        (-1.3, 3),
        (-3, 3),
    ),
    ("900/logmean(x, y) + x + 2*y", lambda x, y: 900 / logmean(x, y + 1e-7) + x + 2 * y, (1, 60), (1, 60)),
    (
        "sinc(x - y) + 400*sinc(y)",
        lambda x, y: np.sinc((x - y) / np.pi) + 400 * np.sinc(y / np.pi),
        (230, 260),
        (250, 290),
    ),
]


@pytest.mark.parametrize(("text", "reference", "xs", "ys"), MODELS, ids=[model[0] for model in MODELS])
def test_a_model_closes_at_the_optimum_that_scipy_finds(text, reference, xs, ys):
    x, y = np.meshgrid(np.linspace(*xs, 300), np.linspace(*ys, 300))
    best = np.nanargmin(reference(x, y))
    start = [x.flat[best], y.flat[best]]
    least = optimize.minimize(
        lambda p: reference(*p), start, method="Nelder-Mead", bounds=[xs, ys], tol=1e-9
    ).fun
    result = ddlang.parse(f"var x in {list(xs)}; var y in {list(ys)}; minimize {text};").solve(time_limit=60)
    assert (result.status, result.assumes) == ("optimal", [])
    assert result.objective == pytest.approx(least, rel=2e-4)
    assert result.bound <= least + 1e-7


OWN_SINC = "from ddlang import function\n\n@function(lipschitz=1)\ndef sinc(x):\n    return x\n"


@pytest.mark.parametrize("own", ["def sinc(t) = t;", 'use "mine.py";'])
def test_a_models_own_name_or_function_comes_first(write, own):
    write("mine.py", OWN_SINC)
    assert evaluate(read_text(f"{own} var logmean; minimize sinc(logmean);").objective, [3]) == 3
    assert Registry().get("sinc").built_in


def test_the_programs_own_function_comes_first_whichever_was_read_last():
    standard = catalog.built_in("sinc")
    ddlang.function(lipschitz=1, name="sinc")(lambda x: x)
    catalog.record(standard.evaluate.__module__, standard)
    assert Registry().get("sinc").evaluate(3) == 3


def test_a_formula_cannot_call_one(declare):
    with pytest.raises(ddlang.ModelError, match="calls sinc"):
        declare(lambda x: 1.0, formula="sinc(0*x)")
