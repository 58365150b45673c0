"""What an answer means: units, tolerances, rounded data and unboundedness. Each value is derived."""

# ruff: noqa: E501

import math
import time

import mpmath
import pytest

import ddlang


def solve(text, **options):
    return ddlang.parse(text).solve(**{"node_limit": 100_000} | options)


def acid_ph(strength, amount):
    """The charge balance is a cubic in h with one positive root."""
    with mpmath.workdps(40):
        balance = lambda p: strength * amount / (strength + 10**-p) + 10 ** (p - 14) - 10**-p  # noqa: E731
        return float(mpmath.findroot(balance, (3, 7), solver="anderson"))


RIGHT_VALUES = {
    "small_area": ("var w in [0, 2]; var h in [0, 2]; minimize 1e5*(w + h); subject to w*h >= 9e-10;", 6),
    "resonance": ("var l in [1e-9, 1]; var c in [1e-13, 1e-3]; minimize 1e5*l + 1e9*c; subject to l*c == 4e-14;", 4),
    "small_objective": ("var x in [0, 4]; minimize 1e-12*(2 + sin(3*x) + x/10);", 1e-12 * (2 - math.sqrt(899) / 30 + (2 * math.pi - math.acos(-1 / 30)) / 30)),
    "buffer": (
        "var h in [1e-14, 1]; var oh in [1e-14, 1]; var a in [0, 1]; maximize -log10(h);"
        "subject to h*oh == 1e-14; subject to h*a == 6e-10*(0.01 - a); subject to h == a + oh;",
        acid_ph(6e-10, 0.01),
    ),
    "fifth_power_root": ("var v in [0, 4]; maximize v; subject to (v - 2)^5 == 0;", 2),
    "expanded_triple_root": ("var v in [0, 5]; minimize v; subject to v^3 - 6*v^2 + 12*v == 8;", 2),
    "whole_row": ("var a integer in [0, 1e6]; var b integer in [0, 1e6]; minimize a; subject to 700001*a - 699967*b == 34034;", 34034 * pow(700001, -1, 699967) % 699967),
    "rounded_sevenths": ("var k integer in [0, 20]; minimize k; subject to 0.142857142857142*k >= 1;", 7),
    "rounded_sum": ("var x in [0, 0.3]; maximize x; subject to x >= 0.30000000000000004;", 0.3),
    "rounded_bound": ("var k integer in [0, 2.9999999999999996]; maximize k;", 3),
    "short_decimals_are_exact": ("var k integer in [0, 20]; minimize k; subject to 0.14285714*k >= 1;", 8),
    "equal_irrationals": ("var x in [0, 1]; var k integer in [1, 5]; minimize k + x; subject to max(x, k) + log(k) >= 3 + log(3);", 3),
    "no_float_meets_the_rows": ("var x in [1, 1e30]; var y in [1, 1e30]; var z; minimize x + 3*y; subject to x*y == 7e50; subject to z == x^2/3 + y;", 2 * math.sqrt(21e50)),
    "large_rows_that_repeat": ("var x in [0, 1e13]; var y in [0, 1e13]; var t in [0.3, 1]; minimize t; subject to x + y == 1e13/3; subject to x == t*y; subject to 3*x + 3*y == 1e13;", 0.3),
    "tie_at_a_kink": ("var x in [0, 1]; maximize x; subject to 3*min(x, x) == 9/7;", 3 / 7),
}  # fmt: skip

#: A tolerance or a cancellation would let a point beat these.
NEVER_BEATEN = {
    "pole_at_a_row": ("var u in [0, 2]; minimize 1/(u - 0.7); subject to u >= 0.7;", 1 / 1.3),
    "queue": ("var m in [0, 9]; var a in [2, 4]; minimize m - a + 4/(m - a); subject to m >= a;", 4),
    "pole_in_a_row": ("var u in [0, 2]; minimize u; subject to u >= 0.1; subject to 1/(u - 0.1) <= 4;", 0.35),
    "annuity": ("var r in [-0.5, 0.5]; minimize ((1 + r)^3 - 1)/r - 3.2*r;", 2.99),
    "large_peak": ("var n in [0, inf]; minimize -n*exp(-n/1e20);", -1e20 / math.e),
}


