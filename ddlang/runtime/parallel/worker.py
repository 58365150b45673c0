"""A worker: engines that keep their subproblems, and what they have learnt, from one order to the next."""

from __future__ import annotations

import functools
import math
import pickle
import threading
import time
from contextlib import ExitStack
from typing import Any, cast

import numpy as np

from ddlang import __version__
from ddlang.errors import ModelError
from ddlang.functions.checking.vigil import Vigil
from ddlang.limits.clock import Clock
from ddlang.limits.watchdog import resident_bytes
from ddlang.numerics.jit import Kernel
from ddlang.runtime.parallel.messages import Failure, Job, Loss, Order, Reply, Report, Standing
from ddlang.runtime.parallel.packing import unpack_problem
from ddlang.runtime.state.frontiers import Holdings
from ddlang.runtime.state.identity import all_expressions, black_boxes, tape_digest
from ddlang.runtime.state.kernels import compile_kernels
from ddlang.runtime.state.solo import Stuck, absorb, lowest_stuck, start_engines
from ddlang.search.core.engine import Context, Engine
from ddlang.search.portfolio import Portfolio, compile_for, make_context

INF = math.inf
#: A pause between snapshots is this many times as long as the last one took, within these seconds.
_PAUSE_FACTOR = 100
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 10.0
#: A worker of a cluster forgets a run from which it has heard nothing for so long.
_SECONDS_TO_FORGET = 600.0


class _Share:
    """An engine as the portfolio should see it to share out time: with the whole run's bound."""

    def __init__(self, engine: Engine, context: Context) -> None:
        self.engine, self._incumbent = engine, context.incumbent
        self.outlook: tuple[float, Stuck | None] = (-INF, None)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.engine, name)

    @property
    def bound(self) -> float:
        return self.outlook[0]

    @property
    def stuck(self) -> Stuck | None:
        return lowest_stuck([self.engine.stuck, self.outlook[1]])

    @property
    def open_count(self) -> int:
        return self.engine.open_count if self.engine.bound < self._incumbent.target else 0


