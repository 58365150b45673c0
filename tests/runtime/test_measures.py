"""Rows, lets and duals. Most points are given, so that each case is judged where its derivation holds."""

import json
import math

import numpy as np
import pytest
from scipy.optimize import linprog

import ddlang
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.runtime.measures import measure

BOX = "var x in [-9, 9]; var y in [-9, 9];"
PLUS = "var x in [0, 9]; var y in [0, 9];"
TABLE = "param at[1..2] = [0, 3]; param cost[1..2] = [0, 3];"
ROOT = math.sqrt(0.5)


def duals(text, *point, **params):
    return [row.dual for row in measure(read_text(text, params), point, Clock()).rows.values()]


def close_to(expected):
    return [x and pytest.approx(x, rel=1e-6, abs=0) for x in expected]


def rows(*texts):
    return "".join(f"subject to {text};" for text in texts)


# Each comment gives the optimum as a function of the first right side, b.
DERIVED = {
    # 2*sqrt(b)
    "curved": (PLUS + "minimize x + y;" + rows("x*y >= 4", "x <= 8"), (2, 2), [0.5, 0]),
    "near the optimum": (PLUS + "minimize x + y;" + rows("x*y >= 4"), (2.02, 4 / 2.02), [0.5]),
    "with a little slack": (PLUS + "minimize x + y;" + rows("x*y >= 4"), (2.0001, 2), [0.5]),
    "turned round": (PLUS + "minimize x + y;" + rows("4 <= x*y"), (2, 2), [-0.5]),
    "range": (PLUS + "minimize x + y;" + rows("4 <= x*y <= 7"), (2, 2), [0.5]),
    "falling range": (PLUS + "minimize x + y;" + rows("7 >= x*y >= 4"), (2, 2), [0.5]),
    "open range": (PLUS + "minimize x + y;" + rows("4 <= x*y <= inf"), (2, 2), [0.5]),
    "closed range": (PLUS + "minimize x + y;" + rows("4 <= x*y <= 4"), (2, 2), [0.5]),
    "other units": (PLUS + "minimize 1e-9*(x + y);" + rows("1e9*x*y >= 4e9"), (2, 2), [0.5e-18]),
    "tiny variables": (PLUS + "minimize x + y;" + rows("x*y >= 4e-18"), (2e-9, 2e-9), [0.5e9]),
    # sqrt(2*b)
    "maximum": (BOX + "maximize x + y;" + rows("x^2 + y^2 == 1"), (ROOT, ROOT), [ROOT]),
    # 2*exp(b/2), 2*log(b/2) and sqrt(b)
    "exp": (BOX + "minimize exp(x) + exp(y);" + rows("x + y >= 2"), (1, 1), [math.e]),
    "log": (PLUS + "maximize log(x) + log(y);" + rows("x + y <= 4"), (2, 2), [0.5]),
    "no declared slope": (PLUS + "minimize norm(2, x, y);" + rows("2*x*y >= 2"), (1, 1), [ROOT / 2]),
    # b^b
    "power": (
        PLUS + "minimize x^y;" + rows("x >= 2", "y - x == 0"),
        (2, 2),
        [4 + 4 * math.log(2), 4 * math.log(2)],
    ),
    # b^0.6, with y held at 0 by an infinite slope
    "steep": (PLUS + "minimize x^0.6 + 2*sqrt(y);" + rows("x + y >= 1"), (1, 0), [0.6]),
    # b/3, and 2*(b - 1)
    "minimax": (PLUS + "minimize max(x, y/2);" + rows("x + y >= 3"), (1, 2), [1 / 3]),
    "beside a kink": (BOX + "minimize 5*abs(x - 1) + 2*y;" + rows("x + y >= 3"), (1, 2), [2]),
    "on a step": (PLUS + "minimize x + floor(x);" + rows("x >= 2.5"), (2.5, 0), [1]),
    "a branch": (PLUS + "minimize 3*x if x <= 4 else x^2;" + rows("x >= 5"), (5, 0, 1), [10]),
    "held by a jump": (PLUS + "minimize 2*y + (x if x <= 4 else 99);" + rows("x + y >= 5"), (4, 1, 0), [2]),
    "held by a table": (
        PLUS + TABLE + "minimize interp(x, at, cost) + 2*y;" + rows("x + y >= 5"),
        (3, 2),
        [2],
    ),
    "barely binding": (BOX + "minimize (x - 1)^2;" + rows("x <= 1"), (1, 0), [0]),
    "noise for 0": (BOX + "minimize x + y^2;" + rows("x >= 0"), (1e-13, -1e-9), [1]),
    # b/n, with n fixed
    "integers": (
        "var x; var n integer in [1, 3]; minimize x;" + rows("n*x >= 6", "n <= 3", "n >= 2"),
        (2, 3),
        [1 / 3, None, 0],
    ),
    "switched off": ("var x; var b binary; minimize x;" + rows("b == 1 => x >= 5", "x >= 1"), (1, 0), [0, 1]),
    "a unit that is shut": (
        PLUS + "var z; var b binary; minimize x - y + z;" + rows("z >= 1", "x <= 9*b", "y <= log(1 + x)"),
        (0, 0, 1, 0),
        [1, None, None],
    ),
    "repeated rows": (
        BOX + "minimize x + 3*y;" + rows("y >= 1", "x >= 1", "2*x >= 2"),
        (1, 1),
        [3, None, None],
    ),
    "a row on a bound": (PLUS + "minimize x + 3*y;" + rows("y >= 1", "x >= 0"), (0, 1), [3, None]),
}

