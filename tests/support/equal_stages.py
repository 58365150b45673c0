"""Random models whose stages have all the same numbers, with their least value on a grid.

For integers that is the optimum, and otherwise no bound may pass it.
"""

import itertools
import operator
from contextlib import contextmanager
from random import Random
from typing import NamedTuple
from unittest import mock

import numpy as np

from ddlang.search.core.incumbent import Incumbent
from ddlang.tuning import thresholds

_FUNCTIONS = {"sin": np.sin, "cos": np.cos, "abs": np.abs, "floor": np.floor, "sqrt": np.sqrt}
_COSTS = ["sin({a}*X)", "sqrt(X)*{a}", "-(X - {a})^2", "cos(X^2 + {a}) - X/4", "floor(X/2 + {a}/4) - X/3"]
_WEIGHTS = ["X", "X^2", "abs(X - 1)", "X*Y + X", "X + 2*Y"]
_LINKS = [
    "sin({a}*X*Y/8)",
    "cos(X - {a}*Y) - X*Y/40",
    "sin(X^2/4 + Y)*cos({a}*Y)",
    "floor(X/2 - Y)*cos(X + {a})",
]


class Drawn(NamedTuple):
    text: str
    least: float
    is_finite: bool


def _values(shape, x, y):
    return eval(shape.replace("^", "**"), _FUNCTIONS | {"X": x, "Y": y}) + 0.0 * x * y


def _typed(shape, x, y):
    return "(" + shape.replace("X", x).replace("Y", y) + ")"


def copies(seed):
    """Blocks of one or two kinds under priced rows. Presolve may or may not take out their mirror images."""
    random = Random(f"copies {seed}")
    count, top, is_finite = random.choice((5, 15, 16)), random.randint(2, 4), random.random() < 0.6
    has_pairs, has_mirrors = random.random() < 0.4, random.random() < 0.5
    kinds = [random.choice(_COSTS).format(a=random.randint(1, 3)) for _ in range(random.choice((1, 1, 2)))]
    costs = [random.choice(kinds) + " + Y*cos(X)" * has_pairs for _ in range(count)]
    lines = [f"var x[1..{count}] {'integer' * is_finite} in [0, {top}];"]
    lines += [f"var m[1..{count}] {'integer' * is_finite};"] * has_mirrors
    lines += [f"var y[1..{count}] {random.choice(['integer', 'integer' * is_finite])} in [0, 1];"] * has_pairs
    random.shuffle(lines)
    lines += [f"subject to r[i in 1..{count}]: m[i] == {top} - x[i];"] * has_mirrors
    cells = np.array(list(itertools.product(range(top + 1), range(1 + has_pairs)))).T

    def total(shapes):
        return " + ".join(
            _typed(one, f"x[{k}]", f"y[{k}]" if has_pairs else "0") for k, one in enumerate(shapes, 1)
        )

    rows = random.sample(_WEIGHTS, random.choice((1, 1, 2)))
    weights, least = np.array([_values(row, *cells) for row in rows]).T, {(0,) * len(rows): 3.0}
    for cost in costs:
        before, least, values = least, {}, _values(cost, *cells).tolist()
        for (sums, length), (more, value) in itertools.product(
            before.items(), zip(weights.tolist(), values, strict=True)
        ):
            key = tuple(map(operator.add, sums, more))
            least[key] = min(least.get(key, np.inf), length + value)
    for k, (row, side) in enumerate(zip(rows, random.choice(list(least)), strict=True)):
        lower, upper = side - random.choice((0, 1, 99)), side + random.choice((0, 1))
        lines.append(f"subject to {lower + 0.25} <= {total([row] * count)} + 0.25 <= {upper + 0.25};")
        least = {sums: length for sums, length in least.items() if lower <= sums[k] <= upper}
    return Drawn("\n".join([*lines, f"minimize {total(costs)} + 3;"]), min(least.values()), is_finite)


def twins(seed):
    """A chain with one cost on all its links, and rows on a few."""
    random = Random(f"twins {seed}")
    count, is_finite = random.randint(6, 12), random.random() < 0.6
    top = random.choice((9, 30)) if is_finite else random.choice((3, 6))
    cost = random.choice(_LINKS).format(a=random.randint(1, 3))
    grid = np.arange(0, top + 0.01, 1 if is_finite else 1 / 32)
    x, y, lengths = grid[:, None], grid[None], np.zeros(len(grid))
    lines, held = [f"var x[0..{count}] {'integer' * is_finite} in [0, {top}];"], random.randrange(count + 2)
    for k in range(count):
        link = _values(cost, x, y)
        for a in range(1, 4) if k == held else ():
            row = f"cos(X + {a}*Y)"
            lines.append(f"subject to {_typed(row, f'x[{k}]', f'x[{k + 1}]')} <= 0.7;")
            link = np.where(_values(row, x, y) <= 0.7, link, np.inf)
        lengths = (lengths[:, None] + link).min(axis=0)
    lines.append(f"minimize sum({_typed(cost, 'x[i]', 'x[i + 1]')} for i in 0..{count - 1});")
    return Drawn("\n".join(lines), lengths.min(), is_finite)


@contextmanager
def blind():
    """A good point would hide a bound that is too high. With none, arcs multiply, so they get little room."""
    with (
        mock.patch.object(Incumbent, "offer", lambda *_: False),
        mock.patch.object(thresholds, "ROOMY_BYTES", 400_000),
    ):
        yield
