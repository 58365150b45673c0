"""The sparse Jacobian of some nodes of a bounder, and the Hessian of any weighted sum of them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.limits.deadline import in_time
from ddlang.numerics.curvatures import Chain, differentiate
from ddlang.numerics.jit import Floats, Indices
from ddlang.numerics.tape import POWER, PRODUCT, QUOTIENT, SAME, UNARY
from ddlang.tuning import prices

#: The pairs of a node's first and last operand in which it bends.
_BENDS = {
    UNARY: [(0, 0)],
    PRODUCT: [(0, 1), (1, 0)],
    QUOTIENT: [(0, 1), (1, 0), (1, 1)],
    POWER: [(0, 0), (0, 1), (1, 0), (1, 1)],
}
_MOST_ENTRIES = 3_000_000


class TooDense(Exception):
    pass


def _ragged(counts: Any) -> tuple[Any, Any]:
    """For each item of some runs, its run and its place in that."""
    if counts.sum() > _MOST_ENTRIES:
        raise TooDense
    runs = np.repeat(np.arange(len(counts)), counts)
    return runs, np.arange(len(runs)) - (np.cumsum(counts) - counts)[runs]


class SparseDerivatives:
    """Entry k of the Jacobian is at `rows[k]` and `columns[k]`. `pairs` has the Hessian's lower triangle."""

    def __init__(self, bounder: Bounder, outputs: Indices) -> None:
        self._bounder, self.outputs, count = bounder, outputs, bounder.count
        inner = [
            bounder.operands_of(k)[: 1 if node.operation == SAME else None]
            for k, node in enumerate(bounder.nodes)
        ]
        needed = set(outputs.tolist())
        for index in range(len(inner) - 1, count - 1, -1):
            needed.update(inner[index] if index in needed else ())
        places, variables = [{j: j} for j in range(count)], list(range(count))
        steps, terms, firsts = [], [], bounder.tape.nodes["first"].tolist()
        for index in in_time(range(count, len(inner))):
            places.append(own := dict[int, int]())
            for k, operand in enumerate(inner[index] if index in needed else (), firsts[index]):
                steps += [
                    (own.setdefault(j, len(variables) + len(own)), k, source)
                    for j, source in places[operand].items()
                ]
            variables += own
            for a, b in _BENDS.get(bounder.nodes[index].operation, ()) if own else ():
                terms.append((2 * (firsts[index] + a) + b, inner[index][a], inner[index][b]))
            if len(steps) > _MOST_ENTRIES:
                raise TooDense
        self._chain = Chain(*np.array(steps, np.int32).reshape(-1, 3).T.copy())
        sizes, variable_of = np.array([len(own) for own in places]), np.array(variables, int)
        starts, self._seed = np.cumsum(sizes) - sizes, (np.arange(len(variables)) < count).astype(float)
        self.rows, place = _ragged(sizes[outputs])
        self._entries = starts[outputs][self.rows] + place
        self.columns = variable_of[self._entries]
        bend, left, right = np.array(terms, int).reshape(-1, 3).T
        term, place = _ragged(sizes[left] * sizes[right])
        left, right = (
            starts[left][term] + place // sizes[right][term],
            starts[right][term] + place % sizes[right][term],
        )
        is_low = variable_of[left] >= variable_of[right]
        self._bend, self._left, self._right = bend[term][is_low], left[is_low], right[is_low]
        codes, self._slots = np.unique(
            variable_of[self._left] * count + variable_of[self._right], return_inverse=True
        )
        self.pairs = np.divmod(codes, max(count, 1))
        #: The price of a Jacobian and a Hessian.
        self.work = 2 * (prices.CALL + bounder.sweep_work) + prices.NUMBER * (len(steps) + len(self._slots))

    def _at(self, x: Floats, adjoints: Floats) -> tuple[Floats, Floats]:
        tape, gradients = self._bounder.tape, self._seed.copy()
        bends = np.zeros((len(tape.operands) if len(adjoints) else 0, 2))
        differentiate(tape, self._bounder.space, x, self._chain, gradients, adjoints, bends)
        return gradients, bends.ravel()

    def jacobian(self, x: Floats) -> Floats:
        return np.asarray(self._at(x, np.zeros(0))[0][self._entries])

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        gradients, bends = self._at(
            x, np.bincount(self.outputs, weights, len(self._bounder.nodes)).astype(float)
        )
        return np.bincount(
            self._slots,
            bends[self._bend] * gradients[self._left] * gradients[self._right],
            len(self.pairs[0]),
        ).astype(float)
