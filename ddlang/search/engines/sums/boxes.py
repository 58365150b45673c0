"""Branch and bound on a sum's coordinates, a batch of boxes at a time."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.sums.exchanges import Exchange, keep_in_order
from ddlang.numerics.sums.curves import INF, TINY, Array
from ddlang.search.engines.sums.bounding import SumBounder, inner_points
from ddlang.tuning import thresholds

#: A batch has this many numbers in each array, which then stays in the processor's cache, and in all nodes.
_ARRAY_ENTRIES, _BATCH_ENTRIES = 24_000, 700_000
#: This share of the open boxes is split at once, so that finding the lowest takes little of the time.
_SHARE_TAKEN = 0.1
#: A logarithm beyond this, or a value beyond this multiple of its size, is as good as infinite.
_LAST_SCALE, _LAST_VALUE = 100.0, 1e5
#: It gives up once this many boxes, and this share of all, have stayed open out there.
_PATIENCE, _SHARE_FAR = 1000, 0.1
#: The columns that follow a box's lower and upper ends. A SPLIT of -1 asks for the next finer table.
BOUND, LEVEL, SPLIT = -3, -2, -1
#: A wide range is measured against this many times the size of the box's values.
_REACH = 8
#: Every coordinate has this share of the blame besides its own, so that each is split in the end.
_LEAST_BLAME = 0.01
#: A box goes to a finer table once grouping has this much of the coordinates' blame, or it is this small.
_GROUPING_BLAME, _SMALL_BOX = 0.4, 0.1
#: A stride toward an infinite end is so many times the finite one. A logarithm's is only once that.
_STRIDE = 3


class Boxes:
    """Every point of the box has a twin, or is itself, in a box that is held or was set aside."""

    def __init__(self, bounder: SumBounder, exchanges: list[Exchange]) -> None:
        lower, upper = bounder.model.lower, bounder.model.upper
        self._bounder, self._exchanges, self._count = bounder, exchanges, len(lower)
        self._entries = min(_ARRAY_ENTRIES, _BATCH_ENTRIES // len(bounder.model.nodes))
        self._lower, self._upper = lower, upper
        self._waiting = np.concatenate([lower, upper, [bounder.model.root.least, 0, 0]])[None]
        self._open, self._bounded = self._waiting[:0], list[Array]()
        self._least_open = self._aside = INF
        self.roomy = thresholds.ROOMY_BYTES // (3 * self._waiting.nbytes)
        #: The bound of the lowest box that could not be split.
        self.stuck = INF
        #: Of the coordinates: those of the best point, if they are larger than the box suggests.
        self.sizes = np.abs(inner_points(lower, upper))
        #: How many boxes have been bounded, and how many of those stayed open at the far end of a range.
        self._done = self._far = 0

    @property
    def bound(self) -> float:
        return min(self._least_open, self._aside, self.stuck, float(self._waiting[:, BOUND].min(initial=INF)))

    @property
    def is_open(self) -> bool:
        return bool(len(self._waiting) or self._least_open < INF)

    def step(self, most: int, target: float) -> tuple[int, Array, Array]:
        """Bound a batch. Returns its size, and the bounds and promising points of those that stay open."""
        if not len(self._waiting):
            self._split_some(target)
        waiting, count = self._waiting, self._count
        if not len(waiting):
            return 0, waiting[:, BOUND], waiting[:, :count]
        level = int(waiting[0, LEVEL])
        size = max(1, min(most, self._entries // self._bounder.levels[level].size))
        size = int((waiting[:size, LEVEL] == level).sum())
        batch = waiting[:size].copy()
        lower, upper = batch[:, :count], batch[:, count:BOUND]
        found = self._bounder.bound(lower, upper, level, target)
        self._waiting = waiting[size:]
        self._done += size
        self._bounder.clock.count("boxes on grouped rows", size * (level < len(self._bounder.levels) - 1))
        batch[:, BOUND] = np.fmax(batch[:, BOUND], found.bounds)
        batch[:, SPLIT] = self._choose(lower, upper, found.blame, level)
        is_open = batch[:, BOUND] < target
        self._aside = min(self._aside, float(batch[~is_open, BOUND].min(initial=INF)))
        self._bounded.append(batch[is_open])
        self._least_open = min(self._least_open, float(batch[is_open, BOUND].min(initial=INF)))
        return size, batch[is_open, BOUND], found.points[is_open]

    def _is_far(self, lower: Array, upper: Array) -> Array:
        """Which ranges are endless, and start so far out that going on would not help."""
        last = np.where(self._bounder.model.is_scale, _LAST_SCALE, _LAST_VALUE * (1 + self.sizes))
        return (upper - lower == INF) & (np.abs(inner_points(lower, upper)) > last)

    def _choose(self, lower: Array, upper: Array, blame: Array, level: int) -> Array:
        """By blame, though a range that is split again and again gives way. Without blame they take turns."""
        end = np.abs(inner_points(lower, upper))
        whole = np.minimum(self._upper - self._lower, _REACH * (1 + end))
        start = np.abs(inner_points(self._lower, self._upper))
        is_endless = upper - lower == INF
        shares = np.where(is_endless, np.minimum(1.0, (1 + start) / (1 + end)), (upper - lower) / whole)
        shares = np.minimum(shares, 1.0)
        total = blame[:, :-1].sum(axis=1, keepdims=True)
        scores = (blame[:, :-1] / (total + TINY) + _LEAST_BLAME) * np.sqrt(np.sqrt(shares))
        # A variable that is fixed at a decimal has a range of two floats.
        scores = np.where(self._is_far(lower, upper) | (np.nextafter(lower, INF) >= upper), -1.0, scores)
        is_last = level == len(self._bounder.levels) - 1
        is_finer = (blame[:, -1] > _GROUPING_BLAME * total[:, 0]) | (
            (total[:, 0] == 0) & (shares.max(axis=1) < _SMALL_BOX)
        )
        return np.where(is_finer & (not is_last), -1, scores.argmax(axis=1))

    def _split_some(self, target: float) -> None:
        boxes, count = np.concatenate([self._open, *self._bounded]), self._count
        is_open = boxes[:, BOUND] < target
        self._aside = min(self._aside, float(boxes[~is_open, BOUND].min(initial=INF)))
        boxes, self._bounded = boxes[is_open], []
        size = self._entries // (2 * self._bounder.levels[0].size)
        size = max(1, min(size, 8 + len(boxes)), int(_SHARE_TAKEN * len(boxes)))
        # Short of room, it takes the boxes that are about to close.
        order = np.argsort(boxes[:, BOUND] * (1 if len(boxes) < self.roomy else -1), kind="stable")
        parents, self._open = boxes[order[:size]], boxes[order[size:]]
        self._least_open = float(self._open[:, BOUND].min(initial=INF))
        finer, parents = parents[parents[:, SPLIT] < 0], parents[parents[:, SPLIT] >= 0]
        finer[:, LEVEL] += 1
        splits, places = parents[:, SPLIT].astype(int), np.arange(len(parents))
        lower, upper = parents[places, splits], parents[places, count + splits]
        cuts = self._cuts(lower, upper, splits)
        is_far = self._is_far(parents[:, :count], parents[:, count:BOUND])
        self._far += int(is_far.any(axis=1).sum())
        can_split = (lower < cuts) & (cuts < upper) & ~is_far[places, splits]
        if self._far > _PATIENCE + _SHARE_FAR * self._done:
            can_split &= ~is_far.any(axis=1)
        self.stuck = min(self.stuck, float(parents[~can_split, BOUND].min(initial=INF)))
        left, right = parents.copy(), parents
        left[places, count + splits], right[places, splits] = cuts, cuts
        children = np.concatenate([left[can_split], right[can_split], finer])
        lower, upper = children[:, :count], children[:, count:BOUND]
        is_dropped = keep_in_order(self._bounder.model, self._exchanges, lower, upper)
        self._bounder.clock.count("boxes out of order", int(is_dropped.sum()))
        children = children[~is_dropped]
        self._waiting = children[np.argsort(children[:, LEVEL], kind="stable")]

    def _cuts(self, lower: Array, upper: Array, splits: Array) -> Array:
        """The middle, or ever longer strides toward an infinite end. A linear parameter needs a sign."""
        end, squares = inner_points(lower, upper), self._bounder.squares
        stride = np.maximum(1.0, np.abs(end)) * np.where(self._bounder.model.is_scale[splits], 1, _STRIDE)
        cuts = end + stride * (1.0 * (upper == INF) - (lower == -INF))
        needs_sign = np.isin(splits, squares.linear if squares else []) & (lower < 0) & (upper > 0)
        return np.where(needs_sign, 0.0, cuts)
