"""A long product of powers is exp of a sum of logarithms, in which each factor is bounded on its own."""

from __future__ import annotations

from ddlang.compiler.ir.circuit import exponents_of
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import readings
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.model.rounded import doubt_of
from ddlang.numerics.tape import PRODUCT, QUOTIENT

#: A shorter one does as well with its products and its tangent planes.
_FEWEST_FACTORS, _MOST_FACTORS = 6, 1000


class Monomials(Presolver):
    name = "monomials"
    operations = (PRODUCT, QUOTIENT)

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        products = [node for node in rebuild.bounder.nodes if node.operation in self.operations]
        self._kept = {operand for node in products for operand in node.operands}
        if len(products) >= _FEWEST_FACTORS - 1:
            self._kept |= rebuild.under_singularities()

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        if node in self._kept or node.integral or not any(one.operands for one in node.operands):
            return None
        exponents, rebuild = exponents_of(node, _MOST_FACTORS), self.rebuild
        if len(exponents) < _FEWEST_FACTORS or not all(
            rebuild.ranges.get(base, [0])[0] > 0 for base in exponents
        ):
            return None
        total = Affine()
        for base, exponent in exponents.items():
            total.add(self.circuit.logarithm(rebuild.values[base]), readings(exponent, doubt_of(exponent)))
        return self.circuit.built_in("exp", total)
