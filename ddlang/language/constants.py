"""The values of expressions that hold no variable."""

from __future__ import annotations

from ddlang.model.digits import Value
from ddlang.model.exact import Undefined, evaluate
from ddlang.model.graph import Expression, Operator


class Constants:
    """Each node is evaluated once, so a chain of constants that build on each other takes linear time."""

    def __init__(self) -> None:
        self._known: dict[Expression, Value] = {}

    def value(self, root: Expression) -> Value:
        """A Fraction if that is exact, else an mpf. Where there is none, the `Undefined` that says why."""
        known, pending = self._known, [root]
        while pending:
            node = pending.pop()
            if node in known:
                continue
            if missing := [operand for operand in node.operands if operand not in known]:
                pending += [node, *missing]
            else:
                known[node] = _apply(node, [known[operand] for operand in node.operands])
        return known[root]


def _apply(node: Expression, operands: list[Value]) -> Value:
    for operand in operands:
        if isinstance(operand, Undefined):
            return operand
    slots = tuple(Expression(Operator.VARIABLE, (), i, None, i) for i in range(len(operands)))
    try:
        return evaluate(Expression(node.operator, slots, node.payload, node.position, len(slots)), operands)
    except Undefined as fault:
        return fault
