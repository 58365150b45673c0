"""(k*x + r)/x is also k + r/x, in which x occurs once."""

from __future__ import annotations

from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.sums import ratio_of_terms
from ddlang.compiler.presolve.rebuild import Presolver
from ddlang.numerics.tape import QUOTIENT


class Quotients(Presolver):
    name = "quotients"
    operations = (QUOTIENT,)

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        top, bottom = operands
        if (ratio := ratio_of_terms(top, bottom)) is None:
            return None
        plain, rest = (self.circuit.divide(one, bottom) for one in (top, top.minus(bottom.scaled(ratio))))
        return self.circuit.same(plain, rest.add(Affine(None, ratio)))
