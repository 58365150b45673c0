"""The search that collects roots, with the solves of what is left kept out of it."""

import itertools
import math
import random
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import ddlang
from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.draft import draft_of
from ddlang.runtime.solutions import collection, run
from ddlang.runtime.solutions.exclusion import Exclusion
from ddlang.search.roots.existence import Equations
from ddlang.search.roots.stages import stages_of

SQUARE = "var x in [-5, 5]; var y in [-5, 5];"
GOLDEN = (1 + math.sqrt(5)) / 2

KNOWN = {
    "a tangent": (SQUARE + "subject to x^2 + y^2 == 2; subject to x*y == 1;", [(-1, -1), (1, 1)]),
    "double roots": ("var x in [-3, 3]; subject to x^4 - 4*x^2 + 4 == 0;", [(-(2**0.5),), (2**0.5,)]),
    "on bounds that are no floats": ("var x in [0, pi]; subject to sin(x) == 0;", [(0,), (math.pi,)]),
    "on a cut": ("var x in [0, 100]; subject to (x - 47)*sin(x/40) == 0;", [(0,), (47,)]),
    "a cluster": (
        "var x in [0, 2]; subject to (x - 1)*(x - 1.0000015)*(x - 1.00001) == 0;",
        [(1,), (1.0000015,), (1.00001,)],
    ),
    "poles": ("var x in [-5, 5]; subject to 1/x + 1/(x - 1) == 1;", [(GOLDEN**-2,), (GOLDEN**2,)]),
    "kinks": (SQUARE + "subject to abs(x) + abs(y) == 1; subject to max(x, y) == 1;", [(0, 1), (1, 0)]),
    "jumps": ("var x in [0, 3]; subject to floor(x) + 0.5 == x;", [(0.5,), (1.5,), (2.5,)]),
    "a threshold": ("var x in [0, 9]; subject to (x if x <= 0.3 else x + 1) == 0.3;", [(0.3,)]),
    "no bounds": ("var x; subject to x^3 - 4*x == 0;", [(-2,), (0,), (2,)]),
    "more rows": (
        SQUARE + "subject to x^2 + y^2 == 2; subject to x == y; subject to x^3 == y;",
        [(-1, -1), (1, 1)],
    ),
    "fewer rows": (SQUARE + "subject to (x^2 - 1)^2 + y^2 == 0;", [(-1, 0), (1, 0)]),
    "large values": (
        "var x in [0, 1e12]; var y in [-1e12, 1e12]; subject to x^2 - y^2 == 2e20; subject to y^2 == 3e19;",
        [(2.3e20**0.5, -(3e19**0.5)), (2.3e20**0.5, 3e19**0.5)],
    ),
    "an unused integer": (
        "var x in [-2, 2]; var k integer in [0, 1]; subject to x^2 == 1;",
        [(-1, 0), (-1, 1), (1, 0), (1, 1)],
    ),
    "none": (SQUARE + "subject to x^2 + y^2 == 1; subject to x*y == 0.6;", []),
}


@pytest.fixture
def alone(monkeypatch):
    monkeypatch.setattr(Exclusion, "run", lambda *_: pytest.fail("the collecting search gave up"))


def solve(text, **options):
    return ddlang.parse(text).solve(all_solutions=True, **{"time_limit": 120} | options)


def assert_lists(result, expected):
    """Each true root belongs to a solution of its own."""
    assert (result.complete, len(result.solutions)) == (True, len(expected))
    owners = [
        k
        for root in expected
        for k, (found, reach) in enumerate(zip(result.solutions, result.reaches, strict=True))
        if all(abs(found[name] - x) <= reach.get(name, 0) for name, x in zip(found, root, strict=True))
    ]
    assert sorted(owners) == list(range(len(expected)))


@pytest.mark.parametrize("name", KNOWN)
def test_known_roots_are_found_and_no_other(alone, name):
    assert_lists(solve(KNOWN[name][0]), KNOWN[name][1])


def planted_factor(rng):
    """A function of `u`, as text, and all its zeros in [-3, 3]."""
    a, b = sorted(Fraction(k, 4) for k in rng.sample(range(-12, 13), 2))
    gap, middle = b - a, (a + b) / 2
    return rng.choice(
        [
            (f"(u^2 - ({a + b})*u + ({a * b}))", [a, b]),
            (f"((u - ({a}))*(u - ({b}))*(u - 7))", [a, b]),
            (f"(abs(u - ({middle})) - {gap / 2})", [a, b]),
            (f"(cosh(u - ({middle})) - cosh({gap / 2}))", [a, b]),
            (f"(exp(u) - exp({a}))", [a]),
            (f"sin(pi*(u - ({a}))/2)", [z for k in range(-3, 4) if abs(z := a + 2 * k) <= 3]),
            (f"(1/(u - ({a}) - 1/8) + 8)", [a]),
            (f"(u + floor(u + 1/8) - ({a + math.floor(a)}))", [a]),
        ]
    )


