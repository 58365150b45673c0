"""Bound one subproblem of the LP tree: propagate, then solve and cut in rounds."""

from __future__ import annotations

import math

import numpy as np

from ddlang.diagrams.cuts import Cut
from ddlang.functions import native
from ddlang.numerics.jit import Matrix
from ddlang.search.core.witness import LostPoint
from ddlang.search.propagators import PROPAGATORS
from ddlang.search.relaxation.layout import RowList
from ddlang.search.relaxation.lifted import LiftedLp
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.lp import LpAnswer
from ddlang.search.relaxation.protocols import LpNode, Separator
from ddlang.search.relaxation.sampling import sample
from ddlang.search.separators import LIFTINGS, SEPARATORS
from ddlang.tuning import thresholds
from ddlang.tuning.techniques import Pace, in_use

INF = math.inf
#: Cuts for integers tail off for long, and each slows every later LP.
_LEAST_CUT_SHARE = 0.004
_STAND_IN_FOR_INFINITY = 1e7


class Bounding:
    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self._context = relaxation, relaxation.context
        disabled = self._context.options.disable
        self._propagators = [kind(relaxation) for kind in in_use(PROPAGATORS, disabled, relaxation)]
        self.separators = {kind(relaxation): Pace() for kind in in_use(SEPARATORS, disabled, relaxation)}
        #: At the root, a separator rests only after it has found nothing.
        self._root_paces = {separator: Pace() for separator in self.separators}
        rows, ranges = RowList(), list[tuple[float, float]]()
        for kind in in_use(LIFTINGS, disabled, relaxation):
            with self._context.clock.part(kind.name):
                before = len(ranges)
                kind(relaxation).lift(rows, ranges)
                self._context.clock.count("columns", len(ranges) - before)
        if ranges:
            relaxation.lp = LiftedLp(self._context.clock, rows.compressed(), np.array(ranges))
        self.cut_slots = sum(separator.slots for separator in self.separators)

    def _is_watched(self, box: Matrix) -> bool:
        return self._context.witness.is_inside(box, self._context.incumbent.cutoff)

    def propagate(self, node: LpNode, stage: str) -> bool:
        """False, and an infinite bound, if the box has no point at or below the cutoff."""
        context, box, clock = self._context, node.box, self._context.clock
        for propagator in self._propagators:
            if propagator.stage == stage:
                is_watched, before = self._is_watched(box), box.copy()
                with clock.part(propagator.name):
                    is_open = propagator.narrow(node)
                    clock.count("ends moved", int(np.count_nonzero(box != before)))
                    clock.count("pruned", not is_open)
                native.raise_failures(context.program.functions)
                if is_watched:
                    step = f"{propagator.name}, through {propagator.reason}"
                    context.witness.must_remain(box if is_open else None, step)
                if not is_open:
                    node.bound = INF
                    return False
        return True

    def apply_cutoff(self, node: LpNode) -> bool:
        objective = self._context.program.objective
        node.box[objective, 1] = min(node.box[objective, 1], self._context.incumbent.cutoff)
        return self.propagate(node, "before the LP")

    def bound(self, node: LpNode, rounds: int, eagerness: float = thresholds.NODE_EAGERNESS) -> LpNode:
        """Cut for up to this many rounds, while a round promises this share of the gap."""
        context, incumbent, box = self._context, self._context.incumbent, node.box
        objective = context.program.objective
        if not self.apply_cutoff(node):
            return node
        node.bound, stalls, used = max(node.bound, box[objective, 0]), 0, list[Separator]()
        until = context.clock.work + thresholds.CUTTING_WORK
        for step in range(rounds):
            if node.bound >= incumbent.target or context.clock.is_up:
                break
            before, answer = node.bound, self._solve(node) if step else self._solve_first(node)
            if answer is None:
                break
            share = (node.bound - before) / self._gap(before) if before > -INF else float(node.bound > -INF)
            node.closed_by_cuts += share if used else 0.0
            for separator in used:
                self.separators[separator].note(
                    share >= separator.paying_share or box is self.relaxation.root
                )
            if answer.point is None or node.bound >= incumbent.target:
                break
            node.warm_start.reference, node.answer = answer.point, answer
            node.is_unbounded = answer.is_unbounded and bool(np.isinf(box[: context.program.count]).any())
            node.point, gain, depth = self.relaxation.survey(box, node.warm_start, answer)
            is_cut = any(not separator.is_eager for separator in used)
            stalls = 0 if step == 0 or share > max(0.2 * eagerness, _LEAST_CUT_SHARE * is_cut) else stalls + 1
            promise, is_whole = (
                gain / self._gap(node.bound),
                not len(self.relaxation.fractional(node.point.values)),
            )
            wants_lines = stalls < 2 and (promise > eagerness or (depth > 0.1 and eagerness < 0.01))
            # With nothing else to branch on, lines are the only way forward.
            wants_lines |= is_whole and depth > node.point.blame.max() and (promise > 1e-3 or stalls < 2)
            is_over = stalls >= 2 or step + 1 == rounds or context.clock.work > until
            used = [] if is_over else self._separate(node, wants_lines and step < 3)
            is_last = not (wants_lines or used) or (step > 3 and context.clock.work > until)
            if node.bound == INF or not self.propagate(node, "after each LP") or is_last:
                break
            if wants_lines and step + 1 < rounds and not self.propagate(node, "before the LP"):
                break
        node.bound = node.bound if node.bound <= incumbent.cutoff else INF
        sample(self.relaxation, node)
        if node.point is not None and node.bound < incumbent.target:
            node.point = node.point._replace(values=self.relaxation.for_rounding(node.point.values, box))
        return node

    def try_out(self, node: LpNode) -> float:
        """The bound of one LP, for a subproblem that is then thrown away."""
        context, incumbent = self._context, self._context.incumbent
        if self.apply_cutoff(node):
            node.bound = max(node.bound, node.box[context.program.objective, 0])
            if node.bound < incumbent.target and not context.clock.is_up:
                self._solve_first(node)
        return node.bound if node.bound <= incumbent.cutoff else INF

    def _solve_first(self, node: LpNode) -> LpAnswer | None:
        """None if the box proves empty on the way."""
        answer = self._solve(node)
        if answer.bound > -INF or answer.duals is None:
            return answer
        return self._solve(node) if self.propagate(node, "when an LP proves nothing") else None

    def _gap(self, bound: float) -> float:
        return max(min(self._context.incumbent.cutoff - bound, 1 + abs(bound)), 1e-300)

    def _solve(self, node: LpNode) -> LpAnswer:
        relaxation = self.relaxation
        relaxation.load(node.box, node.warm_start)
        answer = relaxation.lp.minimize(
            relaxation.cost, relaxation.cost_cutoff(self._context.incumbent.cutoff)
        )
        if answer.is_unbounded:
            return LpAnswer(
                point=relaxation.lp.far_point(relaxation.cost, _STAND_IN_FOR_INFINITY), is_unbounded=True
            )
        if answer.point is not None:
            node.warm_start.basis = relaxation.lp.basis()
        node.bound = max(node.bound, relaxation.objective_bound(answer.bound))
        if self._is_watched(node.box):
            self._context.witness.must_allow(node.bound, "an LP bound")
        return answer

    def _separate(self, node: LpNode, only_eager: bool) -> list[Separator]:
        """The separators whose cuts were placed. If one proves the box empty, the bound becomes infinite."""
        assert node.point is not None
        used, found = [], list[Cut]()
        for separator, pace in self.separators.items():
            is_root = node.box is self.relaxation.root
            if (only_eager and not separator.is_eager) or not (
                (separator.is_eager or self._root_paces[separator].is_due()) if is_root else pace.is_due()
            ):
                continue
            if (cuts := self._cuts_of(separator, node)) is None:
                node.bound = INF
                return []
            found += cuts[: separator.slots]
            if is_root:
                self._root_paces[separator].note(bool(cuts) or separator.paying_share == 0)
            if cuts:
                used.append(separator)
            else:
                pace.note(separator.paying_share == 0)
        if found:
            self.relaxation.place_cuts(node.warm_start, found, node.point)
        return used

    def _cuts_of(self, separator: Separator, node: LpNode) -> list[Cut] | None:
        context, cuts, is_watched = self._context, list[Cut](), self._is_watched(node.box)
        with context.clock.part(separator.name):
            for found in separator.separate(node):
                native.raise_failures(context.program.functions)
                if found.is_empty:
                    if is_watched:
                        raise LostPoint(f"{separator.name}, which found the box empty")
                    context.clock.count("pruned")
                    return None
                cuts += found.cuts
                if context.clock.is_up:
                    break
            context.clock.count("cuts", len(cuts))
        for cut in cuts if is_watched else ():
            context.witness.must_satisfy(cut, separator.name)
        return cuts
