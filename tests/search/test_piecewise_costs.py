"""Fixed charges, truckloads, discounts and storage losses, typed with jumps and kinks."""

import itertools
import math
from random import Random

import numpy as np
import pytest
from support.models import solve_with

#: Each as typed and as computed, for a price p and a charge c.
COSTS = {
    "sign": ("{p}*{x} + {c}*sign({x})", lambda x, p, c: p * x + c * (x > 0)),
    "if": ("({c} + {p}*{x} if {x} > 0 else 0)", lambda x, p, c: p * x + c * (x > 0)),
    "ceil": ("{p}*{x} + {c}*ceil({x}/3)", lambda x, p, c: p * x + c * math.ceil(x / 3)),
    "min": ("min(5*{p}*{x}, {c} + {p}*{x})", lambda x, p, c: min(5 * p * x, c + p * x)),
    "threshold": ("{p}*{x} + ({c} if {x} > 2 else 0)", lambda x, p, c: p * x + c * (x > 2)),
}


@pytest.mark.parametrize("relation", ["==", ">="])
@pytest.mark.parametrize("name", COSTS)
def test_shipments(name, relation):
    """With the steps fixed it is a network flow, which has a best solution in whole numbers."""
    random, (typed, cost), demands = Random(name), COSTS[name], [7, 4, 8, 5, 6]
    data = [[(random.randint(1, 5), random.randint(10, 40)) for _ in demands] for _ in range(2)]
    routes = [(f"x{i}{j}", *data[i][j]) for i in range(2) for j in range(5)]
    text = "".join(f"var {x} in [0, 1000];" for x, _, _ in routes)
    text += f"minimize {' + '.join(typed.format(x=x, p=p, c=c) for x, p, c in routes)};"
    text += "".join(f"subject to d{j}: x0{j} + x1{j} {relation} {d};" for j, d in enumerate(demands))
    text += "".join(f"subject to s{i}: {' + '.join(f'x{i}{j}' for j in range(5))} <= 16;" for i in range(2))
    least = min(
        sum(cost(x, *a) + cost(d - x, *b) for x, d, a, b in zip(sent, demands, *data, strict=True))
        for sent in itertools.product(*(range(d + 1) for d in demands))
        if 14 <= sum(sent) <= 16
    )
    result = solve_with("LP tree", text, node_limit=60)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-4))
    assert result.bound <= least


@pytest.mark.parametrize("seed", range(40))
def test_a_cap_keeps_an_optimum(seed):
    random, names = Random(seed), "xyz"
    shapes = {
        "{}": lambda x: x,
        "{}^3": lambda x: x**3,
        "max({}, 1)": lambda x: max(x, 1),
        "{}^2": lambda x: x * x,
    }
    terms = [(random.choice([-2, 1, 3]), random.choice(list(shapes))) for _ in names]
    rows = [
        ([random.randint(-1, 1) * random.randint(1, 7) for _ in names], random.randint(0, 9)) for _ in "ab"
    ]
    ranges = [(random.randint(-2, 0), random.randint(1, 9)) for _ in names]
    text = "".join(f"var {x} integer in [{a}, {b}];" for x, (a, b) in zip(names, ranges, strict=True))
    text += f"minimize {' + '.join(f'{w}*{f.format(x)}' for x, (w, f) in zip(names, terms, strict=True))};"
    for k, ((a, b, c), side) in enumerate(rows):
        text += f"subject to r{k}: {a}*x + {b}*y + {c}*z + abs(z) >= {side}.5;"
    values = [
        sum(w * shapes[f](x) for x, (w, f) in zip(point, terms, strict=True))
        for point in itertools.product(*(range(a, b + 1) for a, b in ranges))
        if all(np.dot(row, point) + abs(point[2]) > side for row, side in rows)
    ]
    result = solve_with("default", text, gap=0)
    assert (result.status, result.objective) == (("optimal", min(values)) if values else ("infeasible", None))


def test_charging_and_draining_share_one_kink():
    """At best it buys 5 in each cheap hour, and sells the 4 that it kept as 3.2 in the next."""
    hours = range(16)
    text = "".join(f"var p{t} in [-5, 5]; var e{t} in [0, 4];" for t in hours)
    text += f"minimize {' + '.join(f'{30 if t % 2 else 10}*p{t} + abs(2*p{t})' for t in hours)};"
    for t in hours:
        before = f"e{t - 1}" if t else 0
        text += f"subject to b{t}: e{t} == {before} + 0.8*max(p{t}, 0) + min(p{t}, 0)/0.8;"
    result = solve_with("LP tree", text, node_limit=3)
    least = 8 * (12 * 5 - 28 * 3.2)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-4))
    assert result.bound <= least + 1e-9
