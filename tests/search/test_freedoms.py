"""Models with a free amplitude, or a freedom to shift, scale or turn. Each optimum is derived beside it."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import optimize
from support.composed.trial import Trial

import ddlang
from ddlang.compiler.analysis.linear_parameters import enclose_solutions
from ddlang.compiler.freedoms.symmetry import without_symmetry
from ddlang.compiler.program import compile_problem
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.runtime.solve import solve as solve_problem
from ddlang.search.engines.freedoms import Phases, RestatedSearch, Scaling, Symmetry
from ddlang.search.options import Options

TIMES, VALUES = np.array([0.2, 1.1, 2.4, 3.3, 4.9]), np.array([1.9, -0.4, -1.2, 1.7, -1.5])
RIM = np.array([[3.1, 1], [1.4, 2.9], [-0.8, 1.9], [-0.3, -0.7], [2, -0.6]])


@pytest.fixture(autouse=True)
def without_waiting(monkeypatch):
    monkeypatch.setattr(RestatedSearch, "work_to_wait", 0.0)


def best_wave():
    """For each frequency in [0.5, 4], the amplitude and phase are a linear fit."""

    def error(w):
        return np.linalg.lstsq(np.c_[np.sin(w * TIMES), np.cos(w * TIMES)], VALUES)[1][0]

    start = min(np.linspace(0.5, 4, 200), key=error)
    return optimize.minimize_scalar(error, bounds=(start - 0.02, start + 0.02)).fun


def wave(declarations, curve, year=0):
    squares = [f"({curve.replace('T', f'{year + t:g}')} - {y})^2" for t, y in zip(TIMES, VALUES, strict=True)]
    return f"{declarations} var w in [0.5, 4]; minimize {' + '.join(squares)};"


def circle(residual):
    squares = [f"({residual.replace('A', str(a)).replace('B', str(b))})^2" for a, b in RIM]
    return f"var x; var y; var r; minimize {' + '.join(squares)};"


def best_circle():
    """The points surround a centre near (1, 1), and no line comes close to them."""
    return 2 * optimize.least_squares(lambda v: np.hypot(*(RIM - v[:2]).T) - v[2], [1, 1, 2], ftol=1e-14).cost


def points(count, rows, ends="[-9, 9]", axes="xy"):
    """D stands for the square of a distance in each of the rows for a pair."""
    text = "".join(f"var {axis}{k} in {ends};" for k in range(count) for axis in axes)
    for i, j in itertools.combinations(range(count), 2):
        distance = " + ".join(f"({axis}{i} - {axis}{j})^2" for axis in axes)
        text += "".join(f"subject to {row.replace('D', distance)};" for row in rows)
    return text


def on_circle(count, row):
    return "".join(f"subject to x{k}^2 + y{k}^2 {row};" for k in range(count))


CASES = [
    ("linear parameters", wave("var a; var p in [0, 7];", "a*sin(T*w + p)"), best_wave()),
    ("phases", wave("var a in [0, 9]; var p in [-3.14, 3.14];", "a*cos(T*w - p)", 1990), best_wave()),
    ("offsets", circle("sqrt((x - A)^2 + (y - B)^2) - r"), best_circle()),
    # This residual is linear in x, y and r^2 - x^2 - y^2.
    (
        "offsets",
        circle("r^2 - (x - A)^2 - (y - B)^2"),
        np.linalg.lstsq(np.c_[RIM, np.ones(len(RIM))], (RIM**2).sum(axis=1))[1][0],
    ),
    # By Cauchy and Schwarz, c*x over a weighted norm is at most the dual norm of c.
    ("scaling", "var x in [0, 5]; var y in [0, 5]; maximize (3*x + 8*y)/sqrt(x^2 + 4*y^2);", 5),
    (
        "scaling",
        "var x; var y; var z; var v; maximize (3*x + 4*y + 7*z - 1)/sqrt(v);"
        "subject to x + y + z == 1; subject to v == x^2 + y^2 + z^2;",
        7,
    ),
    # The matrix has the eigenvalues 1, 3 and 4.
    ("scaling", "var x; var y; var z; minimize (2*x^2 + 2*x*y + 2*y^2 + 4*z^2)/(x^2 + y^2 + z^2);", 1),
    # Two of five points in a disc lie within a fifth of a turn, and the regular pentagon attains that.
    (
        "symmetry",
        "var r in [0, 9]; minimize r;" + points(5, ["D >= 1"]) + on_circle(5, "<= r"),
        1 / (2 * math.sin(math.pi / 5)) ** 2,
    ),
    # Among four points in a plane, one angle is at least right. The square attains that.
    ("symmetry", "var d in [0, 9]; minimize d;" + points(4, ["D >= 1", "D <= d"]), 2),
]


@pytest.mark.parametrize(("name", "text", "best"), CASES, ids=[case[0] for case in CASES])
def test_a_model_with_a_freedom_closes_by_its_technique(name, text, best):
    result = ddlang.parse(text).solve(node_limit=30_000, disable="LP tree, stage diagram")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))
    assert (result.bound - best) * (1 if "minimize" in text else -1) <= 1e-9
    assert {"ranges cut", "restatements"} & set(result._statistics[name].counts)


@pytest.mark.parametrize(
    ("text", "plans"),
    [
        (
            points(3, ["D >= 1"]),
            ["fixes 3 variables, and adds 4 orders", "fixes 0 variables, and adds 4 orders"],
        ),
        (points(3, ["D >= 1"], "[0, inf]", "xyz"), ["fixes 6 variables, and adds 6 orders"]),
        (points(2, ["D >= 1"]) + on_circle(2, "<= 4"), ["fixes 1 variable, and adds 4 orders", "3 orders"]),
        # A term that cancels still has a domain.
        (points(2, ["D >= 1"]) + on_circle(2, "<= 4") + "minimize 0*sqrt(x0 + y1);", []),
        (points(2, ["D + x0*y1 >= 1"]) + on_circle(2, "<= 4"), []),
    ],
)
def test_only_motions_that_keep_the_model_are_fixed(text, plans):
    """There is an order for each turn's leader, each exchange of neighbours and each axis."""
    found = [one.words for one in without_symmetry(compile_problem(read_text(text)), Clock())]
    assert len(found) == len(plans) and all(map(str.endswith, found, plans)), found


