"""Models that one technique closes. Each optimum is derived beside it."""

import math

import numpy as np
import pytest
from scipy import optimize
from support.models import solve_with

import ddlang
from ddlang.compiler.program import compile_problem
from ddlang.language.reader import read_text
from ddlang.search.core import local
from ddlang.search.core.scaled import ScaledProblem

CASES = {
    # 3 sin + 4 cos has the amplitude 5.
    "periods": ("var p; minimize 3*sin(p/7) + 4*cos(p/7);", -5),
    "coefficients": (
        "var x in [0, 9]; var z binary; maximize 2*x + 15*z; subject to x <= 3 + 1e19*(1 - z);",
        21,
    ),
    # 7*a = 1 modulo 100003 has the least solution pow(7, -1, 100003).
    "congruences": (
        "var a integer in [0, 1e7]; var b integer in [0, 1e7]; minimize a;"
        "subject to 100010*a - 100003*b == 1;",
        pow(7, -1, 100003),
    ),
    # Poisson's weights peak at the mean.
    "logarithms": (
        "var n integer in [1, 400]; minimize log(gamma(n + 1)) - n*log(200.5);",
        math.lgamma(201) - 200 * math.log(200.5),
    ),
    "monotone variables": (
        "var x in [1, 5]; var y in [-2, 2]; minimize exp(x) + log(x) + (y - 1)^2;",
        math.e,
    ),
    # The log mean is concave, yet this sum has one minimum, which a local solver finds below.
    "ratios": ("var a in [1, 9]; var b in [1, 9]; minimize (a - b)/(log(a) - log(b)) + 1/a + 4/b;", None),
    "polynomials": (
        "var a in [0, 50]; var b in [0, 50]; var c in [0, 50]; var d in [0, 50];"
        "minimize 1 + (a^2 + b^2 + c^2 + d^2)/4 - ((a + b + c + d)/4)^2;",
        1,
    ),
}


def gains_of(result, name):
    return sum(count for what, count in result._statistics[name].counts.items() if what != "calls")


@pytest.mark.parametrize("name", CASES)
def test_a_technique_closes_its_model(name):
    text, best = CASES[name]
    if best is None:
        best = optimize.minimize(
            lambda x: (x[0] - x[1]) / np.log(x[0] / x[1]) + 1 / x[0] + 4 / x[1], [1.2, 3], bounds=[(1, 9)] * 2
        ).fun
    result = ddlang.parse(text).solve(time_limit=60)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))
    assert gains_of(result, name) > 0


@pytest.mark.parametrize(
    ("text", "status", "best"),
    [
        ("var u in [0, 1]; minimize 1/(u - 0.7); subject to 3*u >= 2.1;", "optimal", 1 / 0.3),
        ("var n integer in [1, 999]; maximize n; subject to ceil(log(n)/log(3)) <= 5;", "optimal", 243),
        (
            "var a integer; var b integer; var c integer; subject to a == 6*b; subject to a == 4*c + 1;",
            "infeasible",
            None,
        ),
        ("var x; subject to log(x) >= x - 0.5;", "infeasible", None),
        # A step against the pieces' direction, and a pole, each keep a variable from its bound.
        ("var x in [0.5, 1.5]; minimize frac(x);", "optimal", 0),
        ("var x integer in [-2, 2]; minimize 1/x;", "optimal", -1),
        ("var x in [-3, 3]; minimize sqrt(x - 1);", "optimal", 0),
        # The variable is also outside the sine, so one period is not enough.
        ("var x in [0, 20*pi]; minimize cos(x) - x;", "optimal", 1 - 20 * math.pi),
    ],
)
def test_exact_reasoning_at_an_edge(text, status, best):
    result = ddlang.parse(text).solve(time_limit=60)
    assert (result.status, result.objective) == (
        status,
        best if best is None else pytest.approx(best, 1e-4, 1e-6),
    )


@pytest.mark.parametrize("rank", [12, 5])
def test_a_dense_convex_form_is_verified_and_matches_enumeration(rank):
    random = np.random.default_rng(rank)
    factor, tilts = random.integers(-3, 4, (rank, 12)), random.integers(-30, 30, 12)
    form = factor.T @ factor
    terms = [f"{form[i, j]}*x{i}*x{j}" for i in range(12) for j in range(12)] + [
        f"{c}*x{i}" for i, c in enumerate(tilts)
    ]
    model = "".join(f"var x{i} integer in [{-(i < 3)}, {1 + (i >= 3)}];" for i in range(12))
    result = ddlang.parse(model + f"minimize {' + '.join(terms)};").solve(disable="box-search")
    x = np.indices([3] * 12, np.int8).reshape(12, -1).T - (np.arange(12) < 3).astype(float)
    assert (result.status, result.objective) == ("optimal", ((x @ form + tilts) * x).sum(axis=1).min())
    assert gains_of(result, "quadratic forms") > 0


def test_independent_parts_are_searched_apart_though_their_objectives_cancel():
    # Each part is its shift plus three squares, which can all be 0.
    part = "((a{0} + c{0})^2 + b{0} - 11)^2 + (a{0} + (b{0} - d{0})^2 - 7)^2 + (c{0}*d{0} - 1)^2 + {1}"
    model = "".join(f"var {name}{k} in [-5, 5];" for name in "abcd" for k in range(4))
    total = " + ".join(part.format(k, shift) for k, shift in enumerate((1000, -1000, 500, -499)))
    result = ddlang.parse(model + f"maximize -2*({total});").solve(disable="LP-tree")
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2, rel=1e-4))
    assert result.bound >= -2
    assert "stage diagram" in result._statistics


