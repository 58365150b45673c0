"""Every rewrite of a pattern, one to a row. The first row that fits an operation is the one applied.

Each row claims that where its condition holds and the pattern's operands are defined, the pattern and the
result are defined at the same points and equal there. A property test holds every row to that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ddlang.compiler.presolve.rewrites import finders as find
from ddlang.compiler.presolve.rewrites.finders import Match, Site
from ddlang.numerics.tape import LINEAR, POWER, PRODUCT, QUOTIENT, UNARY


class Rewrite(NamedTuple):
    """`sum` and `prod` run over the letters that stand for lists. A bar parts two spellings of a pattern."""

    #: Its name in --stats and --disable.
    technique: str
    pattern: str
    result: str
    #: Gives the letters wherever the pattern occurs and the rewrite would pay.
    finder: Callable[[Site], Iterator[Match]]
    #: The operations at which to look. LINEAR stands for some terms of a sum.
    operations: tuple[int, ...]
    #: Signs of letters, which must hold at every feasible point. Only a number can be asked to be `!= 0`.
    condition: str = ""
    #: Whether the pattern stays, with the result as a second form.
    is_twin: bool = False


_MONOMIALS = (PRODUCT, QUOTIENT, UNARY)

# fmt: off
REWRITES = [
    # Gamma overflows long before its logarithm does, and that is convex.
    Rewrite("logarithms", "log(prod(gamma(u)^g)*prod(x^e))", "sum(g*lgamma(u)) + sum(e*log(x))",
            find.logarithm_of_gammas, (UNARY,), "u > 0, x > 0"),
    Rewrite("logarithms", "prod(gamma(u)^g)*prod(x^e)", "exp(sum(g*lgamma(u)) + sum(e*log(x)))",
            find.huge_gammas, (PRODUCT, QUOTIENT), "u > 0, x > 0"),
    # Both are huge where u is, and their difference is not.
    Rewrite("logarithms", "sum(w*(lgamma(u + 1) - lgamma(u)))", "sum(w*log(u))",
            find.rising_factorials, (LINEAR,)),
    # A rate is then a difference of concave functions of linear ones.
    Rewrite("logarithms", "log(c + p*(a/b))", "log(c*b + p*a) - log(b)",
            find.log_of_ratio, (UNARY,), "b > 0"),
    Rewrite("logarithms", "log2(c + p*(a/b))", "log2(c*b + p*a) - log2(b)",
            find.log2_of_ratio, (UNARY,), "b > 0"),
    Rewrite("logarithms", "log1p(c + p*(a/b))", "log((c + 1)*b + p*a) - log(b)",
            find.log1p_of_ratio, (UNARY,), "b > 0"),
    # t*f(x/t) is a perspective, which is as convex as f.
    Rewrite("perspectives", "t*(c + sum(p*(a/t)) + sum(q*f))", "c*t + sum(p*a) + sum(q*(t*f))",
            find.perspective, (PRODUCT,)),
    # The log mean is 0/0 along a whole line, but a function of a/b at one point only.
    Rewrite("ratios", "(p*a + q*b)/(k*log(a/b)) | (p*a + q*b)/(k*(log(a) - log(b)))",
            "b*((p*(a/b) + q)/(k*log(a/b)))", find.log_mean, (QUOTIENT,)),
    Rewrite("ratios", "k*log(a/b)/(p*a - p*b) | k*(log(a) - log(b))/(p*a - p*b)",
            "((p*(a/b) - p)/(k*log(a/b)))^-1/b", find.inverse_log_mean, (QUOTIENT,), "k != 0"),
    # x then occurs once.
    Rewrite("quotients", "(k*x + r)/x", "k + r/x", find.linear_fraction, (QUOTIENT,), is_twin=True),
    # The result has linear bounds, where x^y has only a range. But only a power keeps integers exact.
    Rewrite("powers", "x^y", "exp(y*log(x))", find.power_of_integers, (POWER,), "x > 0", is_twin=True),
    Rewrite("powers", "x^y", "exp(y*log(x))", find.variable_power, (POWER,), "x > 0"),
    Rewrite("monomials", "p*exp(a)*(q*exp(b))", "p*q*exp(a + b)", find.two_exponentials, (PRODUCT,)),
    Rewrite("monomials", "p*exp(a)/(q*exp(b))", "p/q*exp(a - b)", find.two_exponentials, (QUOTIENT,)),
    # Each factor is then bounded on its own, and a geometric program is convex.
    Rewrite("monomials", "prod(x^e)", "exp(sum(e*log(x)))", find.long_monomial, _MONOMIALS, "x > 0"),
    # Factors that may be 0 have no logarithms. A product to maximize is a power of a concave one.
    # A quotient is left, as its divisor may cancel, and would no longer be kept from 0.
    Rewrite("monomials", "prod(x^e)", "prod(x^(e/d))^d", find.maximized_monomial, (PRODUCT,),
            "x >= 0, e > 0, d > 0"),
    # The many kernels of a fitted model then share one square of each variable.
    Rewrite("Gaussian kernels", "exp(r + sum(w*(s*x + c)^2))", "exp(r + sum(w*s*s*x^2 + w*c*(2*s*x + c)))",
            find.gaussian_kernel, (UNARY,)),
    # The result shows its curvature.
    Rewrite("expansions", "x*(c + sum(w*(x/k)^e))", "c*x + sum(w*k*(x/k)^(e + 1))",
            find.times_own_powers, (PRODUCT,), "e > 0"),
    Rewrite("common factors", "(k*u + r)*log(u)", "k*xlogx(u) + r*log(u)", find.entropy, (LINEAR,)),
    # Where f is a function of the x, the result has fewer occurrences of it.
    Rewrite("common factors", "sum(w*(f*x))", "f*sum(w*x)", find.common_factor, (LINEAR,)),
    # Where m is unbounded and the bracket is a row's slack, only the result has a known sign.
    Rewrite("common factors", "c*m + sum(w*(m*x))", "m*(c + sum(w*x))", find.multiplied_slack, (LINEAR,)),
]
# fmt: on
