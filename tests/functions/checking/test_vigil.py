"""Values that a run computes are held against the facts. Each fault is too narrow for the spot checks."""

import math
import random
import re

import pytest

import ddlang
from ddlang import ModelError
from ddlang.functions import native
from ddlang.functions.calls import Role
from ddlang.functions.checking.vigil import Vigil

SPOT = 0.43217


def dent(*point):
    """1 at the spot, and 0 from 1e-6 away."""
    return max(0.0, 1 - 1e6 * max(abs(x - SPOT) for x in point))


def run_through(function, points):
    vigil = Vigil([function])
    for point in points:
        native.call_address(function, Role.VALUE, point)
        if function.derivative:
            native.call_address(function, Role.DERIVATIVE, point)
        if function.bounds:
            native.call_address(function, Role.BOUNDS, [x + side for side in (-1e-3, 1e-3) for x in point])
    vigil.check(fills=True)


def around_the_spot(count):
    generator = random.Random(0)
    points = [[generator.uniform(0.1, 0.9) for _ in range(count)] for _ in range(50)]
    for axis in range(count):
        points += [[SPOT + step * (k == axis) for k in range(count)] for step in (-0.01, 0, 0.01)]
    return points


UNIT = {"domain": (0, 1), "native": False}
FALSE = [
    (lambda x: x - 0.1 * dent(x), {"monotone": "increasing"}, r"increasing on \[0, 1\]", 2),
    (
        lambda x: abs(x - 0.2) - 0.1 * dent(x),
        {"monotone": "decreasing", "turns": [0.2]},
        r"increasing on \[0.2",
        2,
    ),
    (lambda x: x + 0.1 * dent(x), {"lipschitz": 2}, "slopes of at most 2.0", 2),
    (lambda x: x * x + 0.01 * dent(x), {"curvature": "convex"}, "above the chord", 3),
    (lambda x: -x * x - 0.01 * dent(x), {"curvature": "concave"}, "below the chord", 3),
    (lambda x: x - 0.01 * dent(x), {"curvature": "linear"}, "linear", 3),
    (lambda x: x + dent(x), {"lipschitz": 1e7, "value_range": (0, 1)}, "values in", 1),
    (lambda x: 0.5 * dent(x), {"lipschitz": 1e7, "integer_valued": True}, "integer values", 1),
    (lambda x: x + 0.1 * dent(x), {"bounds": lambda a, b: (a, b)}, "with bounds", 1),
    (lambda x: x * x, {"curvature": "convex", "derivative": lambda x: 2 * x + dent(x)}, "tangent", 3),
    (lambda x, y: x - y + 0.1 * dent(x, y), {"monotone": ("increasing", "decreasing")}, "creasing in", 2),
    (
        lambda x, y: x + math.sin(9 * y) + 0.1 * dent(x, y),
        {"monotone": ("increasing", None)},
        "increasing in x",
        2,
    ),
    (lambda x, y, z: x + y + z + 0.1 * dent(x, y, z), {"lipschitz": 1}, "slopes of at most 1.0", 2),
    (lambda x, y: x * x + y * y + 0.01 * dent(x, y), {"curvature": "convex"}, "above the chord", 3),
    (lambda x, y: x + y + dent(x, y), {"bounds": lambda a, b: (sum(a), sum(b))}, "with bounds", 1),
]


@pytest.mark.parametrize(("code", "facts", "complaint", "count"), FALSE)
def test_a_false_fact_is_refused_with_its_points(declare, code, facts, complaint, count):
    function = declare(code, **UNIT, **facts)
    with pytest.raises(ModelError, match=complaint) as refusal:
        run_through(function, around_the_spot(len(function.arguments)))
    assert len(re.findall(r"\bf\(", refusal.value.message)) == count
    for point, value in re.findall(r"\bf\(([^)]*)\) = ([-+.e\d]*\d)", refusal.value.message):
        assert code(*map(float, point.split(","))) == float(value)


def test_a_false_period_is_refused(declare):
    facts = {"period": 2, "monotone": "increasing", "turns": [1], "native": False}
    function = declare(lambda x: 1 - abs(x % 2 - 1) + 0.1 * dent(x - 40), **facts)
    with pytest.raises(ModelError, match="to have the period 2"):
        run_through(function, [[x + 40] for (x,) in around_the_spot(1)])


