"""Keep sums of exponentials in logarithms, where they are convex and do not overflow."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.bounders.bounder import TOO_HIGH, TOO_LOW, wishes_of
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.logarithms import by_softplus
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import sign_of
from ddlang.compiler.ir.sums import flattened
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.numerics.tape import SAME, UNARY, VARIABLE


def _is_log_sum_exp(node: Node) -> bool:
    """Whether it is the logarithm of a sum of exponentials of linear terms."""
    return node.calls("log") and all(
        (term.calls("exp") or term.calls("cosh"))
        and all(one.operation == VARIABLE for one in flattened(term.operands[0]).terms)
        for term in flattened(node.operands[0]).terms
    )


class ConvexLogarithms(Presolver):
    """Where only low values flatter, softplus is enough. The plain form's exponentials have no upper end."""

    name = "convex logarithms"
    operations = (UNARY, SAME)

    @staticmethod
    def applies(draft: Draft) -> bool:
        return any(map(_is_log_sum_exp, draft.circuit.guards))

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        bounder = rebuild.bounder
        wishes = wishes_of(bounder.limits)
        for node, cost in rebuild.old.objective.terms.items():
            wishes[bounder.index[node]] |= TOO_LOW if sign_of(cost) > 0 else TOO_HIGH
        wishes = bounder.temptations(wishes, np.array([rebuild.ranges[node] for node in bounder.nodes]))
        twins = [node.operands[1] for node in bounder.nodes if node.operation == SAME]
        self._spare = {n for n in twins if _is_log_sum_exp(n) and not wishes[bounder.index[n]] & TOO_HIGH}

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        if node.operation == SAME:
            return operands[0] if node.operands[1] in self._spare else None
        # As a logarithm it would stay on as a guard.
        return by_softplus(self.circuit, operands[0]) if node in self._spare else None
