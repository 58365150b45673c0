"""Tiny models of kinds that solvers get wrong. Each optimum, or infimum, is derived, and no solver's."""

# One model to a line, however long.
# ruff: noqa: E501

from math import atan, cos, e, exp, log, pi, sin, sqrt

import mpmath

X = "var x;"
XY = "var x; var y;"
#: A spike that no sample finds. Its tip is sharp, so that a smooth term does not move it.
SPIKE = "relu(90 - 1e6*abs(x - 2.3))"


def within(lower, upper, names="x"):
    return "".join(f"var {name} in [{lower}, {upper}];" for name in names)


#: By name: the model and its optimal value.
OPTIMAL = {
    # Poles.
    "pole_at_the_far_side": (within(0, 4) + "minimize 1/x + x;", 2),
    "pole_inside_even": (within(-3, 2) + "minimize 1/x^2 + x^2;", 2),
    "pole_cut_off_by_a_row": (within(-2, 2) + "minimize 1/x; subject to x^2 >= 0.25;", -2),
    "pole_limited_by_a_row": (within(-2, 2) + "minimize x^2; subject to 1/x <= -4; subject to 1/x >= -8;", 1 / 64),
    "pole_of_tan": (within(1, 2) + "minimize tan(x)^2;", sin(1) ** 2 / cos(1) ** 2),
    "tan_beyond_its_pole": (within(1, 4) + "minimize x; subject to tan(x) <= -1;", pi / 2),
    "pole_squashed": (within(-1, 1) + "minimize atan(1/x);", -pi / 2),
    "pole_between_integers": ("var k integer in [-5, 5]; minimize 1/(k - 0.5);", -2),
    "pole_at_an_integer": ("var k integer in [-5, 5]; minimize 1/(k - 2);", -1),
    "gamma_at_integers": ("var k integer in [-5, 5]; minimize gamma(k) + k;", 2),
    "gamma_at_half_integers": ("var k integer in [-6, 3]; minimize gamma(k + 0.5);", -2 * sqrt(pi)),
    "reciprocal_gamma": (within(-0.5, 3) + "maximize 1/gamma(x);", 1 / 0.8856031944108887),
    "pole_on_a_diagonal": (within(0, 1, "xy") + "minimize 1/(x - y)^2;", 1),
    "removable_pole": (within(-1, 3) + "minimize (x^2 - 1)/(x - 1);", 0),
    "sinc": (within(1, 20) + "minimize sin(x)/x;", cos(4.493409457909064)),
    # Jumps.
    "floor_at_its_step": (within(0, 3) + "minimize x - 2*floor(x);", -3),
    "ceil_just_past_its_step": (within(0, 2.5) + "minimize x - 2*ceil(x);", -4),
    "sign_at_zero": (within(-1, 1) + "minimize (sign(x) - 0.2)^2;", 0.04),
    "round_at_a_half": (within(-0.5, 0.4) + "minimize round(x);", -1),
    "floor_of_decimals": ("var k integer in [1, 30]; minimize k; subject to floor(0.1*k) >= 3;", 30),
    "floor_at_a_third": (within(0, 1) + "minimize 3*x - floor(3*x) + (x - 0.3)^2;", 1 / 900),
    "mod_of_decimals": ("var k integer in [1, 9]; minimize mod(k, 0.3) + k/100;", 0.03),
    "mod_by_a_variable": ("var k integer in [2, 12]; minimize mod(91, k) + k/100;", 0.07),
    "fmod_below_zero": (within(-7, 7) + "minimize fmod(x, 3);", -3),
    "floor_of_a_root": ("var k integer in [1, 50]; minimize k - 14*floor(sqrt(k));", -49),
    "floor_of_a_logarithm": ("var k integer in [1, 1000]; maximize floor(log10(k)) - k/1e6;", 2.999),
    "equal_to_a_step": (within(-9, 9) + "maximize x; subject to floor(x) == 2;", 3),
    "floor_less_itself": (within(0, 100) + "minimize floor(x) - x;", -1),
    "nonzero_of_a_difference": (within(0, 3, "xy") + "minimize nonzero(x - y) + (x - 1)^2 + (y - 2)^2;", 0.5),
    "nonzero_at_a_decimal": (within(0, 3) + "minimize nonzero(x - 0.5) + x;", 0.5),
    # Open domains and their edges.
    "infimum_at_an_open_end": (within(-1, 1) + "minimize x + 0*log(x);", 0),
    "entropy_at_zero": (within(0, 1) + "maximize xlogx(x) - x;", 0),
    "x_log_x": (within(0, 2) + "minimize x*log(x);", -1 / e),
    "x_to_the_x_below_zero": (within(-2.5, 2) + "minimize x^x;", -1),
    "domain_of_one_point": (within(-5, 5) + "minimize x + sqrt(-(x - 1)^2);", 1),
    "domains_that_touch": (within(-5, 5) + "minimize sqrt(x - 2) + sqrt(2 - x) + x;", 2),
    "domain_in_two_parts": (within(-3, 2) + "minimize sqrt(x^2 - 1) + x/10;", -0.1),
    "edge_of_a_disc": (within(-2, 2, "xy") + "minimize sqrt(1 - x^2 - y^2) + x + y;", -sqrt(2)),
    "arcsine_edge": (X + "maximize asin(x) + acosh(x);", pi / 2),
    "centropy_corner": (within(0, 1, "xy") + "minimize centropy(x, y);", -1 / e),
    "negative_base_whole_exponents": (within(0.5, 3.5) + "minimize (-2)^x;", -8),
    "zero_to_a_variable": (within(-1, 1) + "maximize 0^x + x/2;", 1),
    "cube_root_below_zero": (within(-8, 8) + "minimize cbrt(x) + x^(1/3);", 0),
    # Zero times infinity.
    "zero_times_a_free_variable": (X + within(0, 0, "y") + "minimize x*y + (x - 1)^2;", 0),
    "binary_times_a_free_variable": (X + "var b binary; minimize (x - 3)^2 + b; subject to x*(1 - b) == 0;", 1),
    "zero_times_a_pole": (within(0, 1) + "var b binary; minimize b/x + x - 3*b;", -1),
    "product_of_half_lines": (within(0, "inf", "xy") + "minimize x + y; subject to x*y >= 4;", 4),
    # Overflow inside a finite expression.
    "logistic_overflow": (within(-2000, 2000) + "minimize 1/(1 + exp(x)) + (x/1000 - 1)^2;", 0),
    "log_of_exp": (within(0, 1000) + "maximize log(1 + exp(x)) - x/2;", 500),
    "underflow_in_a_log": (within(-900, 0) + "minimize log(exp(x));", -900),
    "huge_constants_cancel": (within(1, 2) + "minimize 1e200*x*1e200/1e300/1e100;", 1),
    "huge_constant_calls": (within(1, 2) + "minimize x + 1/exp(1000) + tanh(exp(800));", 2),
    "double_exponential": (within(-3, 30) + "minimize exp(exp(x)) - exp(1)*x;", e),
    "high_power": (within(-9, 9) + "minimize x^400 - 400*x;", -399),
    "huge_optimum": (within(0, 700) + "maximize exp(x);", exp(700)),
    "huge_chain": (within(1, 4, "xyz") + f"maximize 1e260*(x*y + y*z + {SPIKE});", 1e260 * (2.3 * 4 + 16 + 90)),
    "huge_row_in_a_chain": (within(1, 4, "xyz") + f"maximize x*y + y*z + {SPIKE}; subject to 1e250*x*y + y >= 1;", 2.3 * 4 + 16 + 90),
    # Huge arguments to periodic functions, and huge integers.
    "sine_far_out": (within("1e9", "1e9 + 7") + "minimize sin(x);", -1),
    "sine_on_a_huge_range": (within("1e20", "1e22") + "minimize sin(x);", -1),
    "sine_of_a_huge_point": (within("1e22", "1e22") + "minimize sin(x);", float(mpmath.sin(10**22))),
    "sine_of_huge_multiples": (
        "var k integer in [1, 6]; minimize sin(1e15*k);",
        min(float(mpmath.sin(10**15 * k)) for k in range(1, 7)),
    ),
    "sine_of_many_integers": ("var k integer in [0, 400]; minimize sin(k);", min(map(sin, range(401)))),
    "mod_far_out": ("var k integer in [1e12, 1e12 + 5]; minimize mod(k, 7);", 1),
    # Bad scaling.
    "tiny_row": (within(0, 9) + "minimize x; subject to 1e-12*x >= 3e-12; subject to x^2 >= 9;", 3),
    "huge_equation": (within(0, 9) + "minimize x; subject to 1e13*x^2 == 2e13;", sqrt(2)),
    "huge_row": (within(0, 9, "xy") + "minimize x + y; subject to 1e18*x*y >= 4e18;", 4),
    "mixed_row": (within(0, 1) + within(0, "1e15", "y") + "minimize 2*x + y/1e14; subject to x + y/1e14 >= 3;", 3),
    "big_m": (within(0, 9) + "var b binary; minimize 5*b - x; subject to x <= 1e12*b;", -4),
    "tiny_box": (within("1e-12", "3e-12") + "minimize (1e12*x - 2)^2 + 1;", 1),
    "far_box": (within("1e9", "1e9 + 1") + "minimize (x - 1e9 - 0.25)^2 + 1;", 1),
    "huge_box": (within("-1e300", "1e300") + "minimize (x - 3)^2 + abs(x);", 2.75),
    "nearly_parallel_rows": (XY + "minimize y; subject to y >= 1e-7*x + 1; subject to y >= 2 - 1e-7*x;", 1.5),
    "large_constant_objective": (XY + "minimize x + y - 1e16; subject to x + 2*y >= 3; subject to 2*x + y >= 3;", 2 - 1e16),
    # Free and half-bounded variables.
    "free_parabola": (X + "minimize x^2 - 6*x;", -9),
    "free_quartic": (X + "minimize x^4 - 8*x^2;", -16),
    "free_quadratic_form": (XY + "minimize x^2 + x*y + y^2 - 3*x;", -3),
    "free_rosenbrock": (XY + "minimize 100*(y - x^2)^2 + (1 - x)^2;", 0),
    "free_far_optimum": (X + "minimize abs(x - 1e12) + 1;", 1),
    "free_exponential": (X + "minimize exp(x) - 2*x;", 2 - 2 * log(2)),
    "free_infimum": (X + "minimize exp(x);", 0),
    "free_arctangent": (X + "maximize atan(x);", pi / 2),
    "free_bump": (X + "maximize x/(1 + x^2);", 0.5),
    "free_on_a_circle": (XY + "maximize x*y; subject to x^2 + y^2 == 2;", 1),
    "free_on_a_hyperbola": (XY + "minimize x^2 + y^2; subject to x*y == 3;", 6),
    "free_integer": ("var k integer; minimize (k - 2.4)^2;", 0.16),
    "free_integers_on_a_line": ("var i integer; var j integer; minimize i^2 + j^2; subject to 3*i + 5*j == 1;", 5),
    "free_and_unused": (X + within(0, 1, "y") + "minimize y^2 - y;", -0.25),
    "free_minimax": (X + "minimize max(x - 1, 3 - 2*x, x/2);", 0.6),
    "free_absolute_values": (XY + "minimize abs(x - y) + abs(x + y - 2) + abs(x - 4);", 3),
    "free_coupled_quartics": (XY + "minimize x^4 + y^4 - 4*x*y;", -2),
    "free_pell": ("var i integer in [1, inf]; var j integer in [1, inf]; minimize i; subject to i^2 - 2*j^2 == 1;", 3),
    "free_discs_that_touch": (XY + "minimize x; subject to (x - 1)^2 + y^2 <= 1; subject to (x + 1)^2 + y^2 <= 1;", 0),
    "half_lines_and_poles": (within(0, "inf", "xy") + "minimize x*y + 1/x + 1/y;", 3),
    "half_line_log": (within(0, "inf") + "minimize x - 3*log(x);", 3 - 3 * log(3)),
    "half_line_root": (within(0, "inf") + "minimize x - 4*sqrt(x);", -4),
    "half_line_gamma": (within(0, "inf") + "minimize gamma(x);", 0.8856031944108887),
    "half_line_ratio": (within(1, "inf") + "maximize log(x)/x;", 1 / e),
    "half_line_atan": (within("-inf", 1) + "maximize atan(x) + x;", atan(1) + 1),
    # No objective, no rows, linear rows alone, fixed variables alone.
    "no_objective": (within(-3, 3, "xy") + "subject to x^2 + y^2 == 4; subject to x*y == 1;", 0),
    "no_objective_free": (XY + "subject to exp(x) + y == 5; subject to x - y^3 == 1;", 0),
    "no_objective_no_rows": (X + "var k integer in [2.5, 7];", 0),
    "no_variables": ("minimize 2 + sin(1);", 2 + sin(1)),
    "constant_objective": (within(0, 1) + "maximize 7; subject to x^2 >= 0.5;", 7),
    "linear_free": (XY + "minimize x + y; subject to x + 2*y >= 3; subject to 2*x + y >= 3;", 2),
    "linear_decimals_free": (XY + "minimize 0.1*x + 0.1*y; subject to 0.3*x + 0.7*y >= 1; subject to 0.7*x + 0.3*y >= 1;", 0.2),
    "linear_flat_ray": (XY + "minimize x - y; subject to x - y >= 1;", 1),
    "linear_flat_ray_twice": (XY + "var z; minimize x - z; subject to x - y >= 1; subject to y - z >= 1; subject to x - z <= 9;", 2),
    "linear_repeated_equations": (XY + "minimize x; subject to x + y == 2; subject to 2*x + 2*y == 4; subject to y <= 5;", -3),
    "linear_knapsack": ("var i integer in [0, 9]; var j integer in [0, 9]; maximize 5*i + 8*j; subject to 3*i + 5*j <= 19;", 31),
    "fixed_only": (within(2, 2) + within(0.1, 0.1, "y") + "minimize x^y; subject to x*y == 0.2;", 2**0.1),
    "fixed_at_pi": (within("pi", "pi") + "minimize cos(x);", -1),
    "fixed_by_rows": (XY + "minimize x*y; subject to x + y == 0.3; subject to x - y == 0.1;", 0.02),
    "fixed_at_a_jump": (within(0.3, 0.3) + "minimize floor(10*x) + ceil(10*x);", 6),
    # Indicators and guards.
    "indicator_on_a_free_variable": (X + "var b binary; minimize (x - 5)^2 + 3*(1 - b); subject to b == 1 => x <= 4;", 1),
    "indicator_on_zero": (within(0, 9) + "var b binary; minimize x + 2*b; subject to b == 0 => x >= 3;", 2),
    "indicator_equation": (XY + "var b binary; minimize x^2 + (y - 2)^2 - b; subject to b == 1 => y == x + 1;", -0.5),
    "indicator_both_ways": (X + "var b binary; minimize abs(x - 0.4); subject to b == 1 => x >= 1; subject to b == 0 => x <= -1;", 0.6),
    "indicator_keeps_the_domain": (within(-4, 4) + "var b binary; minimize x + b; subject to b == 1 => sqrt(x) >= 1;", 0),
    "indicator_that_cannot_hold": (within(0, 1) + "var b binary; maximize b + x; subject to b == 1 => x^2 >= 2;", 1),
    "indicator_alone_bounds": (X + "var b binary; maximize x; subject to b == 1 => x <= 3; subject to b == 0 => x <= 5;", 5),
    "guard_in_an_unused_argument": (within(-4, 4) + "def first(a, b) = a; minimize first(x, sqrt(x - 1));", 1),
    "guard_times_zero": (within(-4, 4) + "minimize x + 0*asin(x);", -1),
    "guard_to_the_zero": ("var k integer in [0, 3]; minimize k + log(k)^0;", 2),
    "guard_of_a_defined_variable": (within(-3, 3) + "var y; minimize x; subject to y == sqrt(x + 1);", -1),
    "factor_that_may_be_zero": (within(0, 2) + "var v; minimize x + x*v; subject to x*v == x^2 - 2*x;", -0.25),
    "factor_that_must_be_zero": (within(0, 2) + "var v; minimize x + x*v; subject to x*v == x^2;", 0),
    "factor_that_must_not_be_zero": ("var k integer in [0, 3]; var v; minimize k + k*v; subject to k*v == k^2 + 1;", 3),
}  # fmt: skip

