"""The rows as they were typed, before any reduction: their residuals and sparse gradients in floats."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.nodes import nodes_under
from ddlang.compiler.ir.scalars import nearest_float
from ddlang.numerics.jit import Floats
from ddlang.numerics.points import sparse_gradients


class TypedRows:
    """The last row is the objective. A gradient's entry k is in row `rows[k]` and variable `columns[k]`."""

    def __init__(self, draft: Draft, bounder: Bounder) -> None:
        self._tape, self._space = bounder.tape, bounder.space
        self._variables = np.array(list(draft.variables), int)
        bodies = draft.bodies()
        self._constants = np.array([nearest_float(body.constant) for body in bodies])
        nodes, seeds, starts = [], [], [0]
        for body in bodies:
            for node in reversed(nodes_under(body.terms)):
                nodes.append(bounder.index[node])
                seeds.append(nearest_float(body.terms[node]) if node in body.terms else 0.0)
            starts.append(len(nodes))
        self._starts, self._nodes = np.array(starts, np.int32), np.array(nodes, np.int32)
        self._seeds = np.array(seeds, float)
        self._is_variable = self._nodes < len(self._variables)
        self.rows = np.repeat(np.arange(len(bodies)), np.diff(self._starts))[self._is_variable]
        self.columns = self._variables[self._nodes[self._is_variable]]

    def at(self, point: Floats) -> tuple[Floats, Floats]:
        """Each row's left side less its right, and the gradients' entries."""
        values, entries = self._constants.copy(), self._seeds.copy()
        sparse_gradients(
            self._tape, self._space, point[self._variables], self._starts, self._nodes, entries, values
        )
        return values, entries[self._is_variable]
