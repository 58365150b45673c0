"""Bound a model of many small parts with one diagram, refined along its shortest paths."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ddlang.diagrams.stages.diagram import StageDiagram
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.diagrams.stages.mixture import Mixture
from ddlang.diagrams.stages.multipliers import multipliers_at, state_values
from ddlang.diagrams.stages.pricing import make_pricing
from ddlang.diagrams.stages.refinement import Refinement
from ddlang.diagrams.stages.sweeps.chain import chain_of
from ddlang.functions import native
from ddlang.language.values import count
from ddlang.limits.clock import loading
from ddlang.numerics.rounding import INF
from ddlang.search.core.engine import Context, Engine, Frontier, Unsuited
from ddlang.search.core.points import bound_at_point
from ddlang.search.engines.stages.points import PRECISION, Points
from ddlang.search.engines.stages.splits import Splits, hull_of
from ddlang.search.engines.stages.subproblems import StageQueue, Subproblem
from ddlang.tuning import prices, thresholds

#: These switch it off where the stages share no state, and where they share no row either.
BLOCKS, COMPONENTS = "block diagram", "components"
SWEEPS = "chain sweeps"
#: Of its work, this share goes into polishing paths.
_SHARE_FOR_PATHS = 0.2
#: A subproblem ends after this many rounds that have together closed less than this share of the gap.
_IDLE_ROUNDS, _LEAST_PROGRESS = 40, 0.02


class StageSearch(Engine):
    """Each round of passes, or sweep, counts as a node. Only priced rows make it split the box."""

    name = "stage diagram"

    @staticmethod
    def applies(context: Context) -> bool:
        return context.options.relaxations == "all" and context.program.count > 1

    @staticmethod
    def goes_first(context: Context) -> bool:
        """On a long model that repeats itself, the LP tree's root alone would take longer."""
        if context.program.split_count < thresholds.LONG_MODEL or (found := context.stages) is None:
            return False
        kinds = {(len(stage.variables), len(stage.state), len(stage.rows)) for stage in found.stages}
        has_states = any(variable not in found.summed for stage in found.stages for variable in stage.state)
        return (
            has_states and not found.priced and len(found.stages) >= thresholds.STAGES_FOR_A_KIND * len(kinds)
        )

    @staticmethod
    def gives_way(context: Context) -> bool:
        """Except on small blocks that only priced rows tie."""
        if StageSearch.goes_first(context) or (found := context.stages) is None:
            return False
        largest = max(len(stage.variables) for stage in found.stages)
        return (
            found.has_states or largest > thresholds.MOST_BLOCK_VARIABLES or not context.program.split_count
        )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        program, options = context.program, context.options
        found = context.stages
        if found is None or found.has_too_many_prices:
            raise Unsuited
        has_states = found.has_states
        is_apart = not (has_states or found.priced)
        if (is_apart and COMPONENTS in options.disable) or (BLOCKS in options.disable and not has_states):
            raise Unsuited
        self.layout = layout = StageLayout(program, found, options, context.clock)
        if is_apart or layout.count >= thresholds.STAGES_FOR_A_SHAPE * len(layout.tapes):
            self.least_share = thresholds.SHARE_FOR_STAGES
        self.lead = thresholds.LEAD_FOR_A_STAGE * layout.count * self.goes_first(context)
        if layout.count >= thresholds.BLOCKS_FOR_A_ROW * len(found.priced) and not self.gives_way(context):
            self.nodes_to_show = thresholds.ROUNDS_TO_SHOW
        self._splits = Splits(layout, context)
        self._points = Points(context, layout)
        self._pricing = make_pricing(len(layout.sum_sides), *layout.variables.shape)
        spans = np.diff(program.box[[program.objective, *found.priced]]).ravel()
        #: The prices at which each row would weigh as much as the objective.
        self._scales = np.nan_to_num(spans[0] / spans, nan=1.0, posinf=1.0).clip(1e-12, 1e12)
        #: A bound of this or more shows that there is no point.
        self._ceiling = math.nextafter(program.box[program.objective, 1], INF)
        self._queue, self._work = StageQueue(program, layout), iter(list[None]())
        self._roomy, self._began, self._priced_at = thresholds.ROOMY_BYTES, context.clock.work, INF
        self.diagram: StageDiagram | None = None

    @property
    def plan(self) -> str:
        layout, rows = self.layout, count(len(self.layout.found.priced), "row")
        if not layout.has_states:
            return f"{layout.count} blocks" + f", tied by {rows}" * bool(layout.found.priced)
        most = max(map(len, layout.state_variables))
        return f"{layout.count} stages, with up to {count(most, 'variable')} in a state"

    @property
    def open_count(self) -> int:
        return len(self._queue)

    @property
    def bound(self) -> float:
        return self._queue.bound

    @property
    def _target(self) -> float:
        return min(self._ceiling, self.context.incumbent.target)

    def step(self, most_nodes: int) -> None:
        queue = self._queue
        if (one := queue.in_hand) is None:
            self._work = self._rounds(one := queue.take())
        if next(self._work, True):
            queue.aside = min(queue.aside, one.bound if one.bound < self._ceiling else INF)
            queue.in_hand = self.diagram = None
        native.raise_failures(self.context.program.functions)

    def _rounds(self, one: Subproblem) -> Iterator[None]:
        """It yields often, so that a round can be put aside. What it leaves has the subproblem's bound."""
        context, layout = self.context, self.layout
        clock, incumbent, primal = context.clock, context.incumbent, context.primal
        if one.bound < self._target:
            yield from self._sweeps(one)
        if one.bound >= self._target:
            return
        self.diagram = diagram = (
            one.parent.within(one.box)
            if one.parent
            else StageDiagram(layout, context.options, clock, one.box)
        )
        refinement, is_root, one.parent = Refinement(diagram, clock), one.parent is None, None
        # Progress is judged by the diagram's own bound, as one that was absorbed may be far ahead of it.
        milestone, idle_rounds, is_exact = -INF, 0, False
        while self._take_bound(one, diagram) < self._target and not diagram.is_full:
            has_new_prices = is_root and layout.has_states and self._take_multipliers(diagram)
            mixture = self._mixture(one, diagram) if layout.found.priced and not has_new_prices else None
            yield from diagram.passes(refinement.tolerance if refinement.tolerance < INF else 0.0)
            self.nodes += 1
            shortest = self._take_bound(one, diagram)
            yield
            if shortest >= self._target:
                return
            is_due = self._points.work <= _SHARE_FOR_PATHS * (clock.work - self._began)
            if has_followed := is_exact or (is_due and (layout.has_states or not layout.found.priced)):
                self._points.follow_path(diagram, shortest)
                yield
            gap, idle_rounds = max(0.0, primal.best_value - shortest), idle_rounds + 1
            if shortest - milestone > _LEAST_PROGRESS * min(gap, abs(shortest)):
                milestone, idle_rounds = shortest, 0
            allowed = incumbent.allowed_gap(shortest if shortest > -INF else 0.0)
            is_over = (is_exact and has_followed) or idle_rounds > _IDLE_ROUNDS
            if mixture is not None:
                diagram.weigh_errors(mixture.worths(abs(shortest) + allowed))
                gap = mixture.loss() + refinement.loss_in_cells()
                allowed = self._tolerance(shortest, 0.0 if is_root else float(mixture.humps.sum()))
                if is_over or gap <= allowed or diagram.store.bytes > thresholds.ROOMY_BYTES / 4:
                    return self._split(one, diagram, mixture)
            elif is_over or diagram.store.bytes > self._roomy:
                return
            elif layout.found.priced and not has_new_prices:
                diagram.weigh_errors(self._scales)
            yield from refinement.run(gap, allowed, self._target)
            # With nothing left to refine, the shortest path is likely the optimum, so it must be seen.
            is_exact = not refinement.has_refined

    def _sweeps(self, one: Subproblem) -> Iterator[None]:
        """A long chain has no room for all its arcs, and no use: against its whole gap, none is dropped."""
        context, layout = self.context, self.layout
        is_wanted = layout.count >= thresholds.STAGES_FOR_SWEEPS and SWEEPS not in context.options.disable
        if not is_wanted or (chain := chain_of(layout)) is None:
            return
        with loading():
            # Its kernel is compiled only for such models.
            from ddlang.search.engines.stages.sweeps import Sweeps

        sweeps = Sweeps(context, layout, chain, self._points)
        for has_swept in sweeps.run():
            self.nodes += has_swept
            one.bound = max(one.bound, sweeps.bound)
            context.witness.must_allow(sweeps.bound, "the chain sweeps")
            if one.bound >= self._target or not self._roomy:
                return
            yield

    def _take_multipliers(self, diagram: StageDiagram) -> bool:
        """Those of the best point, if that is new."""
        context, primal = self.context, self.context.primal
        if (best := primal.best_point) is None or primal.best_value >= self._priced_at:
            return False
        self._priced_at = primal.best_value - PRECISION * context.incumbent.allowed_gap(primal.best_value)
        if (found := multipliers_at(context.program, self.layout, best, context.clock)) is not None:
            diagram.take_multipliers(found)
        return found is not None

    def _mixture(self, one: Subproblem, diagram: StageDiagram) -> Mixture | None:
        self._pricing.reaches[:] = 0.1 * np.abs(self.layout.bags.prices) + 1e-3 * self._scales
        return diagram.price(self._pricing, self._target, 0.1 * self._tolerance(one.bound, 0.0))

    def _tolerance(self, bound: float, humps: float) -> float:
        """How much of a bound may be lost to what is too coarse, before a split is better."""
        if bound == -INF:
            return 0.0
        allowed = self.context.incumbent.allowed_gap(bound)
        left = min(self._target - bound, 0.01 * abs(bound) + allowed, humps / self._splits.most_copies)
        return max(thresholds.SHARE_OF_GAP_ALLOWED * allowed, thresholds.SHARE_OF_GAP_LEFT * left)

    def _take_bound(self, one: Subproblem, diagram: StageDiagram) -> float:
        """It returns the length of the shortest path that is left."""
        shortest, context = diagram.shortest, self.context
        one.bound = max(one.bound, min(shortest, diagram.aside))
        if context.witness.is_on:
            values = state_values(
                context.program, self.layout, context.witness.values[: context.program.count]
            )
            x, boxes = values[self.layout.variables], one.box[self.layout.variables]
            if (x == x.clip(boxes[..., 0], boxes[..., 1])).all():
                x, boxes = x[diagram.arcs.facts["bag"]], diagram.arcs.boxes
                is_around = (np.abs(x.clip(boxes[:, 0], boxes[:, 1]) - x) <= 1e-7 * (1 + np.abs(x))).all(
                    axis=1
                )
                least = min(diagram.shortest_among(is_around), diagram.aside, self._queue.aside)
                context.witness.must_allow(least, "the stage diagram")
        return shortest

    def _split(self, one: Subproblem, diagram: StageDiagram, mixture: Mixture) -> None:
        if diagram.shortest >= self._target:
            return
        diagram.shelve(self._target)
        box = hull_of(self.layout, diagram.arcs)
        self._points.follow_mixture(mixture.x, self._queue.on_tape(box))
        self.context.clock.charge(10 * prices.CALL + 0.1 * prices.NUMBER * diagram.store.bytes)
        halves = self._splits.halves(box, mixture, min(self._target - one.bound, abs(one.bound)))
        for half in halves:
            self._queue.add(Subproblem(one.bound, half, diagram), self._roomy)
        if halves:
            one.bound = diagram.aside
            return
        if self._splits.most_copies == 1:
            one.bound = max(
                one.bound, min(diagram.aside, bound_at_point(self.context, self._queue.on_tape(box)))
            )
        if one.bound < (self.stuck[0] if self.stuck else self._target):
            self.stuck = one.bound, self._queue.on_tape(box)

    def absorb(self, frontier: Frontier) -> None:
        self._queue.absorb(frontier)

    def reopen(self) -> None:
        aside, self._queue.aside, self._priced_at = self.snapshot(), INF, INF
        self.absorb(aside)

    def give(self, count: int) -> Frontier:
        return self._queue.give(count)

    def snapshot(self) -> Frontier:
        return self._queue.snapshot()

    def save_memory(self) -> None:
        """With no priced row it cannot go depth first, so it ends with the bound that it has."""
        self._roomy = 0
