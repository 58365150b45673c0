"""A sum of a and b with a function of a/b is b times a function of a/b alone, as the log mean is."""

from __future__ import annotations

from fractions import Fraction

from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import ONE, ZERO, Scalar, sign_of
from ddlang.compiler.ir.sums import flattened
from ddlang.compiler.presolve.rebuild import Presolver
from ddlang.numerics.tape import QUOTIENT


def _combination(total: Affine, a: Affine, b: Affine) -> tuple[Scalar, Scalar] | None:
    """p and q with total = p*a + q*b."""
    rows = [(a.constant, b.constant, total.constant)]
    rows += [
        (a.terms.get(node, ZERO), b.terms.get(node, ZERO), total.terms.get(node, ZERO))
        for node in a.terms | b.terms
    ]
    for (a1, b1, t1), (a2, b2, t2) in ((first, second) for first in rows[:4] for second in rows[:4]):
        if isinstance(determinant := a1 * b2 + -(a2 * b1), Fraction) and determinant:
            p, q = (t1 * b2 + -(t2 * b1)) * (1 / determinant), (a1 * t2 + -(a2 * t1)) * (1 / determinant)
            return (
                (p, q)
                if total.minus(a.scaled(p)).minus(b.scaled(q)).exact_value == 0 and p != 0 != q
                else None
            )
    return None


class Ratios(Presolver):
    name = "ratios"
    operations = (QUOTIENT,)

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        """It is for a logarithm over a difference, or the reverse, which is 0/0 along a whole line."""
        circuit = self.circuit
        for place in range(2):
            if (found := self._ratio_in(operands[place])) is not None:
                a, b, factor = found
                sums = [flattened(circuit.node_of(one)) for one in (operands[1 - place], a, b)]
                if (weights := _combination(*sums)) is not None:
                    ratio = Affine.of(circuit.node_of(circuit.divide(a, b)))
                    line = ratio.scaled(weights[0]).add(Affine(None, weights[1]))
                    mean = circuit.divide(line, circuit.built_in("log", ratio).scaled(factor))
                    return (
                        circuit.multiply(b, mean) if place else circuit.divide(circuit.power(mean, -ONE), b)
                    )
        return None

    @staticmethod
    def _ratio_in(total: Affine) -> tuple[Affine, Affine, Scalar] | None:
        """a, b and k, if it is k*log(a/b) or k*(log(a) - log(b))."""
        terms = list(total.terms.items())
        if total.constant != 0 or not terms or not all(node.calls("log") and sign_of(c) for node, c in terms):
            return None
        inner = [node.operands[0] for node, _ in terms]
        if len(terms) == 2 and terms[0][1] == -terms[1][1]:
            return Affine.of(inner[0]), Affine.of(inner[1]), terms[0][1]
        if len(terms) == 1 and inner[0].operation == QUOTIENT:
            return Affine.of(inner[0].operands[0]), Affine.of(inner[0].operands[1]), terms[0][1]
        return None
