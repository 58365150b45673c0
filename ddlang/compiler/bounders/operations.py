"""Single operations of a tape, each on operands that are given and not computed."""

from __future__ import annotations

from collections.abc import Sequence

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.nodes import Node
from ddlang.numerics.jit import Floats
from ddlang.numerics.tape import VARIABLE


class Operations:
    def __init__(self, bounder: Bounder, indices: Sequence[int]) -> None:
        nodes = [bounder.nodes[index] for index in indices]
        operands = list(dict.fromkeys(operand for node in nodes for operand in node.operands))
        inputs = {node: Node(VARIABLE, (), k, k, False, None) for k, node in enumerate(operands)}
        roots = [
            Node(node.operation, tuple(map(inputs.__getitem__, node.operands)), node.payload, k, False, None)
            for k, node in enumerate(nodes, len(inputs))
        ]
        self._operands = [bounder.index[operand] for operand in operands]
        self._bounder = Bounder(list(inputs.values()), roots)

    def at(self, values: Floats) -> Floats:
        """What each would be, if its operands had these of the tape's values."""
        return self._bounder.values_at(values[self._operands])[self._bounder.roots]
