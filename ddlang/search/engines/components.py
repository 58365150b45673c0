"""Search each independent part of a model on its own. Their bounds add up, and their points join."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ddlang import prices, thresholds
from ddlang.model.components import components_of
from ddlang.search.core.engine import Context, Engine, Search, Unsuited

INF = math.inf
_STARTS_FOR_A_PART = 3


class ComponentSearch(Engine):
    name = "components"
    nodes_to_show = 2000

    @staticmethod
    def applies(context: Context) -> bool:
        return context.options.relaxations != "diagrams" and context.program.split_count > 3

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        problem = context.program.problem
        self._parts = components_of(problem, thresholds.MOST_COMPONENTS)
        free = set(context.program.free)
        sizes = sorted(len(free.intersection(members)) for members, _ in self._parts)
        if len(sizes) < 2 or sizes[-2] < 2:
            raise Unsuited
        context.clock.charge(prices.CHECKED_EXPRESSION * len(problem.graph))
        self._start(0.5 * context.options.gap, 0.5 * context.incumbent.allowed_gap(0.0))
        self._has_restarted = False
        # Its bound says little until each part's own engines have started.
        self.lead = _STARTS_FOR_A_PART * thresholds.HEAD_START * len(self._parts)

    @property
    def plan(self) -> str:
        return f"{len(self._parts)} parts that share no variable"

    def _start(self, gap: float, abs_gap: float) -> None:
        options = replace(self.context.options, gap=gap, abs_gap=abs_gap / len(self._parts), known_point=None)
        self._searches = [self.context.spawn(part, options) for _, part in self._parts]
        self._works = [0.0] * len(self._parts)

    def step(self, most_nodes: int) -> None:
        context, searches = self.context, [search for search in self._searches if search]
        if len(searches) < len(self._parts):
            self._bound, self._is_open = INF, False
            return
        going = [k for k, search in enumerate(searches) if search.status is None]
        if going:
            k = min(going, key=lambda k: (not searches[k].is_paused, self._works[k]))
            began, before = context.clock.work, searches[k].nodes
            searches[k].take_turn(most_nodes)
            self._works[k] += context.clock.work - began
            self.nodes, self.is_mid_step = self.nodes + searches[k].nodes - before, searches[k].is_paused
        if not self.is_mid_step:
            self._join(searches)
        self._is_open = bool(going) and self._bound < INF
        if not going and not self._has_restarted and all(search.status == "optimal" for search in searches):
            # The parts' objectives have cancelled, so each needs a smaller gap than its own size suggests.
            self.reopen()

    def reopen(self) -> None:
        self._has_restarted = self._is_open = True
        self._start(0.0, 0.9 * self.context.incumbent.allowed_gap(self._bound))

    def _join(self, searches: list[Search]) -> None:
        bounds = [search.bound for search in searches]
        total = (
            INF if INF in bounds else math.nextafter(math.fsum(bounds), -INF) if -INF not in bounds else -INF
        )
        self._bound = max(self._bound, total)
        found = [search.context.incumbent for search in searches]
        if (objective := sum(part.objective for part in found)) < self.context.primal.wanted:
            point = np.zeros(len(self.context.program.problem.variables))
            for (members, _), part in zip(self._parts, found, strict=True):
                point[members] = part.point
            self.context.primal.submit(point, objective)
