"""Feasibility-based bound tightening (FBBT): pass ranges up and down the tape, under the cutoff."""

from __future__ import annotations

import functools

import numpy as np

from ddlang.numerics.jit import Matrix
from ddlang.search.relaxation.protocols import LpNode, Propagator
from ddlang.tuning import prices, thresholds

_FAR = 1e6


def _has_run_off(before: Matrix, after: Matrix) -> bool:
    """Propagation can chase an infinite range out of the reach of the LP, which might have emptied it."""
    is_far = (after[:, 0] >= _FAR) | (after[:, 1] <= -_FAR)
    if not is_far.any():
        return False
    was_near = (before[:, 0] < _FAR) & (before[:, 1] > -_FAR)
    return bool((was_near & is_far & np.isinf(after).any(axis=1)).any())


class Intervals(Propagator):
    name = "propagation"
    stage = "before the LP"
    reason = "the ranges of each operation and its operands"

    def narrow(self, node: LpNode) -> bool:
        box, bounder = node.box, self.program.bounder
        self.context.clock.charge(prices.CALL + 6 * bounder.sweep_work)
        before = box.copy() if self._has_infinite_ranges else None
        is_open = bounder.narrow(box, thresholds.PROPAGATION_ROUNDS)
        if is_open and before is not None and _has_run_off(before, box):
            box[:] = before
            return bounder.narrow(box, 0)
        return is_open

    @functools.cached_property
    def _has_infinite_ranges(self) -> bool:
        return bool(np.isinf(self.program.box).any())
