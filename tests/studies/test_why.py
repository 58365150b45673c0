"""Conflicts, the least change, and obstacles. Each is held against SciPy's MILP or a derivation."""

import json
import math
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import ddlang
from ddlang.errors import Position, Source
from ddlang.model.excerpts import Excerpts
from ddlang.model.graph import Graph
from ddlang.runtime import conflicts
from ddlang.search.verdicts import obstacles
from ddlang.search.verdicts.conflict import Verdict
from ddlang.search.verdicts.suspects import Suspects
from ddlang.tuning import thresholds

#: The level may fall by 5 at most, and hours 3 and 4 each take 3 more than can be pumped.
TANK = """
param need[t in 1..12] = 13 if t == 3 or t == 4 else 4;
var pump[1..12] in [0, 10];
var level[0..12] in [1, 6];
minimize sum(pump[t]^2*log(level[t]) for t in 1..12);
subject to tank[t in 1..12]: level[t] == level[t - 1] + pump[t] - need[t];
subject to finish: level[12] >= 3;
"""
LINEAR = """
param a[1..14, 1..4]; param b[1..14];
var x[1..4] KIND in [-6, 6];
subject to r[i in 1..14]: sum(a[i, j]*x[j] for j in 1..4) <= b[i];
"""


def random_rows(seed, is_whole):
    random = np.random.default_rng(seed)
    a, b = random.integers(-4, 5, (14, 4)), random.integers(-6, 4, 14)
    return a, b, ddlang.parse(LINEAR.replace("KIND", "integer" * is_whole), a=a, b=b)


def is_feasible(a, b, is_whole):
    rows = LinearConstraint(a, ub=b) if len(b) else ()
    return milp(np.zeros(4), constraints=rows, integrality=int(is_whole), bounds=Bounds(-6, 6)).status == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_conflict_is_infeasible_and_needs_each_row(seed):
    a, b, model = random_rows(seed, is_whole := seed % 2 == 1)
    result = model.solve()
    rows = [int(name[2:-1]) - 1 for name in result.conflict]
    assert result.conflict_irreducible and not is_feasible(a[rows], b[rows], is_whole)
    for rest in ([k for k in rows if k != row] for row in rows):
        assert is_feasible(a[rest], b[rest], is_whole)


def test_the_least_change_is_that_of_the_elastic_lp_and_is_enough():
    a, b, model = random_rows(0, False)
    bounds = Bounds([-6] * 4 + [0] * 14, [6] * 4 + [np.inf] * 14)
    least = milp(
        [0] * 4 + [1] * 14, constraints=LinearConstraint(np.hstack([a, -np.eye(14)]), ub=b), bounds=bounds
    )
    result = model.solve(elastic=True)
    assert (result.status, result.solution, result.violations_least) == ("infeasible", None, True)
    assert sum(result.violations.values()) == pytest.approx(least.fun, rel=2e-4)
    assert is_feasible(a, b + [result.violations.get(f"r[{k + 1}]", 0) + 1e-9 for k in range(14)], False)


def test_two_hours_of_twelve_are_named_with_their_bounds(command, write):
    result = json.loads(command("run", write("t.ddm", TANK), "--elastic", "--json", "-o", "v.csv").stdout)
    assert (result["conflict"], result["conflict_irreducible"]) == (["tank[3]", "tank[4]"], True)
    assert "pump[3] <= 10, pump[4] <= 10, level[2] <= 6 and level[4] >= 1;" in result["message"]
    assert set(result["violations"]) <= {"tank[3]", "tank[4]"}
    assert sum(result["violations"].values()) == pytest.approx(1, rel=2e-4)
    assert Path("v.csv").read_text().startswith("row,change\ntank[")


@pytest.mark.parametrize(
    ("rest", "conflict", "violations"),
    [
        ("subject to a: x >= 7; subject to b: y <= 1;", ["a"], {"a": -2}),
        ("subject to a: 7 <= x;", ["a"], {"a": 2}),
        ("subject to a: 7 <= x <= 8;", ["a"], {"a": -2}),
        ("subject to a: x + y == -1;", ["a"], {"a": 1}),
        ("subject to disc: x^2 + y^2 <= 4; subject to far: 10*x*y >= 45;", ["disc", "far"], {"disc": 5}),
        ("var b binary; subject to on: 9*b >= 9; subject to a: b == 1 => x >= 6;", ["on", "a"], {"a": -1}),
        ("minimize sqrt(x - 3); subject to a: x <= 2; subject to b: y <= 2;", ["a"], {"a": 1}),
        ("subject to a: (6 if x > 1 else 7) <= y; subject to b: x >= 2;", ["a"], {"a": 1}),
        ("var z in {0} union [4, 5]; subject to a: z >= 1; subject to b: z <= 2;", ["a", "b"], {"a": -1}),
        ("subject to a: x >= 6 or y >= 7; subject to b: x + y >= 1;", ["a"], {"a": -1}),
        ("minimize log(x - 6); subject to a: y >= 1;", [], None),
    ],
)
def test_rows_of_each_kind(rest, conflict, violations):
    result = ddlang.parse(f"var x in [0, 5]; var y in [0, 5]; {rest}").solve(elastic=True)
    assert (result.conflict, result.conflict_irreducible) == (conflict, True)
    assert result.violations == (violations and pytest.approx(violations, rel=2e-4))