@pytest.mark.parametrize(
    ("engine", "text"),
    [
        # At x = 0 and p = 0 each wave is 0. Elsewhere u may be too large for a float.
        (
            Phases,
            "var x in [0, 2000]; var u; var p in [0, 7]; subject to u == exp(x);"
            "minimize sin(1990/u - 1990 + x + p)^2 + sin(1991/u - 1991 + x + p)^2;",
        ),
        # A shift of x moves y at a rate that is too small for a float, or too large. Each sum can be 1.
        (Symmetry, "var x in [0, inf]; var y in [0, 1e-300]; minimize (1e-200*x + 1e200*y - 1)^2;"),
        (Symmetry, "var x in [0, 1]; var y in [0, inf]; minimize (1e200*x - 1e-200*y - 1)^2;"),
        # The degree of v is too large for a float. The objective tends to 0 with x where y is 0.
        (
            Scaling,
            "var x in [0, inf]; var y in [0, inf]; var v; subject to v == ((x + y)^1e200)^1e200;"
            "minimize x/(1 + v) + y/x;",
        ),
    ],
    ids=["a value", "a small rate", "a large rate", "a degree"],
)
def test_a_number_beyond_the_floats_loses_no_point(engine, text):
    with np.errstate(all="ignore"):
        restated = list(engine.restatements(compile_problem(read_text(text)), Clock()))
    for one in restated:
        bound = solve_problem(one.problem, Options(node_limit=50)).bound
        assert bound is None or bound <= 0


def test_solutions_of_interval_systems_lie_in_their_enclosures():
    random, shape = np.random.default_rng(0), (3000, 4, 2)
    matrix = random.normal(size=shape) * 10 ** random.uniform(-4, 4, (shape[0], 1, 2))
    solution = random.normal(size=(shape[0], 2)) / np.abs(matrix).max(axis=1)
    sides = np.einsum("kij,kj->ki", matrix, solution)

    def around(values):
        """The true value is at one end."""
        other = values * (1 + random.normal(size=values.shape) * 10 ** random.uniform(-3, 0, values.shape))
        return np.minimum(values, other), np.maximum(values, other)

    ranges, is_proven = enclose_solutions(around(matrix), around(sides))
    assert is_proven.mean() > 0.5
    assert ((ranges[..., 0] <= solution) & (solution <= ranges[..., 1]))[is_proven].all()
    # A matrix that may be singular leaves its solutions unbounded.
    ends = np.array([[[1, 1], [1, 0.9]]]), np.array([[[1, 1], [1, 1.2]]])
    assert not enclose_solutions(ends, (np.zeros((1, 2)), np.ones((1, 2))))[1].any()


def test_no_answer_to_a_composed_model_with_a_freedom_is_wrong():
    acted = Counter()
    for motif, seed in itertools.product(("amplitudes", "phase", "offset", "ratio", "items"), range(6)):
        trial = Trial.of(seed, motif)
        result, fault = trial.run()
        assert not fault, f"seed {seed}: {fault}\n{trial}"
        acted.update(name for name, part in result._statistics.items() if len(part.counts) > 1)
    assert {"linear parameters", "phases", "offsets", "scaling", "symmetry"} <= set(acted)
