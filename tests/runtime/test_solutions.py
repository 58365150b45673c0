import csv
import itertools
import json
import math
from pathlib import Path

import pytest

import ddlang

SQUARE = "var x in [-5, 5]; var y in [-5, 5];"
# As Himmelblau published them.
HIMMELBLAU = [(3, 2), (-2.805118, 3.131312), (-3.779310, -3.283186), (3.584428, -1.848126)]
HALF = math.sqrt(0.5)

KNOWN = {
    "roots": ("var x in [-7, 7]; subject to sin(x) == 0;", [(k * math.pi,) for k in range(-2, 3)]),
    "close roots": ("var x; subject to (x - 1)*(x - 1.00001) == 0;", [(1,), (1.00001,)]),
    "a double root": ("var x in [-3, 3]; subject to x^3 - 3*x + 2 == 0;", [(-2,), (1,)]),
    "tiny roots": ("var x in [-1e-8, 1e-8]; subject to x^2 == 1e-18;", [(-1e-9,), (1e-9,)]),
    "far roots": (
        "var x in [1e7, 1e7 + 2.5]; subject to sin(pi*(x - 0.25)) == 0;",
        [(1e7 + 0.25 + k,) for k in range(3)],
    ),
    "a system": (SQUARE + "subject to x^2 + y == 11; subject to x + y^2 == 7;", HIMMELBLAU),
    "minima": (SQUARE + "minimize (x^2 + y - 11)^2 + (x + y^2 - 7)^2;", HIMMELBLAU),
    "on a circle": (SQUARE + "maximize x*y; subject to x^2 + y^2 == 1;", [(HALF, HALF), (-HALF, -HALF)]),
    "one wide bowl": (SQUARE + "minimize 500 + (x - 1)^2 + 3*(y - 2)^2;", [(1, 2)]),
    "a tie within the gap": ("var x in [-1, 1]; minimize 10 - x^2 + 1e-4*x;", [(-1,), (1,)]),
    "no tie beyond the gap": ("var x in [-1, 1]; minimize 10 - x^2 + 1e-3*x;", [(-1,)]),
    "dense ties": (
        "var x in [0, 1]; maximize cos(1000*pi*(x - 0.5)); subject to 0.4995 <= x <= 0.5045;",
        [(0.5,), (0.502,), (0.504,)],
    ),
    "an unused integer": ("var x in [1, 2]; var n integer in [0, 2]; minimize x;", [(1, 0), (1, 1), (1, 2)]),
    "listed values": ("var d in {0.1, 0.25, 0.4}; minimize abs(d - 0.325);", [(0.25,), (0.4,)]),
    "branches": ("var x in [0, 9]; subject to (x if x <= 4 else 8 - x) == 3;", [(3,), (5,)]),
    "a root at a jump": ("var x in [0, 2.5]; subject to frac(x) == 0;", [(0,), (1,), (2,)]),
    "none": ("var x in [0, 1]; subject to x^2 == 4;", []),
}


def solve(text, **options):
    return ddlang.parse(text).solve(all_solutions=True, **{"time_limit": 120} | options)


def points(result):
    return sorted(tuple(solution.values()) for solution in result.solutions)


@pytest.mark.parametrize("name", KNOWN)
def test_known_solutions_are_found_and_no_other(name):
    text, expected = KNOWN[name]
    result = solve(text)
    assert result.complete is True
    assert points(result) == [
        pytest.approx(point, rel=1e-4, abs=0) if all(point) else pytest.approx(point, abs=1e-6)
        for point in sorted(expected)
    ]
    assert result.solutions[:1] == ([result.solution] if expected else [])


@pytest.mark.parametrize("gap", [0, 0.1])
def test_integer_optima_agree_with_enumeration(gap):
    text = "var n[1..3] integer in [0, 4]; maximize 0.1*(n[1]*n[2] + 2*n[3]);"
    text += "subject to n[1] + n[2] + n[3] <= 7;"
    values = {n: n[0] * n[1] + 2 * n[2] for n in itertools.product(range(5), repeat=3) if sum(n) <= 7}
    result = solve(text, gap=gap, abs_gap=0)
    assert result.complete
    assert points(result) == [n for n, value in values.items() if value >= (1 - gap) * max(values.values())]
    assert result.objectives == sorted((values[n] / 10 for n in points(result)), reverse=True)


@pytest.mark.parametrize(
    "text",
    [
        SQUARE + "subject to x^2 + y^2 == 1;",
        SQUARE + "minimize (x^2 + y^2 - 1)^2;",
        SQUARE + "minimize x + y; subject to x + y >= 1;",
        SQUARE + "minimize x^2;",
    ],
)
def test_a_continuum_stops_at_the_stated_count(text):
    result = solve(text, max_solutions=3)
    assert (result.status, result.complete, len(result.solutions)) == ("optimal", False, 3)
    assert "limit of 3 solutions" in result.message


def test_a_short_continuum_is_not_complete_though_its_boxes_cover_it():
    result = solve("var x in [0, 1]; minimize relu(abs(x - 0.5) - 0.015);")
    assert (result.complete, "continuum" in result.message) == (False, True)


def test_the_count_may_be_just_enough():
    assert [solve("var n integer in [1, 3];", max_solutions=most).complete for most in (2, 3)] == [
        False,
        True,
    ]


def test_every_point_within_the_gap_is_within_a_reach():
    # The objective is within 1% of 100 where |x| <= 1.
    result = solve("var x in [-9, 9]; minimize 100 + x^2;", gap=0.01)
    assert (result.complete, len(result.solutions)) == (True, 1)
    assert 1 <= result.reaches[0]["x"] - abs(result["x"]) <= 4


def test_a_stopped_run_keeps_what_it_has():
    calls = itertools.count()
    result = ddlang.parse("var n integer in [1, 50];").solve(
        all_solutions=True, progress=lambda _: next(calls) > 12
    )
    assert (result.status, result.complete) == ("optimal", False)
    assert 0 < len(result.solutions) < 50


def test_the_command_prints_and_writes_them_all(command, write):
    model = write("m.ddm", "var x in [-3, 3]; subject to x^2 == 4;")
    facts = json.loads(command("run", model, "--all-solutions", "--json").stdout)
    assert (facts["solutions"], facts["complete"]) == ([pytest.approx({"x": x}) for x in (-2, 2)], True)
    lines = [
        line.split() for line in command("run", model, "--all-solutions", "-o", "all.csv").stdout.splitlines()
    ]
    assert ["solutions", "2,", "and", "no", "other"] in lines
    assert lines[-2:] == [["1", "0", "-2"], ["2", "0", "2"]]
    headings, (name, *values) = csv.reader(Path("all.csv").read_text().splitlines())
    assert (headings[1:], name, list(map(float, values))) == (
        ["solution 1", "solution 2"],
        "x",
        pytest.approx([-2, 2]),
    )