def test_the_extremes_of_compiled_calls_outlast_the_ring(declare):
    function = declare(lambda x: x + 5 * (abs(x - SPOT) < 1e-6), domain=(0, 1), lipschitz=2, native=True)
    assert native.runs_natively(function)
    with pytest.raises(ModelError, match=rf"f\({SPOT}\) = 5"):
        run_through(function, [[SPOT], *([k / 70_000 / 4] for k in range(70_000))])


def noisy(*point):
    return 1e-3 * math.sin(1e12 * sum(point))


TRUE = [
    (
        lambda x: x + noisy(x),
        {"monotone": "increasing", "lipschitz": 1, "curvature": "linear", "error": 1e-3},
    ),
    (lambda x, y: x - y + noisy(x, y), {"lipschitz": 1, "curvature": "linear", "error": 1e-3}),
    (
        lambda x: (1e3 + x) ** 2 - 1e6 - 2e3 * x + 1,
        {"monotone": "increasing", "curvature": "convex", "error": 2e-10},
    ),
    (
        lambda x: abs(x - SPOT),
        {"curvature": "convex", "lipschitz": 1, "derivative": lambda x: (x > SPOT) - (x < SPOT)},
    ),
    (lambda x: float(x >= SPOT), {"monotone": "increasing", "integer_valued": True, "value_range": (0, 1)}),
    (
        lambda x: x % SPOT,
        {"period": SPOT, "monotone": "increasing", "curvature": "linear", "limits": (None, SPOT)},
    ),
    (
        lambda x, y: max(x, y),
        {"monotone": "increasing", "curvature": "convex", "bounds": lambda a, b: (max(a), max(b))},
    ),
    (lambda x, y: math.hypot(x, y), {"curvature": "convex", "lipschitz": 1}),
]


@pytest.mark.parametrize(("code", "facts"), TRUE)
def test_true_facts_pass_at_points_that_crowd_to_the_last_bit(declare, code, facts):
    function, generator = declare(code, **UNIT, **facts), random.Random(1)
    steps = [0.0] * 50 + [side * 0.7**k for k in range(4, 110) for side in (-1, 1)]
    points = [
        [SPOT * generator.choice((1, 2)) + generator.choice(steps) / 2 for _ in function.arguments]
        for _ in range(600)
    ]
    run_through(function, points)
    assert native.call_address(function, Role.VALUE, points[0]) == [code(*points[0])]


FILTER = """\
import math
from ddlang import function

@function(domain=(1, 1e6), monotone="decreasing", native=False)
def gain(f):
    return abs(1 / (1 + 1j * f / 100) + 0.02 / (1 - (f / {peak}) ** 2 + 1j * f / 100 / {peak}))

@function(domain=(-5, 5), lipschitz=0.5, native={native})
def well(a, b, c):
    bowl = 0.02 * ((a - 1) ** 2 + (b - 1) ** 2 + (c - 1) ** 2)
    return bowl - 3 * math.exp(-((a + 3) ** 2 + (b - 2) ** 2 + (c + 2) ** 2) / 0.2)
"""
RESONANCE = 'use "false.py"; var f in [1000, 1e5]; maximize gain(f);'
WELL = 'use "false.py"; var x[1..3] in [-5, 5]; minimize well(x[1], x[2], x[3]);'


@pytest.mark.parametrize("peak", [3000, 7100, 52_000])
def test_a_resonance_is_refused_as_the_model_is_read(write, peak):
    write("false.py", FILTER.format(peak=peak, native=False))
    with pytest.raises(ModelError, match="gain is declared decreasing"):
        ddlang.parse(RESONANCE)


def test_a_peak_between_the_two_values_that_the_search_needs_is_found(monkeypatch):
    monkeypatch.setattr("ddlang.functions.checking.vigil._SECONDS_TO_FILL", 10.0)
    peak = ddlang.function(domain=(1, 1e6), monotone="decreasing", native=False, name="gain")
    peak(lambda f: 1 / f + 1e-3 * math.exp(-(((f - 31_337) / 60) ** 2)))
    model = ddlang.parse("var f in [1000, 1e5]; maximize gain(f);")
    with pytest.raises(ModelError, match="gain is declared decreasing"):
        model.solve()


@pytest.mark.parametrize("is_native", [False, True])
def test_a_run_stops_at_a_well_that_is_too_steep(write, is_native):
    write("false.py", FILTER.format(peak=3000, native=is_native))
    model = ddlang.parse(WELL)
    with pytest.raises(ModelError, match=r"well is declared to have slopes .* but well\(.* and well\("):
        model.solve()
