"""Presolvers: reductions and better forms of a draft, one to a file. They import `ir` and `bounders`."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.presolve import kernel_sums
from ddlang.compiler.presolve.choices import Choices
from ddlang.compiler.presolve.coefficients import Coefficients
from ddlang.compiler.presolve.cofactors import Cofactors
from ddlang.compiler.presolve.congruences import Congruences
from ddlang.compiler.presolve.elimination import Elimination
from ddlang.compiler.presolve.expansions import Expansions
from ddlang.compiler.presolve.geometric import GeometricPrograms
from ddlang.compiler.presolve.homogeneous import HomogeneousTerms
from ddlang.compiler.presolve.logarithms import ConvexLogarithms
from ddlang.compiler.presolve.monotone import MonotoneVariables
from ddlang.compiler.presolve.periods import Periods
from ddlang.compiler.presolve.piecewise.presolver import PiecewiseFunctions
from ddlang.compiler.presolve.polynomials import Polynomials
from ddlang.compiler.presolve.quadratics import Quadratics
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.compiler.presolve.rewrites.rewriter import Rewriter
from ddlang.compiler.presolve.rewrites.table import REWRITES
from ddlang.compiler.presolve.whole_terms import WholeTerms
from ddlang.limits.clock import Clock
from ddlang.tuning.techniques import in_use

#: Each inner list shares one rebuilding of the draft. A later one is skipped if none of it applies.
PRESOLVERS: list[list[type[Presolver]]] = [
    # It needs the helpers' rows as they were read.
    [PiecewiseFunctions],
    # Elimination hides which sums are totals.
    [HomogeneousTerms],
    [
        Elimination,
        MonotoneVariables,
        Periods,
        Congruences,
        Coefficients,
        GeometricPrograms,
        Rewriter,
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


def step_names() -> list[str]:
    """The names by which presolve's steps are counted and switched off, in the order of the steps."""
    names = [
        name
        for table in PRESOLVERS
        for kind in table
        for name in ([row.technique for row in REWRITES] if kind is Rewriter else [kind.name])
    ]
    return list(dict.fromkeys([kernel_sums.NAME, *names]))


def rounds_of(draft: Draft, disabled: Collection[str], clock: Clock) -> Iterator[Rebuild]:
    """Each round, once it is finished. There is always a first."""
    for table in PRESOLVERS:
        if (kinds := in_use(table, disabled, draft)) or Elimination in table:
            rebuild = Rebuild(draft, kinds, disabled, clock)
            draft = rebuild.finish()
            yield rebuild