class Worker:
    def __init__(self, job: Job) -> None:
        if job.version != __version__:
            raise RuntimeError(f"it has ddlang {__version__}, and the run has {job.version}")
        compile_kernels()
        for kernel in Kernel.declared:
            kernel.load()
        problem = unpack_problem(job.problem)
        self._vigil = Vigil(black_boxes(all_expressions(problem)))
        program = compile_for(problem, job.options, clock := Clock())
        program.end_audit()
        if tape_digest(program) != job.tape:
            raise RuntimeError("it compiles the model differently")
        self._context = make_context(program, job.options, clock, job.known_point)
        self._portfolio = Portfolio(self._context)
        self._shares = {one.name: _Share(one, self._context) for one in start_engines(self._portfolio)}
        self._portfolio.engines.extend(cast(Engine, share) for share in self._shares.values())
        self._told_nodes, self._told_objective, self._snapshot_due = 0, INF, 0.0
        # The clock stands still between orders, which are no part of its time.
        self._waiting = ExitStack()

    def obey(self, order: Order) -> Report:
        self._waiting.close()
        clock, incumbent = self._context.clock, self._context.incumbent
        began = clock.now
        clock.limit = began + order.time_left
        with clock.part("sharing"):
            if order.point is not None and incumbent.adopt(order.point):
                self._told_objective = incumbent.objective
            for name, share in self._shares.items():
                if order.save_memory:
                    share.engine.save_memory()
                if name in order.take:
                    absorb(share.engine, order.take[name])
                share.outlook = order.outlook[name]
            given = {name: self._shares[name].engine.give(count) for name, count in order.give.items()}
        self._work(clock.now + order.seconds, self._portfolio.nodes + order.most_nodes)
        return self.report(began, given, order.wants_snapshot)

    def _work(self, deadline: float, last_node: int) -> None:
        """A better point ends the work early, as the others should hear of it."""
        clock, incumbent, portfolio = self._context.clock, self._context.incumbent, self._portfolio
        first_node = portfolio.nodes
        while clock.now < deadline and not clock.is_up and portfolio.nodes < last_node:
            if portfolio.status is not None or incumbent.objective < self._told_objective:
                break
            portfolio.take_turn(last_node - portfolio.nodes, deadline - clock.now)
        if clock.is_up:
            self._context.primal.check_waiting(at_once=True)
        # The run may end on a report that there is nothing left to do here.
        if portfolio.nodes > first_node and portfolio.status is not None:
            self._vigil.check(fills=False)
        else:
            self._vigil.check_if_due()

    def _snapshot(self) -> Holdings:
        clock = self._context.clock
        began = clock.now
        with clock.part("sharing"):
            holdings = {name: share.engine.snapshot() for name, share in self._shares.items()}
        longest = INF if self._context.options.checkpoint is None else _LONGEST_PAUSE
        self._snapshot_due = time.monotonic() + min(
            longest, max(_SHORTEST_PAUSE, _PAUSE_FACTOR * (clock.now - began))
        )
        return holdings

    def report(self, began: float = 0.0, given: Holdings | None = None, with_snapshot: bool = True) -> Report:
        clock, incumbent, nodes = self._context.clock, self._context.incumbent, self._portfolio.nodes
        is_over = self._portfolio.status is not None
        report = Report(
            {
                name: Standing(share.engine.bound, share.open_count, share.engine.nodes, share.engine.stuck)
                for name, share in self._shares.items()
            },
            nodes - self._told_nodes,
            incumbent.point if incumbent.objective < self._told_objective else None,
            incumbent.floor,
            given or {},
            self._snapshot() if with_snapshot or time.monotonic() >= self._snapshot_due else None,
            is_over,
            clock.now - began,
            resident_bytes(),
            clock.statistics(),
        )
        self._told_nodes, self._told_objective = nodes, incumbent.objective
        self._waiting.enter_context(clock.paused())
        return report


#: By seat: the worker, the serial number of the request that it expects, and when it was last asked.
_SEATS: dict[str, tuple[Worker, int, float]] = {}


@np.errstate(all="ignore")
def serve(seat: str, serial: int, request: bytes) -> bytes:
    """Answer a pickled request. One that is repeated or out of turn is refused, as Dask may retry a task."""
    worker, expected, _ = _SEATS.pop(seat, (None, -1, 0.0))
    reply: Reply
    try:
        message = pickle.loads(request)
        if isinstance(message, Job):
            worker = Worker(message)
            reply = worker.report()
            _start_forgetting()
        elif worker is not None and serial == expected:
            reply = worker.obey(message)
        else:
            reply = Loss("it no longer has its part of the search")
    except MemoryError:
        reply = Loss("it ran out of memory")
    except ModelError as error:
        reply = Failure(error.message, ModelError(error.message, error.position, error.hint))
    except Exception as fault:
        reply = Failure(f"{type(fault).__name__}: {fault}")
    if worker is not None and isinstance(reply, Report):
        _SEATS.setdefault(seat, (worker, serial + 1, time.monotonic()))
    return pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)


def forget(run: str) -> None:
    """Free the seats whose names start with this."""
    for seat in list(_SEATS):
        if seat.startswith(run):
            _SEATS.pop(seat, None)


@functools.cache
def _start_forgetting() -> None:
    """A run that was killed says no goodbye."""

    def forget_silent_runs() -> None:
        while True:
            time.sleep(_SECONDS_TO_FORGET / 10)
            now = time.monotonic()
            for seat in [seat for seat, one in list(_SEATS.items()) if now > one[2] + _SECONDS_TO_FORGET]:
                _SEATS.pop(seat, None)

    threading.Thread(target=forget_silent_runs, daemon=True).start()
