"""Each fact that a user can declare is enough, through the whole solver, for the true optimum."""

import json
import math
import textwrap

import mpmath
import pytest

import ddlang

#: Compiling a function takes longer than most of these solves, so it is done only where a test asks.
HEAD = "import functools, math, ddlang\nfunction = functools.partial(ddlang.function, native=False)\n"


@pytest.fixture
def model(write):
    """Writes a model that uses the given Python code, and returns its file's name."""

    def written(code, text):
        write("box.py", HEAD + textwrap.dedent(code))
        return write("model.ddm", 'use "box.py";\n' + text)

    return written


def minimized(path, optimum, assumes=("f",), **options):
    # The limit only keeps a broken search from hanging the suite.
    result = ddlang.load(path).solve(time_limit=120, **options)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(float(optimum), rel=options.get("gap", 1e-4), abs=1e-6)
    assert result.bound <= optimum
    assert sorted(result.assumes) == list(assumes)
    return result


def stationary_value(objective, near):
    with mpmath.workdps(30):
        return objective(mpmath.findroot(lambda x: mpmath.diff(objective, x), near))


@pytest.mark.parametrize("native", [True, False])
def test_a_loop_known_only_to_be_monotone(model, native):
    code = f"""
    @function(domain=(0, 30), monotone="increasing", native={native})
    def f(mean_anomaly):
        anomaly = mean_anomaly
        for _ in range(100):
            anomaly = mean_anomaly + 0.6 * math.sin(anomaly)
        return anomaly
    """
    # In terms of e = f(m), Kepler's equation makes the objective explicit. Its dips are 2*pi apart.
    dips = [
        stationary_value(lambda e: 0.6 * mpmath.sin(e) + 0.01 * (e - 0.6 * mpmath.sin(e) - 13) ** 2, near)
        for near in (4.7, 11, 17.3, 23.6)
    ]
    minimized(model(code, "var m in [0, 30]; minimize f(m) - m + 0.01*(m - 13)^2;"), min(dips))


def test_a_library_function_known_only_by_its_lipschitz_constant(model):
    code = """
    import scipy.special
    function(lipschitz=1)(scipy.special.j0)
    """
    # The extrema of J0 are at the zeros of J1, and shrink.
    lowest = mpmath.besseljzero(1, 1)
    result = minimized(model(code, "var x in [0, 50]; minimize j0(x);"), mpmath.besselj(0, lowest), ["j0"])
    assert result["x"] == pytest.approx(float(lowest), abs=0.02)


def test_a_monotone_function_with_jumps(model):
    code = """
    @function(domain=(0, 100), monotone="increasing")
    def f(load):
        return 10.0 * math.ceil(load / 8)
    """
    # A full lorry is best: 10*n + 2000/(8*n) is least at n = 5.
    minimized(model(code, "var x in [1, 100]; minimize f(x) + 2000/x;"), 100)


def test_turns(model):
    code = """
    @function(monotone="decreasing", turns=[-1, 0, 2])
    def f(x):
        return 3 * x**4 - 4 * x**3 - 12 * x**2
    """
    # The slope is 12*x*(x + 1)*(x - 2), and f(2) = -32. The start is in the shallower dip.
    result = minimized(model(code, "var x in [-4, 4] start -1; minimize f(x);"), -32)
    assert result["x"] == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize(
    ("objective", "optimum"),
    [("f(x) - 2*x", 2 - 2 * mpmath.log(2)), ("2*x - f(x)", 6 - mpmath.exp(3))],
    ids=["inside", "at an end"],
)
@pytest.mark.parametrize("more", ["", ", derivative=math.exp"], ids=["alone", "with derivative"])
def test_convexity(model, more, objective, optimum):
    code = f"""
    @function(domain=(-5, 5), curvature="convex"{more})
    def f(x):
        return math.exp(x)
    """
    minimized(model(code, f"var x in [-3, 3]; minimize {objective};"), optimum)


def test_concavity(model):
    code = """
    @function(domain=(0, None), curvature="concave")
    def f(x):
        return math.sqrt(x)
    """
    # A concave cost is least at a vertex: (9, 1) costs 5, and (1, 9) costs 7.
    text = "var x in [0, 9]; var y in [0, 9]; minimize f(x) + 2*f(y); subject to x + y == 10;"
    minimized(model(code, text), 5)


def test_a_bounds_callback(model):
    code = """
    def enclosure(lo, hi):
        middle, reach = (lo + hi) / 2, (hi - lo) / 2
        spread = abs(math.sin(middle) + middle * math.cos(middle)) * reach + 11 * reach**2
        return f(middle) - spread, f(middle) + spread

    @function(domain=(0, 20), bounds=enclosure)
    def f(x):
        return x * math.sin(x)
    """
    # The dips deepen, and the last one before 20 is near 5.5*pi.
    optimum = stationary_value(lambda x: x * mpmath.sin(x), 17.3)
    minimized(model(code, "var x in [0, 20]; minimize f(x);"), optimum)


def test_a_period(model):
    code = """
    @function(period=24, monotone="increasing", turns=[12])
    def f(t):
        return 12 - abs(t % 24 - 12)
    """
    optimum = min(min(7 * n % 24, -7 * n % 24) + abs(n + 100) / 16 for n in range(-500, 501))
    text = "var n integer in [-500, 500]; minimize f(7*n) + abs(n + 100)/16;"
    minimized(model(code, text), optimum)


