"""A geometric program is convex in its variables' logarithms, once each row is divided by its single term.

The table of rewrites then writes every monomial as exp of a sum of logarithms.
"""

from __future__ import annotations

import math
from dataclasses import replace

from ddlang.compiler.ir.circuit import exponents_of
from ddlang.compiler.ir.draft import Constraint
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, sign_of
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.numerics.tape import PRODUCT, QUOTIENT, VARIABLE
from ddlang.tuning import thresholds

MOST_FACTORS = 1000


def _below_zero(row: Constraint) -> Affine:
    return row.body.scaled(ONE if row.upper is not None else MINUS_ONE)


def _is_posynomial_row(row: Constraint) -> bool:
    """Whether it holds positive terms below a single one, or sets two terms equal."""
    body = _below_zero(row)
    signs = [sign_of(c) for c in (*body.terms.values(), body.constant) if c != 0]
    return all(signs) and signs.count(-1) <= 1 and (len(signs) <= 2 or not row.is_equation)


def is_geometric(rebuild: Rebuild) -> bool:
    draft, costs = rebuild.old, rebuild.old.objective.terms.values()
    return (
        len(draft.variables) > thresholds.TINY_MODEL
        and any(node.operation in (PRODUCT, QUOTIENT) and not node.integral for node in rebuild.bounder.nodes)
        and (len(costs) == 1 or all(sign_of(c) > 0 for c in costs))
        and all(map(_is_posynomial_row, draft.rows))
        and all(
            base.operation == VARIABLE and rebuild.ranges[base][0] > 0
            for body in draft.bodies()
            for term in body.terms
            for base in exponents_of(term, MOST_FACTORS)
        )
    )


class GeometricPrograms(Presolver):
    name = "monomials"

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        self._is_geometric = is_geometric(rebuild)

    def revised(self, row: Constraint) -> list[Constraint] | None:
        """The single term becomes a constant."""
        if not self._is_geometric or row.lower or row.upper:
            return None
        body, rebuild = _below_zero(row), self.rebuild
        single = next((term for term, c in body.terms.items() if sign_of(c) < 0), None)
        if single is None or not rebuild.ranges.get(single, [0])[0] > 0:
            return None
        for base in {base for term in body.terms for base in exponents_of(term, MOST_FACTORS)}:
            rebuild.assume(base, math.ulp(0.0), math.inf)
        circuit, divisor = rebuild.old.circuit, Affine.of(single)
        total = Affine(None, body.terms.pop(single)).add(circuit.divide(Affine(None, body.constant), divisor))
        for term, coefficient in body.terms.items():
            total.add(circuit.divide(Affine.of(term), divisor), coefficient)
        return [replace(row, body=total.scaled(ONE if row.upper is not None else MINUS_ONE))]
