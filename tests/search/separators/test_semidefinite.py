"""A quadratic form is least on a ball at its lowest eigenvector."""

import itertools
import json

import mpmath
import numpy as np
import pytest
from support.models import solve_with


@pytest.mark.parametrize(
    ("size", "centre", "radius"), [(8, 0, 1), (7, 3, 2), (4, -0.002, 0.001), (3, 500, 100)]
)
def test_the_least_eigenvalue_is_proven(size, centre, radius):
    matrix = np.random.default_rng(size).integers(1, 9, (size, size)) * (-1) ** np.arange(size)
    matrix += matrix.T
    roots, vectors = mpmath.eigsy(mpmath.matrix(matrix.tolist()))
    names = [f"(x{k} - {centre})/{radius}" for k in range(size)]
    text = "".join(f"var x{k} in [{centre - radius}, {centre + radius}];" for k in range(size))
    pairs = itertools.product(range(size), repeat=2)
    text += "minimize " + " + ".join(f"{matrix[a, b]}*({names[a]})*({names[b]})" for a, b in pairs) + ";"
    text += "subject to " + " + ".join(f"({name})^2" for name in names) + " <= 1;"
    known = {f"x{k}": centre + radius * 0.999999 * float(vectors[k, 0]) for k in range(size)}
    result = solve_with("LP tree", text, known_point=json.dumps(known), node_limit=300)
    assert (result.status, result.objective) == ("optimal", pytest.approx(float(roots[0]), rel=1e-4))
    assert result.bound <= roots[0]
    assert result._statistics["semidefinite cuts"].counts["cuts"] > 0
