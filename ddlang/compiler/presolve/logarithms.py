"""Keep gamma in logarithms, where it is convex and does not overflow."""

from __future__ import annotations

from ddlang.compiler.ir.circuit import exponents_of
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.logarithms import logarithm
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.presolve.rebuild import Presolver
from ddlang.numerics.tape import PRODUCT, QUOTIENT, UNARY

_HUGE = 1e100


class Logarithms(Presolver):
    name = "logarithms"
    operations = (UNARY, PRODUCT, QUOTIENT)

    @staticmethod
    def applies(draft: Draft) -> bool:
        return any(node.calls("gamma") for node in draft.circuit.guards)

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        if node.operation == UNARY and not node.calls("log"):
            return None
        circuit, rebuild = self.circuit, self.rebuild
        exponents = exponents_of(node.operands[0] if node.operation == UNARY else node)
        gammas = [
            base for base in exponents if base.calls("gamma") and rebuild.ranges[base.operands[0]][0] > 0
        ]
        if not any(node.operation == UNARY or rebuild.ranges[base][1] > _HUGE for base in gammas):
            return None
        total = Affine()
        for base, exponent in exponents.items():
            if base in gammas:
                total.add(circuit.built_in("lgamma", rebuild.values[base.operands[0]]), exponent)
            elif rebuild.ranges[base][0] > 0 or base.calls("exp"):
                total.add(logarithm(circuit, rebuild.values[base]), exponent)
            else:
                return None
        return total if node.operation == UNARY else circuit.built_in("exp", total)
