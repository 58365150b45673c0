"""Sums of kernels with cancelling weights, against mpmath."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.optimize import minimize

import ddlang
from ddlang.compiler.ir.tables import BoundCode
from ddlang.compiler.presolve import kernel_sums
from ddlang.compiler.program import compile_problem
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.search.engines.sums.engine import SumSearch
from ddlang.search.options import Options
from ddlang.search.portfolio import make_context
from ddlang.search.verdicts.blind_calls import BlindCalls

#: Each as typed in q and r = sqrt(q), and as a function of q and a library.
KERNELS = {
    "Gaussian": ("exp(-q/2)", lambda q, m: m.exp(-q / 2)),
    "rational": ("(1 + q/1.4)^-0.7", lambda q, m: (1 + q * 5 / 7) ** (-(q * 0 + 7) / 10)),
    "nearly Gaussian": ("(1 + q/100000)^-100000", lambda q, m: m.exp(-100000 * m.log1p(q / 100000))),
    "Matern 3/2": ("(1 + 2*r)*exp(-2*r)", lambda q, m: (1 + 2 * m.sqrt(q)) * m.exp(-2 * m.sqrt(q))),
    "Matern 5/2": ("(r + 1 + r*r/3)*exp(-r)", lambda q, m: (1 + m.sqrt(q) + q / 3) * m.exp(-m.sqrt(q))),
}


class Process:
    """It interpolates waves on the unit cube. Centres are multiples of 1/64, and weights whole."""

    def __init__(self, name, length, axes=2, count=12, seed=0, spike=False):
        random = np.random.default_rng(seed)
        self.typed, self.kernel = KERNELS[name]
        self.lengths = length * (1 + np.arange(axes))
        self.centres = random.integers(65, size=(count, axes)) / 64
        values = 1000 * np.sin(5 * self.centres @ random.normal(size=axes))
        self.weights = np.rint(np.linalg.solve(self.matrix(self.centres) + 1e-11 * np.eye(count), values))
        if spike:
            # One kernel alone comes closest to the bounds on its derivatives.
            self.weights = np.where(np.arange(count), 1, 1e9)

    def matrix(self, points):
        return self.kernel((((points[:, None] - self.centres) / self.lengths) ** 2).sum(axis=2), np)

    def at(self, point):
        with mpmath.workdps(40):
            total = 0
            for weight, centre in zip(self.weights, self.centres, strict=True):
                q = sum(
                    ((mpmath.mpf(x) - c) / s) ** 2
                    for x, c, s in zip(point, centre, self.lengths, strict=True)
                )
                total += int(weight) * self.kernel(q, mpmath)
            return total

    def text(self, arguments=None):
        arguments = arguments or [f"x[{j + 1}]" for j in range(len(self.lengths))]
        terms = []
        for weight, centre in zip(self.weights, self.centres, strict=True):
            q = " + ".join(
                f"(({x} - {c})/{s})^2" for x, c, s in zip(arguments, centre, self.lengths, strict=True)
            )
            terms.append(
                f"({int(weight)})*k({q}, sqrt({q}))" if "r" in self.typed else f"({int(weight)})*k({q}, 0)"
            )
        head = f"var x[1..{len(self.lengths)}] in [0, 1]; def k(q, r) = {self.typed};"
        return f"{head} let f = {' + '.join(terms)};"


@pytest.fixture(autouse=True)
def few_terms(monkeypatch):
    monkeypatch.setattr(kernel_sums, "_FEWEST_TERMS", 8)


def calls_in(program):
    return [node for node in program.nodes if isinstance(node.payload, BoundCode)]


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(
    ("length", "axes", "spike"), [(16, 2, False), (0.125, 3, False), (1, 1, False), (0.5, 2, True)]
)
def test_ranges_planes_and_slopes_hold_the_true_values(name, length, axes, spike):
    process, random = Process(name, length, axes, spike=spike), np.random.default_rng(1)
    program = compile_problem(read_text(process.text().replace("[0, 1]", "[-9, 9]") + "minimize f;"))
    assert len(calls_in(program)) == 1
    bounder, root = program.bounder, np.array([program.objective], np.int32)
    widths = 10.0 ** np.r_[np.linspace(-2, 0.3, 10), -4, -7, -99][:, None] * random.uniform(
        0.2, 1, (13, axes)
    )
    lows = process.centres[random.integers(3, size=13) * (not spike)] + widths * random.normal(
        -0.5, 1, (13, axes)
    )
    highs = lows + widths
    cells, slopes = bounder.cells(lows, highs), bounder.slopes(lows, highs)
    place = bounder.roots.tolist().index(root[0])
    for k, (low, high) in enumerate(zip(lows, highs, strict=True)):
        is_first = np.arange(axes) == 0
        points = [low, high, np.where(is_first, high, low), np.where(is_first, low, high), (low + high) / 2]
        values = [*map(process.at, points)]
        for point, value in zip(points, values, strict=True):
            assert cells.lower[k, place] <= value <= cells.upper[k, place]
            line = sum(Fraction(a) * Fraction(x) for a, x in zip(cells.slopes[k, place], point, strict=True))
            with mpmath.workdps(40):
                offset = value - mpmath.mpf(line.numerator) / line.denominator
            assert cells.offset_lower[k, place] <= offset <= cells.offset_upper[k, place]
        if high[0] > low[0]:
            assert (
                slopes.lower[k, place, 0]
                <= (values[2] - values[0]) / (high[0] - low[0])
                <= slopes.upper[k, place, 0]
            )
    # At a point, it has more digits than floats would leave of such weights.
    assert cells.upper[-1, place] - cells.lower[-1, place] <= 1e-5 + 1e-19 * np.abs(process.weights).sum()
    assert bounder.values_at(low)[root[0]] == pytest.approx(float(values[0]), rel=1e-8, abs=1e-4)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(("sense", "has_row"), [(1, False), (-1, True)])
def test_the_optimum_is_that_of_a_fine_grid(name, sense, has_row):
    process = Process(name, 1, count=30)
    grid = np.mgrid[0:1:81j, 0:1:81j].reshape(2, -1).T
    grid = grid[grid.sum(axis=1) <= 0.7] if has_row else grid
    rows = [{"type": "ineq", "fun": lambda x: 0.7 - x.sum()}] * has_row
    start = grid[(sense * process.matrix(grid) @ process.weights).argmin()]
    end = minimize(
        lambda x: sense * float(process.at(x)) / 1000, start, bounds=[(0, 1)] * 2, constraints=rows
    )
    result = ddlang.parse(
        process.text() + f"minimize {sense}*f;" + "subject to x[1] + x[2] <= 0.7;" * has_row
    ).solve(node_limit=5000)
    assert result.status == "optimal"
    assert result.bound <= 1000 * end.fun + 1e-6
    assert result.objective == pytest.approx(1000 * end.fun, rel=2e-4)


def test_an_argument_may_be_a_number_or_an_expression_and_keeps_its_condition():
    process = Process("Matern 3/2", 1, axes=3)
    text = process.text(["sqrt(1/16)", "sqrt(x[1] - 0.5)", "x[1]*x[1]"]) + "minimize f;"
    assert calls_in(compile_problem(read_text(text)))
    least = min(process.at([0.25, x, (x * x + 0.5) ** 2]) for x in np.linspace(0, 0.5**0.5, 60))
    result = ddlang.parse(text).solve()
    assert result.status == "optimal" and result["x[1]"] >= 0.5
    assert result.bound <= least and result.objective == pytest.approx(float(least), rel=1e-2)


@pytest.mark.parametrize(
    "typed",
    [
        "exp(q)",
        "exp(1 - q)",
        "(1 + q)*exp(-q)",
        "(1 + r)*exp(-2*r)",
        "(1 + r + q/2)*exp(-r)",
        "(2 + q)^-1",
        "(1 + q)^2",
    ],
)
def test_a_shape_that_is_not_known_to_be_positive_definite_stays_as_typed(typed):
    process = Process("Gaussian", 1)
    process.typed = typed
    assert not calls_in(compile_problem(read_text(process.text() + "minimize f;")))


def test_no_engine_bounds_its_terms_singly_and_no_fact_is_said_to_be_missing():
    problem = read_text(Process("Gaussian", 1, count=60).text() + "minimize f;")
    context = make_context(compile_problem(problem), Options(), Clock())
    assert SumSearch.suits(problem, context.options) and not SumSearch.applies(context)
    assert not BlindCalls(context).are_present and not calls_in(context.program)[0].payload.blind_arguments


def test_it_can_be_switched_off():
    problem = read_text(Process("Gaussian", 1).text() + "minimize f;")
    assert calls_in(compile_problem(problem)) and not calls_in(compile_problem(problem, ["kernel sums"]))
