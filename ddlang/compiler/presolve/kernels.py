"""The many Gaussian kernels of a fitted model share one square of each variable, once theirs are expanded."""

from __future__ import annotations

from fractions import Fraction

from ddlang.compiler.ir.circuit import as_power
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import nearest_float, times
from ddlang.compiler.ir.sums import opened
from ddlang.compiler.presolve.rebuild import Presolver
from ddlang.numerics.tape import UNARY, VARIABLE

_TWO = Fraction(2)
#: With fewer kernels, the tight ranges of their own squares are worth more.
_FEWEST = 24
#: Expanded terms that are larger than this cancel too much in the exponent.
_LARGEST_TERM = 40


def _squares(exponent: Affine) -> dict[Node, Affine]:
    """Each square of one shifted variable, with its base."""
    bases = {node: opened(node.operands[0]) for node in exponent.terms if as_power(node)[1] == 2}
    return {
        node: base
        for node, base in bases.items()
        if base.only_term and base.only_term[0].operation == VARIABLE and base.constant
    }


class GaussianKernels(Presolver):
    name = "Gaussian kernels"
    operations = (UNARY,)

    @staticmethod
    def applies(draft: Draft) -> bool:
        nodes = nodes_under(node for body in draft.bodies() for node in body.terms)
        return (
            sum(node.calls("exp") and len(_squares(opened(node.operands[0]))) > 1 for node in nodes)
            >= _FEWEST
        )

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        if not node.calls("exp"):
            return None
        exponent, rebuild = operands[0].minus(Affine()), self.rebuild
        for square, base in _squares(exponent).items():
            ((x, slope),), weight = base.terms.items(), exponent.terms[square]
            reach = max(map(abs, rebuild.ranges[rebuild.old.variables[x.payload]]))
            size = max(abs(nearest_float(slope)) * reach, abs(nearest_float(base.constant)))
            if abs(nearest_float(weight)) * size * size <= _LARGEST_TERM:
                del exponent.terms[square]
                exponent.add(self.circuit.power(Affine.of(x), _TWO), times(weight, times(slope, slope)))
                exponent.add(Affine({x: times(_TWO, slope)}, base.constant), times(weight, base.constant))
        return None if exponent.terms == operands[0].terms else self.circuit.like(node, [exponent])
