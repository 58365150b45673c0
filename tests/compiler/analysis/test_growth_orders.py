"""Orders of growth bound free variables, and never cut off a far point."""

import itertools
import math
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import ddlang
from ddlang.compiler.analysis.growth_orders import bound_free_variables
from ddlang.compiler.calculus.orders import UNIT, Beyond, Cap, inverse, raised
from ddlang.compiler.program import ELIMINATING, compile_problem
from ddlang.limits.clock import Clock
from ddlang.tuning.techniques import plain_name

RADIUS = 100


def ranges_of(text):
    program = compile_problem(ddlang.parse(text)._problem, [*map(plain_name, ELIMINATING)])
    box = program.box.copy()
    bound_free_variables(program.bounder, box, Clock())
    return dict(zip(program.free, box.tolist(), strict=False))


def at(cap, t):
    return mpmath.mpf(cap.factor) * mpmath.mpf(t) ** (mpmath.mpf(cap.power) / UNIT)


@mpmath.workdps(60)
def test_each_operation_encloses_its_values_at_every_size():
    draw, beyond, checked = random.Random(0), Beyond(RADIUS), 0

    def cap():
        factor = draw.choice([0.0, math.inf, 1.0, -1.0, draw.uniform(-300, 300), draw.uniform(-1, 1)])
        return Cap(factor, draw.choice([0, 0, UNIT, 2 * UNIT, -UNIT, draw.randint(-UNIT, UNIT)]))

    def members(span, t):
        low, high = max(-at(span[0], t), -1e200), min(at(span[1], t), 1e200)
        return [x for x in (low, high, mpmath.mpf(0)) if low <= x <= high]

    for _ in range(400):
        a, b, t = (cap(), cap()), (cap(), cap()), draw.choice([RADIUS, 3 * RADIUS, 1e30])
        power = draw.choice([Fraction(3), Fraction(1, 11), Fraction(5, 2)])
        for x, y in itertools.product(members(a, t), members(b, t)):
            exponent = mpmath.mpf(power.numerator) / power.denominator
            claims = [
                (x + y, tuple(map(beyond.plus, a, b))),
                (x * y, beyond.product(a, b)),
                (abs(x), beyond.size(a)),
                (x, beyond.of_size(beyond.size(a), a)),
                (mpmath.sign(x) * abs(x) ** exponent, (raised(a[0], power), raised(a[1], power))),
            ]
            claims += [(x / y, beyond.quotient(a, b)), (1 / y, inverse(b))] if y else []
            claims += [(mpmath.mpf(7), beyond.quotient(a, b))] if x == y == 0 else []
            claims += [(mpmath.log(x), (Cap(math.inf), beyond.logarithm(a[1])))] if x > 0 else []
            for value, (below, above) in claims:
                assert -at(below, t) <= value <= at(above, t)
                checked += 1
    assert checked > 2000


@pytest.mark.parametrize(
    "rows",
    [
        ["x^3 + y^4 - x*y <= 1", "x^2 <= y + 2 + x*y/10"],
        ["x^4 + y^4 - 3*x^2*y + x*y^2 <= 50"],
        ["exp(x) + exp(-x) + x*y^2 + y^4 <= 9"],
        ["abs(x)^1.5 + y^2 - 5*log(1 + x^2 + y^2) + x <= 9"],
    ],
)
def test_terms_of_a_higher_order_hold_the_variables_in(rows):
    ranges = ranges_of("var x; var y; minimize x;" + "".join(f"subject to {row};" for row in rows))
    assert np.isfinite([*ranges.values()]).all()


def far_model(seed):
    """Rows of random terms that hold at a point with coordinates of any size, some of them 0."""
    draw = random.Random(seed)
    point = [
        draw.choice([0, 1, -1, 3, -2]) * Fraction(10) ** draw.choice([-4, 0, 0, 3, 5, 8, 12]) for _ in "xyz"
    ]
    shapes = [
        "X*Y",
        "X^2",
        "X^3",
        "X^4",
        "X^4",
        "X*Y^2",
        "(X - Y)^4",
        "abs(X)",
        "X/(1 + Y^2)",
        "X",
        "(2 + X^2)^-1",
    ]
    text = "var x; var y; var z; minimize x + y + z;"
    for _ in range(draw.randint(1, 3)):
        terms = [
            f"{draw.choice([1, 1, 2, -1])}*"
            + draw.choice(shapes).translate(dict(zip(b"XY", draw.sample("xyz", 2), strict=True)))
            for _ in range(draw.randint(1, 5))
        ]
        body = " + ".join(terms)
        value = eval(body.replace("^", "**"), dict(zip("xyz", point, strict=True)))
        text += (
            f"subject to {body} <= {math.ceil(value)};"
            + f"subject to {body} >= {math.floor(value)};" * draw.randint(0, 1)
        )
    return text, point


def test_no_far_point_is_cut_off(count=30, first=0):
    for seed in range(first, first + count):
        text, point = far_model(seed)
        assert all(lower <= point[j] <= upper for j, (lower, upper) in ranges_of(text).items()), text


def test_a_product_that_is_zero_leaves_its_factor_free():
    ranges = ranges_of("var x; var y; minimize x; subject to x*y == 0; subject to y^4 + x*y^2 <= 1;")
    assert ranges[0] == [-math.inf, math.inf]


@pytest.mark.parametrize("other", ["LP tree", "box search"])
def test_each_tree_closes_a_quartic_with_a_cubic_cross_term(other):
    # By the inequality of the means, x^4 + y^4 + z^4 + 1 >= 4*|x*y*z|, with equality at (1, 1, 1).
    model = ddlang.parse("var x; var y; var z; minimize x^4 + y^4 + z^4 - 4*x*y*z;")
    result = model.solve(disable=[other, "symmetry"], gap=0.01, node_limit=50_000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1, rel=0.01))
    assert result.bound <= -1
