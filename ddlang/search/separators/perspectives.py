"""Perspective cuts: a line around f(u), times t >= 0, bounds t*f(u). It is linear where t*u is."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ddlang.compiler.bounders.bounder import DOWN_LOCK, UP_LOCK
from ddlang.compiler.ir.scalars import ZERO, float_above, float_below
from ddlang.diagrams.cuts import Separation
from ddlang.numerics.envelopes import POINT, SLOPE, supporting_lines
from ddlang.numerics.jit import Indices, Matrix
from ddlang.numerics.rounding import EPSILON
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Separator
from ddlang.search.relaxation.safe_cuts import safe_cut
from ddlang.tuning import prices

#: A line that touches further out has coefficients too unlike for an LP.
_FARTHEST = 1e5


class _Perspective(NamedTuple):
    """`nodes` are the product, t, and the other terms of t*u, which has `weights` within these bounds."""

    call: int
    nodes: Indices
    weights: Matrix


def _perspectives(relaxation: Relaxation) -> Iterator[_Perspective]:
    index = relaxation.context.program.index
    for product, t, call, scaled in relaxation.curvatures.perspectives:
        weights = {product: ZERO, t: ZERO} | scaled.terms
        ends = [(float_below(weight), float_above(weight)) for weight in weights.values()]
        yield _Perspective(index[call], np.array([index[node] for node in weights], np.int32), np.array(ends))


class PerspectiveCuts(Separator):
    name = "perspective cuts"
    is_eager = True
    paying_share = 0.005

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return bool(relaxation.curvatures.perspectives)

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._terms = list(_perspectives(relaxation))
        self._calls = np.array([term.call for term in self._terms], np.int32)
        self._operands = [self.program.bounder.operands_of(term.call)[0] for term in self._terms]
        self.slots = 4 * len(self._terms)

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        values, lines, cuts = node.point.values, np.zeros((len(self._terms), 6)), []
        products, factors = values[[term.nodes[:2] for term in self._terms]].T
        scaled = np.array([term.weights[:, 0] @ values[term.nodes] for term in self._terms])
        lines[:, POINT] = scaled / np.maximum(factors, np.maximum(1e-9, np.abs(scaled) / _FARTHEST))
        supporting_lines(
            self.program.tape, self._calls, node.box[self._operands][:, None].repeat(2, axis=1), lines
        )
        for sign, side, lock in ((-1.0, 2, UP_LOCK), (1.0, 3, DOWN_LOCK)):
            excess = sign * (products - lines[:, SLOPE] * scaled - lines[:, side] * factors)
            for k in np.flatnonzero(excess > 1e-5 * (1e-1 + np.abs(products))).tolist():
                _, nodes, weights = self._terms[k]
                if self.relaxation.locks[nodes[0]] & lock:
                    own = np.zeros((len(nodes), 1))
                    own[:2, 0] = sign, -sign * lines[k, side]
                    tilts = np.sort(-sign * lines[k, SLOPE] * weights)
                    ends = (
                        own + tilts + [-1, 1] * (4 * EPSILON * (np.abs(own) + np.abs(tilts))) * (tilts != 0)
                    )
                    cuts.append(
                        safe_cut(
                            nodes, ends, 0.0, node.box, values, "a line around a function, times a factor"
                        )
                    )
        self.context.clock.charge(prices.CALL * (2 + 0.1 * len(lines) + 2 * len(cuts)))
        yield Separation([cut for cut in cuts if cut], False)