WITHOUT = {
    "kink": (BOX + "minimize max(x, 2*x - 1);" + rows("x >= 1"), (1, 0)),
    "concave kink": (BOX + "minimize min(x, 2*x - 1);" + rows("x >= 1"), (1, 0)),
    "hidden kink": (BOX + "minimize 2*x + norm(1, x - 1, 3);" + rows("x >= 1"), (1, 0)),
    "jump": (BOX + "minimize x + floor(x);" + rows("x >= 2"), (2, 0)),
    "threshold": (PLUS + "minimize 3*x if x <= 4 else x^2;" + rows("x >= 4"), (4, 0, 0)),
    "the end of a table": (PLUS + TABLE + "minimize interp(x, at, cost);" + rows("x >= 3"), (3, 0)),
    "the edge of a let": (PLUS + "let room = (3 - x)^0.5; minimize x;" + rows("x >= 3"), (3, 0)),
    "odd jump": (BOX + "minimize x + sign(x);" + rows("x >= 0"), (0, 0)),
    "infinite slope": (BOX + "minimize sqrt(x);" + rows("x >= 0"), (0, 0)),
    "flat row": (BOX + "minimize x;" + rows("x^2 <= 0"), (-1e-9, 0)),
    "flat row and objective": (BOX + "maximize x^2;" + rows("x^2 <= 0"), (1e-9, 0)),
    "crest": (BOX + "minimize x;" + rows("sin(x) >= 1"), (math.pi / 2, 0)),
    "held by a flat row": (BOX + "maximize x;" + rows("x <= 0", "x^2 <= 0"), (0, 0)),
    "touching circles": (BOX + "minimize y;" + rows("x^2 + y^2 <= 1", "(x - 2)^2 + y^2 <= 1"), (1, -1e-8)),
    "tangent": (BOX + "maximize x;" + rows("x <= 1", "x^2 + y^2 <= 1"), (1 - 5e-13, 1e-6)),
    "far from an optimum": (PLUS + "minimize x + y;" + rows("x*y >= 4", "x <= 8"), (1, 4)),
    "the worst point": (PLUS + "maximize x + y;" + rows("x*y >= 4"), (2, 2)),
    "pulled off a bound": (PLUS + "minimize 2*x + y;" + rows("x + y >= 1"), (1, 0)),
    "pulled off repeated rows": (BOX + "minimize y - x;" + rows("y >= 1", "x >= 1", "2*x >= 2"), (1, 1)),
}


@pytest.mark.parametrize("name", DERIVED)
def test_a_dual_is_the_derivative_of_the_optimum(name):
    text, point, expected = DERIVED[name]
    assert duals(text, *point) == close_to(expected)


@pytest.mark.parametrize("name", WITHOUT)
def test_there_is_no_dual_without_a_derivative(name):
    text, point = WITHOUT[name]
    assert set(duals(text, *point)) == {None}


def test_a_black_box_has_duals_where_it_is_smooth(write):
    write(
        "tariff.py",
        "from ddlang import function\n\n@function(domain=(0, 9), monotone='increasing')\n"
        "def tariff(q):\n    return q*q if q < 2 else 7*q - 10\n",
    )
    text = 'use "tariff.py"; param b; var q in [0, 9]; minimize tariff(q); subject to q >= b;'
    assert [duals(text, b, b=b)[0] for b in (1.5, 2, 3)] == close_to([3, None, 7])