def test_a_feasible_model_needs_no_change():
    result = ddlang.parse("var x in [0, 5]; minimize x; subject to x >= 1;").solve(elastic=True)
    assert (result.status, result.objective, result.violations, result.conflict) == ("optimal", 1, {}, None)


@pytest.mark.parametrize("more", [{"all_solutions": True}, {"ranges": 1}, {"certificate": "proof"}])
def test_a_fix_is_named_among_the_bounds(write, more):
    model = ddlang.parse("var x in [0, 5]; var y in [0, 5]; subject to a: x + y == 7; subject to b: y >= 1;")
    result = model.solve(fix={"x": 1}, elastic=True, **more)
    assert result.message.startswith("row a cannot hold within the bounds x == 1 and y <= 5")
    assert result.violations == pytest.approx({"a": -1})


def test_a_wrong_guess_is_never_named(monkeypatch):
    monkeypatch.setattr(Suspects, "in_farkas_proof", lambda _: {"tank[7]"})
    assert ddlang.parse(TANK).solve().conflict == ["tank[3]", "tank[4]"]


@pytest.mark.parametrize("cause", ["undecided", "no work", "stopped"])
def test_without_proofs_no_row_is_dropped_and_the_result_says_so(monkeypatch, cause):
    stop = threading.Event()
    if cause == "no work":
        monkeypatch.setattr(thresholds, "CONFLICT_WORK", -math.inf)
    else:
        monkeypatch.setattr(
            conflicts, "_verdict", lambda *_: (cause == "stopped" and stop.set()) or Verdict(None)
        )
    result = ddlang.parse(TANK).solve(stop=stop)
    assert (result.status, len(result.conflict), result.conflict_irreducible) == ("infeasible", 13, False)
    assert "fewer rows may be enough" in result.message


RIPPLES = """set I = 1..7;
var x[I] in [0, 10];
minimize sum(0.01*(x[i] - 4)^2 for i in I)
    + sum(5*sin(x[i]*x[j]) for i in I, j in I if i < j);  # the hard part
subject to sum(x[i] for i in I) >= 30;
"""


@pytest.mark.parametrize("more", [(), ("--disable", "box search", "--report", "r.html")])
def test_the_hard_term_is_named_at_its_place(command, write, more):
    done = command("run", write("m.ddm", RIPPLES), "--node-limit", "1", "--json", *more)
    first, *others = json.loads(done.stdout)["obstacles"]
    assert (first["place"], first["text"]) == ("m.ddm:4:11", "5*sin(x[i]*x[j])")
    assert 0.8 < first["share"] <= 1 - sum(one["share"] for one in others)
    assert "15.9 periods" in first["advice"]
    assert not more or first["advice"] in Path("r.html").read_text()


def test_a_variable_without_bounds_is_named_and_bounds_close_the_model():
    text = "var x BOUNDS; var y in [1, 2];\nminimize y^2 + x*sin(x)/(1 + abs(x)^0.5);"
    first = ddlang.parse(text.replace("BOUNDS", "in [0, inf]")).solve(node_limit=5).obstacles[0]
    assert first.place.startswith("<model>:2:") and "Give x an upper bound" in first.advice
    closed = ddlang.parse(text.replace("BOUNDS", "in [0, 50]")).solve()
    assert (closed.status, closed.obstacles) == ("optimal", None)


def test_a_black_box_is_told_what_to_declare(command, endless_model):
    shown = command("run", endless_model, "--node-limit", "3").stdout
    assert "100%  endless.ddm:3:10: flat(x[1], x[2], x[3], x[4], x[5], x[6])" in shown
    assert "hessian_bound" in shown


def test_terms_that_are_written_out_count_together():
    text = "".join(f"var x{k} in [0, 10];" for k in range(30)) + "\nminimize 0"
    text += "".join(f" + sin(x{k}*x{(k + 1) % 30})*x{(k + 7) % 30}" for k in range(30)) + ";"
    first = ddlang.parse(text).solve(node_limit=0).obstacles[0]
    assert first.text.startswith("sin(x") and first.text.endswith(" like it") and first.share > 0.9


