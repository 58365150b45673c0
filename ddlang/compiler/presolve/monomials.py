"""A product of powers is exp of a sum of logarithms, in which each factor is bounded on its own.

That pays for a long product. It also makes a geometric program convex, if it is done to every term.
"""

from __future__ import annotations

from dataclasses import replace

from ddlang import thresholds
from ddlang.compiler.ir.circuit import as_power, exponents_of
from ddlang.compiler.ir.draft import Constraint
from ddlang.compiler.ir.logarithms import logarithm
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, readings, sign_of
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.model.rounded import doubt_of
from ddlang.numerics.tape import PRODUCT, QUOTIENT, UNARY, VARIABLE

#: A shorter one does as well with its products and its tangent planes.
_FEWEST_FACTORS, _MOST_FACTORS = 6, 1000


def _below_zero(row: Constraint) -> Affine:
    return row.body.scaled(ONE if row.upper is not None else MINUS_ONE)


def _is_posynomial_row(row: Constraint) -> bool:
    """Whether it holds positive terms below a single one, or sets two terms equal."""
    body = _below_zero(row)
    signs = [sign_of(c) for c in (*body.terms.values(), body.constant) if c != 0]
    return all(signs) and signs.count(-1) <= 1 and (len(signs) <= 2 or not row.is_equation)


class Monomials(Presolver):
    name = "monomials"
    operations = (PRODUCT, QUOTIENT, UNARY)

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        products = [node for node in rebuild.bounder.nodes if node.operation in (PRODUCT, QUOTIENT)]
        self._kept = {operand for node in products for operand in node.operands}
        if len(products) >= _FEWEST_FACTORS - 1:
            self._kept |= rebuild.under_singularities()
        self._is_geometric = any(not node.integral for node in products) and self._has_only_posynomials()

    def _has_only_posynomials(self) -> bool:
        draft, ranges = self.rebuild.old, self.rebuild.ranges
        costs = draft.objective.terms.values()
        return (
            len(draft.variables) > thresholds.TINY_MODEL
            and (len(costs) == 1 or all(sign_of(c) > 0 for c in costs))
            and all(map(_is_posynomial_row, draft.rows))
            and all(
                base.operation == VARIABLE and ranges[base][0] > 0
                for body in draft.bodies()
                for term in body.terms
                for base in exponents_of(term, _MOST_FACTORS)
            )
        )

    def revised(self, row: Constraint) -> list[Constraint] | None:
        """The single term becomes a constant."""
        body, circuit = _below_zero(row), self.rebuild.old.circuit
        single = [term for term, c in body.terms.items() if sign_of(c) < 0] if self._is_geometric else []
        has_zero_sides = not (row.lower or row.upper)
        if not (single and has_zero_sides and self.rebuild.ranges.get(single[0], [0])[0] > 0):
            return None
        divisor = Affine.of(single[0])
        total = Affine(None, body.terms.pop(single[0])).add(
            circuit.divide(Affine(None, body.constant), divisor)
        )
        for term, coefficient in body.terms.items():
            total.add(circuit.divide(Affine.of(term), divisor), coefficient)
        return [replace(row, body=total.scaled(ONE if row.upper is not None else MINUS_ONE))]

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        if node.operation == UNARY and not (self._is_geometric and as_power(node)[0] is not node):
            return None
        is_part = node in self._kept or node.integral or not any(one.operands for one in node.operands)
        if is_part and not self._is_geometric:
            return None
        exponents, rebuild = exponents_of(node, _MOST_FACTORS), self.rebuild
        is_short = len(exponents) < _FEWEST_FACTORS and not self._is_geometric
        if is_short or not all(rebuild.ranges.get(base, [0])[0] > 0 for base in exponents):
            return None
        total = Affine()
        for base, exponent in exponents.items():
            total.add(logarithm(self.circuit, rebuild.values[base]), readings(exponent, doubt_of(exponent)))
        return self.circuit.built_in("exp", total)
