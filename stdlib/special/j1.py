"""Bessel's function of the first kind and order 1."""

from ddlang import function

from .._exact import precise
from ._bessel import J_ERROR, bessel_j, j1_slope, j_bounds, j_pieces, precise_j

_PEAK = 0.5818652242816


@function(
    pieces=j_pieces(j1_slope, lambda x: -j1_slope(x) / x - (1 - 1 / x / x) * bessel_j(1, x)),
    bounds=lambda lower, upper: j_bounds(1, lower, upper),
    lipschitz=0.5,
    hessian_bound=0.425,
    value_range=(-_PEAK, _PEAK),
    derivative=j1_slope,
    exact=precise(lambda mp, x: precise_j(mp, 1, x), {0: 0}),
    error=J_ERROR,
    relative_error=0,
    derivative_error=2 * J_ERROR,
    derivative_relative_error=0,
)
def j1(x: float) -> float:
    """The Bessel function of the first kind and order 1."""
    return bessel_j(1, x)
