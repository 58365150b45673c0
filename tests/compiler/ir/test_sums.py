"""Opening a sum loses none of its terms."""

from fractions import Fraction

from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.sums import opened


def test_an_operand_that_occurs_twice_keeps_both_coefficients():
    circuit, huge = Circuit(), Fraction(10) ** 300
    x = circuit.variable(0)
    product = circuit.node_of(Affine({x: huge}))
    assert opened(circuit.node_of(Affine({x: huge, product: Fraction(2)}))).terms == {product: 3}
