"""A presolved draft as one tape, with the way back to the problem's variables."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.draft import Draft, primitive_part
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.presolve.postsolve import Postsolve
from ddlang.numerics.jit import Floats
from ddlang.numerics.tape import VARIABLE


class Layout:
    """`count` is the problem's number of variables. The tape's are those numbered `free`.

    `constraints` has the rows and bounds behind each node's limit.
    """

    def __init__(self, draft: Draft, count: int) -> None:
        self.draft = draft
        objective, self.lattice = _objective_node(draft)
        limits, self.constraints = draft.limits()
        roots = [node for node in limits if node.operation != VARIABLE] + [objective]
        self.bounder = Bounder.of(roots, limits)
        self.objective = self.bounder.index[objective]
        self.free: list[int] = self.bounder.variable_numbers.tolist()
        #: For each of the problem's variables: its limits if it is neither on the tape nor removed.
        self.unused_ranges = np.tile([-math.inf, math.inf], (count, 1))
        for index, node in draft.variables.items():
            if node in limits and node not in self.bounder.index:
                self.unused_ranges[index] = limits[node]
        self._unused_values = np.clip(0.0, *self.unused_ranges.T)
        self.postsolve = Postsolve(draft.history.frames)

    def full_point(self, point: Floats) -> Floats:
        """Every variable of the problem, from the tape's."""
        full: Floats = self._unused_values.copy()
        full[self.bounder.variable_numbers] = point
        self.postsolve.at(full)
        return full


def _objective_node(draft: Draft) -> tuple[Node, tuple[Fraction, Fraction] | None]:
    """The node, and (offset, step) if it can only take the values offset + k*step."""
    objective, circuit = draft.objective, draft.circuit
    part, factor = primitive_part(objective)
    if objective.terms and isinstance(factor, Fraction) and isinstance(objective.constant, Fraction):
        inner = circuit.node_of(part)
        if inner.integral:
            return circuit.node_of(Affine({inner: factor}, objective.constant)), (
                objective.constant,
                abs(factor),
            )
    return circuit.node_of(objective), None
