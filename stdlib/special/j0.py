"""Bessel's function of the first kind and order 0."""

from ddlang import function

from .._exact import precise
from ._bessel import J_ERROR, bessel_j, j1_slope, j_bounds, j_pieces, precise_j


def _slope(x: float) -> float:
    return -bessel_j(1, x)


@function(
    pieces=j_pieces(_slope, lambda x: -j1_slope(x)),
    bounds=lambda lower, upper: j_bounds(0, lower, upper),
    lipschitz=0.5818652242816,
    hessian_bound=0.5,
    value_range=(-0.4027593957026, 1),
    derivative=_slope,
    exact=precise(lambda mp, x: precise_j(mp, 0, x), {0: 1}),
    error=J_ERROR,
    relative_error=0,
    derivative_error=J_ERROR,
    derivative_relative_error=0,
)
def j0(x: float) -> float:
    """The Bessel function of the first kind and order 0."""
    return bessel_j(0, x)