@pytest.mark.parametrize("name", RIGHT_VALUES)
def test_the_right_value_is_proven(name):
    text, best = RIGHT_VALUES[name]
    result = solve(text)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(best, rel=2e-4, abs=0)


@pytest.mark.parametrize("name", NEVER_BEATEN)
def test_no_point_beats_the_optimum(name):
    text, best = NEVER_BEATEN[name]
    result = solve(text, node_limit=300)
    assert result.status not in ("infeasible", "unbounded")
    assert result.objective is None or result.objective >= best - 1e-9 * abs(best)
    assert result.bound is None or result.bound <= best + 1e-12 * abs(best)


def zone(goal, unit=1.0, factor=1.0):
    """A ring of half width w about a free centre must hold the points at 1 and 2 units along each half axis.

    Let x >= y >= 0. The distance d to (1, 0) is at most 2*x + 1, and that to (-2, 0) is sqrt(d^2 + 6*x + 3),
    which is at least d + 1. So w is at least 1/2, as it is at the origin.
    """
    text = f"var x; var y; var r; var w in [0, inf]; {goal}"
    for a, b in ((k * i * unit, k * j * unit) for k in (1, -1, 2, -2) for i, j in ((1, 0), (0, 1))):
        excess = f"sqrt((x - {a})^2 + (y - {b})^2) - r"
        text += f"subject to {factor}*({excess} - w) <= 0; subject to {factor}*({excess} + w) >= 0;"
    return text


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (zone("maximize -w;", factor=1e-12), 1),
        (zone("minimize 1e7*w;", unit=1e-7), 1e-7),
        (zone("subject to w <= 1e-8;", unit=1e-7), 1e-7),
    ],
    ids=["small rows", "small data", "no objective"],
)
def test_rounding_far_away_hides_no_miss(text, unit):
    """The start has a w of 0, and misses its rows by less than the last digit of y or r."""
    far = 2e19 * unit
    result = solve(text.replace("var y; var r;", f"var y start {far}; var r start {far};"), node_limit=1500)
    assert result.solution is None or result.solution["w"] >= 0.499 * unit


def test_a_zone_around_a_free_centre_is_proven():
    result = solve(zone("minimize w;"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.5, rel=2e-4))


def test_a_conflict_names_its_rows_and_bounds_and_nothing_else():
    result = solve(
        "var x in [0, 2]; var y in [0, 3]; var z in [0, 1];"
        "subject to need: x + y >= 6; subject to spare: z + x <= 9;"
    )
    assert result.message == "row need cannot hold within the bounds x <= 2 and y <= 3"


def test_a_narrow_conflict_gives_its_margin_and_asks_about_rounding():
    result = solve("var k integer in [0, 3]; subject to shares: 0.3333333*k >= 1;")
    assert result.status == "infeasible"
    assert "the margin is only 1e-07" in result.message and "rounded" in result.message


def test_zero_is_printed_where_it_is_just_as_good():
    result = solve("var x in [-1, 3]; var y in [-2, 1]; minimize 1 + x^2 + sin(y)^2 + x*y/3;")
    assert result.solution == {"x": 0, "y": 0}


def test_the_summary_says_when_only_the_absolute_gap_closed_the_run(command, write):
    model = write("m.ddm", "var x in [-1, 2]; var y in [-1, 2]; minimize x*sin(x) + y*sin(y) - x*y;")
    assert "Only the absolute gap of 0.5 " in command("run", model, "--abs-gap", "0.5").stdout
    assert "absolute gap" not in command("run", write("n.ddm", "var x in [1, 2]; minimize x;")).stdout


def test_a_slow_black_box_is_given_up_at_the_time_limit():
    is_slow = False

    @ddlang.function(lipschitz=1)
    def sluggish(x: float) -> float:
        if is_slow:
            calls.append(x)
            time.sleep(0.2)
        return math.sin(x)

    calls, terms = [], " + ".join(f"sluggish(x + {k})" for k in range(200))
    model = ddlang.parse(f"var x in [0, 9]; minimize {terms};")
    is_slow = True
    assert model.solve(time_limit=0.5).status == "time_limit"
    assert len(calls) < 200
