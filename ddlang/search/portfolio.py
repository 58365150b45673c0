"""One process's search: the engines that suit the model take turns, and share their best point."""

from __future__ import annotations

import math
from collections.abc import Callable

from ddlang.compiler.elimination import FEW_VARIABLES
from ddlang.compiler.program import Program, compile_problem
from ddlang.deadline import OutOfTime, giving_up_when
from ddlang.model.problem import Problem
from ddlang.search.box_search import BoxSearch
from ddlang.search.chain_search import ChainSearch
from ddlang.search.clock import Clock
from ddlang.search.engine import Context, Engine, Frontier
from ddlang.search.incumbent import Incumbent
from ddlang.search.options import Options
from ddlang.search.outcome import Status
from ddlang.search.primal import Primal
from ddlang.search.tree import Tree
from ddlang.search.turns import Account
from ddlang.search.unbounded import Unboundedness
from ddlang.search.witness import Witness

INF = math.inf
_LONGEST_TURN = 0.2
_HEAD_START = 0.05
#: With no more variables than this, the box search nearly always wins in the end.
_TINY = 6


def compile_for(problem: Problem, options: Options) -> Program:
    """A run and its workers must have the same tape, so both compile through here."""
    return compile_problem(problem, eliminate=options.relaxations != "diagrams")


def make_context(
    program: Program, options: Options, clock: Clock, known: list[float] | None = None
) -> Context:
    incumbent = Incumbent(program, options, clock)
    return Context(
        program,
        options,
        clock,
        incumbent,
        Primal(program, incumbent, clock),
        Witness(program, known),
        Unboundedness(program, incumbent, clock),
    )


def engine_makers(context: Context) -> list[Callable[[Context], Engine | None]]:
    """In the order in which the engines start."""
    kind, count = context.options.relaxations, context.program.tape.variable_count
    makers: list[Callable[[Context], Engine | None]] = []
    if (kind != "diagrams" and count <= FEW_VARIABLES) or count == 0:
        makers.append(BoxSearch)
    if kind == "all" and count > 2:
        makers.append(ChainSearch.if_it_fits)
    return [*makers, Tree] if count else makers


def closed_status(incumbent: Incumbent, bound: float) -> Status | None:
    if bound >= incumbent.target:
        return "infeasible" if incumbent.point is None else "optimal"
    return None


def open_status(context: Context, bound: float, can_go_on: bool) -> Status | None:
    """How a search whose gap is open has ended, if it has."""
    if bound == -INF and context.unboundedness.is_proven(is_last_chance=not can_go_on):
        return "unbounded"
    return None if can_go_on else "stalled"


class Portfolio:
    """Each engine is a complete search, so the best of their bounds holds and the first to finish wins."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.engines: list[Engine] = []
        self.waiting = engine_makers(context)
        self._accounts: dict[Engine, Account] = {}

    @property
    def nodes(self) -> int:
        return sum(engine.nodes for engine in self.engines)

    @property
    def bound(self) -> float:
        program, incumbent = self.context.program, self.context.incumbent
        assert program.box is not None
        best = max([float(program.box[program.objective, 0]), *(engine.bound for engine in self.engines)])
        return incumbent.floor if best > incumbent.cutoff else min(best, incumbent.floor)

    @property
    def status(self) -> Status | None:
        """How the search has ended, if it has."""
        incumbent, bound = self.context.incumbent, self.bound
        can_go_on = bool(self.waiting) or any(map(self._can_go_on, self.engines))
        return closed_status(incumbent, bound) or open_status(self.context, bound, can_go_on)

    def _account(self, engine: Engine) -> Account:
        if engine not in self._accounts:
            is_tiny = self.context.program.tape.variable_count <= _TINY
            shares = {BoxSearch.name: 1.0 if is_tiny else 0.3, Tree.name: 0.1 if is_tiny else 0.4}
            self._accounts[engine] = Account(shares.get(engine.name, 0.1))
        return self._accounts[engine]

    def _can_go_on(self, engine: Engine) -> bool:
        """An engine that is stuck can only hope for a better point, and gets a while longer for that."""
        account = self._account(engine)
        if engine.stuck is None or engine.stuck[0] >= self.context.incumbent.target:
            account.patience = INF
        else:
            account.patience = min(account.patience, 1.0 + 2 * account.spent)
        return engine.open_count > 0 and account.spent < account.patience

    def _has_had_its_start(self, engine: Engine, head_start: float) -> bool:
        """The next engine waits longer for one that is closing in, and for a chain's first few passes."""
        account, is_chain = self._account(engine), engine.name == ChainSearch.name
        is_hopeful = account.is_racing(self.context.incumbent.cutoff) or (is_chain and engine.nodes < 2)
        return account.spent >= head_start * (15 if is_hopeful else 1)

    def take_turn(self, most_nodes: int) -> None:
        clock, cutoff = self.context.clock, self.context.incumbent.cutoff
        able = {engine: self._account(engine) for engine in self.engines if self._can_go_on(engine)}
        head_start = _HEAD_START * (1 + len(self.context.program.nodes) / 300)
        if self.waiting and all(self._has_had_its_start(engine, head_start) for engine in able):
            try:
                with clock.part("set-up"), giving_up_when(lambda: clock.is_up):
                    engine = self.waiting[0](self.context)
            except OutOfTime:
                return
            del self.waiting[0]
            if engine is not None:
                engine.absorb(Frontier.whole())
                self.engines.append(engine)
        elif able:
            rivals = list(able.values())
            engine = min(
                able, key=lambda one: (able[one].spent - head_start) / able[one].share(rivals, cutoff)
            )
            began = clock.now
            engine.advance(began + min(_LONGEST_TURN, 0.02 + 0.1 * began), most_nodes)
            able[engine].record(clock.now - began, engine.bound)
        if self.context.incumbent.is_wary and not self.waiting and self.status in (None, "stalled"):
            going = [self._account(one) for one in self.engines if self._can_go_on(one)]
            if all(account.spent > 0 for account in going):
                self.context.incumbent.stop_being_wary()