def test_a_point_outside_the_domain_is_infeasible_and_never_evaluated(model):
    code = """
    @function(domain=(2, 5), monotone="increasing")
    def f(x):
        if not 2 <= x <= 5:
            raise ValueError("called outside the domain")
        return x * x
    """
    assert minimized(model(code, "var x in [-10, 10]; minimize f(x);"), 4)["x"] >= 2
    assert minimized(model(code, "var x; minimize -f(x - 1);"), -25)["x"] <= 6
    assert ddlang.load(model(code, "var x in [6, 9]; minimize f(x);")).solve().status == "infeasible"


def test_a_derivative_closes_a_tight_gap_in_fewer_nodes(model):
    def solved(more):
        code = f"""
        @function(domain=(-5, 5), monotone="increasing"{more})
        def f(x):
            return math.exp(x)
        """
        path = model(code, "var x in [-3, 3]; minimize f(x) - 2*x;")
        return minimized(path, 2 - 2 * mpmath.log(2), gap=1e-6, abs_gap=0)

    assert solved(', curvature="convex", derivative=math.exp').nodes < solved("").nodes


def test_the_bound_allows_for_the_declared_error(model):
    code = """
    @function(domain=(0, 5), monotone="increasing", error=0.002)
    def f(x):
        return math.exp(x) + 0.001 + 0.001 * math.sin(5000 * x)
    """
    # The true function is exp, which the computed values overstate.
    optimum = 4 - 4 * math.log(4)
    result = ddlang.load(model(code, "var x in [0, 5]; minimize f(x) - 4*x;")).solve(abs_gap=0.01)
    assert result.status == "optimal"
    assert optimum - 0.01 <= result.bound <= optimum - 0.001


def test_a_gap_below_the_declared_error_is_not_claimed(model):
    code = """
    @function(domain=(1, 2), monotone="increasing", error=0.1)
    def f(x):
        return x
    """
    result = ddlang.load(model(code, "var n integer in [1, 2]; minimize f(n);")).solve(time_limit=120)
    assert result.status == "stalled"
    assert result.bound <= 0.9


@pytest.mark.parametrize(
    ("facts", "gap"),
    [
        ('monotone=("increasing", "decreasing")', 1e-3),
        ('curvature="convex"', 1e-4),
        ('curvature="convex", derivative=lambda x, y: (2 * x / y, -((x / y) ** 2))', 1e-4),
        ("bounds=lambda lo, hi: (lo[0] ** 2 / hi[1], hi[0] ** 2 / lo[1])", 1e-3),
        # Slopes alone need millions of cells to prove 1e-4 around a smooth minimum in two variables.
        ("lipschitz=(8, 16)", 1e-2),
    ],
)
def test_several_arguments(model, facts, gap):
    code = f"""
    @function(domain=((0, 4), (1, 4)), native=True, {facts})
    def f(x, y):
        return x * x / y
    """
    # The best x is y/2, which leaves 3*y/4 + 3/y, least at y = 2.
    minimized(model(code, "var x in [0, 4]; var y in [1, 4]; minimize f(x, y) - x + y + 3/y;"), 3, gap=gap)


def test_a_black_box_in_an_equation(model):
    code = """
    @function(domain=(0, 10), monotone="increasing")
    def f(x):
        return x * math.exp(x)
    """
    text = "var x in [0, 10]; var n integer in [1, 20]; minimize n/5 - 2*x; subject to f(x) == n;"
    optimum = min(mpmath.mpf(n) / 5 - 2 * mpmath.lambertw(n) for n in range(1, 21))
    minimized(model(code, text), optimum)


TWO_FUNCTIONS = """
@function(monotone="increasing")
def f(x):
    return math.atan(x)

@function(lipschitz=1)
def g(x):
    return abs(x)
"""


@pytest.mark.parametrize(
    ("text", "optimum", "assumes"),
    [
        ("minimize exp(x - 1);", 1, []),
        ("minimize f(x);", mpmath.pi / 4, ["f"]),
        ("def twice(t) = 2*f(t); minimize twice(x);", mpmath.pi / 2, ["f"]),
        ("minimize f(x); subject to g(x) >= 2;", mpmath.atan(2), ["f", "g"]),
    ],
)
def test_a_result_assumes_just_the_functions_that_the_model_calls(model, text, optimum, assumes):
    minimized(model(TWO_FUNCTIONS, "var x in [1, 3];" + text), optimum, assumes)


def test_infeasibility_states_what_it_assumes(model, command):
    path = model(TWO_FUNCTIONS, "var x in [1, 3]; subject to f(x) >= 2;")
    result = json.loads(command("run", path, "--json").stdout)
    assert (result["status"], result["assumes"]) == ("infeasible", ["f"])


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize("failure", ['raise ValueError("no convergence")', "return math.nan"])
def test_a_failure_in_mid_search_stops_the_run_and_names_the_call(model, command, failure, native):
    # The hole is too small for the samples taken at load, and the optimum lies in it.
    code = f"""
    @function(domain=(0, 1000), monotone="increasing", native={native})
    def fragile(x):
        if 637.41 < x < 637.43:
            {failure}
        return x
    """
    path = model(code, "var x in [0, 1000]; minimize abs(fragile(x) - 637.42);")
    assert command("check", path).exit_code == 0
    done = command("run", path, "--json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "fragile(637.4" in done.stderr
    assert ("no convergence" if "raise" in failure else "nan") in done.stderr.lower()
    with pytest.raises(ddlang.ModelError, match=r"fragile\(637\.4"):
        ddlang.load(path).solve()
    # The failure does not outlive its run.
    minimized(model(code, "var x in [1, 2]; minimize fragile(x);"), 1, ["fragile"])