#: The same, for models whose gap is closed slowly or not at all. Whatever is said of them must be true.
HARD = {
    "sinc_over_its_hole": (within(-10, 10) + "minimize sin(x)/x;", cos(4.493409457909064)),
    "sinc_at_its_hole": (within(-10, 10) + "maximize sin(x)/x;", 1),
    "ratio_at_the_origin": (within(0, 1, "xy") + "maximize x*y/(x + y);", 0.5),
    "share_at_the_origin": (within(0, 1, "xy") + "maximize x/(x + y) - x;", 1),
    "floor_at_a_decimal_bound": (within(0, 0.3) + "maximize floor(10*x);", 3),
    "x_to_the_x": (within(0, 2) + "minimize x^x;", exp(-1 / e)),
    "decay_beats_growth": (within(0, "inf") + "maximize x*exp(-x);", 1 / e),
    "root_times_log": (within(0, 1) + "minimize sqrt(x)*log(x);", -2 / e),
    "ratio_of_overflows": (within(700, 900) + "maximize exp(x)/(1 + exp(x)) + x/900;", 2),
    "ratio_of_gammas": (within(100, 300) + "maximize gamma(x + 1)/gamma(x);", 300),
    "sine_of_a_reciprocal": (within(0, 1) + "minimize sin(1/x) + x;", -1),
    "sine_of_a_free_variable": (X + "minimize sin(x) + cos(x);", -sqrt(2)),
    "growth_times_decay_on_a_line": (X + "minimize x*exp(x);", -1 / e),
    "lennard_jones_from_zero": (within(0, 3) + "minimize 1/x^12 - 2/x^6;", -1),
    "overflows_that_cancel": (within(0, 1000) + "maximize exp(x)*exp(-x) + x;", 1001),
    "steep_root_at_a_decimal": (within(0, 1) + "minimize (x - 0.3)^0.1;", 0),
    "large_offset": (within(-1, 1) + "minimize (x + 1e8)^2 - 1e16 - 2e8*x;", 0),
}  # fmt: skip

