"""Models without a best value, and models that only look so. Each comment gives the way out, or the bound."""

# ruff: noqa: E501

UNBOUNDED = {
    # x = -1 - 2*pi*k keeps t at -sin(1).
    "in_phase_through_a_row": "var x; var t; minimize -x^2 - t; subject to t == sin(x); subject to exp(1/t) <= 2;",
    # y = 1 makes v = cos(1) - 1, and the objective -sqrt(x*v).
    "row_linear_in_one_variable": "var x in [-inf, 12]; var y integer in [-inf, 1]; var v; minimize -xlogx(y)/2 - x*v*sqrt(y/(x*v)); subject to (y - 1)^2 <= x*x; subject to x*(v + 1) == x*cos(3 - 2*y);",
    "weak_pole": "var x in [0, 2]; minimize -abs(x - 1)^-0.1;",
    "irrational_pole": "var x in [0, 3]; minimize 1/(x^2 - 2) + x;",
    "transcendental_pole": "var x in [0, 3]; var y in [1, 2]; maximize y/(exp(x) - 3)^2;",
    "touching_pole": "var x in [0, 3]; maximize 1/(x^2 - 2*x + 1);",
    "pole_at_a_point": "var x in [-1, 1]; var y in [-1, 1]; minimize log((x - 0.25)^2 + (y + 0.5)^2);",
    "pole_of_a_sine": "var x in [2, 4]; minimize x/sin(x);",
    "pole_behind_a_row": "var x in [0, 3]; var v; minimize 1/v; subject to v == x^3 - 5;",
    "pole_at_a_row": "var x in [0, 1]; var y in [0, 1]; minimize log(x - y) + y; subject to x + y == 0.7;",
    "pole_of_gamma": "var x in [-2.6, -1.5]; minimize gamma(x) + x;",
    "pole_of_atanh": "var x in [0, 2]; maximize atanh(x/1.7);",
    "pole_of_a_scaled_tangent": "var x in [0, 2]; minimize tan(3*x + 0.1);",
    "log_beside_a_root": "var x in [0, 1]; minimize log(x) + sqrt(x) + xlogx(x);",
    "log_of_a_product": "var x in [0, 1]; var y in [0, 1]; minimize log(x*y) + 3*x; subject to x + y >= 0.5;",
    "log_of_log": "var x in [3, inf]; maximize log(log(x));",
    "integer_ray": "var a integer in [0, inf]; var b integer in [0, inf]; maximize a; subject to 11*a - 17*b == 3;",
    "integer_parabola": "var a integer; var b integer; maximize b - a; subject to b == a^2 + 1;",
    "mixed_ray": "var k integer in [0, inf]; var x; maximize x; subject to 0.3*x <= k; subject to k <= 0.3*x + 0.1;",
    "chain_of_definitions": "var x; var u; var v; var w; maximize w; subject to u == 2*x + 0.1; subject to v == exp(u); subject to w == v + sin(u);",
    "hyperbola": "var x in [0, inf]; var y in [0, inf]; maximize x - y; subject to x*y == 3;",
    "above_an_exponential": "var x; var y; maximize x; subject to y >= exp(x);",
    "beside_a_circle": "var x in [-2, 2]; var y in [-2, 2]; var z; minimize z + x + y; subject to x^2 + y^2 == 3;",
    "beside_a_disc": "var x in [-2, 2]; var y in [-2, 2]; var z; minimize z^3 + x + y; subject to x^2 + y^2 <= 3;",
    "beside_a_system": "var x in [0, 3]; var y in [0, 3]; var z; minimize x*z; subject to x^2 + y^2 == 3; subject to exp(x) + y^3 == 5.5;",
    "beside_a_chain_of_roots": "set I = 1..6; var x[I] in [0, 3]; var z; minimize x[6]*z; subject to x[1]^3 + x[1] == 3; subject to r[i in 2..6]: x[i]^3 + x[i] == 1 + x[i - 1]^2;",
    "beside_repeated_balances": "var a in [0, 9]; var b in [0, 9]; var c in [0, 9]; var z; minimize z + a*b; subject to 3*a + 7*b == 1 + c; subject to a - b == 0.01; subject to 4*a + 6*b == 1.01 + c;",
    "beside_an_irrational_bound": "var x in [sqrt(2), 2]; var p in [pi, pi]; var z; minimize x + p*z;",
    "coupled_linear_rows": "var x; var y; var z; maximize z; subject to x + y == z^2; subject to x - y == sqrt(1 + z^2);",
    "narrow_cone": "var x in [0, inf]; var y in [0, inf]; var z in [0, inf]; maximize x + y + z; subject to 0.37*x - 1.1*y <= 2; subject to 1.3*y - 0.7*z <= 1; subject to 0.77*z - 0.481*x <= 5;",
    "scaled_wave": "var x in [0, inf]; minimize x*cos(0.37*x);",
    "wave_in_half_turns": "var x in [0, inf]; maximize x*sin(pi*x);",
    "remainder": "var x in [0, inf]; maximize x; subject to mod(x, 7) <= 2;",
    "staircase": "var x; minimize floor(x/3) + frac(x);",
    "choice": "var x; minimize (x^2 if x <= 1 else 2 - x);",
    "largest": "var x; var y in [0, 1]; maximize max(exp(x), y) + min(x, y);",
    "variable_exponent": "var x in [1, inf]; var y in [0.5, 2]; maximize x^y - y;",
    "tie_of_irrationals": "var x in [0, inf]; var k integer in [0, 9]; maximize x; subject to log(k) == log(3);",
    "wave_in_a_row": "var x in [0, inf]; var y; maximize x; subject to y == tan(x);",
    "softplus": "var x; maximize softplus(x) - x/2;",
}  # fmt: skip

#: By name: the model, and its best value.
BOUNDED = {
    # m*(a - 0.1) is never positive, but it is at the float nearest to 0.1.
    "level_ray": ("var a in [0, 1]; var m in [0, inf]; maximize m*a - 0.1*m + a; subject to a <= 0.1;", 0.1),
    # With u = 1/t it is u/2 + u^2/1000.
    "pinned_row": ("var x in [0, 2]; var t; minimize 1/(2*t) + 0.001/t^2; subject to 2*t == x - 1;", -62.5),
    "level_beside_a_root": ("var a in [0, 2]; var m in [0, inf]; maximize m*(a^2 - 2) + a; subject to a^2 <= 2;", 2**0.5),
    "poles_that_cancel": ("var x in [0, 1]; var y; maximize 1/x - 1/y + x; subject to y == x;", 1),
    "pole_cut_off": ("var x in [0, 1]; minimize log(x); subject to 1e9*x >= 1e-9;", -41.44653167389282),
    "far_peak": ("var x in [0, inf]; maximize x - x^2/1e30;", 2.5e29),
}  # fmt: skip
