"""The checker's own enclosures and lines hold every value that mpmath finds."""

import itertools
import math
from fractions import Fraction
from random import Random

import mpmath
import pytest
from flint import ctx
from support.certificates import checked, plain, proof, proven_bound
from support.truth import is_at_most, value_at

import ddlang
from ddlang.checker import declared, ranges
from ddlang.checker.operations import CURVES, PRIMITIVES, Operation
from ddlang.functions import catalog
from ddlang.language.reader import read_text
from ddlang.model import digits

ENDS = [-40, -7.5, -3, -2, -1.5, -1, -0.25, 0, 2**-20, 0.375, 1, 1.4375, 1.5, 2, 3.25, 6.5, 40]
TEXTS = {name: f"{name}(x)" for name in sorted(PRIMITIVES)} | {
    "xexp": "x*exp(x)",
    "quarter_atan": "2*atan(x)/pi",
}
EXPONENTS = ["2", "3", "4", "-1", "-2", "-3", "1/2", "3/2", "-1/2", "2/7", "123/100"]
CASES = [(name, None, text) for name, text in TEXTS.items()] + [("power", p, f"x^({p})") for p in EXPONENTS]


@pytest.fixture(autouse=True)
def precision():
    with ctx.workprec(ranges.PRECISION), mpmath.workdps(50):
        yield


@pytest.mark.parametrize(("name", "exponent", "text"), CASES, ids=[case[2] for case in CASES])
def test_enclosures_and_lines_hold_on_every_kind_of_range(name, exponent, text):
    operation = Operation(name, (1,), exponent and (ranges.exact(Fraction(exponent)),) * 2)
    expression, random = read_text(f"var x; minimize {text};").objective, Random(text)
    places = sorted({*map(Fraction, ENDS), *(Fraction(k, 8) for k in range(-60, 60))})
    values = {x: y for x in places if (y := value_at(expression, [x])) is not None}
    for _ in range(25):
        low, high = sorted(random.sample([-math.inf, *ENDS, math.inf], 2))
        x, inside = (ranges.exact(low), ranges.exact(high)), [t for t in values if low <= t <= high]
        lower, upper = map(plain, operation.enclose([x]))
        assert all(is_at_most(lower, values[t]) and is_at_most(values[t], upper) for t in inside), x
        sign, weight = random.choice((1, -1)), Fraction(random.randint(-12, 12), 4)
        hints = [ranges.exact(t) for t in random.sample(places, 30)]
        least = plain(operation.least(sign, [ranges.exact(weight)], [x], hints))
        assert all(is_at_most(least, digits.subtract(sign * values[t], -weight * t)) for t in inside), (
            x,
            sign,
        )


@pytest.mark.parametrize("name", CURVES)
def test_each_slope_is_the_derivative(name):
    expression, step = read_text(f"var x; minimize {TEXTS[name]};").objective, Fraction(1, 10**15)
    for x in (Fraction(1, 8), Fraction(7, 8)):
        rise = digits.subtract(value_at(expression, [x + step]), value_at(expression, [x - step]))
        slope = CURVES[name].slope(ranges.ball((ranges.exact(x),) * 2))
        assert float(slope) == pytest.approx(float(rise) / float(2 * step), rel=1e-13)


def test_the_narrow_pieces_hold_the_minima():
    for name, bottom in (("gamma", mpmath.findroot(mpmath.digamma, 1.5)), ("xlogx", mpmath.exp(-1))):
        middle = CURVES[name].parts((ranges.ZERO, ranges.INF))[1]
        assert is_at_most(plain(middle.lower), bottom) and is_at_most(bottom, plain(middle.upper))


def test_the_narrow_pieces_of_dawsons_integral_hold_its_turn_and_its_bend():
    parts = CURVES["dawsn"].parts((ranges.ONE / 2, ranges.INF))
    for order, part in ((1, parts[1]), (2, parts[3])):
        ends = (mpmath.mpmathify(plain(end)) for end in part[:2])
        signs = [mpmath.diff(lambda x: mpmath.exp(-x * x) * mpmath.erfi(x), end, order) for end in ends]
        assert math.prod(signs) < 0


