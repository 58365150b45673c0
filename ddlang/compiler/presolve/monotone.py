"""A variable goes to its bound if no row minds that, and the objective can only gain."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ddlang.compiler.bounders.bounder import TOO_HIGH, TOO_LOW
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import sign_of
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild


class MonotoneVariables(Presolver):
    name = "monotone variables"

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        old, bounder, self._ends = rebuild.old, rebuild.bounder, dict[Node, Affine]()
        held = {node for row in old.rows if row.is_equation for node in row.body.terms}
        candidates = [node for node in old.variables.values() if node not in held and rebuild.uses[node]]
        # The bounder's limits would also hold functions' domains, which a declared end may lie outside.
        cell = np.array([old.bounds[index].floats for index in old.variables])
        if not candidates or (box := bounder.box_over(cell)) is None:
            return
        wishes = np.zeros(len(box), int)
        for node in old.circuit.guards:
            if node in bounder.index and not bounder.was_defined[bounder.index[node]]:
                wishes[bounder.operands_of(bounder.index[node])] = TOO_LOW | TOO_HIGH
        for body, lower, upper in [(old.objective, None, 0), *((r.body, r.lower, r.upper) for r in old.rows)]:
            for node, coefficient in body.terms.items():
                for side, wish in ((upper, 1), (lower, -1)):
                    way = wish * sign_of(coefficient)
                    wishes[bounder.index[node]] |= (
                        0 if side is None else TOO_LOW * (way >= 0) | TOO_HIGH * (way <= 0)
                    )
        wishes = bounder.temptations(wishes, box)
        for node in candidates:
            bounds = old.bounds[node.payload]
            end = {TOO_LOW: bounds.lower, TOO_HIGH: bounds.upper}.get(wishes[bounder.index[node]])
            if isinstance(end, Fraction):
                self._ends[node] = Affine(None, end)
        self.removed = self._ends

    def define(self) -> None:
        self.rebuild.values |= self._ends
        self.rebuild.new.sent_to_bounds.update(node.payload for node in self._ends)
