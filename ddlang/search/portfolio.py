"""One process's search: the engines that suit the model take turns, and share their best point."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Sequence

from ddlang.compiler.analysis.linear_parameters import LinearParameters
from ddlang.compiler.ir.draft import Refuted
from ddlang.compiler.presolve import step_names
from ddlang.compiler.program import DROPPING, ELIMINATING, Program, compile_problem
from ddlang.errors import ModelError, did_you_mean
from ddlang.limits.clock import Clock
from ddlang.limits.deadline import OutOfTime, giving_up_when
from ddlang.model.problem import Problem
from ddlang.search.branching import BRANCHING_RULES
from ddlang.search.core.engine import Context, Engine, Unsuited
from ddlang.search.core.incumbent import Incumbent
from ddlang.search.engines import ENGINES
from ddlang.search.engines.boxes.ends import Ends
from ddlang.search.engines.boxes.search import SecondOrder, SumsOfSquares
from ddlang.search.engines.stages.search import BLOCKS, COMPONENTS, SWEEPS
from ddlang.search.engines.sums.engine import GroupedRows, OrderedComponents
from ddlang.search.engines.tree.plunges.plunger import Plunger
from ddlang.search.engines.tree.search import RESTARTS, Tree
from ddlang.search.exploration import EXPLORERS
from ddlang.search.exploration.schedule import Exploration
from ddlang.search.heuristics import HEURISTICS, LP_HEURISTICS
from ddlang.search.options import Options
from ddlang.search.outcome import Status
from ddlang.search.propagators import PROPAGATORS
from ddlang.search.relaxation.alternatives import Alternatives
from ddlang.search.separators import LIFTINGS, SEPARATORS
from ddlang.search.turns import Account
from ddlang.search.verdicts.unbounded import Unboundedness
from ddlang.tuning import prices, thresholds
from ddlang.tuning.techniques import Technique, in_use, plain_name

INF = math.inf
#: A long linear model is solved before it is compiled.
LINEAR_PROGRAMS = "linear programs"
#: Any other very long one is given a point by then.
FIRST_POINT = "first point"
#: Progress, checkpoints and workers wait no longer than this, however slow a black box is.
_SECONDS_TO_PAUSE = 0.3
#: The favourite is alone for this multiple of the work of the run that it closed.
_FAVOURITE_LEAD = 1.5


def technique_names() -> list[str]:
    tables: list[Sequence[type[Technique]]] = [
        ENGINES,
        [SumsOfSquares, SecondOrder, LinearParameters, Ends, GroupedRows, OrderedComponents],
        PROPAGATORS,
        SEPARATORS,
        LIFTINGS,
        [Alternatives, Plunger],
        BRANCHING_RULES,
        HEURISTICS,
        LP_HEURISTICS,
        EXPLORERS,
    ]
    return [
        *step_names(),
        BLOCKS,
        COMPONENTS,
        RESTARTS,
        SWEEPS,
        LINEAR_PROGRAMS,
        FIRST_POINT,
        *(kind.name for table in tables for kind in table),
    ]


def check_disabled(options: Options) -> None:
    known = {plain_name(name): name for name in technique_names()}
    for name in options.disable:
        if name not in known:
            hint = did_you_mean(name, known) or f"The techniques are: {', '.join(known.values())}."
            raise ModelError(f"there is no technique {name!r} to disable", hint=hint)


def compile_for(problem: Problem, options: Options, clock: Clock) -> Program:
    """A run and its workers must have the same tape, so both compile through here."""
    kept = ELIMINATING if options.relaxations == "diagrams" else DROPPING if options.known_point else ()
    return compile_problem(problem, options.disable + kept, clock)


def make_context(
    program: Program, options: Options, clock: Clock, known: list[float] | None = None
) -> Context:
    context = Context(program, options, clock, known)
    primal = context.primal
    primal.heuristics = [kind(primal) for kind in in_use(HEURISTICS, options.disable, primal)]
    context.spawn = functools.partial(search_of, clock=clock)
    return context


def search_of(problem: Problem, options: Options, clock: Clock) -> Portfolio | None:
    try:
        program = compile_for(problem, options, clock)
    except Refuted:
        return None
    return None if program.is_empty else Portfolio(make_context(program, options, clock))


def closed_status(incumbent: Incumbent, bound: float) -> Status | None:
    if bound >= incumbent.target:
        return "infeasible" if incumbent.point is None else "optimal"
    return None


def open_status(unboundedness: Unboundedness, bound: float, can_go_on: bool) -> Status | None:
    """How a search whose gap is open has ended, if it has."""
    if bound == -INF and unboundedness.is_proven(is_last_chance=not can_go_on):
        return "unbounded"
    return None if can_go_on else "stalled"


class Portfolio:
    """Each engine is a complete search, so the best of their bounds holds and the first to finish wins."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.engines: list[Engine] = []
        self.waiting = in_use(ENGINES, context.options.disable, context)
        self._unboundedness = Unboundedness(context)
        self._exploration = Exploration(context, EXPLORERS)
        self._accounts: dict[Engine, Account] = {}
        #: The turn in progress: whose it is, and the work at which it began and will end.
        self._turn: tuple[Engine, float, float] | None = None

    @property
    def is_paused(self) -> bool:
        """Nothing may then be concluded, since where a pause falls depends on the time."""
        return self._turn is not None

    @property
    def nodes(self) -> int:
        return sum(engine.nodes for engine in self.engines)

    @property
    def bound(self) -> float:
        program, incumbent = self.context.program, self.context.incumbent
        best = max([float(program.box[program.objective, 0]), *(engine.bound for engine in self.engines)])
        return incumbent.floor if best > incumbent.cutoff else min(best, incumbent.floor)

    @property
    def status(self) -> Status | None:
        """How the search has ended, if it has."""
        if self.is_paused:
            return None
        incumbent, bound = self.context.incumbent, self.bound
        for engine in self.engines:
            engine.follow_gap()
        can_go_on = bool(self.waiting) or any(map(self._can_go_on, self.engines))
        return closed_status(incumbent, bound) or open_status(self._unboundedness, bound, can_go_on)

    def _account(self, engine: Engine) -> Account:
        if engine not in self._accounts:
            self._accounts[engine] = Account(engine.least_share, engine.full_share, engine.near_share)
        return self._accounts[engine]

    def _can_go_on(self, engine: Engine) -> bool:
        """An engine that is stuck can only hope for a better point, and gets a while longer for that."""
        account = self._account(engine)
        if engine.stuck is None or engine.stuck[0] >= self.context.incumbent.target:
            account.patience = INF
        else:
            account.patience = min(account.patience, thresholds.PATIENCE + 2 * account.spent)
        return engine.open_count > 0 and account.spent < account.patience

    def _has_had_its_start(self, engine: Engine, head_start: float) -> bool:
        """The next engine waits longer for one that is closing in, or has yet to show."""
        account = self._account(engine)
        is_hopeful = account.is_racing(self.context.incumbent.cutoff) or (
            engine.nodes < engine.nodes_to_show and account.spent < thresholds.LONGEST_WAIT_TO_SHOW
        )
        return account.spent >= max(
            engine.lead, head_start * (thresholds.HOPEFUL_STARTS if is_hopeful else 1)
        )

    def _has_next(self, spent: float) -> bool:
        return bool(self.waiting) and self.waiting[0].work_to_wait <= spent

    def start_next(self) -> Engine | None:
        """The next engine that is waiting, holding nothing, unless it proves to be unsuited."""
        context, engine = self.context, None
        name, work = context.favourite or ("", 0.0)
        self.waiting.sort(key=lambda kind: (kind.name != name, not kind.goes_first(context)))
        if not self.waiting[0].is_quick:
            context.program.analyse(context.clock)
        if (
            self.waiting[1:2] == [Tree]
            and self.waiting[0].name != name
            and self.waiting[0].gives_way(context)
        ):
            self.waiting[:2] = Tree, self.waiting[0]
        with context.clock.part(self.waiting[0].name), contextlib.suppress(Unsuited):
            context.clock.charge(prices.LAID_OUT_NODE * len(context.program.nodes))
            engine = self.waiting[0](context)
            engine.lead = max(engine.lead, _FAVOURITE_LEAD * work * (engine.name == name))
        del self.waiting[0]
        return engine

    def take_turn(self, most_nodes: int, seconds: float = _SECONDS_TO_PAUSE) -> None:
        """A turn that takes longer than the seconds is paused, and the next call goes on with it."""
        if self._turn is None:
            self._begin_turn()
        if self._turn is not None:
            engine, began, until = self._turn
            if not engine.advance(until, most_nodes, seconds):
                return
            self._turn = None
            if engine is not self._exploration:
                self._accounts[engine].record(self.context.clock.work - began, engine.bound)
        if self.context.incumbent.is_wary and not self._has_next(0.0) and self.status in (None, "stalled"):
            going = [self._account(one) for one in self.engines if self._can_go_on(one)]
            if all(account.spent > 0 for account in going):
                self.context.incumbent.stop_being_wary()

    def _begin_turn(self) -> None:
        clock, cutoff = self.context.clock, self.context.incumbent.cutoff
        able = {engine: self._account(engine) for engine in self.engines if self._can_go_on(engine)}
        head_start = thresholds.HEAD_START * (
            1 + len(self.context.program.nodes) / thresholds.NODES_FOR_A_HEAD_START
        )
        is_led = any(engine.needs_no_tape and account.spent < engine.lead for engine, account in able.items())
        if not is_led and any(
            one.spent >= thresholds.WORK_BEFORE_ANALYSIS for one in self._accounts.values()
        ):
            self.context.program.analyse(clock)
        spent = sum(account.spent for account in self._accounts.values())
        if (
            able
            and not is_led
            and (length := self._exploration.allowance(list(self._accounts.values()), self.bound))
        ):
            self._turn = self._exploration, clock.work, clock.work + length
        elif self._has_next(spent if able else INF) and all(
            self._has_had_its_start(engine, head_start) for engine in able
        ):
            with contextlib.suppress(OutOfTime), giving_up_when(lambda: clock.is_up):
                if (engine := self.start_next()) is not None:
                    engine.absorb(self.context.start)
                    self.engines.append(engine)
        elif able:
            rivals = list(able.values())
            engine = min(
                able, key=lambda one: (able[one].spent - head_start) / able[one].share(rivals, cutoff)
            )
            length = min(
                thresholds.LONGEST_TURN, thresholds.SHORTEST_TURN + thresholds.TURN_GROWTH * clock.work
            )
            self._turn = engine, clock.work, clock.work + length