BUILT_INS = {
    name: function
    for name in [*catalog.standard_functions(), *catalog.special_files()]
    if (function := catalog.built_in(name))
}
OTHERS = [
    "x^y",
    "x^x",
    "y*log(x/y)",
    "x*(2 + log(x) - y)",
    "x*exp(-3*x)",
    "sin(x)*cos(x)",
    "x/x",
    "max(x, y, 1)",
]
ARGUMENTS = {1: "x", 2: "x, y", 3: "y, 2, x"}
CALLS = [f"{name}({ARGUMENTS[len(f.arguments)]})" for name, f in BUILT_INS.items()] + OTHERS
POINTS = [(0.375, 1.75), (2.5, 0.75), (-2.5, 2), (-0.625, -3), (5, -3), (0, 2)]


@pytest.mark.parametrize("text", CALLS)
def test_a_function_is_restated_with_its_own_value(text):
    tried = 0
    expression = read_text(f"var x; var y; minimize {text};").objective
    for point in POINTS:
        head = "var x in [{0}, {0}]; var y in [{1}, {1}];".format(*point)
        if (value := value_at(expression, point)) is not None:
            for sense, sign in (("minimize", 1), ("maximize", -1)):
                bound = proven_bound(f"{head} {sense} {text};", nodes=1)
                assert is_at_most(bound, sign * value)
                assert float(bound) == pytest.approx(sign * float(value), abs=1e-9), point
            tried += 1
    assert tried


DECLARATIONS = {
    "monotone='increasing'": "x**3",
    "lipschitz=3": "math.sin(3*x)",
    "hessian_bound=9": "math.sin(3*x)",
    "curvature='convex'": "(x - 0.3)**2",
    "curvature='concave'": "-abs(x - 0.3)",
    "bounds=lambda lo, hi: (-hi, -lo)": "-x",
    "formula='x*exp(x)'": "x*math.exp(x)",
    "pieces=[(-9, 1, 'increasing', None, None, 3), (1, 9, 'increasing')]": "3*x if x < 1 else x - 9",
    "period=1, monotone='increasing', limits=(None, 1)": "x % 1",
    "period=2, monotone='increasing', turns=[1], lipschitz=1": "1 - abs(x % 2 - 1)",
}


@pytest.mark.parametrize(("facts", "body"), DECLARATIONS.items())
def test_a_black_box_is_bounded_by_its_facts_which_are_listed(write, facts, body):
    write(
        "own.py", f"import math\nimport ddlang\n@ddlang.function({facts})\ndef own(x):\n    return {body}\n"
    )
    for low, high in ((-2, 2), (0.875, 1.25), (0.75, 1.0625)):
        values = [eval(body, {"math": math, "x": low + (high - low) * k / 128}) for k in range(129)]
        for sense, best in (("minimize", min(values)), ("maximize", -max(values))):
            problem = read_text(f'use "own.py"; var x in [{low}, {high}]; {sense} own(x);')
            for nodes in (1, 12):
                proved = checked(problem, proof(problem, nodes=nodes))
                assert -100 < plain(proved.bound) <= best
                assert proved.assumed == ["own"]


def test_a_monotone_black_box_is_bounded_on_an_endless_range(write):
    write("own.py", "import ddlang\n@ddlang.function(monotone='increasing')\ndef own(x):\n    return x**3\n")
    problem = read_text('use "own.py"; var x in [-inf, 2]; maximize own(x);')
    assert -8.1 < plain(checked(problem, proof(problem, nodes=1)).bound) <= -8


@pytest.mark.parametrize("name", sorted(catalog.special_files()))
def test_a_special_function_is_enclosed_out_to_the_ends_of_its_domain(name):
    function = catalog.special_function(name)
    places = [[x for x in (-50.0, 0.25, 1.0, 50.0, 1e7) if one.contains(x)] for one in function.arguments]
    for point in Random(name).choices([*itertools.product(*places)], k=12):
        try:
            value = function.evaluate(*point)
        except (ArithmeticError, ValueError):
            continue
        # Each box reaches from the point, or from 1, to no end or to either end of each argument.
        sides = [[(min(x, 1.0), x), (min(x, 1.0), math.inf), (-math.inf, x)] for x in point]
        for box in itertools.product(*sides):
            lower, upper = declared.enclose(function, [tuple(map(ranges.exact, ends)) for ends in box])
            assert not math.isfinite(value) or lower <= ranges.exact(value) <= upper, (point, box)


def test_a_profile_that_fades_with_its_width_is_not_called_unbounded():
    # The objective rises to 1/pi.
    result = ddlang.parse("var g in [1, inf]; maximize g*voigt_profile(1, 1, g);").solve(node_limit=200)
    assert result.status != "unbounded"
    assert result.objective <= 1 / math.pi + 1e-9
