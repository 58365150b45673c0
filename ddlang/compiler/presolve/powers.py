"""For a positive base, x^y is exp(y*log(x)). That has linear bounds, where x^y has only a range."""

from __future__ import annotations

from ddlang.compiler.ir.logarithms import logarithm
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.presolve.rebuild import Presolver
from ddlang.numerics.tape import POWER


class Powers(Presolver):
    name = "powers"
    operations = (POWER,)

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        circuit, (base, exponent) = self.circuit, operands
        if exponent.exact_value is not None or not self.rebuild.ranges[node.operands[0]][0] > 0:
            return None
        smooth = circuit.built_in("exp", circuit.multiply(exponent, logarithm(circuit, base)))
        # An integer to an integer's power is exact only as a power.
        is_whole = all(operand.integral for operand in node.operands)
        return circuit.same(circuit.general_power(base, exponent), smooth) if is_whole else smooth
