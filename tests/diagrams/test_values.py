import math

import numpy as np
import pytest
from diagrams.support import SEPARATORS, Model, paths

from ddlang.search.options import Options


def bound_at(model, point, **options):
    """The term's lower bound at a point, from the face that a very low value leads to."""
    hull = model.value_hull(**options)
    face = hull.separate(np.array(point, float), -1e9, Options(**options))
    assert face.bounds_value
    return face.prices @ point - face.upper


def test_a_vertex_has_the_least_of_its_cells_constant_bounds():
    model = Model("var x in [-1, 3]; minimize x^2;")
    weights = paths(model.value_hull(arcs="constant", cells=4).diagram)
    assert weights == pytest.approx({(-1,): 0, (0,): 0, (1,): 0, (2,): 1, (3,): 4})


def test_an_integer_vertex_has_the_exact_value():
    model = Model("var x integer in [-2, 2]; var y integer in [0, 2]; minimize x^3*y;")
    weights = paths(model.value_hull().diagram)
    assert weights == pytest.approx({(x, y): x**3 * y for x in range(-2, 3) for y in range(3)})


@pytest.mark.parametrize(("arcs", "gain"), [("constant", 4), ("sloped", 16)])
def test_four_times_the_cells_cut_the_error_by_four_with_constants_and_sixteen_with_slopes(arcs, gain):
    model = Model("var x in [0, 2]; minimize exp(x);")
    errors = [math.e - bound_at(model, [1], arcs=arcs, cells=cells) for cells in (16, 64)]
    assert errors[0] / errors[1] == pytest.approx(gain, rel=0.15)


@pytest.mark.parametrize("separator", ["nearest", "lp"])
@pytest.mark.parametrize(("x", "y"), [(1, 1), (3, 3.5), (2.5, 3)])
def test_the_face_of_an_integer_product_is_mccormicks_facet(separator, x, y):
    model = Model("var x integer in [0, 4]; var y integer in [0, 4]; minimize x*y;")
    assert bound_at(model, [x, y], separator=separator) == pytest.approx(max(0, 4 * x + 4 * y - 16), abs=1e-9)


def test_a_whole_term_is_bounded_better_than_the_envelopes_of_its_summands_allow():
    # The envelopes of x^4 and -2x^2 add up to -8 at 0. That of the sum is -1 there.
    assert -1.01 < bound_at(Model("var x in [-2, 2]; minimize x^4 - 2*x^2;"), [0], cells=128) <= -1


@pytest.mark.parametrize("width", [1, 8, 30, 256])
def test_the_width_limits_the_grid_down_to_a_single_plane(width):
    model = Model("var x[1..4] in [1, 2]; minimize x[1]*x[2]*x[3]*x[4];")
    diagram = model.value_hull(width=width).diagram
    assert diagram.width == max(side**3 for side in range(1, 8) if side**3 <= width)
    assert all(weight <= math.prod(x) for x, weight in paths(diagram).items())
    assert bound_at(model, [1.5] * 4, width=width) > 1


def test_cells_outside_the_domain_have_no_vertices():
    model = Model("var x in [-4, 4]; minimize sqrt(x^2 - 6);")
    assert {x for (x,) in paths(model.value_hull(cells=8).diagram)} == {-4, -3, -2, 2, 3, 4}
    model.box[0] = -2, 2
    assert model.value_hull() is None


@pytest.mark.parametrize("separator", SEPARATORS)
def test_a_pole_allows_no_bound(separator):
    hull = Model("var x in [-1, 1]; minimize 1/x;").value_hull()
    assert hull.separate(np.array([0.5]), -9.0, Options(separator=separator)) is None


def test_a_free_variable_gets_no_price():
    hull = Model("var x in [0, 2]; var z; minimize exp(x + z^2);").value_hull()
    face = hull.separate(np.ones(2), 0.0, Options())
    assert face.bounds_value
    assert face.prices[1] == 0
    assert all(face.prices[0] * x - face.upper <= math.exp(x) for x in np.linspace(0, 2, 33))
