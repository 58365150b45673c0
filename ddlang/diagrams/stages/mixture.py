"""The shortest paths at the best prices, mixed to meet the priced rows, and where their bound falls short."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ddlang.diagrams.stages.arcs import HUGE, SLOPES, Arcs
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.diagrams.stages.pricing import Pricing
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.rounding import INF, TINY

#: A row that the arcs' errors may break is worth at least this share of the objective, whatever its price.
_LEAST_WORTH = 0.05
#: A row's size is at least this share of its largest part.
_LEAST_SIZE = 0.1


class Mixture:
    """Of the cuts that the pricing has left. Its point `x` is indexed by bag and variable."""

    def __init__(self, layout: StageLayout, arcs: Arcs, pricing: Pricing, cuts: int) -> None:
        self._layout, self._arcs, self._prices = layout, arcs, pricing.prices.copy()
        weights = pricing.lp.multipliers[:cuts] + 1e-300 * (np.arange(cuts) == 0)
        used = np.flatnonzero(weights)
        self._weights, self._picks, self._points = (
            weights[used] / weights.sum(),
            pricing.picks[used],
            pricing.points[used],
        )
        lines = arcs.lines[self._picks, : len(self._prices)]
        #: Indexed by path, bag, sum and end.
        self._sums = lines[..., :SLOPES] + lines[..., SLOPES:] @ self._points[..., None]
        self.x: Matrix = self._mean(self._points).clip(self._points.min(axis=0), self._points.max(axis=0))
        self._starts = np.searchsorted(arcs.facts["bag"], np.arange(layout.count))

    def _mean(self, by_path: Any) -> Any:
        return (self._weights @ by_path.reshape(len(by_path), -1)).reshape(by_path.shape[1:])

    def worths(self, scale: float) -> Floats:
        """Of an error in each sum. Arcs that understate a row can hold its price near 0."""
        parts, sides = self._mean(self._sums), self._layout.sum_sides
        least, most = parts.sum(axis=0).T
        sizes = np.abs(np.where(np.isfinite(sides), sides, 0.0)).max(axis=1) + np.abs(
            np.minimum(most, -least)
        )
        # A balance has a side of 0, and its parts cancel.
        sizes = np.maximum(sizes, _LEAST_SIZE * np.abs(parts).max(axis=(0, 2)))
        floors = np.nan_to_num(_LEAST_WORTH * scale / sizes, posinf=0.0)
        return np.asarray(
            np.fmax(np.abs(self._prices), floors * ((most > sides[:, 1]) | (least < sides[:, 0])))
        )

    def loss(self) -> float:
        """After the passes: what the arcs' errors may cost the bound."""
        facts = self._arcs.facts
        errors = facts["error"] * (facts["is_stale"] | (facts["axis"] >= 0))
        nearest = np.minimum.reduceat(facts["excess"] + errors, self._starts)
        return float(np.fmax(nearest, self._mean(errors[self._picks])).clip(max=HUGE).sum())

    @functools.cached_property
    def humps(self) -> Floats:
        """After the passes: each bag's excess at its mixed point. Splits win back about their sum at most."""
        boxes, facts = self._arcs.boxes, self._arcs.facts
        x = self.x[facts["bag"]]
        is_inside = ((boxes[:, 0] <= x) & (x <= boxes[:, 1])).all(axis=1)
        return np.minimum.reduceat(np.where(is_inside, facts["excess"], INF), self._starts)

    def share_above(self, bag: int, axis: int) -> float:
        """Of the paths, those whose variable is above its mean."""
        return float(self._weights @ (self._points[:, bag, axis] > self.x[bag, axis]))

    def blame(self, gap: float) -> Matrix:
        """For each variable, how much the bound owes to mixing distant arcs of its bag."""
        sums = np.where(self._prices > 0, self._sums[..., 0], self._sums[..., 1])
        spread = self._mean(np.nan_to_num(np.abs(sums - self._mean(sums))) @ np.abs(self._prices))
        moves = self._mean(np.abs(self._points - self.x)) / self._layout.widths
        moves *= np.where(self._layout.bags.is_integer, 100, 1)
        moves /= moves.max(axis=1, keepdims=True) + TINY
        return np.asarray(
            (spread * (0.02 + np.minimum(self.humps / (gap + TINY), 1.0)) + 1e-200)[:, None] * moves
        )
