"""The trees of some ensembles, laid out on one grid: their bound, a good cell, and where to split."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ddlang.diagrams.marginals import LARGEST_MESSAGE, LEAVES_SEEN, Forest, average_marginals, make_scratch
from ddlang.functions.ensembles import Leaves
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Indices, Matrix
from ddlang.numerics.rounding import INF, WHOLE_LIMIT
from ddlang.numerics.sums.lazy import loaded
from ddlang.tuning import prices

#: The kernel's unit is 2 to minus this power of the total size of the values, which leaves room for its sums.
_BITS = 34
#: A sweep must close this share of the gap, or a split is the better buy.
_LEAST_GAIN, _MOST_SWEEPS = 0.01, 200
_DESCENT_ROUNDS = 3
_LEAF_PRICE = 2.5e-8
#: Between these total sizes, messages fit single precision.
_LEAST_SIZE, _MOST_SIZE = 1e-30, 1e30
#: Values are lowered by this share of the unit, which is far more than their few roundings.
_MARGIN = 0.01
#: Each threshold counts as a jump of this share of the size, so that one is chosen where all trees agree.
_LEAST_JUMP = 1e-9


class Member(NamedTuple):
    """An ensemble times a weight, with the axis of each of its arguments."""

    leaves: Leaves
    weight: float
    axes: list[int]


class Averaged(NamedTuple):
    bound: float
    messages: Any
    #: By axis and cell: about how far the bound would rise there. It is infinite where the cutoff is passed.
    regrets: Matrix


class Grid:
    """Tables by axis and cell are padded to one width, with cells whose `lows` are above their `highs`."""

    def __init__(self, members: Sequence[Member], count: int, clock: Clock) -> None:
        self._clock, cuts = clock, [set[float]() for _ in range(count)]
        for member in members:
            for axis, own in zip(member.axes, member.leaves.cuts, strict=True):
                cuts[axis].update(own)
        self._cuts = [np.array(sorted(own)) for own in cuts]
        self._width = 1 + max(map(len, cuts))
        self.lows, self.highs = np.full((count, self._width), INF), np.full((count, self._width), -INF)
        for axis, line in enumerate(self._cuts):
            self.lows[axis, : len(line) + 1] = [-INF, *np.nextafter(line, INF)]
            self.highs[axis, : len(line) + 1] = [*line, INF]
        firsts, lasts = np.concatenate([self._boxes(member) for member in members], axis=2)
        is_start = [np.isin(np.arange(len(one.leaves.values)), one.leaves.starts) for one in members]
        # A leaf may be out of reach where two arguments are one.
        is_kept = (firsts <= lasts).all(axis=0)
        trees = (np.cumsum(np.concatenate(is_start)) - 1)[is_kept]
        self._firsts, self._lasts = firsts[:, is_kept], lasts[:, is_kept]
        self._values = np.concatenate([one.weight * one.leaves.values for one in members])[is_kept]
        self._forest = self._segments(trees)
        self._scratch = make_scratch(self._forest, self._width)
        self._axis_of = np.repeat(np.arange(count), np.ptp(self._forest.segment_starts, axis=1))
        #: The sum is never larger.
        self.size = float(np.maximum.reduceat(np.abs(self._values), self._forest.leaf_starts[:-1]).sum())
        self.no_messages = np.zeros(len(self._axis_of), np.float32)
        clock.charge(20 * prices.NUMBER * self._firsts.size)

    def _boxes(self, member: Member) -> Any:
        """The first and last cells of its leaves on this grid."""
        leaves, ends = member.leaves, np.array([[0] * len(self._cuts), [*map(len, self._cuts)]], np.int32)
        boxes = ends[:, :, None].repeat(len(leaves.values), axis=2)
        for axis, cuts, firsts, lasts in zip(
            member.axes, leaves.cuts, leaves.firsts, leaves.lasts, strict=True
        ):
            places = np.array([-1, *np.searchsorted(self._cuts[axis], [*cuts, INF])])
            boxes[0, axis] = np.maximum(boxes[0, axis], places[firsts] + 1)
            boxes[1, axis] = np.minimum(boxes[1, axis], places[lasts + 1])
        return boxes

    def _segments(self, trees: Any) -> Forest:
        """Leaves tile the grid, so a segment starts where a leaf does. Keys go by axis, tree and cell."""
        count, width = trees[-1] + 1, self._width + 1
        lines = (np.arange(len(self._cuts))[:, None] * count + np.arange(count + 1)) * width
        bases = lines[:, trees]
        keys = np.unique(bases + self._firsts)
        stops = np.append(keys[1:] % width, 0)
        tables = (
            np.searchsorted(trees, np.arange(count + 1)),
            np.searchsorted(keys, lines),
            keys % width,
            np.where(stops > 0, stops, self._width),
            np.searchsorted(keys, bases + self._firsts),
            np.searchsorted(keys, bases + self._lasts + 1),
        )
        return Forest(*(np.ascontiguousarray(table, np.int32) for table in tables))

    def averaged(self, costs: Matrix, messages: Any, cutoff: float) -> Averaged | None:
        """Bound the sum plus a cost for each axis's cell. A cell that costs infinity is left out.

        Values and costs may be off by a few roundings. None if numbers are too large to add exactly.
        """
        size = self.size + float(np.abs(costs).max(axis=1, where=costs < INF, initial=0.0).sum())
        if not _LEAST_SIZE < size < _MOST_SIZE:
            return None
        unit, scratch = 2.0 ** (math.ceil(math.log2(size)) - _BITS), self._scratch
        values, cells = (np.floor(numbers / unit - _MARGIN) for numbers in (self._values, costs))
        sent, ceiling = np.rint(messages.astype(float) / unit), float(np.ceil(min(cutoff, 2 * size) / unit))
        scratch.tallies[:] = 0
        loaded(average_marginals)
        bound = average_marginals(
            self._forest, scratch, values, cells, sent, ceiling, _LEAST_GAIN, _MOST_SWEEPS
        )
        self._clock.charge(2 * prices.CALL + _LEAF_PRICE * scratch.tallies[LEAVES_SEEN])
        if 8 * scratch.tallies[LARGEST_MESSAGE] * self._forest.segment_starts.size > WHOLE_LIMIT:
            return None
        return Averaged(bound * unit, (sent * unit).astype(np.float32), scratch.regrets * unit)

    def descended(self, cells: Indices, costs: Matrix) -> Indices:
        """Move to the best cell along one axis at a time."""
        firsts, lasts, cells = self._firsts, self._lasts, cells.copy()
        is_off = (firsts > cells[:, None]) | (lasts < cells[:, None])
        misses, width = is_off.sum(axis=0), self._width + 1
        for axis in [*range(len(cells))] * _DESCENT_ROUNDS:
            misses -= is_off[axis]
            near = np.flatnonzero(misses == 0)
            rises = np.bincount(firsts[axis, near], self._values[near], width)
            rises -= np.bincount(lasts[axis, near] + 1, self._values[near], width)
            cells[axis] = (np.cumsum(rises[:-1]) + costs[axis]).argmin()
            is_off[axis] = (firsts[axis] > cells[axis]) | (lasts[axis] < cells[axis])
            misses += is_off[axis]
        self._clock.charge(
            _DESCENT_ROUNDS * (0.5 * prices.CALL * len(cells) + 0.3 * prices.NUMBER * firsts.size)
        )
        return cells

    def best_cut(self, messages: Any, is_open: Any) -> tuple[int, int] | None:
        """An axis, and the last cell before a cut among the open ones. Messages jump where trees disagree."""
        starts, axes = self._forest.cell_starts[1:], self._axis_of[1:]
        first, last = is_open.argmax(axis=1), self._width - 1 - is_open[:, ::-1].argmax(axis=1)
        is_inside = (starts > first[axes]) & (starts <= last[axes]) & is_open.any(axis=1)[axes]
        if not is_inside.any():
            return None
        jumps = np.abs(np.diff(messages.astype(float)))[is_inside] + _LEAST_JUMP * self.size + 1e-300
        weights = np.bincount((axes * self._width + starts)[is_inside], jumps, is_open.size).reshape(
            is_open.shape
        )
        totals = np.cumsum(weights[axis := int(weights.sum(axis=1).argmax())])
        return axis, int(np.searchsorted(totals, 0.5 * totals[-1])) - 1
