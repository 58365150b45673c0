"""The built-ins in stdlib/special/, which are read on demand and give way to a user's own."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import optimize, special
from support.tapes import Taped

import ddlang
from ddlang.functions import catalog, native
from ddlang.functions.checking.audit import audit
from ddlang.functions.registry import Registry
from ddlang.language.reader import read_text
from ddlang.model.exact import evaluate


def student(df, t):
    series = mpmath.hyp2f1(0.5, (df + 1) / 2, 1.5, -t * t / df)
    return 0.5 + t * series / mpmath.sqrt(df) / mpmath.beta(df / 2, 0.5)


def voigt(x, sigma, gamma):
    z = mpmath.mpc(x, gamma) / sigma / mpmath.sqrt(2)
    return (mpmath.exp(-z * z) * mpmath.erfc(-1j * z)).real / sigma / mpmath.sqrt(2 * mpmath.pi)


REFERENCES = {
    "airy_ai": (mpmath.airyai, ["-1e8", "-300.5", "-7", "-2.2", "-1", "2", "3"]),
    "betainc": (
        lambda a, b, x: mpmath.betainc(a, b, 0, x, True),
        ["2 3 0.4", "0.5 0.5 0.99", "300 200 0.4", "300 200 0.61", "40 1e-7 0.9999", "1e-7 3 0.9"],
    ),
    "dawsn": (
        lambda x: mpmath.sqrt(mpmath.pi) / 2 * mpmath.exp(-x * x) * mpmath.erfi(x),
        ["-0.1", "6.9", "7.1", "1e4"],
    ),
    "ellipe": (mpmath.ellipe, ["-1e9", "0.5", "0.999999999"]),
    "ellipk": (mpmath.ellipk, ["-1e9", "0.5", "0.999999999"]),
    "erfcx": (lambda x: mpmath.exp(x * x) * mpmath.erfc(x), ["-20", "3.9", "4.1", "1e4"]),
    "exp1": (lambda x: -mpmath.ei(-x), ["1e-9", "1", "1.1", "600"]),
    "huber": (lambda d, r: r * r / 2 if abs(r) <= d else d * (abs(r) - d / 2), ["2 -1", "0.1 -7"]),
    "i0": (lambda x: mpmath.besseli(0, x), ["-0.5", "24.9", "25.1", "712"]),
    "i1": (lambda x: mpmath.besseli(1, x), ["-0.5", "24.9", "-25.1", "712"]),
    "j0": (mpmath.j0, ["0.5", "-24.9", "25.1", "1e17"]),
    "j1": (mpmath.j1, ["0.5", "24.9", "-25.1", "1e17"]),
    "k0": (lambda x: mpmath.besselk(0, x), ["1e-9", "2", "2.1", "600"]),
    "k1": (lambda x: mpmath.besselk(1, x), ["1e-9", "2", "2.1", "600"]),
    "log_ndtr": (lambda x: mpmath.log(mpmath.ncdf(x)), ["-1e4", "-38", "-1", "7"]),
    "stdtr": (student, ["1 -3", "2.5 0.7", "30 -9", "0.2 40"]),
    "voigt_profile": (voigt, ["0.3 1 0.5", "-6 1 1e-9", "2 0.1 3", "40 1 0.01", "3 0.5 0"]),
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
        ("huber(0.1, 3)", "0.295"),
        ("stdtr(3, 0)", "0.5"),
        ("betainc(2, 3, 1)", 1),
        ("norminv(0.5)", 0),
        ("atan2(0, 1)", 0),
    ],
)
def test_rational_values_are_exact(call, expected):
    assert evaluate(read_text(f"var x; minimize {call};").objective) == Fraction(expected)


@pytest.mark.parametrize(
    "call",
    ["atan2 0 0", "erfinv 1", "norminv 0", "gammainc 0 1", "lambertw -0.36787944117144233", "logmean -1 -1",
     "k0 0", "exp1 0", "ellipk 1", "ellipe 1.5", "huber -1 0", "stdtr 0 1", "betainc 1 1 2",
     "voigt_profile 0 -1 1"],
)  # fmt: skip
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
    (
        "j0(x - y) + 3*j1(y)*dawsn(x/9) + airy_ai(-x)",
        lambda x, y: special.j0(x - y) + 3 * special.j1(y) * special.dawsn(x / 9) + special.airy(-x)[0],
        (0, 40),
        (90, 120),
    ),
    (
        "huber(0.3, x - 2*y) + huber(y, x - 3) - log_ndtr(x - 9*y) - stdtr(9*y, x) + betainc(y, 2, x/5)",
        lambda x, y: (
            special.huber(0.3, x - 2 * y)
            + special.huber(y, x - 3)
            - special.log_ndtr(x - 9 * y)
            - special.stdtr(9 * y, x)
            + special.betainc(y, 2, x / 5)
        ),
        (0, 5),
        (0.1, 3),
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


def test_a_voigt_profile_turns_once_with_each_width_and_where_its_bounds_say():
    """Only the ratio of the widths matters, so this covers the whole family."""
    from ddlang.stdlib.special.voigt_profile import TURN_IN_GAMMA, TURN_IN_SIGMA

    def slope(order, x, sigma, gamma):
        """Of Faddeeva's function, by its recurrence. The real part is the profile's slope in x."""
        z = mpmath.mpc(x, gamma) / sigma / mpmath.sqrt(2)
        before = mpmath.exp(-z * z) * mpmath.erfc(-1j * z)
        now = 2j / mpmath.sqrt(mpmath.pi) - 2 * z * before
        for k in range(1, order):
            before, now = now, -2 * (z * now + k * before)
        return now

    def bracket(turn, own, other):
        return 0.99 * max(turn[0] * own, turn[1] * other), 1.01 * (turn[0] * own + turn[1] * other)

    with mpmath.workdps(50):
        for gamma in np.geomspace(1e-3, 1e3, 19):
            low, high = bracket(TURN_IN_GAMMA, gamma, 1)
            assert slope(1, low, 1, gamma).imag > 0 > slope(1, high, 1, gamma).imag
            # By the heat equation, the slope in sigma^2 is half the second derivative in x.
            low, high = bracket(TURN_IN_SIGMA, 1, gamma)
            assert slope(2, low, 1, gamma).real < 0 < slope(2, high, 1, gamma).real
            assert all(slope(4, x, 1, gamma).real < 0 for x in np.linspace(low, high, 5))


def test_a_fit_of_a_voigt_peak_is_proven_in_few_boxes():
    places = np.linspace(-5, 5, 21)
    heights = (3 * special.voigt_profile(places - 0.4, 0.8, 0.5) + 0.01 * np.sin(17 * places)).round(4)
    fit = optimize.least_squares(
        lambda p: p[0] * special.voigt_profile(places - p[1], *p[2:]) - heights, [3, 0, 1, 1]
    )
    squares = [f"(h*voigt_profile({t} - c, s, g) - {y})^2" for t, y in zip(places, heights, strict=True)]
    head = "var h in [0, 10]; var c in [-2, 2]; var s in [0, 3]; var g in [0, 3];"
    result = ddlang.parse(f"{head} minimize {' + '.join(squares)};").solve(node_limit=10_000)
    assert result.status == "optimal" and result.objective == pytest.approx(2 * fit.cost, rel=2e-4)
    assert result.bound <= 2 * fit.cost * (1 + 1e-9)


@pytest.mark.parametrize(
    ("name", "box"),
    [
        ("voigt_profile", [(-6, 6), (0, 2), (0, 2)]),
        ("betainc", [(0.1, 9), (0.1, 9), (0, 1)]),
        ("stdtr", [(0.2, 30), (-9, 9)]),
        ("huber", [(0, 3), (-5, 5)]),
    ],
)
def test_scipys_values_lie_within_the_range_and_the_plane_of_each_box(name, box):
    names, (lows, highs) = "xyz"[: len(box)], np.array(box, float).T
    taped, random = (
        Taped(f"{name}({', '.join(names)})", names, function=catalog.built_in(name)),
        np.random.default_rng(0),
    )
    for _ in range(150):
        centre, radii = random.uniform(lows, highs), (highs - lows) * 10 ** random.uniform(-3, 0, len(box))
        low, high = np.maximum(lows, centre - radii), np.minimum(highs, centre + radii)
        points = low + (high - low) * random.uniform(-0.5, 1.5, (60, len(box))).clip(0, 1)
        values = getattr(special, name)(*points.T)
        (least, greatest), (lower, upper), slopes, _ = taped.plane(*zip(low, high, strict=True))
        rest = values - points @ slopes
        assert least - 1e-12 <= values.min() and values.max() <= greatest + 1e-12
        assert lower - 1e-12 <= rest.min() and rest.max() <= upper + 1e-12


@pytest.mark.parametrize(("name", "order"), [("j0", 0), ("j1", 1)])
def test_a_bessel_function_has_a_piece_end_at_each_turn_and_bend(name, order):
    ends = [piece.upper for piece in catalog.built_in(name).pieces if 0 < piece.upper < math.inf]
    turns = special.jnp_zeros(order, len(ends))
    assert [x for x in ends if abs(special.jvp(order, x)) < 1e-14] == pytest.approx(
        turns[turns < ends[-1] + 1e-9]
    )
    assert all(min(abs(special.jvp(order, x, n)) for n in (1, 2)) < 1e-14 for x in ends)


@pytest.mark.parametrize(
    ("text", "hint"),
    [("gammaln(x)", "lgamma"), ("expit(x)", "sigmoid"), ("ndtr(x)", "normcdf"), ("k1*x", "Declare it first")],
)
def test_another_librarys_name_gets_the_right_hint(text, hint):
    with pytest.raises(ddlang.ModelError, match=hint):
        read_text(f"var x; minimize {text};")


def test_the_short_names_stay_free_for_a_models_own_things():
    text = "param k0 = 2; var k1; set i0 = 1..2; def j0(j1) = k0*j1; minimize sum(j0(k1) for i1 in i0);"
    assert evaluate(read_text(text).objective, [3]) == 12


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
