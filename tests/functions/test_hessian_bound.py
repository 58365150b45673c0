"""`hessian_bound`: how it is read and checked, and that its bounds are of the second order."""

import math

import numpy as np
import pytest
from support.tapes import Taped

import ddlang


def waves(x, y, z):
    """Each term's Hessian is at most 2 along a unit direction, and their sum at most 3."""
    return math.sin(x + y) + math.cos(y - z)


@pytest.mark.parametrize(
    ("bound", "complaint"),
    [
        (-1, "at least 0"),
        ((1, 2), "a matrix of 2 by 2"),
        ([[1, 2], [0, 1]], "symmetric"),
        ([[1, -2], [-2, 1]], "at least 0"),
        ([[1, math.inf], [math.inf, 1]], "finite"),
    ],
)
def test_a_bound_that_makes_no_sense_is_refused(declare, bound, complaint):
    with pytest.raises(ddlang.ModelError, match=complaint):
        declare(lambda x, y: x * y, hessian_bound=bound)


@pytest.mark.parametrize(
    ("code", "false", "true"),
    [
        (lambda x: math.sin(3 * x), 8, 9),
        (lambda x, y: x * y, 0.9, 1),
        (lambda x, y: x * y, [[1, 0.9], [0.9, 1]], np.array([[0, 1], [1, 0]])),
        (lambda x, y: x * x - y * y, 1.9, 2),
        # No second derivative in one or two of the arguments is above 2.
        (lambda a, b, c, d, e: (a + b + c + d + e) ** 2, 9, 10),
        (waves, 2.5, 3),
        (
            lambda x, y: x**3 + y,
            lambda lo, hi: ((5 * max(-lo[0], hi[0]), 0), (0, 0)),
            lambda lo, hi: ((6 * max(-lo[0], hi[0]), 0), (0, 0)),
        ),
    ],
)
def test_a_false_bound_is_refused_and_one_that_is_attained_is_not(declare, code, false, true):
    declare(code, hessian_bound=true)
    with pytest.raises(ddlang.ModelError, match="second derivatives"):
        declare(code, hessian_bound=false)


@pytest.mark.parametrize("bound", [3, [[1, 1, 0], [1, 2, 1], [0, 1, 1]]])
def test_the_error_of_the_plane_shrinks_with_the_square_of_the_width(declare, bound):
    taped = Taped("f(x, y, z)", "xyz", function=declare(waves, hessian_bound=bound, native=False))
    for radius in (1, 1e-2, 1e-4):
        _, (lower, upper), slopes, _ = taped.plane(*((x - radius, x + radius) for x in (0.3, 0.4, 1.4)))
        assert upper - lower < 10 * radius**2
        assert slopes == pytest.approx([math.cos(0.7), math.cos(0.7) + math.sin(1), -math.sin(1)], abs=1e-4)


def test_a_model_closes_with_nothing_else_known(declare):
    declare(waves, hessian_bound=3, native=False)
    text = "var x in [-3, 3]; var y in [-3, 3]; var z in [-3, 3]; minimize f(x, y, z) + (y + 1)^2;"
    result = ddlang.parse(text).solve(node_limit=3000, gap=1e-6)
    assert result.status == "optimal" and result.bound <= -2 <= result.objective < -2 + 3e-6


def test_a_run_stops_at_a_narrow_dent_that_the_spot_checks_missed(declare):
    dented = lambda x: (x - 0.3) ** 2 - 1e-4 * max(0, 1 - abs(x - 0.3) / 1e-4)  # noqa: E731
    declare(dented, domain=(-5, 5), hessian_bound=2, native=False)
    with pytest.raises(ddlang.ModelError, match="second derivatives in x of at most 2"):
        ddlang.parse("var x; minimize f(x);").solve()