INFEASIBLE = {
    "outside_every_domain": within(-3, 0) + "minimize log(x);",
    "only_a_pole": within(2, 2) + "minimize 1/(x - 2);",
    "only_poles": "var k integer in [-9, 0]; minimize gamma(k);",
    "in_the_hole_of_a_pole": within(-1, 1) + "subject to abs(1/x) <= 0.5;",
    "reciprocal_of_zero": within(-9, 9) + "subject to 1/x == 0;",
    "between_two_steps": X + "subject to floor(x) == 0.5;",
    "beyond_a_range": X + "subject to sin(x) >= 1.001;",
    "negative_square": XY + "subject to x^2 + y^2 <= -0.001;",
    "disjoint_discs": XY + "subject to x^2 + y^2 <= 1; subject to (x - 1.5)^2 + (y - 1.5)^2 <= 1;",
    "parity": "var i integer; var j integer; subject to 2*i + 4*j == 7;",
    "no_square_root": "var k integer; subject to k^2 == 50;",
    "linear_free": XY + "subject to x + y >= 2; subject to x + y <= 1;",
    "linear_cycle": XY + "var z; subject to x - y >= 1; subject to y - z >= 1; subject to z - x >= 1;",
    "linear_cycle_of_decimals": XY + "subject to 0.1*x - 0.3*y >= 1; subject to 0.9*y - 0.3*x >= 1;",
    "fixed_only": within(1, 1, "xy") + "subject to x + y == 3;",
    "both_indicators": within(0, 1) + "var b binary; subject to b == 1 => x >= 2; subject to b == 0 => x <= -1;",
    "with_an_unbounded_objective": XY + "minimize y; subject to x^2 <= -1;",
    "zero_factor": within(0, 0) + "var v; subject to x*v == 1;",
    "linear_cycle_with_a_ray": XY + "minimize x + y; subject to x - y >= 1; subject to y - x >= 1; subject to x + 2*y <= 1;",
    "linear_cycle_in_a_huge_box": within("-1e12", "1e12", "xyz") + "subject to x - y >= 1; subject to y - z >= 1; subject to z - x >= 1;",
}  # fmt: skip

