"""Convexity of a sum of terms in a few variables, from an interval Hessian on the cells of a box.

The Hessian is enclosed by the slopes of the gradient. Where those are finite the gradient is continuous, so
a term that is convex on each cell is convex on the box.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.bounders.curvature.apart import Apart
from ddlang.compiler.calculus.derivatives import derivative
from ddlang.compiler.ir.nodes import Affine, nodes_under
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Cube, Flags, Floats, Matrix
from ddlang.tuning import prices

#: Far above the rounding of a small matrix's eigenvalues, where its diagonal is 1.
_MARGIN = 1e-9
#: Where samples lie within each range, and how far the gradient is followed from them.
_SAMPLES, _STEP = (0.1, 0.9), 1e-5


def _are_definite(lower: Cube, upper: Cube) -> Flags:
    """Whether every symmetric matrix between the two is positive definite."""
    lower, upper = np.maximum(lower, lower.swapaxes(1, 2)), np.minimum(upper, upper.swapaxes(1, 2))
    scales, is_diagonal = lower.diagonal(axis1=1, axis2=2) ** -0.5, np.eye(lower.shape[1], dtype=bool)
    scales = scales[:, :, None] * scales[:, None, :]
    lower, upper = lower * scales, np.where(is_diagonal, lower, upper) * scales
    is_usable = (np.abs(lower) + np.abs(upper) < 3).all(axis=(1, 2)) & (lower <= upper).all(axis=(1, 2))
    least = np.linalg.eigvalsh(np.where(np.reshape(is_usable, (-1, 1, 1)), 0.5 * (lower + upper), 0.0))[:, 0]
    return np.asarray(is_usable & (least > 0.5 * (upper - lower).sum(axis=2).max(axis=1) + _MARGIN))


def _halved(lows: Matrix, highs: Matrix, column: int) -> tuple[Matrix, Matrix]:
    low, high, count = lows[:, column], highs[:, column], len(lows)
    middle = np.where((low > 0) & (high > 4 * low), np.sqrt(low) * np.sqrt(high), 0.5 * low + 0.5 * high)
    lows, highs = np.vstack([lows, lows]), np.vstack([highs, highs])
    highs[:count, column] = lows[count:, column] = middle.clip(low, high)
    return lows, highs


class Hessian:
    def __init__(self, term: Apart, clock: Clock) -> None:
        self.term, self._clock = term, clock
        clock.charge(prices.COMPILED_NODE * len(nodes_under([term.node])))

    @np.errstate(all="ignore")
    def likely_side(self, cell: Matrix) -> int:
        """1 if it is convex at the centre and at half of the other samples, -1 if concave, and else 0."""
        bounder, (low, high) = Bounder(self.term.variables, [self.term.node]), cell.T
        steps = np.diag(_STEP * (high - low))

        def side_at(shares: Floats) -> int:
            x = low + shares * (high - low)
            gradients = np.vstack([bounder.gradients_at(y, bounder.roots) for y in (x, *(x + steps))])
            changes = ((gradients[1:] - gradients[0]) @ steps)[None]
            changes = changes + changes.swapaxes(1, 2)
            self._clock.charge(2 * prices.CALL)
            side = 1 if changes[0, 0, 0] > 0 else -1
            return side if _are_definite(side * changes, side * changes)[0] else 0

        if not (side := side_at(np.full(len(low), 0.5))):
            return 0
        others = [side_at(np.array(shares)) for shares in itertools.product(_SAMPLES, repeat=len(low))]
        return side if 2 * others.count(side) >= len(others) else 0

    @functools.cached_property
    def _gradient(self) -> Bounder | None:
        """Its first roots are the partial derivatives. The others are the conditions of those."""
        circuit, variables = self.term.circuit, self.term.variables
        partials = [derivative(circuit, Affine.of(self.term.node), variable) for variable in variables]
        if None in partials:
            return None
        bounder = Bounder(variables, [*map(circuit.node_of, filter(None, partials)), *circuit.guards])
        self._clock.charge(2 * prices.COMPILED_NODE * len(bounder.nodes))
        return bounder

    @np.errstate(all="ignore")
    def proves(self, side: int, cell: Matrix, most_cells: int) -> bool:
        """Whether side*term is convex on the cell. Cells that do not show it are halved."""
        free, lows, highs = np.flatnonzero(cell[:, 0] < cell[:, 1]), cell[None, :, 0], cell[None, :, 1]
        if not len(free) or not np.isfinite(cell).all() or (bounder := self._gradient) is None:
            return False
        while (most_cells := most_cells - len(lows)) >= 0:
            lower, upper, is_defined = bounder.slopes(lows, highs)
            self._clock.charge(3 * prices.CALL + (2 + len(cell)) * len(lows) * bounder.sweep_work)
            lower, upper = (side * ends[:, free][:, :, free] for ends in (lower, upper)[::side])
            is_open = ~(is_defined & _are_definite(lower, upper))
            if not is_open.any():
                return True
            lows, highs = lows[is_open], highs[is_open]
            for column in free.tolist():
                lows, highs = _halved(lows, highs, column)
        return False
