"""Models over binaries, against enumeration: choices among sizes, and cycles of products."""

import itertools
import json
import math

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
