"""Bounds of the second order, and on sums of squares, stay below the true minimum of each box."""

import itertools

import mpmath
import numpy as np
import pytest
from scipy import optimize, special

import ddlang
from ddlang.compiler.ir.tables import THIRD_DERIVATIVES, THIRDS_PER_ROOM
from ddlang.functions.catalog import built_in, standard_functions

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sin", "tanh", "sqrt")} | {"erf": special.erf}
ALONE = "LP-tree,stage-diagram,least-squares,local-solves,multistart,term-analysis,monotone-variables"
MODELS = [
    "40*exp(-(x - y)^2) - 41*exp(-(x - 1.02*y)^2) + sin(x*y)",
    "30*x/(1 + y*x) - 30*log(1 + x*y)/y + tanh(x - y)^3",
    "9*sqrt(x + y)*erf(x) - 9*x^0.7*y^-1.5 + (x - 1)^4",
    " + ".join(f"(x*exp(-y*{t}) - {level})^2" for t, level in enumerate((1.3, 0.5, 0.3, -0.1))),
    "sqrt(" + " + ".join(f"{t}*(x/(y + {t}) - 0.{7 - t})^2" for t in range(1, 5)) + " + 0.1*x)",
]


@pytest.mark.parametrize("name", THIRD_DERIVATIVES)
def test_the_third_derivatives_are_bounded_by_the_ends_of_a_range(name):
    constant, per_value, is_relative = THIRD_DERIVATIVES[name]
    exact = built_in(name).exact
    points = np.linspace(0.05 if is_relative else -4, 4, 65)
    thirds = [abs(mpmath.diff(lambda x: mpmath.mpmathify(exact(x)), x, 3, h=1e-4)) for x in points]
    limits = [
        (constant + per_value * abs(float(exact(mpmath.mpf(x))))) / abs(x) ** (3 * is_relative)
        for x in points
    ]
    for a, b in itertools.combinations(range(0, 65, 4), 2):
        assert max(thirds[a : b + 1]) <= max(limits[a], limits[b]) * (1 + 1e-4)


def solved(objective, box, disabled=""):
    model = ddlang.parse(
        "var x in [{}, {}]; var y in [{}, {}];".format(*box.ravel()) + f"minimize {objective};"
    )
    return model.solve(node_limit=3000, gap=1e-7, disable=ALONE + disabled)


def least_on(objective, box):
    def value(point):
        return eval(objective.replace("^", "**"), FUNCTIONS | {"x": point[0], "y": point[1]})

    starts = [*itertools.product(*box), box.mean(axis=1)]
    return min(optimize.minimize(value, start, bounds=box, tol=1e-14).fun for start in starts)


def test_the_bounds_are_valid_and_mostly_need_fewer_boxes_than_the_first_order():
    random, nodes = np.random.default_rng(1), np.zeros((len(MODELS), 2))
    for (k, objective), _ in itertools.product(enumerate(MODELS), range(6)):
        box = (random.uniform(0.3, 1.0, (2, 1)) + [0, 1] * 10 ** random.uniform(-0.5, 0.5, (2, 1))).round(4)
        results = [solved(objective, box, off) for off in ("", ",second-order,sums-of-squares")]
        assert results[0].bound <= least_on(objective, box) + 1e-12
        nodes[k] += [result.nodes for result in results]
    assert np.median(nodes[:, 0] / nodes[:, 1]) < 1


def test_a_fit_with_wide_bounds_reaches_its_planted_minimum_and_proves_it():
    # The noise is made normal to the curve's tangent plane, so the planted parameters are stationary.
    t, (a, b, c) = np.arange(1.0, 13), (70, 2.6, 0.6)
    growth = np.exp(b - c * t)
    jacobian = np.stack(
        [1 / (1 + growth), growth / (1 + growth) ** 2, t * growth / (1 + growth) ** 2], axis=1
    )
    noise = np.linalg.svd(jacobian)[0][:, 3:] @ np.random.default_rng(0).normal(size=9)
    squares = " + ".join(
        f"(a/(1 + exp(b - c*{x})) - {y:.11g})^2" for x, y in zip(t, a / (1 + growth) + noise, strict=True)
    )
    result = ddlang.parse(
        f"var a in [0, 1000]; var b in [0, 30]; var c in [0, 8]; minimize {squares};"
    ).solve()
    assert result.status == "optimal"
    assert result.bound <= noise @ noise == pytest.approx(result.objective, rel=1e-8)
    assert [result[name] for name in "abc"] == pytest.approx([a, b, c], rel=1e-4)


@pytest.mark.parametrize("name", THIRDS_PER_ROOM)
def test_a_third_derivative_fades_as_the_function_nears_its_limit(name):
    function = standard_functions()[name]
    with mpmath.workdps(60):
        for x in map(mpmath.mpf, np.linspace(-20, 20, 161)):
            third = mpmath.diff(lambda u: mpmath.mpmathify(function.exact(u)), x, 3, h=1e-8)
            value, (least, greatest) = mpmath.mpmathify(function.exact(x)), function.value_range
            assert abs(third) <= THIRDS_PER_ROOM[name] * min(greatest - value, value - least) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_network_under_a_row_that_is_a_network_keeps_a_valid_bound(seed):
    random = np.random.default_rng(seed)
    objective, row = (
        " + ".join(
            "{:.2f}*tanh({:.2f}*x + {:.2f}*y + {:.2f})".format(*w) for w in random.normal(0, 3, (6, 4))
        )
        for _ in range(2)
    )
    grid = dict(zip("xy", np.meshgrid(*[np.linspace(-1, 1, 401)] * 2), strict=True))
    values, levels = (eval(text, FUNCTIONS | grid) for text in (objective, row))
    side = round(float(levels.flat[values.argmin()] + levels.mean()) / 2, 3)
    relation = "<=" if levels.flat[values.argmin()] > side else ">="
    best = values[eval(f"levels {relation} side")].min()
    text = f"var x in [-1, 1]; var y in [-1, 1]; minimize {objective}; subject to {row} {relation} {side};"
    result = ddlang.parse(text).solve(gap=1e-7, disable="LP-tree,stage-diagram")
    assert result.status == "optimal"
    assert result.bound <= best
    assert best - 0.2 < result.objective <= best + 1e-6