def test_degenerate_linear_programs_agree_with_differences_on_both_sides():
    text = """param a[1..5, 1..4]; param b[1..5]; param c[1..4]; var x[1..4] in [0, 2];
        minimize sum(c[j]*x[j] for j in 1..4);
        subject to r[i in 1..5]: sum(a[i, j]*x[j] for j in 1..4) <= b[i];"""
    random, kinds = np.random.default_rng(1), []
    for _ in range(25):
        a, b, c = random.integers(-1, 3, (5, 4)), random.integers(0, 3, 5), random.uniform(-3, 1, 4).round(3)
        best = linprog(c, a, b, bounds=(0, 2))
        for unit, dual in zip(np.eye(5), duals(text, *best.x.clip(0, 2), a=a, b=b, c=c), strict=True):
            ends = [(linprog(c, a, b + h * unit, bounds=(0, 2)).fun, h) for h in (-1e-4, 1e-4)]
            left, right = (math.inf if end is None else (end - best.fun) / h for end, h in ends)
            expected = left if abs(left - right) < 1e-6 else None
            assert dual == pytest.approx(expected, abs=1e-6)
            kinds.append(expected and "price")
    assert min(map(kinds.count, (None, 0, "price"))) > 10


def test_a_solved_model_agrees_with_finite_differences():
    text = """param metal; param width; var fins integer in [22, 22]; var t in [0.2, 3]; var h in [10, 120];
        maximize fins*sqrt(t)*tanh(0.016*h/sqrt(t));
        subject to metal: fins*t*h <= metal; subject to width: fins*(t + 4) <= width;"""

    def heat(metal, width):
        t = width / 22 - 4
        return 22 * math.sqrt(t) * math.tanh(0.016 * metal / (22 * t) / math.sqrt(t))

    result = ddlang.parse(text, metal=900, width=98).solve()
    assert result.rows["metal"].dual == pytest.approx(
        (heat(900.001, 98) - heat(899.999, 98)) / 0.002, rel=1e-6
    )
    assert result.rows["width"].dual == pytest.approx(
        (heat(900, 98.001) - heat(900, 97.999)) / 0.002, rel=1e-5
    )


def test_a_large_model_has_its_duals():
    # Each x is proportional to its weight, and the optimum is sqrt(b*sum(w^2)) with w = sqrt(i).
    n = 700
    text = f"""var x[1..{n}] in [0, inf]; maximize sum(sqrt(i*x[i]) for i in 1..{n});
        subject to sum(x[i] for i in 1..{n}) <= {n * (n + 1) // 2};"""
    assert duals(text, *(i + 0.01 * (-1) ** i for i in range(1, n + 1))) == pytest.approx([0.5])


def test_values_slacks_and_lets_are_those_of_the_typed_model():
    text = """set S = {oil, gas}; var x in [0, 0.1]; var b binary;
        let room = sqrt(0.1 - x); let twice[s in S] = 2*x + ord(s, S); let third = 1/3; let far = inf;
        subject to over: x + 1 <= 3; subject to band: 0 <= 10*x <= 1.25; subject to off: b == 1 => x >= 5;"""
    found = measure(read_text(text), [0.1, 0], Clock())
    assert found.lets == {"room": 0, "twice[oil]": 1.2, "twice[gas]": 2.2, "third": 1 / 3, "far": None}
    assert found.rows == {"over": (1.1, 1.9, 0), "band": (1, 0.25, 0), "off": (0.1, None, 0)}


def test_the_command_prints_rows_on_request_and_always_in_json(command, write):
    model = write("m.ddm", PLUS + "let area = x*y; minimize x + y; subject to room: area >= 4;")
    facts = json.loads(command("run", model, "--json").stdout)
    assert facts["rows"] == {"room": pytest.approx({"value": 4, "slack": 0, "dual": 0.5}, abs=1e-6)}
    assert facts["lets"] == pytest.approx({"area": 4})
    assert "room" not in command("run", model).stdout
    *_, let, _, headings, row = (line.split() for line in command("run", model, "--rows").stdout.splitlines())
    assert (let[0], headings, row[0], row[-1]) == ("area", ["row", "value", "slack", "dual"], "room", "0.5")


def test_without_a_point_there_are_no_rows():
    result = ddlang.parse("var x in [0, 1]; let y = x; subject to x >= 2;").solve()
    assert (result.status, result.rows, result.lets) == ("infeasible", None, None)
