"""A product of powers is exp of a sum of logarithms, in which each factor is bounded on its own.

That pays for a long product. It also makes a geometric program convex, if it is done to every term.
"""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

from ddlang import thresholds
from ddlang.compiler.ir.circuit import as_power, exponents_of
from ddlang.compiler.ir.draft import Constraint
from ddlang.compiler.ir.logarithms import logarithm
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, readings, reciprocal, sign_of, times
from ddlang.compiler.ir.sums import opened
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

    def _merged(self, node: Node, operands: list[Affine]) -> Affine | None:
        """A product or quotient of two exponentials is one."""
        terms = [operand.only_term for operand in operands if operand.constant == 0]
        found = [term for term in terms if term and term[0].calls("exp") and sign_of(term[1])]
        if len(found) < 2:
            return None
        (first, a), (second, b), is_product = *found, node.operation == PRODUCT
        exponent = opened(first.operands[0]).add(opened(second.operands[0]), ONE if is_product else MINUS_ONE)
        return self.circuit.built_in("exp", exponent).scaled(times(a, b if is_product else reciprocal(b)))

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        if node.operation == UNARY and not (self._is_geometric and as_power(node)[0] is not node):
            return None
        if not self._is_geometric and (merged := self._merged(node, operands)):
            return merged
        is_part = node in self._kept or node.integral or not any(one.operands for one in node.operands)
        if is_part and not self._is_geometric:
            return None
        exponents, rebuild = exponents_of(node, _MOST_FACTORS), self.rebuild
        if len(exponents) < _FEWEST_FACTORS and not self._is_geometric:
            return None
        least = min(rebuild.ranges.get(base, [-1])[0] for base in exponents)
        if least <= 0:
            return self._by_its_mean(node, exponents) if least == 0 else None
        total = Affine()
        for base, exponent in exponents.items():
            total.add(logarithm(self.circuit, rebuild.values[base]), readings(exponent, doubt_of(exponent)))
        return self.circuit.built_in("exp", total)

    def _by_its_mean(self, node: Node, exponents: dict[Node, Fraction]) -> Affine | None:
        """Factors that may be 0 have no logarithms. A product to maximize is a power of a concave one."""
        degree, circuit, mean = math.ceil(sum(exponents.values())), self.circuit, Affine(None, ONE)
        is_maximized = sign_of(self.rebuild.old.objective.terms.get(node, ONE)) < 0
        if not is_maximized or degree < 2 or any(e <= 0 or doubt_of(e) for e in exponents.values()):
            return None
        for base, exponent in exponents.items():
            factor = Affine.of(circuit.node_of(self.rebuild.values[base]))
            mean = circuit.multiply(mean, circuit.power(factor, exponent / degree))
        return circuit.power(mean, Fraction(degree))
