"""Keep sums of exponentials in logarithms, where they are convex and do not overflow."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.bounders.bounder import DOWN_LOCK, UP_LOCK, locks_of
from ddlang.compiler.bounders.curvature.rules import Rules
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.logarithms import by_softplus
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import sign_of
from ddlang.compiler.ir.sums import flattened, opened
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.numerics.tape import CONVEX, SAME, UNARY


def _convex_logarithms(draft: Draft) -> set[Node]:
    """The logarithms that are convex in linear terms, whatever the signs of those."""
    logarithms = [guard for guard in draft.circuit.guards if guard.calls("log")]
    logarithms = [
        node for node in logarithms if all(term.operands for term in opened(node.operands[0]).terms)
    ]
    bends = Rules(nodes_under(logarithms), lambda _: False).bends[CONVEX]
    return {
        node
        for node in logarithms
        if node in bends
        and not any(term.operands for one in bends[node].inputs for term in flattened(one).terms)
    }


class ConvexLogarithms(Presolver):
    """With no down lock, softplus is enough. The plain form's exponentials have no upper end."""

    name = "convex logarithms"
    operations = (UNARY, SAME)

    @staticmethod
    def applies(draft: Draft) -> bool:
        return bool(_convex_logarithms(draft))

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        bounder = rebuild.bounder
        locks = locks_of(bounder.limits)
        for node, cost in rebuild.old.objective.terms.items():
            locks[bounder.index[node]] |= UP_LOCK if sign_of(cost) > 0 else DOWN_LOCK
        locks = bounder.locks(locks, np.array([rebuild.ranges[node] for node in bounder.nodes]))
        twins = {node.operands[1] for node in bounder.nodes if node.operation == SAME}
        self._spare = {
            n for n in twins & _convex_logarithms(rebuild.old) if not locks[bounder.index[n]] & DOWN_LOCK
        }

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        if node.operation == SAME:
            return operands[0] if node.operands[1] in self._spare else None
        # As a logarithm it would stay on as a guard.
        return by_softplus(self.circuit, operands[0]) if node in self._spare else None
