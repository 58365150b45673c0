"""A piecewise linear function that grows in every direction is least where enough of its kinks meet."""

import itertools

import numpy as np
import pytest
from support.models import solve_with


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kink", ["abs({})", "max(0, {})"])
def test_a_concave_kink_in_free_variables(kink, seed):
    random = np.random.default_rng(seed)
    normals = np.vstack(
        [np.eye(3) + np.triu(random.integers(-4, 5, (3, 3)), 1) / 10, [[1, 1, -1], [1, 2, 1]]]
    )
    shifts, weights = random.integers(-30, 30, 5) / 10, [1, 1, 2, 0.3, -0.1]
    lines = [f"{a}*x + {b}*y + {c}*z - {d}" for (a, b, c), d in zip(normals, shifts, strict=True)]
    terms = [f"{w}*{('abs({})' if w > 0 else kink).format(u)}" for w, u in zip(weights, lines, strict=True)]

    def value(rows):
        levels = normals @ np.linalg.lstsq(normals[rows], shifts[rows])[0] - shifts
        return weights @ np.where([1, 1, 1, 1, "abs" in kink], np.abs(levels), levels.clip(0))

    least = min(value(list(rows)) for rows in itertools.combinations(range(5), 3))
    result = solve_with("LP tree", f"var x; var y; var z; minimize {' + '.join(terms)};", node_limit=500)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-4, abs=1e-6))
    assert result.bound <= least + 1e-12
