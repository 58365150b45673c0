"""Presolvers: reductions and better forms of a draft, one to a file. They import `ir` and `bounders`."""

from __future__ import annotations

from ddlang.compiler.presolve.choices import Choices
from ddlang.compiler.presolve.coefficients import Coefficients
from ddlang.compiler.presolve.cofactors import Cofactors
from ddlang.compiler.presolve.congruences import Congruences
from ddlang.compiler.presolve.elimination import Elimination
from ddlang.compiler.presolve.expansions import Expansions
from ddlang.compiler.presolve.factors import CommonFactors
from ddlang.compiler.presolve.kernels import GaussianKernels
from ddlang.compiler.presolve.logarithms import ConvexLogarithms, Logarithms
from ddlang.compiler.presolve.monomials import Monomials
from ddlang.compiler.presolve.monotone import MonotoneVariables
from ddlang.compiler.presolve.periods import Periods
from ddlang.compiler.presolve.perspectives import Perspectives
from ddlang.compiler.presolve.polynomials import Polynomials
from ddlang.compiler.presolve.powers import Powers
from ddlang.compiler.presolve.quadratics import Quadratics
from ddlang.compiler.presolve.quotients import Quotients
from ddlang.compiler.presolve.ratios import Ratios
from ddlang.compiler.presolve.rebuild import Presolver
from ddlang.compiler.presolve.whole_terms import WholeTerms

#: Each inner list shares one rebuilding of the draft. A later one is skipped if none of it applies.
PRESOLVERS: list[list[type[Presolver]]] = [
    [
        Elimination,
        MonotoneVariables,
        Periods,
        Congruences,
        Coefficients,
        Logarithms,
        Perspectives,
        Ratios,
        Quotients,
        Powers,
        Monomials,
        GaussianKernels,
        CommonFactors,
        Expansions,
        Quadratics,
        Polynomials,
    ],
    # An equation hides which way a term is pushed, until it is eliminated.
    [Cofactors, ConvexLogarithms],
    [WholeTerms],
    # Another rebuilding would open its partial sums.
    [Choices],
]
