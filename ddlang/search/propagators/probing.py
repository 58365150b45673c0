"""Probing: what covers both values of a binary holds anyway. The rest goes into rows and cuts."""

from __future__ import annotations

from collections import deque

import numpy as np

from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Propagator
from ddlang.search.relaxation.switched_rows import SwitchedRows
from ddlang.tuning import prices, thresholds

_ROUNDS = 3
_MOST_IMPLICATIONS = 60


def _binaries(relaxation: Relaxation) -> list[int]:
    context = relaxation.context
    return [j for j in context.primal.integers.tolist() if relaxation.root[j].tolist() == [0, 1]]


class Probing(Propagator):
    name = "probing"
    stage = "before the LP"
    reason = "the ranges where a binary is 0 and where it is 1"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return bool(_binaries(relaxation))

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._queue = deque(_binaries(relaxation))
        self._untried, self._rows = len(self._queue), SwitchedRows(relaxation)

    def narrow(self, node: LpNode) -> bool:
        box, bounder, clock = node.box, self.program.bounder, self.context.clock
        if box is not self.relaxation.root:
            return True
        # Each binary is tried once, and again while a range is infinite, as a choice's may seem to be.
        self._untried = self._untried or len(self._queue) * bool(np.isinf(box[self.program.objective, 0]))
        until = clock.work + thresholds.PROBING_WORK
        while self._untried and not clock.is_up and clock.work < until:
            binary, self._untried = self._queue[0], self._untried - 1
            self._queue.rotate(-1)
            if box[binary, 0] < box[binary, 1]:
                clock.charge(3 * prices.CALL + 5 * _ROUNDS * bounder.sweep_work)
                sides = np.array([box, box])
                sides[0, binary], sides[1, binary] = 0.0, 1.0
                if not (kept := [side for side in sides if bounder.narrow(side, _ROUNDS)]):
                    return False
                box[:, 0], box[:, 1] = (
                    np.minimum(kept[0][:, 0], kept[-1][:, 0]),
                    np.maximum(kept[0][:, 1], kept[-1][:, 1]),
                )
                if len(kept) == 2:
                    self._keep_implications(binary, sides)
                    clock.count("rows", fitted := self._rows.fit(binary, sides))
                    clock.charge((1 + fitted) * prices.CALL)
        return True

    def _keep_implications(self, binary: int, sides: np.ndarray) -> None:
        moves = np.fmax(*np.abs(sides[0] - sides[1]).T)
        shares = np.nan_to_num(moves / np.diff(self.relaxation.root).ravel(), nan=float(np.inf))
        nodes = np.flatnonzero((moves > 0) & (shares > 0.05) & self.relaxation.has_column)
        nodes = nodes[nodes != binary]
        nodes = nodes[np.argsort(-shares[nodes], kind="stable")[:_MOST_IMPLICATIONS]].astype(np.int32)
        self.relaxation.implications[binary] = nodes, sides[:, nodes]