@pytest.mark.parametrize("cause", ["no LP", "cut short"])
def test_without_an_lp_the_terms_are_counted(monkeypatch, cause):
    def hang(*_):
        while True:
            time.sleep(0.01)

    monkeypatch.setattr(obstacles, "_MOST_NODES_FOR_LP", 0)
    if cause == "cut short":
        monkeypatch.setattr("ddlang.runtime.solve._search_and_polish", hang)
    result = ddlang.parse(RIPPLES).solve(node_limit=0, time_limit=1)
    assert result._is_cut == (cause == "cut short")
    # Each of 21 pairs has a product and a sine, and each of 7 variables a square.
    assert [(one.text, one.share) for one in result.obstacles] == [
        ("5*sin(x[i]*x[j])", pytest.approx(42 / 49, abs=1e-4)),
        ("0.01*(x[i] - 4)^2", pytest.approx(7 / 49, abs=1e-4)),
    ]
    assert "numbers of operations" in result.obstacles[0].advice


def test_any_nonlinear_term_is_told_which_bounds_matter():
    text = """set I = 1..9; var x[I] in [0, 9];
minimize sum(cos(i*j)*x[i]*x[j] for i in I, j in I if i < j); subject to sum(x[i] for i in I) == 9;"""
    first = ddlang.parse(text).solve(start={"x": 1}, node_limit=0).obstacles[0]
    assert "narrower bounds on x. Now x ranges over [0, 9], and is within [" in first.advice


def test_a_big_m_is_named_by_its_row():
    text = """set T = 1..30; param need[t in T] = 20 + mod(17*t, 23);
var on[T] binary; var make[T] in [0, inf]; var stock[0..30] in [0, inf];
minimize sum(150*on[t] + stock[t] for t in T);
subject to flow[t in T]: stock[t] == (stock[t - 1] if t > 1 else 0) + make[t] - need[t];
subject to link[t in T]: make[t] <= 1e5*on[t];"""
    first = ddlang.parse(text).solve(start={"on": 1}, node_limit=0).obstacles[0]
    assert first.text == "the integer on" and "big M in link smaller, if you can: it is 1e+05" in first.advice


def test_integers_hold_the_gap_of_a_linear_model():
    weights = np.random.default_rng(0).integers(100, 999, (3, 30))
    text = """param w[1..3, 1..30];
var take[1..30] binary;
maximize sum((w[1, j] + w[2, j] + w[3, j])*take[j] for j in 1..30);
subject to r[i in 1..3]: sum(w[i, j]*take[j] for j in 1..30) <= 7777;"""
    first = ddlang.parse(text, w=weights).solve(node_limit=0).obstacles[0]
    assert first[:3] == ("<model>:2:5", "the integer take", 1)
    assert "least decided about take[" in first.advice


@pytest.mark.parametrize(
    ("text", "at", "term"),
    [
        ("minimize a + 2*x*y - b;", "*y", "2*x*y"),
        ("minimize -x^-2*y + 1e-3*z;", "^", "-x^-2*y"),
        ("minimize a + 1e-3*z*z;", "*z;", "1e-3*z*z"),
        ("let f = c*abs(e*sin(p - 1)) + 1;", "sin", "c*abs(e*sin(p - 1))"),
        ("minimize sqrt(1 + x[i + 1]*y);", "*", "x[i + 1]*y"),
        ("minimize 2*sum(x[i]^2 for i in I);", "^", "x[i]^2"),
        ("subject to r: (a + b)  # first\n  *c <= 4;", "*", "(a + b) *c"),
        ("minimize x^2 - x*y;", "-", "x^2 - x*y"),
    ],
)
def test_a_term_is_quoted_as_typed(text, at, term):
    before = text[: text.index(at)].split("\n")
    node = Graph().pi(Position(Source("m.ddm", text), len(before), len(before[-1]) + 1))
    position, found = Excerpts([]).term_of(node)
    assert (found, position.column) == (term, text.index(term[:4]) + 1)


def test_a_term_of_another_format_is_spelled_out(write):
    pairs = [(i, j) for i in range(9) for j in range(i)]
    products = " ".join(f"{'+-'[(i * j + i) % 3 % 2]} {2 + 400 * (i == 1)} x{i} * x{j}" for i, j in pairs)
    bounds = "".join(f" -1 <= x{i} <= 1\n" for i in range(9))
    text = f"Minimize\n o: [ {products} ] / 2\nSubject To\n a: x0 + x1 + x2 = 0\nBounds\n{bounds}End\n"
    obstacles = ddlang.load(write("m.lp", text)).solve(node_limit=0).obstacles
    assert obstacles and all("x" in one.text and len(one.text) < 30 for one in obstacles)
