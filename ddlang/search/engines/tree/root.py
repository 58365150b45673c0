"""Work on the whole box of the LP tree. What it narrows holds for every subproblem."""

from __future__ import annotations

import math

import numpy as np

from ddlang.numerics.jit import Matrix
from ddlang.search.core.primal import Hint
from ddlang.search.engines.tree.bounding import Bounding
from ddlang.search.engines.tree.primal_heuristics import PrimalHeuristics
from ddlang.search.relaxation.protocols import LpNode
from ddlang.tuning import thresholds

INF = math.inf
_FAR_REACHES = (1e7, 1e12, 1e17, 1e22)


class RootWork:
    """Rounds of cuts, local solves and tightening by LP. It is taken up again while it pays."""

    def __init__(self, bounding: Bounding, heuristics: PrimalHeuristics) -> None:
        self._heuristics = heuristics
        self._bounding, self._relaxation = bounding, bounding.relaxation
        self._context, self._box = bounding.relaxation.context, bounding.relaxation.root
        self.warm_start = bounding.relaxation.cold_start(bounding.cut_slots)
        self.bound, self.has_risen = -INF, False
        self._work, self._rounds, self._has_paid, self._gap_then = 0.0, 0, True, INF
        self._cutoff_then = INF

    @property
    def lacks_only_a_cutoff(self) -> bool:
        """Whether it has no bound, and has not yet seen the first point."""
        return self.bound == -INF and self._context.incumbent.cutoff < self._cutoff_then == INF

    def is_due(self, tree_work: float) -> bool:
        if self._rounds == 0 or self._context.options.relaxations == "diagrams":
            return self._rounds == 0
        if self.lacks_only_a_cutoff:
            return True
        if self._has_paid:
            return self._work <= thresholds.ROOT_WORK + thresholds.PAYING_ROOT_SHARE * tree_work
        cutoff = self._context.incumbent.cutoff
        has_better_cutoff = cutoff - self.bound < 0.8 * self._gap_then or cutoff < self._cutoff_then == INF
        return has_better_cutoff and self._work <= thresholds.IDLE_ROOT_SHARE * tree_work

    def advance(self) -> None:
        clock, incumbent, bounding = self._context.clock, self._context.incumbent, self._bounding
        began, before, old_box = clock.work, self.bound, self._box.copy()
        node = LpNode(self._box, self.warm_start, before)
        if incumbent.point is not None and incumbent.cutoff < self._cutoff_then:
            self._relaxation.aim_at(self.warm_start, incumbent.point[self._context.program.free])
        self._cutoff_then = incumbent.cutoff
        if self._rounds == 0 or (
            bounding.apply_cutoff(node) and bounding.propagate(node, "between root rounds")
        ):
            bounding.bound(node, thresholds.ROOT_ROUNDS, thresholds.ROOT_EAGERNESS)
        if node.point is not None and node.bound < incumbent.target:
            self._relaxation.drop_idle_cuts(self.warm_start, node.point)
            self._look_for_points(node)
            if node.bound <= incumbent.cutoff:
                bounding.propagate(node, "after the LP")
        if node.bound == -INF or np.isinf(self._box).any():
            # A cutoff may be all that can make the ranges finite.
            self._context.primal.check_waiting(at_once=incumbent.point is None)
        self.bound, gap = node.bound, incumbent.cutoff - node.bound
        is_fractional = node.point is not None and len(self._relaxation.fractional(node.point.values)) > 0
        self.has_risen = self.bound > before and not self.bound - before < 0.03 * min(
            gap, 1 + abs(self.bound)
        )
        self._has_paid = (
            self._rounds == 0 or self.has_risen or self._shrinkage(old_box) > 0.05 + 0.2 * is_fractional
        )
        self._gap_then, self._rounds = gap, self._rounds + 1
        self._work += clock.work - began

    def _shrinkage(self, old_box: Matrix) -> float:
        old, new = (np.diff(box[self._relaxation.operands]).ravel() for box in (old_box, self._box))
        shares = np.nan_to_num(1 - new / old, nan=0.0, neginf=0.0)
        return float(shares.mean()) if len(shares) else 0.0

    def _look_for_points(self, node: LpNode) -> None:
        assert node.point is not None and node.answer is not None
        context, primal, relaxation = self._context, self._context.primal, self._relaxation
        count, values = context.program.count, node.point.values
        for reach in _FAR_REACHES if node.answer.is_unbounded and self._rounds == 0 else ():
            relaxation.load(self._box, self.warm_start)
            if (point := relaxation.lp.far_point(relaxation.cost, reach)) is not None:
                primal.offer(relaxation.node_values(point)[:count])
        is_whole = not len(relaxation.fractional(values))
        x = (
            values[:count].clip(*self._context.program.modest_box().T)
            if node.is_unbounded
            else values[:count]
        )
        primal.follow(Hint("search", x, self._box, is_whole, is_first=self._rounds == 0))
        self._heuristics.take_turn(node)
        is_wide = thresholds.WIDE_GAP * abs(primal.best_value) < primal.best_value - node.bound < INF
        if self._rounds == 0 and primal.is_descended and not is_wide:
            # Tangents at that point close a convex model in the next round, and any other can wait for it.
            return
        for _ in range(thresholds.RANDOM_STARTS):
            if node.bound < context.incumbent.target:
                primal.follow(Hint(box=self._box))