def test_sparse_derivatives_match_differences():
    model = "var x[1..4] in [0.5, 2]; minimize x[1]^x[2] + tanh(x[3]*x[4] - x[1])/x[2];"
    program = compile_problem(
        read_text(model + "subject to x[1]*log(x[2] + x[3]^3) <= 1;"), ["monotone variables"]
    )
    derivatives, x, steps = program.derivatives, np.array([0.9, 1.3, 0.7, 1.6]), 1e-4 * np.eye(4)
    weights = np.arange(1.0, 1 + len(derivatives.outputs))

    def total(y):
        return weights @ program.bounder.values_at(y)[derivatives.outputs]

    gradient = np.bincount(derivatives.columns, weights[derivatives.rows] * derivatives.jacobian(x))
    assert gradient == pytest.approx([(total(x + h) - total(x - h)) / 2e-4 for h in steps], rel=1e-6)
    hessian = np.zeros((4, 4))
    hessian[derivatives.pairs] = derivatives.hessian(x, weights)
    seconds = [
        [total(x + h + k) - total(x + h - k) - total(x - h + k) + total(x - h - k) for h in steps]
        for k in steps
    ]
    assert hessian == pytest.approx(np.tril(seconds) / 4e-8, abs=1e-5)


@pytest.mark.parametrize(("size", "has_uno"), [(700, True), (60, False)])
def test_a_long_chain_of_equations_gets_a_point_with_the_sparse_solver_or_without(size, has_uno, monkeypatch):
    if not has_uno:
        monkeypatch.setattr(local, "uno", lambda: None)
    model = (
        f"var x[1..{size}] in [0, 3]; minimize sum((x[i] - 2)^2 for i in 1..{size});"
        "subject to x[1]^3 + x[1] == 2;"
    )
    model += f"subject to link[i in 2..{size}]: x[i]^3 + x[i]*x[i - 1] + x[i] == 2 + x[i - 1]^2;"
    result = ddlang.parse(model).solve(
        progress=lambda state: state.objective is not None, disable="stage-diagram"
    )
    assert result.objective == pytest.approx(size)


def test_a_chain_closes_quickly_though_its_optimum_leans_on_every_row():
    # Each term is least where its step is 1. (x[0] - 0.3)^2 places the chain.
    model = "var x[0..15] in [0, 20]; subject to step[i in 1..15]: x[i] - x[i - 1] >= 1;"
    model += "minimize (x[0] - 0.3)^2 + sum(sqrt(1 + (x[i] - x[i - 1])^2) for i in 1..15);"
    result = solve_with("stage diagram", model, node_limit=40, disable="elimination")
    assert (result.status, result.objective) == ("optimal", pytest.approx(15 * 2**0.5, rel=1e-4))
    assert result.bound <= 15 * 2**0.5


def test_many_gaussian_kernels_keep_their_minimum_when_they_share_squares():
    centres, weights = np.random.default_rng(0).uniform(-1, 1, (2, 30, 2)).round(2)
    terms = [
        f"{w}*exp(-2*(x - {a})^2 - ((y - {b})/0.7)^2)"
        for (a, b), (w, _) in zip(centres, weights, strict=True)
    ]
    result = ddlang.parse(f"var x in [-1, 1]; var y in [-1, 1]; minimize {' + '.join(terms)};").solve()
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 201)] * 2), -1)[:, :, None]
    least = (np.exp(-((grid - centres) ** 2) @ [2, 0.7**-2]) @ weights[:, 0]).min()
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-3))
    assert result.bound <= least
    assert gains_of(result, "Gaussian kernels") > 0


def test_a_blend_with_no_room_inside_its_rows_gets_a_point_at_the_root():
    # A closed pool forces its flows to 0, so that the feasible set has no interior.
    model = """
        var share[1..6, 1..5] in [0, 1]; var flow[1..5, 1..4] in [0, 100];
        var part[1..6, 1..5, 1..4] in [0, 100];
        subject to whole[p in 1..5]: sum(share[s, p] for s in 1..6) == 1;
        subject to mix[s in 1..6, p in 1..5, t in 1..4]: part[s, p, t] == share[s, p]*flow[p, t];
        subject to spec[t in 1..4]: sum((s - t - 1)*part[s, p, t] for s in 1..6, p in 1..5) <= 0;
        subject to demand[t in 1..4]: sum(flow[p, t] for p in 1..5) == 60;
        subject to closed: sum(flow[5, t] for t in 1..4) <= 0;
        minimize sum((7 - s)*part[s, p, t] for s in 1..6, p in 1..5, t in 1..4);
    """
    result = ddlang.parse(model).solve(node_limit=1)
    # Market t takes at best the mean quality t + 1, and each of four pools can hold one such.
    assert result.bound <= 60 * sum(7 - (t + 1) for t in range(1, 5)) <= result.objective + 1e-6


@pytest.mark.parametrize("step", ["hessian", "gradient", "miss"])
def test_an_error_inside_the_sparse_solver_is_not_swallowed(step, monkeypatch):
    def fail(*_):
        raise MemoryError(step)

    monkeypatch.setattr(local, "restored", lambda problem, y, clock: y)
    monkeypatch.setattr(ScaledProblem, "is_met", lambda *_: True)
    monkeypatch.setattr(ScaledProblem, step, fail)
    model = "var x[1..60] in [0, 3]; minimize sum(sin(x[i]) for i in 1..60);"
    model += "subject to sum(x[i]*x[61 - i]^2 for i in 1..60) == 70;"
    with pytest.raises(MemoryError, match=step):
        ddlang.parse(model).solve(node_limit=1, relaxations="no-diagrams")
