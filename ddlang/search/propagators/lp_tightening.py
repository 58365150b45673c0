"""OBBT: minimize and maximize over the LP each operand of a nonconvex operation, and each free column."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.search.relaxation.linear import Relaxation, WarmStart
from ddlang.search.relaxation.lp import LpAnswer
from ddlang.search.relaxation.protocols import LpNode, Propagator
from ddlang.tuning import thresholds
from ddlang.tuning.techniques import Pace

INF = math.inf
#: An end is not worth an LP if it can move by less than this share of its range.
_NEAR = 0.02
#: So many ranges are finished before any later ones are begun.
_BATCH = 64


class LpTightening(Propagator):
    name = "LP tightening"
    stage = "between root rounds"
    reason = "the multipliers of an LP for each end"

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._turn = 0

    def narrow(self, node: LpNode) -> bool:
        box, nodes, operands = node.box, self.relaxation.nodes, self.relaxation.operands
        unbounded = nodes[np.isinf(box[nodes]).any(axis=1)]
        is_binary = self.program.integral & (box[:, 1] - box[:, 0] <= 1)
        operands = np.setdiff1d(operands[~is_binary[operands]], unbounded)
        # A round that runs out of work must not always leave out the same nodes.
        self._turn += 1 + len(operands) // 3
        nodes = np.concatenate([unbounded, np.roll(operands, self._turn)]).astype(np.int32)
        return not len(nodes) or tighten(self.relaxation, box, node.warm_start, nodes, self.context.clock)


class FiniteRanges(Propagator):
    """No bound can be proven from rounded duals while a column's range is infinite."""

    name = "finite ranges"
    stage = "when an LP proves nothing"
    reason = LpTightening.reason

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._pace = Pace()

    def narrow(self, node: LpNode) -> bool:
        box, nodes = node.box, self.relaxation.nodes
        if self.context.incumbent.point is None or not self._pace.is_due():
            return True
        unbounded = nodes[np.isinf(box[nodes]).any(axis=1)]
        is_open = tighten(self.relaxation, box, node.warm_start, unbounded, self.context.clock)
        self._pace.note(not is_open or bool(np.isfinite(box[unbounded]).all()))
        return is_open


class _Agenda:
    """The ends that may still move, as pairs of a range and a side.

    The nearest to the LP's last point comes next, which halves the pivots (Gleixner et al.'s greedy order).
    """

    @np.errstate(invalid="ignore", over="ignore")
    def __init__(self, ranges: Matrix) -> None:
        widths = ranges[:, 1:] - ranges[:, :1]
        self._ends = ranges
        self._units = np.minimum(widths, 1e3 * (1 + np.abs(ranges).min(axis=1, keepdims=True)))
        # The far ends move most, so they must get their turn even in a round that runs out of work.
        batches = np.where(widths < INF, 1 + np.arange(len(ranges))[:, None] // _BATCH, 0)
        self._ranks = np.where(widths > 0, 4.0 * batches + [0.0, 1e-9], INF)
        self._distances = np.zeros(ranges.shape)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        while self._ranks.size:
            end = divmod(int((self._ranks + self._distances).argmin()), 2)
            if self._ranks[end] == INF:
                return
            self._ranks[end] = INF
            yield end

    @np.errstate(invalid="ignore", divide="ignore")
    def move_to(self, values: Floats) -> None:
        """A solution at one end of a range shows that this end will not move."""
        self._distances = np.fmin(np.abs(values[:, None] - self._ends) / self._units, 2.0)
        self._ranks[self._distances < _NEAR] = INF


def tighten(relaxation: Relaxation, box: Matrix, warm_start: WarmStart, nodes: Indices, clock: Clock) -> bool:
    began = gained = clock.work
    has_ray = False
    relaxation.load(box, warm_start, with_cutoff=True)
    columns, loaded = relaxation.column_of[nodes], box[nodes]
    agenda = _Agenda(loaded)
    unproven: dict[tuple[int, int], LpAnswer] = {}
    for k, side in agenda:
        # Infinite ends can only be closed all together, and until then there is no bound.
        is_closing = bool(unproven) and not has_ray and np.isinf(loaded[k]).any()
        if clock.is_up or clock.work > began + thresholds.TIGHTENING_WORK * (10 if is_closing else 1):
            break
        if clock.work > gained + thresholds.IDLE_TIGHTENING_WORK and not np.isinf(loaded[k]).any():
            break
        cost, sign = np.zeros((relaxation.width, 2)), -1.0 if side else 1.0
        cost[columns[k]] = sign
        answer = relaxation.lp.minimize(cost)
        has_ray |= answer.is_unbounded
        if answer.bound == INF:
            return False
        if answer.bound > sign * box[nodes[k], side]:
            if not answer.bound - sign * loaded[k, side] < _NEAR * (loaded[k, 1] - loaded[k, 0]):
                gained = clock.work
            box[nodes[k], side] = sign * answer.bound
        elif answer.bound == -INF and answer.residual < 1e-3:
            unproven[nodes[k], side] = answer
        if answer.point is not None:
            agenda.move_to(answer.point.take(columns))
    if unproven:
        _close_together(box, relaxation.nodes, unproven, relaxation.lp.unbounded_columns())
    return bool((box[:, 0] <= box[:, 1]).all())


def _close_together(
    box: Matrix, nodes: Indices, unproven: dict[tuple[int, int], LpAnswer], unbounded: Indices
) -> None:
    """If every infinite end has |x| <= b + r*m with r < 1, the largest magnitude m is at most b/(1 - r).

    A column whose reduced costs are all exactly 0 has no part in m.
    """
    if unbounded.max(initial=0) >= len(nodes):
        return
    sizes, is_priced = [0.0], np.zeros(len(unbounded), bool)
    for answer in unproven.values():
        assert answer.reduced is not None
        is_priced |= answer.reduced[unbounded].any(axis=1)
    for node in nodes[unbounded[is_priced]].tolist():
        for side in range(2):
            if math.isfinite(box[node, side]):
                sizes.append(abs(box[node, side]))
            elif (node, side) in unproven:
                sizes.append(abs(unproven[node, side].partial_bound))
            else:
                return
    largest = 2 * max(sizes)
    for (node, side), answer in unproven.items():
        bound = math.nextafter(answer.partial_bound - 2 * answer.residual * largest, -INF)
        box[node, side] = min(box[node, side], -bound) if side else max(box[node, side], bound)
