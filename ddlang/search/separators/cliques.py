"""Several implied bounds on one node in one cut: clique cuts, and Günlük and Pochet's mixing inequalities.

A literal is a binary or its complement, and each implies x <= u - d. Taken in any order, each literal gets
as its weight its d, less the weights of the earlier ones that can be true with it. Then x + weights.literals
<= u, since the true literals' weights add up to no more than the d of the last of them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ddlang.diagrams.cuts import Cut, Separation
from ddlang.numerics.jit import Floats
from ddlang.numerics.rounding import EPSILON, TINY
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode
from ddlang.search.separators.implications import Implications
from ddlang.tuning import prices

_MOST_TRIES, _MOST_LITERALS = 300, 40
#: As shares of the largest d: the least weight, and the least violation.
_LEAST_WEIGHT, _LEAST_DEPTH = 1e-3, 1e-3
_LARGEST_WEIGHT = 1e7

#: Twice the binary's node, plus the value at which it is true. Then its d, and its value in the LP.
Literal = tuple[int, float, float]


class CliqueCuts(Implications):
    name = "clique cuts"
    paying_share = 0.1

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self.slots = min(300, len(relaxation.integers))
        self._conflicts: defaultdict[int, set[int]] = defaultdict(set)

    def refresh(self) -> None:
        """Two literals conflict if one fixes the other's binary the other way."""
        super().refresh()
        root = self.relaxation.root[self.nodes]
        is_binary = self.program.integral[self.nodes] & (root[:, 0] == 0) & (root[:, 1] == 1)
        for value in range(2):
            lower, upper = self.ranges[:, value].T
            is_fixed = is_binary & (lower == upper)
            others = 2 * self.nodes[is_fixed] + (lower[is_fixed] == 0)
            for one, other in zip(
                (2 * self.binaries[is_fixed] + value).tolist(), others.tolist(), strict=True
            ):
                self._conflicts[one].add(other)
                self._conflicts[other].add(one)
        self.context.clock.charge(30 * prices.NUMBER * len(self.nodes))

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        self.catch_up()
        found = [one for side in range(2) for one in self._on_side(node, side)]
        yield Separation([cut for _, cut in sorted(found, key=lambda one: -one[0])], False)

    def _on_side(self, node: LpNode, side: int) -> Iterator[tuple[float, Cut]]:
        """Those on one side of the nodes, each with its depth."""
        assert node.point is not None
        values, sign, box = node.point.values, (-1.0, 1.0)[side], node.box
        ends = box[self.nodes, side, None]
        with np.errstate(invalid="ignore"):
            drops = np.fmin(sign * (ends - self.ranges[:, :, side]), np.diff(box[self.nodes]))
        is_free = box[self.binaries, 0] < box[self.binaries, 1]
        places, truths = np.nonzero((drops > 0) & (drops < _LARGEST_WEIGHT) & is_free[:, None])
        drops, nodes, binaries = drops[places, truths], self.nodes[places], self.binaries[places]
        shares = np.abs(1 - truths - values[binaries])
        # One literal alone is an implied bound.
        counts = np.bincount(nodes, (shares > 1e-4) & (shares < 1 - 1e-4), len(box))
        pushes, rooms = np.bincount(nodes, drops * shares, len(box)), sign * (box[:, side] - values)
        hopeful = np.flatnonzero((counts > 1) & (pushes > (1 + _LEAST_DEPTH) * rooms + 1e-6))
        hopeful = self.context.primal.random.permutation(hopeful)[:_MOST_TRIES]
        order = np.flatnonzero(np.isin(nodes, hopeful))
        order = order[np.lexsort((-drops[order], -shares[order], nodes[order]))]
        starts = np.searchsorted(nodes[order], [hopeful, hopeful + 1])
        self.context.clock.charge(prices.CALL * (3 + len(hopeful)) + 10 * prices.NUMBER * len(self.nodes))
        for index, first, last in zip(hopeful.tolist(), *starts.tolist(), strict=True):
            part = order[first : min(last, first + _MOST_LITERALS)]
            codes = 2 * binaries[part] + truths[part]
            literals = list(zip(codes.tolist(), drops[part].tolist(), shares[part].tolist(), strict=True))
            largest = max(drop for _, drop, _ in literals)
            by_share, least = [one for one in literals if one[2] > 1e-6], _LEAST_WEIGHT * largest
            by_push = sorted(by_share, key=lambda one: -one[1] * one[2])
            push, best = max((self._weights(one, least)[0], one) for one in (by_share, by_push))
            if (depth := (push - rooms[index]) / largest) <= _LEAST_DEPTH:
                continue
            # Literals that are false in the LP add no depth, but make the cut stronger elsewhere.
            if len(weights := self._weights(best + literals[len(best) :], least)[1]) > 1:
                yield depth, _cut(index, sign, sign * float(box[index, side]), largest, weights)

    def _weights(self, literals: list[Literal], least: float) -> tuple[float, dict[int, float]]:
        """Their sum at the LP's point, and each literal's."""
        push, weights = 0.0, dict[int, float]()
        for code, drop, share in literals:
            conflicts = self._conflicts[code]
            weight = drop - sum([earlier for other, earlier in weights.items() if other not in conflicts])
            if weight > least and code ^ 1 not in weights:
                push, weights[code] = push + weight * share, weight
        return push, weights


def _cut(index: int, sign: float, end: float, largest: float, weights: dict[int, float]) -> Cut:
    codes = np.array(list(weights), np.int32)
    sizes: Floats = np.array(list(weights.values()))
    is_plain = codes % 2 == 1
    margin = 2 * (len(codes) + 4) * EPSILON * (abs(end) + largest + sizes.sum()) + TINY
    return Cut(
        np.append(np.int32(index), codes // 2),
        np.append(sign, np.where(is_plain, sizes, -sizes)),
        float(end - sizes[~is_plain].sum() + margin),
        "the bounds that several binaries imply",
    )
