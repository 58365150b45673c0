"""Search a model again without a freedom that it has. That is a relaxation, so its bound holds as it is."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ddlang.compiler.freedoms.offsets import without_offset
from ddlang.compiler.freedoms.phases import with_centred_phases
from ddlang.compiler.freedoms.restatement import Restatement
from ddlang.compiler.freedoms.scaling import without_scale
from ddlang.compiler.freedoms.symmetry import without_symmetry
from ddlang.compiler.program import Program
from ddlang.limits.clock import Clock
from ddlang.search.core.engine import Context, Engine, Search, Unsuited
from ddlang.tuning import prices

INF = math.inf
#: A larger model would not close without its freedom either.
_MOST_VARIABLES, _MOST_EXPRESSIONS = 60, 5000
#: What a tolerance on the rows may be worth, as a share of the objective.
_NOISE = 1e-6


class RestatedSearch(Engine):
    """It loses no point of the typed model, since all that it reports is a bound."""

    #: Most models close sooner, and never pay for the analysis.
    work_to_wait = 0.3
    full_share = 3.0
    restatements: ClassVar[Callable[[Program, Clock], Iterator[Restatement]]]

    @staticmethod
    def applies(context: Context) -> bool:
        program, problem = context.program, context.program.problem
        is_small = len(problem.variables) <= _MOST_VARIABLES and len(problem.graph) <= _MOST_EXPRESSIONS
        is_curved = is_small and program.split_count > program.integral[: program.count].sum()
        return bool(is_curved) and context.options.relaxations != "diagrams"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._others = type(self).restatements(context.program, context.clock)
        if (first := next(self._others, None)) is None:
            raise Unsuited
        self._restatement, self._points_seen = first, 0
        self._search: Search | None = None
        self._gaps = 0.5 * context.options.gap, 0.5 * context.incumbent.allowed_gap(0.0)

    @property
    def plan(self) -> str:
        return self._restatement.words

    def step(self, most_nodes: int) -> None:
        if (search := self._search or self._started()) is None:
            self._is_open = False
            self._take_bound(INF)
            return
        before = search.nodes
        search.take_turn(most_nodes)
        self.nodes, self.is_mid_step = self.nodes + search.nodes - before, search.is_paused
        if self.is_mid_step:
            return
        self._is_open, found = search.status is None, search.context.incumbent
        search.context.primal.check_waiting(at_once=not self._is_open)
        if not self._take_bound(search.bound):
            return
        if found.count > self._points_seen and found.objective < self.context.primal.wanted:
            self._points_seen = found.count
            self._bring_back(search)
        if found.objective < self.context.incumbent.target:
            # It has points that the typed model cannot match, so its bound will not close the gap.
            other = next(self._others, None)
            self._restatement, self._search, self._is_open = other or self._restatement, None, bool(other)

    def _take_bound(self, bound: float) -> bool:
        """False if the best point contradicts it, as a wrong restatement or a tolerance could make it do."""
        context, best = self.context, self.context.incumbent.objective
        context.witness.must_allow(bound, self.name)
        if best < INF and bound > best + context.incumbent.allowed_gap(best) + _NOISE * (1 + abs(best)):
            context.clock.count("contradictions")
            self._bound, self._is_open = -INF, False
            return False
        self._bound = max(self._bound, bound)
        return True

    def _started(self) -> Search | None:
        context, problem, (gap, abs_gap) = self.context, self._restatement.problem, self._gaps
        disable = (*context.options.disable, *(kind.name for kind in FREEDOMS))
        options = replace(context.options, gap=gap, abs_gap=abs_gap, known_point=None, disable=disable)
        context.clock.charge(prices.COMPILED_NODE * len(problem.graph))
        context.clock.count("restatements")
        self._search, self._points_seen = context.spawn(problem, options), 0
        return self._search

    def _bring_back(self, search: Search) -> None:
        context, found = self.context, search.context.incumbent
        for point in self._restatement.back(np.array(found.point)):
            if np.isfinite(point).all() and found.objective < context.incumbent.target:
                context.incumbent.offer(point)
            if np.isfinite(point).all() and found.objective < context.primal.wanted:
                context.primal.descend(point[context.program.free])
                context.primal.check_waiting(at_once=True)

    def reopen(self) -> None:
        self._gaps = 0.0, 0.9 * self.context.incumbent.allowed_gap(self.context.incumbent.objective)
        self._search, self._is_open = None, True


class Phases(RestatedSearch):
    name = "phases"
    restatements = with_centred_phases


class Offsets(RestatedSearch):
    name = "offsets"
    restatements = without_offset


class Scaling(RestatedSearch):
    name = "scaling"
    restatements = without_scale


class Symmetry(RestatedSearch):
    name = "symmetry"
    restatements = without_symmetry


FREEDOMS: list[type[Engine]] = [Phases, Offsets, Scaling, Symmetry]
