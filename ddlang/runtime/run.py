"""One run: the search here or among workers, with its checkpoints and its limit on memory."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ddlang import __version__
from ddlang.functions.checking.vigil import Vigil
from ddlang.limits import watchdog
from ddlang.limits.clock import PartStatistics
from ddlang.runtime import memory
from ddlang.runtime.checkpoint.checkpoints import Checkpoints
from ddlang.runtime.state.identity import tape_digest
from ddlang.runtime.state.solo import Solo, Stuck
from ddlang.search.core.engine import Context
from ddlang.search.outcome import Status
from ddlang.search.verdicts.blind_calls import BlindCalls

if TYPE_CHECKING:
    from ddlang.runtime.parallel.team import Team

#: A run that ends sooner starts no worker.
SECONDS_ALONE = 0.3
#: How long a stopping run waits for the workers' last snapshots. Without one, the one before will do.
_SECONDS_TO_GATHER = 0.8
_SECONDS_BETWEEN_MEMORY_CHECKS = 0.05


def _make_team(context: Context, known: list[float] | None, notify: Callable[[str], None]) -> Team | None:
    options = context.options
    if options.scheduler is None and (options.workers or 1) == 1:
        return None
    with context.clock.paused(), watchdog.shielded():
        from ddlang.runtime.parallel.cluster import DaskCrew
        from ddlang.runtime.parallel.local import LocalCrew
        from ddlang.runtime.parallel.messages import Job
        from ddlang.runtime.parallel.packing import pack_problem
        from ddlang.runtime.parallel.team import Team

    job = Job(
        __version__, pack_problem(context.program.problem), tape_digest(context.program), options, known
    )
    if options.scheduler is None:
        return Team(context, LocalCrew(int(options.workers or 1)), job, notify)
    with context.clock.paused(), watchdog.shielded():
        return Team(context, DaskCrew(options.scheduler, options.workers, notify), job, notify)


class Run:
    """This process searches whenever no worker is ready, and otherwise only coordinates."""

    def __init__(
        self,
        context: Context,
        checkpoints: Checkpoints,
        known: list[float] | None,
        notify: Callable[[str], None],
        vigil: Vigil,
    ) -> None:
        self._vigil = vigil
        self.context, self._checkpoints, self._notify = context, checkpoints, notify
        self._limit = context.options.memory_bytes
        self._base_memory = 0 if self._limit is None else watchdog.resident_bytes()
        self._memory_due, self._is_saving_memory = 0.0, False
        #: The bytes in use, if they have stopped the run.
        self.excess_memory: int | None = None
        self._search: Solo | Team = Solo(context, checkpoints.restore(context))
        self._team = _make_team(context, known, notify)
        self.blind_calls = BlindCalls(context)
        if self.blind_calls.are_present:
            notify(f"{self.blind_calls.words}, so the search may never close.")
        self._recruit_at = context.clock.now + SECONDS_ALONE

    @property
    def nodes(self) -> int:
        return self._search.nodes

    @property
    def bound(self) -> float:
        return self._search.bound

    @property
    def status(self) -> Status | None:
        return self._search.status

    @property
    def is_paused(self) -> bool:
        return isinstance(self._search, Solo) and self._search.is_paused

    @property
    def stuck(self) -> Stuck | None:
        return self._search.stuck

    @property
    def leader(self) -> str:
        return self._search.leader if isinstance(self._search, Solo) else ""

    @property
    def hang(self) -> str:
        """Words about a call in a worker that has not returned, or ""."""
        return "" if self._team is None else self._team.hang

    def statistics(self) -> dict[str, PartStatistics]:
        own = self.context.clock.statistics()
        return own if self._team is None else self._team.statistics(own)

    @contextmanager
    def running(self) -> Iterator[None]:
        """After an exception no checkpoint is written, as an engine may have a subproblem in hand."""
        if (guard := watchdog.current()) is not None:
            guard.workers = list if self._team is None else self._team.processes
            guard.is_searching = True
        try:
            with self._saving_before_termination():
                self._save_if(self._checkpoints.are_written)
                yield
                if self._checkpoints.are_written and not isinstance(self._search, Solo):
                    watchdog.put_off(_SECONDS_TO_GATHER)
                    self._search.gather(_SECONDS_TO_GATHER)
                with watchdog.shielded():
                    self._save_if(self._checkpoints.are_written)
        finally:
            if self._team is not None:
                with watchdog.shielded():
                    self._team.close()

    @contextmanager
    def _saving_before_termination(self) -> Iterator[None]:
        """Batch systems end a job with SIGTERM. It still ends the process, but after a last checkpoint."""
        is_ours = threading.current_thread() is threading.main_thread() and self._checkpoints.are_written
        if not is_ours or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
            yield
            return

        def stop(*_: object) -> None:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            self.context.clock.cancel()

        signal.signal(signal.SIGTERM, stop)
        try:
            yield
        finally:
            if signal.signal(signal.SIGTERM, signal.SIG_DFL) is not stop:
                signal.raise_signal(signal.SIGTERM)

    def take_turn(self, most_nodes: int) -> None:
        began = self.context.clock.now
        self._search.take_turn(most_nodes)
        if self._team is not None:
            self._manage(self._team, self.context.clock.now - began)
        if self._limit is not None and self.context.clock.now >= self._memory_due:
            self._check_memory(self._limit)
        if not self.context.clock.is_up:
            self._vigil.check_if_due()
        if self.blind_calls.are_present and self.status in (None, "stalled"):
            self.blind_calls.refuse_if_hopeless(self.bound)
        self._save_if(self._checkpoints.is_due)

    def _save_if(self, is_wanted: bool) -> None:
        if is_wanted:
            with self.context.clock.part("checkpoints"):
                self._checkpoints.write(self.context, self._search.state)

    def _manage(self, team: Team, seconds_of_turn: float) -> None:
        if self.context.clock.is_up or self.status is not None:
            return
        if self.context.clock.now >= self._recruit_at:
            team.recruit()
        if self._search is not team:
            team.allow_for(seconds_of_turn)
            team.listen()
            if team.ready:
                team.take_over(self._search.state())
                self._switch_to(team)
        elif not team.ready:
            self._switch_to(Solo(self.context, team.hand_back()))

    def _switch_to(self, search: Solo | Team) -> None:
        self._search = search
        if self._is_saving_memory:
            search.save_memory()

    def _check_memory(self, limit: float) -> None:
        """Local workers count toward this machine's use. Each worker of a cluster has the limit to itself."""
        self._memory_due = self.context.clock.now + _SECONDS_BETWEEN_MEMORY_CHECKS
        usages = [memory.Usage(self._base_memory, watchdog.resident_bytes())]
        usages += [] if self._team is None else self._team.memory()
        options, room = self.context.options, limit
        if options.scheduler is None:
            if self._team is not None:
                # Workers that are still starting will each need about what this process did.
                room -= self._base_memory * (1 + (options.workers or 1) - len(usages))
            usages = [memory.Usage(sum(one.base for one in usages), sum(one.now for one in usages))]
        share = memory.SHARE_ALONE if self._team is None else memory.SHARE_WITH_WORKERS
        if (most := max(usage.now for usage in usages)) > limit:
            self.excess_memory = most
            self.context.clock.cancel()
        elif not self._is_saving_memory and any(usage.is_tight(room, share) for usage in usages):
            self._notify(
                f"Memory is short, with {most / 1e6:,.0f} MB in use: the search now goes depth first."
            )
            self._is_saving_memory = True
            self._search.save_memory()
