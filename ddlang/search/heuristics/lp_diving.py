"""Fractional and guided diving: round one integer of the LP's point, propagate, solve again, and go on."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.search.relaxation.linear import Relaxation, WarmStart
from ddlang.search.relaxation.protocols import LpHeuristic, LpNode
from ddlang.tuning import prices, thresholds

_FIRST_WORK = 0.25
_ROUNDS = 3


class LpDiving(LpHeuristic):
    name = "LP diving"
    earliest_work = thresholds.HEAD_START

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations != "diagrams" and len(relaxation.integers) > 0

    def search(self, node: LpNode, turn: int) -> None:
        assert node.point is not None
        clock, box, warm_start, values = (
            self.context.clock,
            node.box,
            node.warm_start.copy(),
            node.point.values,
        )
        until = clock.work + _FIRST_WORK * (1 + 0.3 * turn)
        while (
            len(fractional := self.relaxation.fractional(values)) and clock.work < until and not clock.is_up
        ):
            chosen, is_up = self._choice(fractional, values[fractional], turn)
            for goes_up in (is_up, not is_up):
                part = box.copy()
                part[chosen, int(not goes_up)] = np.floor(values[chosen]) + goes_up
                if (found := self._solved(part, warm_start)) is not None:
                    box, values = part, found
                    break
            else:
                return
        x = values[: self.program.count]
        if not self.context.primal.descend(x, box):
            self.context.primal.offer(x)

    def _choice(self, nodes: Indices, x: Floats, turn: int) -> tuple[int, bool]:
        """In turn: the nearest to going up, to the best point's value, and to any whole number."""
        shares, best = x - np.floor(x), self.context.incumbent.point
        is_up = shares > (0.5 if turn % 3 else 0.0)
        if turn % 3 == 1 and best is not None:
            is_up = self.program.bounder.values_at(best[self.program.free])[nodes] > x
        noise = 0.2 * min(1.0, turn / 6) * self.context.primal.random.random(len(x))
        k = int(np.argmin(np.where(is_up, 1 - shares, shares) + noise))
        return int(nodes[k]), bool(is_up[k])

    def _solved(self, box: Matrix, warm_start: WarmStart) -> Floats | None:
        relaxation, cutoff = self.relaxation, self.context.primal.wanted
        self.context.clock.charge(2 * prices.CALL + 2 * _ROUNDS * self.program.bounder.sweep_work)
        if not self.program.bounder.narrow(box, _ROUNDS):
            return None
        relaxation.load(box, warm_start)
        answer = relaxation.lp.minimize(relaxation.cost, limit := relaxation.cost_cutoff(cutoff))
        if answer.point is None or answer.bound > limit:
            return None
        warm_start.basis, warm_start.reference = relaxation.lp.basis(), answer.point
        return relaxation.for_rounding(relaxation.survey(box, warm_start, answer)[0].values, box)
