"""What the best prices say: a bound through each cell, a point, and where the bound falls short."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ddlang import prices
from ddlang.diagrams.blocks.layers import Arcs, Layers
from ddlang.diagrams.blocks.pricing import Pricing, find_prices
from ddlang.numerics.jit import Flags, Floats, Matrix
from ddlang.numerics.rounding import EPSILON, INF, TINY

#: A row that the cells' errors may break is worth at least this share of the objective, whatever its price.
_LEAST_WORTH = 0.05
#: A row's size is at least this share of its largest part.
_LEAST_SIZE = 0.1
#: While the prices move, the errors of a cell in the rows count this many times.
_FORESIGHT = 3.0


class Mixture:
    """The shortest paths at the best prices, mixed so that they meet the coupling rows.

    `extra` says how much longer each arc is than its block's shortest. `x` is indexed by block and variable,
    and is None if a cell is unbounded or a block has none.
    """

    def __init__(self, layers: Layers, arcs: Arcs, pricing: Pricing, goal: float, tolerance: float) -> None:
        self._layers, self._arcs, self.prices = layers, arcs, pricing.prices
        self.bound, self.extra, self.work = INF, np.zeros(len(arcs.blocks)), 8 * prices.CALL
        self.x: Matrix | None = None
        self.worths = np.ones(len(self.prices))
        self._starts = np.flatnonzero(np.diff(arcs.blocks, prepend=-1))
        if len(self._starts) < layers.count:
            return
        lengths = np.zeros(len(arcs.blocks))
        self.bound, cuts = find_prices(arcs, layers.sides, pricing, lengths, goal, tolerance)
        self.work += 2 * prices.FLOP * (cuts + 30) * (arcs.tilts.size + cuts * len(self.prices) ** 2)
        if cuts:
            self.extra = (lengths - pricing.shortest[arcs.blocks]) * (1 - 4 * EPSILON)
            weights = pricing.lp.multipliers[:cuts] + 1e-300 * (np.arange(cuts) == 0)
            used = np.flatnonzero(weights)
            self._weights, self._picked = weights[used] / weights.sum(), arcs.chosen(pricing.picks[used])
            ways = np.where((pricing.trials[used, None, :, None] * self._picked.tilts).sum(axis=2) > 0, -1, 1)
            self._points = np.where(ways < 0, self._picked.cells[:, :, 0], self._picked.cells[:, :, 1])
            #: Indexed by path, block, sum and end.
            self._sums = self._picked.heights + (ways[:, :, None] * self._picked.tilts).sum(3, keepdims=True)
            self.x = self._mean(self._points).clip(self._points.min(axis=0), self._points.max(axis=0))

    def _mean(self, by_path: Any) -> Any:
        return (self._weights @ by_path.reshape(len(by_path), -1)).reshape(by_path.shape[1:])

    def coarse(self, tolerance: float, is_moving: bool) -> Flags:
        """The cells to refine, so that their planes' errors cost the bound no more than the tolerance."""
        arcs, sides = self._arcs, self._layers.sides
        can_split = self._layers.can_split(arcs).any(axis=1)
        if self.x is None:
            is_used = np.isfinite(sides[:, ::-1])
            is_used[0] = True, False
            return np.asarray(can_split & (np.isinf(arcs.heights) & is_used).any(axis=(1, 2)))
        # Cells that flatter a row can hold its price near 0, and their errors would then never count.
        parts = self._mean(self._sums)
        least, most = parts.sum(axis=0).T
        sizes = np.abs(np.where(np.isfinite(sides), sides, 0.0)).max(axis=1) + np.abs(
            np.minimum(most, -least)
        )
        # A balance has a side of 0, and its parts cancel.
        sizes = np.maximum(sizes, _LEAST_SIZE * np.abs(parts).max(axis=(0, 2)))
        floors = np.nan_to_num(_LEAST_WORTH * (abs(self.bound) + tolerance) / sizes, posinf=0.0)
        worths = np.maximum(np.abs(self.prices), floors * ((most > sides[:, 1]) | (least < sides[:, 0])))
        worths[0], self.worths = 1.0, worths
        errors, mixed = self._errors(arcs, worths), self._mean(self._errors(self._picked, worths))
        losses = np.fmax(np.minimum.reduceat(self.extra + errors, self._starts), mixed)
        share = 0.5 * tolerance / len(losses)
        is_coarse = (self.extra < np.minimum(errors, losses[arcs.blocks]) - share) & (
            losses.sum() > tolerance
        )
        if is_moving and is_coarse.any():
            # The cells that other prices would favour hold the prices back, a little in each round.
            doubts = arcs.errors(np.append(0.0, worths[1:]))
            is_coarse |= (self.extra < _FORESIGHT * doubts) & (errors > max(share, 0.3 * np.median(losses)))
        return can_split & is_coarse  # type: ignore[no-any-return]

    def _errors(self, arcs: Arcs, worths: Floats) -> Any:
        """A cell that may be partly infeasible is in doubt by all that its plane varies."""
        widths = arcs.errors(worths)
        if not arcs.is_partial.any():
            return widths
        return widths + 2 * arcs.is_partial * np.abs(self.prices @ arcs.tilts).sum(axis=-1)

    @functools.cached_property
    def humps(self) -> Floats:
        """For each block, the extra length at its mixed point. Splits win back about their sum at most."""
        if self.x is None:
            return np.full(1, INF)
        cells, x = self._arcs.cells, self.x[self._arcs.blocks]
        is_inside = ((cells[:, 0] <= x) & (x <= cells[:, 1])).all(axis=1)
        return np.minimum.reduceat(np.where(is_inside, self.extra, INF), self._starts)

    def parting(self, block: int, axis: int) -> tuple[float, float]:
        """The mean of a variable, and the share of the paths that are above it."""
        assert self.x is not None
        mean = float(self.x[block, axis])
        return mean, float(self._weights @ (self._points[:, block, axis] > mean))

    def blame(self, gap: float) -> Matrix:
        """For each variable, how much the bound owes to mixing distant cells of its block."""
        assert self.x is not None
        sums = np.where(self.prices > 0, self._sums[..., 0], self._sums[..., 1])
        spread = self._mean(np.nan_to_num(np.abs(sums - self._mean(sums))) @ np.abs(self.prices))
        moves = self._mean(np.abs(self._points - self.x)) / self._layers.root_widths
        moves *= np.where(self._layers.is_integer, 100, 1)
        moves /= moves.max(axis=1, keepdims=True) + TINY
        return (spread * (0.02 + np.minimum(self.humps / (gap + TINY), 1.0)) + 1e-200)[:, None] * moves  # type: ignore[no-any-return]