@pytest.mark.parametrize("seed", range(25))
def test_planted_roots_are_all_found(alone, seed):
    """Rows mix functions of one coordinate each, and coordinates mix the variables, both one to one."""
    rng = random.Random(seed)
    size = rng.randint(2, 3)

    def mixing():
        lower, upper = (
            np.eye(size, dtype=int) + np.tril([rng.choices([-1, 0, 1], k=size) for _ in range(size)], -1)
            for _ in range(2)
        )
        return lower @ upper.T

    inner, outer, bound = mixing(), mixing(), rng.choice([2, 5, 1000])
    coordinates = ["(" + " + ".join(f"({c})*x{j}" for j, c in enumerate(row)) + ")" for row in inner]
    texts, zeros = zip(*(planted_factor(rng) for _ in range(size)), strict=True)
    factors = [text.replace("u", u) for text, u in zip(texts, coordinates, strict=True)]
    model = "".join(f"var x{j} in [-{bound}, {bound}];" for j in range(size))
    model += "".join(f"subject to -3 <= {u} <= 3;" for u in coordinates)
    for row in outer:
        model += "subject to " + " + ".join(f"({c})*{f}" for c, f in zip(row, factors, strict=True)) + "== 0;"
    inverse = np.rint(np.linalg.inv(inner))
    roots = [inverse @ np.array(u, float) for u in itertools.product(*zeros)]
    assert_lists(solve(model), [root for root in roots if np.abs(root).max() <= bound])


@pytest.mark.parametrize("seed", range(6))
def test_roots_with_integers_agree_with_enumeration(alone, seed):
    rng = random.Random(seed)
    a, b, c = (rng.randint(1, 4) for _ in range(3))
    text = "var m integer in [-3, 3]; var n integer in [-3, 3]; var x in [-2, 3];"
    text += f"subject to x^2 == m*n + {a}; subject to {b}*m + n^2 <= {c};"
    expected = [
        (m, n, x)
        for m, n in itertools.product(range(-3, 4), repeat=2)
        if b * m + n * n <= c and m * n + a >= 0
        for x in {math.sqrt(m * n + a), -math.sqrt(m * n + a)}
        if -2 <= x <= 3
    ]
    assert_lists(solve(text), expected)


def test_a_black_box_needs_only_its_slope(alone, write):
    declaration = "@function(lipschitz=3)\ndef wave(x):\n    return math.sin(3*x)\n"
    write("wave.py", f"import math\nfrom ddlang import function\n{declaration}")
    result = solve('use "wave.py"; var x in [-1.5, 1.5]; subject to wave(x) == 0.5;')
    assert_lists(result, [(k * math.pi / 18,) for k in (-7, 1, 5)])
    assert result.assumes == ["wave"]


def test_many_roots_take_few_boxes_each(alone):
    text = "var x[1..7] in [-9, 9];" + "".join(f"subject to x[{i}]^2 == {i};" for i in range(1, 8))
    result = solve(text, max_solutions=128)
    assert (result.complete, len(result.solutions)) == (True, 128)
    assert result.nodes < 1000


def system_of(text):
    draft = draft_of(ddlang.parse(text)._problem)
    limits = draft.limits()[0]
    bounder = Bounder(list(draft.variables.values()), limits, limits)
    return bounder, np.flatnonzero(np.diff(bounder.limits)[:, 0] == 0)


def test_a_block_comes_after_those_that_it_needs():
    text = "var a; var b; var c; var d;"
    text += "subject to a*d == b; subject to b*c == 1; subject to b + c^2 == d; subject to d^2 == 2;"
    a, b, c, d = stages_of(*system_of(text))
    assert d < b == c < a


@pytest.mark.parametrize(
    ("row", "x", "has_root"),
    [
        ("x^2 == 2", math.sqrt(2), True),
        ("x^2 == 2", 1.4143, False),
        ("x + floor(x) == 1.5", 1.0, False),
        ("sqrt(x^2 + 1) == x", 1e9, False),
    ],
)
def test_existence_is_proven_only_for_a_root(row, x, has_root):
    equations = Equations(ddlang.parse(f"var x; subject to {row};")._problem)
    assert equations.have_root_near(np.array([x]), np.array([1e-6 * x])) is has_root


@pytest.mark.parametrize(
    ("text", "unique"),
    [
        (SQUARE + "subject to x^2 + y == 11; subject to x + y^2 == 7;", [True] * 4),
        ("var x in [0, 3]; subject to (x - 1)^2*(x - 2) == 0;", [False, True]),
        # The first two roots are within one reach.
        ("var x in [0, 3]; subject to (x - 1)*(x - 1.0000002)*(x - 2) == 0;", [False, True]),
        ("var x in [0, 3]; subject to 1 <= x^2 <= 1 + 1e-10;", [False]),
        ("var x in [0, 2]; subject to (x^2 - 1)/(x - 1) == 2;", [False]),
        ("var x in [0, 9]; subject to (x if x <= 4 else 8 - x) == 3;", [True] * 2),
        (
            "var n integer in [-2, 2]; var x in [0, 3]; subject to n^2 == 1; subject to x^2 == n + 2;",
            [True] * 2,
        ),
    ],
)
def test_only_a_simple_root_that_is_alone_in_its_reach_is_unique(text, unique):
    assert solve(text).unique == unique


