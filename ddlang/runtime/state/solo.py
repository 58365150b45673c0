"""The search in this process alone, from the start or from where another left off."""

from __future__ import annotations

import math
from typing import NamedTuple

from ddlang.numerics.jit import Matrix
from ddlang.runtime.state.frontiers import Holdings, chosen
from ddlang.search.core.engine import Context, Engine, Frontier
from ddlang.search.outcome import Status
from ddlang.search.portfolio import Portfolio, closed_status

INF = math.inf
#: The bound of a subproblem that cannot be split, and its variables' ranges.
Stuck = tuple[float, Matrix]


class State(NamedTuple):
    """All that a search needs to go on, besides the best point. An engine that is not named starts anew."""

    holdings: Holdings
    nodes: int = 0
    #: No feasible point is below it.
    bound: float = -INF
    #: No feasible point that the holdings leave out is below both this and the incumbent's floor.
    floor: float = INF


def start_engines(portfolio: Portfolio) -> list[Engine]:
    """Every engine that suits the model, holding nothing. The caller puts them into the portfolio."""
    engines = [portfolio.start_next() for _ in list(portfolio.waiting)]
    return [engine for engine in engines if engine is not None]


def absorb(engine: Engine, frontier: Frontier) -> None:
    if len((frontier := chosen(frontier, frontier.bounds < INF)).bounds):
        engine.absorb(frontier)


def lowest_stuck(candidates: list[Stuck | None]) -> Stuck | None:
    return min(filter(None, candidates), key=lambda stuck: stuck[0], default=None)


class Solo:
    def __init__(self, context: Context, state: State | None = None) -> None:
        self._context, self._portfolio = context, Portfolio(context)
        self._before = State({}) if state is None else state._replace(holdings={})
        self._frugal: list[Engine] | None = None
        if state is not None:
            for engine in start_engines(self._portfolio):
                absorb(engine, state.holdings.get(engine.name, context.start))
                self._portfolio.engines.append(engine)

    @property
    def nodes(self) -> int:
        return self._before.nodes + self._portfolio.nodes

    @property
    def bound(self) -> float:
        before = self._before
        return min(max(before.bound, self._portfolio.bound), before.floor, self._context.incumbent.floor)

    @property
    def is_paused(self) -> bool:
        return self._portfolio.is_paused

    @property
    def status(self) -> Status | None:
        if self.is_paused:
            return None
        if status := closed_status(self._context.incumbent, self.bound):
            return status
        status = self._portfolio.status
        return "stalled" if status in ("optimal", "infeasible") else status

    @property
    def stuck(self) -> Stuck | None:
        return lowest_stuck([engine.stuck for engine in self._portfolio.engines])

    @property
    def leader(self) -> str:
        """The name of the engine with the best bound, if any has started."""
        engines = self._portfolio.engines
        return max(engines, key=lambda engine: engine.bound).name if engines else ""

    def take_turn(self, most_nodes: int) -> None:
        self._portfolio.take_turn(most_nodes)
        if self._frugal is not None:
            self.save_memory()

    def save_memory(self) -> None:
        """It holds for engines that start later, too."""
        for engine in self._portfolio.engines:
            if engine not in (self._frugal or ()):
                engine.save_memory()
        self._frugal = list(self._portfolio.engines)

    def state(self) -> State:
        holdings = {engine.name: engine.snapshot() for engine in self._portfolio.engines}
        return State(holdings, self.nodes, self.bound, self._before.floor)
