"""Polynomials in unbounded variables, beside squares that tie those variables to others."""

import pytest

import ddlang

#: The squares can be 0. Then u^6 - 3*u^2 is least at u^2 = 1, and t^4 - c*t^2 at t^2 = c/2, with -c^2/4.
CASES = {
    "var u in [-3, inf]; var v; minimize u^6 - 3*u^2 + (v - u)^2;": -2,
    "var u; var v; var w; maximize -u^4 + 5*u^2 - 2*(v + 3*u - 1)^2 - (w - v)^2;": 25 / 4,
    "var u; var v; minimize (u + v)^4 - 3*(u + v)^2 + (v - u)^2;": -9 / 4,
    "var u; var v; minimize (u - 1)^4 - 3*u^2 + 6*u + (v - u)^2;": 3 - 9 / 4,
    # The best v is -u/2, which leaves u^4 - 1.5*u^2.
    "var u; var v; minimize u^4 - (u - v)^2 + 3*v^2;": -9 / 16,
    "var u; var v; var w; minimize w; subject to u^6 - 3*u^2 + (v - u)^2 + w^2 <= 2;": -2,
}


@pytest.mark.parametrize("text", CASES)
def test_the_highest_power_holds_the_squares_in(text):
    result = ddlang.parse(text).solve(node_limit=5000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(CASES[text], rel=1e-4))
