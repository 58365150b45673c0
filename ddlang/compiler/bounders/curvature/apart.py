"""A term as a function of its inputs alone, which is what its curvature speaks of."""

from __future__ import annotations

from collections.abc import Sequence

from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.numerics.tape import SAME


class Apart:
    """A copy with continuous inputs. It has no second forms, which may hold only at feasible points."""

    def __init__(self, total: Affine, inputs: Sequence[Node]) -> None:
        self.circuit = circuit = Circuit()
        self.variables = [circuit.variable(k) for k in range(len(inputs))]
        values = {node: Affine.of(variable) for node, variable in zip(inputs, self.variables, strict=True)}
        inner, needed = (
            [node for node in nodes_under(total.terms, values) if node not in values],
            {*total.terms},
        )
        for node in reversed(inner):
            needed.update(node.operands[: 1 if node.operation == SAME else None] if node in needed else ())
        for node in filter(needed.__contains__, inner):
            if node.operation == SAME:
                values[node] = values[node.operands[0]]
            else:
                values[node] = circuit.like(node, [values[operand] for operand in node.operands])
        self.node = circuit.node_of(circuit.copy(total, values))
