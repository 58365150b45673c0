"""A model's rows and their sparse gradients in floats, straight from the model as typed."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.audit.literal import LiteralTape
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Floats, Indices
from ddlang.numerics.points import sparse_gradients
from ddlang.numerics.tape import Tape, make_workspace

#: Each row lists the nodes under it. Rows that share too many would list the tape this many times over.
_MOST_LISTINGS = 10
#: Each level of nesting takes as long as listing this many nodes.
_A_LEVEL = 300


class TooEntangled(Exception):
    pass


def _nodes_under(tape: Tape, outputs: Indices) -> tuple[Indices, Indices]:
    """Pairs of an output's number and a node that it needs, by output and then with the last node first."""
    size, firsts = len(tape.nodes), tape.nodes["first"]
    counts, total = tape.nodes["last"] - firsts, 0
    rows, nodes = np.arange(len(outputs)), outputs
    levels = [rows * size + (size - 1 - nodes)]
    while len(nodes):
        widths = counts[nodes]
        if (total := total + widths.sum() + _A_LEVEL) > _MOST_LISTINGS * (size + 10 * _A_LEVEL):
            raise TooEntangled
        entries = np.repeat(firsts[nodes] - np.cumsum(widths) + widths, widths) + np.arange(widths.sum())
        levels.append(_distinct(np.repeat(rows, widths) * size + (size - 1 - tape.operands["node"][entries])))
        rows, nodes = levels[-1] // size, size - 1 - levels[-1] % size
    keys = _distinct(np.concatenate(levels))
    return (keys // size).astype(np.int32), (size - 1 - keys % size).astype(np.int32)


def _distinct(keys: Indices) -> Indices:
    keys = np.sort(keys)
    return np.asarray(keys[np.diff(keys, prepend=-1) != 0])


class LiteralRows:
    """As `TypedRows`, but with nothing compiled."""

    def __init__(self, problem: Problem) -> None:
        literal = LiteralTape(problem)
        self._tape, self._space = literal.tape, make_workspace(literal.tape)
        rows, self._nodes = _nodes_under(literal.tape, literal.outputs)
        self._starts = np.searchsorted(rows, np.arange(len(literal.outputs) + 1)).astype(np.int32)
        self._seeds = (self._nodes == literal.outputs[rows]).astype(float)
        self._is_variable = self._nodes < len(problem.variables)
        self.rows, self.columns = rows[self._is_variable], self._nodes[self._is_variable]

    def at(self, point: Floats) -> tuple[Floats, Floats]:
        values, entries = np.zeros(len(self._starts) - 1), self._seeds.copy()
        sparse_gradients(self._tape, self._space, point.copy(), self._starts, self._nodes, entries, values)
        return values, entries[self._is_variable]


class Uncompiled:
    """What polishing needs of a program."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.typed = problem, LiteralRows(problem)
