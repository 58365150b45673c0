"""t*(a/t + f(x/t)) is a + t*f(x/t). The last is a perspective, which is as convex as f where t > 0."""

from __future__ import annotations

from ddlang.compiler.bounders.convexity import perspective_of
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.presolve.rebuild import Presolver
from ddlang.numerics.tape import PRODUCT, QUOTIENT


class Perspectives(Presolver):
    name = "perspectives"
    operations = (PRODUCT,)

    @staticmethod
    def applies(draft: Draft) -> bool:
        return any(node.operation == QUOTIENT for node in draft.circuit.guards)

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        circuit = self.circuit
        for factor, other in operands, operands[::-1]:
            if not factor.terms or not any(term.operands for term in other.terms):
                continue
            t = circuit.node_of(factor)
            tops = {
                term: term.operands[0]
                for term in other.terms
                if term.operation == QUOTIENT and term.operands[1] is t
            }
            if all(term in tops or perspective_of(t, term) is not None for term in other.terms):
                total = factor.scaled(other.constant)
                for term, c in other.terms.items():
                    total.add(
                        Affine.of(tops[term])
                        if term in tops
                        else circuit.multiply(Affine.of(t), Affine.of(term)),
                        c,
                    )
                return total
        return None
