"""Models over binaries, against enumeration: choices among sizes, and cycles of products."""

import itertools
import json
import math
from fractions import Fraction

import numpy as np
import pytest
from support.models import solve_with

TERMS = [
    "{x}/({size})^2.5",
    "{x}*exp(-0.3*({size}))",
    "{x}^2/(1 + sqrt({size}))",
    "{x}*log({size} - 1.5)",
    "{x}/({size} - 4)",
    "floor(({size})/3)*{x} - ({size})*({size})/9",
    "({size})^{x}/50",
]


def value_of(text, **point):
    try:
        return eval(text.replace("^", "**"), vars(math) | point)
    except (ValueError, ZeroDivisionError):
        return math.inf


@pytest.mark.parametrize("term", TERMS)
def test_a_function_of_a_choice_has_each_size_s_value_unless_it_is_undefined_there(term):
    sizes, costs = [[4, 1, 9, 2.5], [6, 0.5, 4, 3]], [[0.3, 0.1, 0.9, 0.2], [0.5, 0.1, 0.2, 0.4]]
    sums = [" + ".join(f"{size}*y{p}{k}" for k, size in enumerate(sizes[p])) for p in range(2)]
    parts = [term.format(x=x, size=total) for x, total in zip(("x", "(4 - x)"), sums, strict=True)]
    objective = " + ".join([*parts, *(f"{costs[p][k]}*y{p}{k}" for p in range(2) for k in range(4))])
    text = "var x integer in [1, 3];" + "".join(f"var y{p}{k} binary;" for p in range(2) for k in range(4))
    text += "".join(f"subject to 2*(y{p}0 + y{p}1 + y{p}2 + y{p}3) == 2;" for p in range(2))
    points = [
        {"x": x} | {f"y{p}{k}": int(k == chosen[p]) for p in range(2) for k in range(4)}
        for x, *chosen in itertools.product(range(1, 4), range(4), range(4))
    ]
    best = min(points, key=lambda point: value_of(objective, **point))
    result = solve_with("LP tree", f"{text} minimize {objective};", known_point=json.dumps(best), gap=1e-9)
    assert (result.status, result.objective) == ("optimal", pytest.approx(value_of(objective, **best)))
    assert result._statistics["choices"].counts["rewrites"] > 0


@pytest.mark.parametrize(
    ("sizes", "term"),
    [
        ([1, 5, 20, 60], "exp(S)"),
        ([1, 10, 1000, 10**6], "S^4"),
        ([3, 7, 11], "floor(n/S) + n + S"),
        ([3, 7, 11], "-(n/S - floor(n/S)) + 9*n + 9*S"),
        ([1, 2, 3, 4], "-n/log(S)"),
        ([1, 2, 3, 4], "log(n*log(S))"),
    ],
)
def test_the_rounding_of_one_size_s_value_does_not_keep_another_s_gap_open(sizes, term):
    size = "(" + " + ".join(f"{size}*y{k}" for k, size in enumerate(sizes)) + ")"
    text = "var n integer in [21, 22]; var x in [0, 3];" + "".join(
        f"var y{k} binary;" for k in range(len(sizes))
    )
    text += "subject to " + " + ".join(f"y{k}" for k in range(len(sizes))) + " == 1;"
    text += f"minimize {term} + (x - 1)^2 + x*S/30;".replace("S", size)
    # The best x is 1 - S/60.
    best = min(
        value_of(f"{term} + S/30 - S^2/3600", n=n, S=Fraction(size)) for n in (21, 22) for size in sizes
    )
    result = solve_with("LP tree", text, node_limit=300)
    assert (result.status, result.objective) == ("optimal", pytest.approx(float(best), rel=1e-4))


def test_a_size_whose_value_is_0_still_cancels_an_unbounded_factor():
    size = "(y1 + 2*y2 + 3*y3)"
    text = "var x in [0, inf]; var z in [0, 3]; var y1 binary; var y2 binary; var y3 binary;"
    text += "subject to y1 + y2 + y3 == 1;"
    text += f"minimize x*log{size} + (z - 1)^2 + z*{size} + ({size} - 1)/(1 + x)^2;"
    result = solve_with("default", text, node_limit=20_000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.75, rel=1e-4))


@pytest.mark.parametrize("kind", ["binary", "in [-2, 0.7]", "integer in [3, 5]"])
def test_cycles_cut_off_no_corner_of_a_frustrated_model(kind):
    ends = {"binary": (0, 1), "in [-2, 0.7]": (-2, 0.7)}.get(kind, (3, 5))
    random, middle, cuts = np.random.default_rng(0), sum(ends) / 2, 0
    for _ in range(3):
        pairs = [pair for pair in itertools.combinations(range(10), 2) if random.random() < 0.5]
        weights = random.integers(1, 9, len(pairs)) * random.choice([-1, 1], len(pairs))
        objective = " + ".join(
            f"{w}*x{a}*x{b} - {w * middle:.2f}*(x{a} + x{b})"
            for w, (a, b) in zip(weights, pairs, strict=True)
        )
        # It is linear in each variable, so its least value is at a corner.
        corners = np.array(list(itertools.product(ends, repeat=10)), float)
        values = value_of(objective, **{f"x{k}": corners[:, k] for k in range(10)})
        known = json.dumps({f"x{k}": x for k, x in enumerate(corners[values.argmin()].tolist())})
        text = "".join(f"var x{k} {kind};" for k in range(10)) + f"minimize {objective};"
        result = solve_with("LP tree", text, known_point=known)
        assert (result.status, result.objective) == ("optimal", pytest.approx(values.min(), rel=1e-4))
        assert result.bound <= values.min() + 1e-9
        cuts += result._statistics["odd cycles"].counts["cuts"]
    assert cuts > 0


def test_a_dive_on_the_lp_finds_a_point_by_itself():
    random = np.random.default_rng(3)
    weights, gains = random.integers(5, 60, (4, 40)), random.integers(5, 60, 40)
    text = "".join(f"var b{k} binary;" for k in range(40))
    text += "maximize " + " + ".join(f"{gain}*b{k}" for k, gain in enumerate(gains)) + ";"
    for row in weights:
        text += "subject to " + " + ".join(f"{w}*b{k}" for k, w in enumerate(row)) + f" <= {row.sum() // 3};"
    others = "start-values,local-solves,relaxed-points,multistart,integer-neighbourhoods"
    result = solve_with("LP tree", text, disable=others, node_limit=200)
    chosen = np.array([result[f"b{k}"] for k in range(40)])
    assert (weights @ chosen <= weights.sum(axis=1) // 3).all()
    assert result.objective == gains @ chosen > 0.9 * result.bound
