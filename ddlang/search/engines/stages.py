"""Bound a model over periods, stations or scenarios with one diagram, refined along its shortest paths."""

from __future__ import annotations

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from ddlang import thresholds
from ddlang.compiler.program import Program
from ddlang.diagrams.stages.descent import descend
from ddlang.diagrams.stages.diagram import StageDiagram
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.diagrams.stages.multipliers import multipliers_at, state_values
from ddlang.diagrams.stages.refinement import Refinement
from ddlang.diagrams.stages.structure import Stages, find_stages
from ddlang.functions import native
from ddlang.language.values import count
from ddlang.numerics.rounding import INF
from ddlang.search.core.engine import Context, Engine, Unsuited

#: Of its work, this share goes into polishing paths.
_SHARE_FOR_PATHS = 0.2
#: Of so many paths, one may jump within cells.
_PATHS_IN_A_CYCLE = 3
#: A polished path must gain the first of these shares of the gap allowed, and is polished to the second.
_LEAST_GAIN, _PRECISION = 0.05, 0.02
#: It gives up after this many rounds that have together closed less than this share of the gap.
_IDLE_ROUNDS, _LEAST_PROGRESS = 40, 0.02

_found = WeakKeyDictionary[Program, Stages | None]()


def _stages_of(program: Program) -> Stages | None:
    if program not in _found:
        _found[program] = find_stages(program)
    return _found[program]


class StageSearch(Engine):
    """It always works on the whole box. Each round of passes counts as a node."""

    name = "stage diagram"

    @staticmethod
    def applies(context: Context) -> bool:
        return context.options.relaxations == "all" and context.program.count > 2

    @staticmethod
    def goes_first(context: Context) -> bool:
        """On a long model that repeats itself, the LP tree's root alone would take longer."""
        program = context.program
        if program.split_count < thresholds.LONG_MODEL or (found := _stages_of(program)) is None:
            return False
        kinds = {(len(stage.variables), len(stage.state), len(stage.rows)) for stage in found.stages}
        has_states = any(variable not in found.summed for stage in found.stages for variable in stage.state)
        return (
            has_states and not found.priced and len(found.stages) >= thresholds.STAGES_FOR_A_KIND * len(kinds)
        )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        program = context.program
        found = _stages_of(program)
        if found is None or found.has_too_many_prices:
            raise Unsuited
        self.layout = layout = StageLayout(program, found, context.options, context.clock)
        if layout.count >= thresholds.STAGES_FOR_A_SHAPE * len(layout.tapes):
            self.least_share = thresholds.SHARE_FOR_STAGES
        self.lead = thresholds.LEAD_FOR_A_STAGE * layout.count * self.goes_first(context)
        self.diagram: StageDiagram | None = None
        self._roomy, self._paths = thresholds.ROOMY_BYTES, 0
        self._work = self._rounds()

    @property
    def plan(self) -> str:
        most = max(map(len, self.layout.state_variables))
        return f"{self.layout.count} stages, with up to {count(most, 'variable')} in a state"

    def step(self, most_nodes: int) -> None:
        self._is_open = next(self._work, False) is None
        native.raise_failures(self.context.program.functions)

    def reopen(self) -> None:
        self._work, self._is_open = self._rounds(), True

    def save_memory(self) -> None:
        """It cannot go depth first, so it ends with the bound that it has."""
        self._roomy = 0

    def _rounds(self) -> Iterator[None]:
        """It yields often, so that a round can be put aside."""
        context = self.context
        clock, incumbent, primal = context.clock, context.incumbent, context.primal
        self.diagram = diagram = StageDiagram(self.layout, context.options, clock)
        refinement, began, path_work, priced_at = Refinement(diagram, clock), clock.work, 0.0, INF
        # Progress is judged by the diagram's own bound, as one that was absorbed may be far ahead of it.
        milestone, idle_rounds, is_exact = -INF, 0, False
        while self._take_bound(diagram) < incumbent.target and diagram.store.bytes <= self._roomy:
            if (best := primal.best_point) is not None and primal.best_value < priced_at:
                priced_at = primal.best_value - _PRECISION * incumbent.allowed_gap(primal.best_value)
                if (found := multipliers_at(context.program, self.layout, best, clock)) is not None:
                    diagram.take_multipliers(found)
            yield from diagram.passes(refinement.tolerance if refinement.tolerance < INF else 0.0)
            self.nodes += 1
            if (shortest := self._take_bound(diagram)) >= incumbent.target:
                return
            yield
            if has_followed := is_exact or path_work <= _SHARE_FOR_PATHS * (clock.work - began):
                path_work -= clock.work
                self._follow_path(diagram, shortest)
                path_work += clock.work
                yield
            gap, idle_rounds = max(0.0, primal.best_value - shortest), idle_rounds + 1
            if shortest - milestone > _LEAST_PROGRESS * min(gap, abs(shortest)):
                milestone, idle_rounds = shortest, 0
            allowed = incumbent.allowed_gap(shortest if shortest > -INF else 0.0)
            yield from refinement.run(gap, allowed, incumbent.target)
            # With nothing left to refine, the shortest path is likely the optimum, so it must be seen.
            is_exact = not refinement.has_refined
            if (is_exact and has_followed) or diagram.is_full or idle_rounds > _IDLE_ROUNDS:
                self._take_bound(diagram)
                return

    def _take_bound(self, diagram: StageDiagram) -> float:
        """It returns the length of the shortest path that is left."""
        shortest, context = diagram.shortest, self.context
        self._bound = max(self._bound, min(shortest, diagram.aside))
        if context.witness.is_on:
            values = state_values(
                context.program, self.layout, context.witness.values[: context.program.count]
            )
            x, boxes = values[self.layout.variables][diagram.arcs.facts["bag"]], diagram.arcs.boxes
            is_around = (np.abs(x.clip(boxes[:, 0], boxes[:, 1]) - x) <= 1e-7 * (1 + np.abs(x))).all(axis=1)
            context.witness.must_allow(
                min(diagram.shortest_among(is_around), diagram.aside), "the stage diagram"
            )
        return shortest

    def _follow_path(self, diagram: StageDiagram, shortest: float) -> None:
        program, primal, layout = self.context.program, self.context.primal, self.layout
        x, radii = np.zeros(len(layout.box)), np.zeros(len(layout.box))
        x[: program.count], self._paths = primal.middle_point(), self._paths + 1
        if ((path := diagram.shortest_path(x, self._paths % _PATHS_IN_A_CYCLE > 0)) < 0).any():
            return
        primal.offer(x[: program.count])
        np.maximum.at(radii, layout.variables, np.diff(diagram.arcs.boxes[path], axis=1)[:, 0])
        allowed = self.context.incumbent.allowed_gap(shortest if shortest > -INF else 0.0)
        precision = max(_PRECISION * allowed, 1e-3 * min(primal.best_value - shortest, abs(shortest)))
        wanted = primal.best_value - _LEAST_GAIN * allowed
        if (end := descend(layout, x, radii, wanted, precision, self.context.clock)) is not None:
            value = float(program.bounder.values_at(end[: program.count])[program.objective])
            if -INF < value < primal.wanted:
                primal.submit(program.full_point(end[: program.count]), value)