@pytest.mark.parametrize(
    ("row", "roots"),
    [
        ("sin(x)/x == 0", [k * math.pi for k in (-2, -1, 1, 2)]),
        ("(x^3 - 3*x^2 - 2*x + 6)/x == 0", [-(2**0.5), 2**0.5, 3]),
        ("(x^2 - 2)*x^-2 == 0", [-(2**0.5), 2**0.5]),
        ("(x^2 - 2)*log(x) == 0", [1, 2**0.5]),
    ],
)
def test_a_pole_of_another_factor_hides_no_root(row, roots):
    assert_lists(solve(f"var x in [-7, 7]; subject to {row};"), [(x,) for x in roots])


OPTIMA = {
    "a grid": (
        "var x[1..3] in [-2, 2]; minimize 1 + sum((x[i]^2 - 1)^2 for i in 1..3);",
        list(itertools.product((-1, 1), repeat=3)),
    ),
    "on a circle": (SQUARE + "maximize x*y; subject to x^2 + y^2 == 2;", [(-1, -1), (1, 1)]),
    "kinks": (SQUARE + "minimize abs(abs(x) - 1) + abs(y - x);", [(-1, -1), (1, 1)]),
    "a variable": (SQUARE + "minimize x; subject to x >= (y^2 - 1)^2;", [(0, -1), (0, 1)]),
    "across a pole": ("var x in [-4, 4]; minimize x^2 + 1/x^2;", [(-1,), (1,)]),
    "a near tie beside a corner": (
        "var x in [0, 3]; minimize 9 + min((x - 1)^2 + 5e-4, 3 - x);",
        [(1,), (3,)],
    ),
    "integers": (
        "var n integer in [-3, 3]; var x in [0, 3]; minimize (x - abs(n))^2 + (n^2 - 2.5)^2;",
        [(-2, 2), (-1, 1), (1, 1), (2, 2)],
    ),
}


@pytest.mark.parametrize("name", OPTIMA)
def test_one_search_collects_the_optima(alone, name):
    assert_lists(solve(OPTIMA[name][0]), OPTIMA[name][1])


def test_a_tie_within_the_slope_of_another_optimum_is_kept(alone):
    # The bowl is within the gap where |x| <= 1.
    result = solve("var x in [-9, 9]; minimize 100 + min(x^2, 50*abs(x - 1.2));", gap=0.01)
    assert result.complete
    assert sorted(one["x"] for one in result.solutions) == pytest.approx([0, 1.2], abs=0.04)


def test_a_list_of_optima_that_is_cut_short_holds_the_best():
    result = solve("var n integer in [0, 40]; minimize 1000 + abs(n - 30);", gap=0.1, max_solutions=3)
    assert result.objectives == [1000, 1001, 1001]


def test_a_continuum_is_sampled_all_over(alone):
    result = solve(SQUARE + "subject to x^2 + y^2 == 1;", max_solutions=20)
    assert (result.complete, len(result.solutions)) == (False, 20)
    assert len({(one["x"] > 0, one["y"] > 0) for one in result.solutions}) == 4


def test_a_short_continuum_of_roots_is_not_complete():
    result = solve("var x in [0, 1]; subject to abs(x - 0.5) <= 3e-6;")
    assert (result.complete, "continuum" in result.message) == (False, True)


def test_ordinary_solves_settle_a_tail_that_overflows():
    # x = y^2 - 2, so y is a real root of this quartic.
    ys = [y.real for y in np.roots([1, 0, -4, -1, 3]) if not y.imag]
    result = solve("var x; var y; subject to x^2 - y == 1; subject to x - y^2 == -2;")
    assert_lists(result, [(y * y - 2, y) for y in ys])


@pytest.mark.parametrize("patience", [0, 1e-4])
def test_ordinary_solves_finish_what_the_search_leaves(monkeypatch, patience):
    monkeypatch.setattr(collection, "_PATIENCE", patience)
    result = solve("var n integer in [1, 3]; var x in [-9, 9]; subject to x^2 == n;")
    assert_lists(result, [(n, sign * math.sqrt(n)) for n in (1, 2, 3) for sign in (-1, 1)])


def test_a_root_from_an_ordinary_solve_is_listed_once(alone, monkeypatch, tmp_path):
    text, expected = KNOWN["kinks"]
    assert_lists(solve(text, checkpoint=tmp_path / "saved"), expected)
    monkeypatch.setattr(run, "_HEAD_START", 0)
    assert_lists(solve(text), expected)


@pytest.mark.parametrize(("limit", "status"), [(1, "node_limit"), (20, "optimal")])
def test_the_node_limit_holds(limit, status):
    result = solve("var x in [1, 99]; subject to sin(x) == 0;", node_limit=limit)
    assert (result.status, result.complete, result.nodes) == (status, False, limit)
    assert "node limit" in result.message


def test_an_ordinary_run_imports_none_of_it():
    code = "import sys, ddlang; ddlang.parse('var x in [0, 2]; subject to x^2 == 2;').solve();"
    code += "print([name for name in sys.modules if 'search.roots' in name])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
