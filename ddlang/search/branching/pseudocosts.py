"""Reliability branching, after Achterberg, Koch and Martin: pseudo-costs that start from strong branching.

Fractional integers are split first, and then the operands of violated operations.
"""

from __future__ import annotations

import math

import numpy as np

from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.survey import LpPoint
from ddlang.search.branching.splits import relative_widths, split_at
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import BranchingRule, LpNode, Split, StrongBranching
from ddlang.tuning import prices

INF = math.inf
#: The trials after which pseudo-costs are trusted: of a spatial split, and of a fraction.
_RELIABLE = (4, 2)
_MEMORY = 0.85
_MOST_TRIALS = 8
_LOOK_AHEAD = 4


class Pseudocosts(BranchingRule):
    name = "pseudocosts"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.branching == "pseudocost"

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        # Indexed by whether the split is of a fraction, then by node, then by side.
        self._gains, self._sizes, self._trials = np.zeros((3, 2, len(self.program.nodes), 2))
        #: The gains, sizes and trials of fractions, which plunges also read and write.
        self.of_fractions = self._gains[1], self._sizes[1], self._trials[1]

    def _gain(self, split: Split, before: float, after: float) -> float:
        """Spatial gains shrink with depth, so they count as a share of the gap. NaN says nothing."""
        cutoff = self.context.incumbent.cutoff
        gain, gap = min(after, cutoff) - before, min(cutoff - before, 1 + abs(before))
        if not (gain >= 0 and gap > 0):
            return math.nan
        return gain if split.is_fractional else math.sqrt(gain / gap)

    def learn(self, split: Split, side: int, before: float, after: float) -> None:
        if split.sizes[side] > 0 and (gain := self._gain(split, before, after)) < INF:
            place = int(split.is_fractional), split.node, side
            memory = 1.0 if split.is_fractional else _MEMORY
            self._gains[place] = memory * self._gains[place] + gain
            self._sizes[place] = memory * self._sizes[place] + split.sizes[side]
            self._trials[place] += 1

    def choose(self, node: LpNode, strong_branch: StrongBranching | None) -> Split | None:
        """Splits with little history are tried."""
        box, point = node.box, node.point
        if point is None or node.is_unbounded:
            return None
        self.context.clock.charge(3 * prices.CALL)
        fractional = self.relaxation.fractional(point.values)
        if len(fractional):
            x = point.values.take(fractional)
            share = x - np.floor(x)
            nodes, sizes = fractional, np.array([share, 1 - share]).T
        else:
            nodes, size = self._blamed(box, point)
            sizes = np.array([size, size]).T
        kind = int(len(fractional) > 0)
        gains, totals = self._gains[kind], self._sizes[kind]
        average = (gains.sum() + 1e-12) / (totals.sum() + 1e-12)
        # A little of the average keeps a split that gained nothing so far from being ruled out for good.
        doubt = 1e-6 if kind else 0.2
        expected = (
            np.where(totals[nodes] > 0, gains[nodes] / (totals[nodes] + 1e-300), average) + doubt * average
        )
        scores = self._score(expected * sizes, average)
        best, best_score, trials, fruitless = None, -1.0, 0, 0
        for k in np.argsort(-scores).tolist():
            index, value = int(nodes[k]), float(point.values[nodes[k]])
            split = self._split(box, index, value, kind, (sizes[k, 0], sizes[k, 1]))
            if split is None:
                continue
            score = scores[k]
            if (
                strong_branch is not None
                and self._trials[kind, index].min() < _RELIABLE[kind]
                and len(nodes) > 1
            ):
                bounds, trials = strong_branch(split), trials + 1
                if max(bounds) >= self.context.incumbent.target:
                    return split
                found = np.fmax([[self._gain(split, node.bound, bound) for bound in bounds]], 0.0)
                score = self._score(found + doubt * average * sizes[k], average)[0]
            best, best_score, fruitless = (
                (split, score, 0) if score > best_score else (best, best_score, fruitless + 1)
            )
            if strong_branch is None or trials >= _MOST_TRIALS or fruitless >= _LOOK_AHEAD:
                break
        return best

    @staticmethod
    def _score(gains: Matrix, average: float) -> Floats:
        gains = np.maximum(gains, 1e-6 * average)
        return np.sqrt(gains[:, 0]) * np.sqrt(gains[:, 1]) + 0.02 * np.maximum(*gains.T)  # type: ignore[no-any-return]

    def _split(
        self, box: Matrix, node: int, value: float, kind: int, sizes: tuple[float, float]
    ) -> Split | None:
        if not kind:
            return split_at(self.program, box, node, value, sizes[0])
        below = float(math.floor(value))
        return Split(node, below, below + 1, sizes, True) if box[node, 0] <= below < box[node, 1] else None

    def _blamed(self, box: Matrix, point: LpPoint) -> tuple[Indices, Floats]:
        nodes = np.flatnonzero((point.blame > 0) & (box[:, 1] > box[:, 0])).astype(np.int32)
        widths = relative_widths(self.relaxation.root, box, nodes)
        # Within its rounding an inner node can be halved for ever. Only the variables can settle that.
        is_worth_it = (widths > 1e-9) | (nodes < self.program.count)
        nodes, widths = nodes[is_worth_it], widths[is_worth_it]
        shares = point.faults(nodes) * widths**0.2 + 1e-300
        return nodes, np.sqrt(shares / shares.max(initial=1e-300))