UNBOUNDED = {
    "linear": X + "minimize x;",
    "linear_ray": XY + "maximize x + y; subject to x - y <= 1; subject to y - 2*x <= 1;",
    "integer": "var k integer; minimize 3*k;",
    "gentle_slope": X + "minimize 1e-12*x;",
    "cubic": X + "minimize x^3 + 100*x^2;",
    "saddle": XY + "minimize x*y;",
    "along_a_parabola": XY + "maximize x; subject to y >= x^2;",
    "pole": within(-1, 1) + "minimize 1/x;",
    "pole_at_a_decimal": within(0, 1) + "minimize 1/(x - 0.3);",
    "pole_of_tan": within(1, 2) + "maximize tan(x);",
    "pole_on_a_diagonal": within(0, 1, "xy") + "minimize 1/(x - y);",
    "oscillating": X + "minimize x*sin(x);",
    "root": within(0, "inf") + "maximize sqrt(x);",
    "log_at_zero": within(0, 1) + "minimize log(x);",
    "log_far_out": within(1, "inf") + "minimize -log(x);",
    "log_far_below": within("-inf", -1) + "minimize -log(-x);",
    "switched_off": X + "var b binary; maximize x; subject to b == 1 => x <= 3;",
    "zero_factor": within(0, 1) + "var v; maximize v; subject to x*v == x;",
}

#: No float comes near the infimum. By name: the model, its infimum, and what the message must say.
OPEN = {
    "weak_pole": (within(0, 2) + "minimize -abs(x - 1)^-0.1;", None, r"power at <model>:1:\d+ .*x = 1"),
    "jump_at_no_float": (within(0, 1) + "minimize nonzero(3*x - 1);", 0, r"nonzero at <model>:1:\d+ .*x = 0.333"),
    "integer_that_is_no_float": (
        "var k integer in [9007199254740990, 9007199254741000]; minimize abs(k - 9007199254740995);", 0, "k = ",
    ),
    "objective_beyond_floats": (within(800, 900) + "minimize exp(x);", 1.79e308, r"exp at <model>:1:\d+"),
}  # fmt: skip
