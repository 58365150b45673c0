"""Share a part of the LP tree's work among the heuristics that start from its LP."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from ddlang.search.heuristics import LP_HEURISTICS
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpHeuristic, LpNode
from ddlang.tuning import thresholds
from ddlang.tuning.techniques import in_use

#: This much work without a gain halves the share that they keep while the tree is stuck.
_PATIENCE = 0.8


@dataclass
class _Record:
    heuristic: LpHeuristic
    #: It starts above 0, so that the weights decide the first turns too.
    work: float = 0.05
    turns: int = 0
    gains: int = 0


class PrimalHeuristics:
    def __init__(self, relaxation: Relaxation) -> None:
        self._context = context = relaxation.context
        self._records = [
            _Record(kind(relaxation)) for kind in in_use(LP_HEURISTICS, context.options.disable, relaxation)
        ]
        self._root, self._began, self._failures = relaxation.root, context.clock.work, 0.0
        #: The heuristics' work in all, and since their last gain.
        self._work = self._fruitless = 0.0
        #: The work so far, and the bound at that time.
        self._bounds = deque([(0.0, -math.inf)])

    def _is_stuck(self, work: float) -> bool:
        """A tree that will not close in any likely time can only give a better point."""
        best, bound, bounds = self._context.primal.best_value, self._context.incumbent.proven, self._bounds
        if work > 1.1 * bounds[-1][0]:
            bounds.append((work, bound))
        while len(bounds) > 1 and bounds[1][0] <= work / 2:
            bounds.popleft()
        return best - bound > thresholds.STUCK_GAP * (best - bounds[0][1])

    def take_turn(self, node: LpNode) -> None:
        """The one that has had least for its gains, if it is their turn."""
        clock, primal = self._context.clock, self._context.primal
        for one in self._records if node.box is self._root else ():
            one.heuristic.notice_root(node)
        has_point, work = primal.best_point is not None, clock.work - self._began
        share = max(
            thresholds.LEAST_SHARE,
            thresholds.SHARE_WHILE_STUCK / (1 + self._fruitless / _PATIENCE) * self._is_stuck(work),
            thresholds.LP_HEURISTIC_SHARES[has_point] * 0.75 ** (self._failures * has_point),
        )
        ready = [
            one
            for one in self._records
            if work >= one.heuristic.earliest_work and one.heuristic.weights[has_point]
        ]
        if not ready or self._work > share * work:
            return
        record = min(
            ready,
            key=lambda one: (
                one.work / (1 + 2 * one.gains) / one.heuristic.weights[has_point],
                one.heuristic.is_for_first_point == has_point,
            ),
        )
        began, before = clock.work, primal.best_value
        with clock.part(record.heuristic.name):
            record.heuristic.search(node, record.turns)
            clock.count("better", is_better := primal.best_value < before)
        self._fruitless = 0.0 if is_better else self._fruitless + clock.work - began
        self._work += clock.work - began + 1e-3
        record.work, record.turns, record.gains = (
            record.work + clock.work - began + 1e-3,
            record.turns + 1,
            record.gains + is_better,
        )
        # A cheap try that fails says little about a thorough one.
        weight = min(1.0, (clock.work - began) / thresholds.WORK_BEFORE_MIP)
        self._failures = 0.0 if is_better else self._failures + weight
