"""Hand a subproblem to the kernel, and take back what is left of it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from ddlang.limits.clock import loading
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.sums.lazy import loaded
from ddlang.numerics.survey import LpPoint
from ddlang.search.branching.pseudocosts import Pseudocosts
from ddlang.search.core.witness import LostPoint
from ddlang.search.engines.tree.plunges.layout import HEADER, STATE, Candidates, Relaxed, Slots
from ddlang.search.engines.tree.subproblems import Subproblem
from ddlang.search.propagators.curvature import Curvature
from ddlang.search.propagators.intervals import Intervals
from ddlang.search.propagators.reduced_costs import ReducedCosts
from ddlang.search.relaxation.linear import Relaxation, WarmStart
from ddlang.search.relaxation.lp import Lp
from ddlang.search.relaxation.protocols import LpNode, LpTechnique, Split
from ddlang.tuning import prices, thresholds
from ddlang.tuning.techniques import Pace, in_use

INF = math.inf
_MOST_SLOTS, _MOST_BYTES = 256, 20_000_000
#: A child starts from its parent's ranges, so it needs fewer rounds of propagation than a stored subproblem.
_ROUNDS = 3


@functools.cache
def _kernel() -> Callable[..., None]:
    """It is compiled only for a model whose tree grows large."""
    with loading():
        from ddlang.search.engines.tree.plunges.kernel import plunge
    loaded(plunge)
    return plunge


class Plunger(LpTechnique):
    name = "plunges"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        context = relaxation.context
        return (
            len(relaxation.integers) > 0
            and context.options.relaxations != "diagrams"
            and isinstance(relaxation.lp, Lp)
            and not (relaxation.alternatives or context.program.bounder.ensembles)
            and all(function.built_in for function in context.program.functions)
            and Intervals.name not in context.options.disable
        )

    def __init__(self, relaxation: Relaxation, pseudocosts: Pseudocosts) -> None:
        super().__init__(relaxation)
        nodes = relaxation.integers
        values, scores, guide = np.zeros((3, len(nodes)))
        self._candidates = Candidates(nodes, values, scores, guide, *pseudocosts.of_fractions)
        self._states = np.zeros(1, STATE)
        self._slots: Slots | None = None
        self._is_kept = np.arange(len(relaxation.root)) < self.program.count
        self._is_kept[nodes] = True
        state, disabled = self._states[0], self.context.options.disable
        state["objective"], state["rounds"] = self.program.objective, _ROUNDS
        state["constant"], state["divisor"] = relaxation.objective_form
        state["has_curvature"] = bool(in_use([Curvature], disabled, relaxation))
        state["has_reduced_costs"] = bool(in_use([ReducedCosts], disabled, relaxation))
        state["eagerness"], state["most_work"] = thresholds.NODE_EAGERNESS, thresholds.PLUNGE_WORK
        state["sweep_price"], state["simplex_price"] = 6 * self.program.bounder.sweep_work, prices.SIMPLEX
        state["most_effort"] = thresholds.PLUNGE_WORK / prices.SIMPLEX
        state["strong_share"] = thresholds.STRONG_BRANCHING_SHARE
        self._strong_work_left = thresholds.STRONG_BRANCHING_WORK
        self._credit = self._work = self._guided_work = 0.0
        self._pace = Pace()

    def earn(self, work: float, node: LpNode) -> None:
        """Hear of a node that was bounded outside, where there are cuts and heuristics."""
        multiple = thresholds.PLUNGING_MULTIPLES[bool(node.closed_by_cuts >= thresholds.WORTH_OF_CUTS)]
        self._credit = min(self._credit + multiple * work, thresholds.MOST_PLUNGING_CREDIT)

    def is_due(self, subproblem: Subproblem, warm_start: WarmStart) -> bool:
        return (
            self._credit > 0
            and subproblem.is_fractional
            and -INF < subproblem.bound < self.context.incumbent.target
            and warm_start.basis is not None
            and self._pace.is_due()
        )

    def plunge(
        self, subproblem: Subproblem, box: Matrix, warm_start: WarmStart, horizon: float, most_nodes: int
    ) -> tuple[int, list[Subproblem]]:
        """The number of nodes done, and the subproblems that are left, with the deepest last."""
        context, state = self.context, self._states[0]
        incumbent, lp, slots = context.incumbent, self._relaxed(warm_start), self._slots_for(warm_start)
        is_watched = context.witness.is_inside(box, incumbent.cutoff)
        assert warm_start.basis is not None
        slots.boxes[0], slots.lines[0], slots.bases[0] = box, warm_start.lines, warm_start.basis
        slots.headers[0] = subproblem.bound, 0.0, 0, 0
        if subproblem.origin and subproblem.origin[0].is_fractional:
            split, side, _ = subproblem.origin
            slots.headers[0] = subproblem.bound, split.sizes[side], split.node, side
        is_guided = incumbent.point is not None and self._guided_work < thresholds.GUIDED_SHARE * self._work
        self._candidates.guide[:] = self._guide() if is_guided else math.nan
        horizon = INF if is_guided else horizon
        most_nodes = min(most_nodes, thresholds.GUIDED_NODES) if is_guided else most_nodes
        state["cutoff"], state["target"] = incumbent.cutoff, incumbent.target
        state["cost_cutoff"] = self.relaxation.cost_cutoff(incumbent.cutoff)
        state["horizon"], state["most_nodes"] = (
            max(horizon, math.nextafter(subproblem.bound, INF)),
            most_nodes,
        )
        state["most_strong_work"] = self._strong_work_left
        state["work"] = state["strong_work"] = state["nodes"] = state["solves"] = state["set_aside"] = 0
        state["stacked"], state["is_stuck"] = 1, False
        entries = len(lp.rows.values) + slots.bases.shape[1]
        state["load_price"] = state["sweep_price"] + 12 * prices.SIMPLEX * entries
        _kernel()(lp, slots, self._candidates, self._states)
        room = len(slots.headers)
        places = [*range(room - state["set_aside"], room), *range(state["stacked"])]
        context.clock.charge(work := float(state["work"]) + prices.CALL * (2 + 0.2 * len(places)))
        self._credit -= work
        self._work += work
        self._guided_work += work * is_guided
        self._pace.note(state["nodes"] > 0)
        context.clock.count("LPs", int(state["solves"]))
        context.clock.count("nodes", int(state["nodes"]))
        self._strong_work_left += state["strong_share"] * state["work"] - state["strong_work"]
        if is_watched:
            self._watch(slots, places)
        left = self._left(slots, places, subproblem.nodes, lp.reference, warm_start)
        if state["is_stuck"]:
            left[-1].is_fractional = False
        return int(state["nodes"]), left

    def _guide(self) -> Floats:
        point, program = self.context.incumbent.point, self.program
        assert point is not None
        return program.bounder.values_at(point[program.free]).take(self._candidates.nodes)

    def _relaxed(self, warm_start: WarmStart) -> Relaxed:
        relaxation = self.relaxation
        assert isinstance(relaxation.lp, Lp)
        rows, width, size = relaxation.rows_with(warm_start.cuts), relaxation.width, len(relaxation.root)
        values, reduced_costs, harm, blame = np.zeros((4, size))
        return Relaxed(
            self.program.tape, self.program.bounder.space, relaxation.envelopes, rows,
            *relaxation.lp.room_for(rows, width),
            LpPoint(values, reduced_costs, np.empty(len(rows.sides)), harm, blame),
            relaxation.nodes, relaxation.cost, np.empty(width), np.empty((width, 2)),
            warm_start.reference.copy(), np.empty((width, 2)),
        )  # fmt: skip

    def _slots_for(self, warm_start: WarmStart) -> Slots:
        if self._slots is None:
            assert warm_start.basis is not None
            parts = self.relaxation.root, warm_start.lines, warm_start.basis
            room = min(_MOST_SLOTS, 4 + _MOST_BYTES // sum(part.nbytes for part in parts))
            boxes, lines = (np.empty((room, *part.shape)) for part in (parts[0], parts[1]))
            bases = np.empty((room, len(warm_start.basis)), np.int8)
            self._slots = Slots(np.zeros(room, HEADER), boxes, lines, bases)
        return self._slots

    def _left(
        self, slots: Slots, places: list[int], inherited: Indices, reference: Floats, start: WarmStart
    ) -> list[Subproblem]:
        if not places:
            return []
        boxes, is_kept = slots.boxes[places], self._is_kept.copy()
        is_kept[inherited] = True
        has_moved = (boxes != self.relaxation.root).any(axis=0)
        nodes = np.flatnonzero(is_kept & (has_moved[:, 0] | has_moved[:, 1])).astype(np.int32)
        left = []
        for k, box, (bound, size, node, side) in zip(
            places, boxes, slots.headers[places].tolist(), strict=True
        ):
            below = float(box[node, 1 - side]) - side
            origin = (Split(node, below, below + 1, (size, size), True), side, bound) if size else None
            lines, basis = slots.lines[k].copy(), slots.bases[k].copy()
            warm_start = WarmStart(lines, reference, start.cuts, basis, start.passed)
            left.append(Subproblem(bound, nodes, box.take(nodes, axis=0), warm_start, origin, True))
        return left

    def _watch(self, slots: Slots, places: list[int]) -> None:
        """The known point must be in a subproblem that is left, and above its bound."""
        witness = self.context.witness
        for k in places:
            try:
                witness.must_remain(slots.boxes[k], self.name)
                return witness.must_allow(float(slots.headers["bound"][k]), self.name)
            except LostPoint:
                continue
        raise LostPoint(self.name)
