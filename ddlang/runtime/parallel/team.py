"""The coordinator of a search that workers share.

Every subproblem is at all times in a member's account or among the unassigned. A report changes the
accounts in one step, so the bound covers work in flight, and a lost worker loses no subproblem.
"""

from __future__ import annotations

import contextlib
import math
import queue
import time
from collections import Counter
from collections.abc import Callable

from ddlang.errors import ModelError
from ddlang.limits.clock import PartStatistics
from ddlang.runtime.memory import Usage
from ddlang.runtime.parallel.balance import plan_gifts
from ddlang.runtime.parallel.links import Crew, Link
from ddlang.runtime.parallel.member import Member
from ddlang.runtime.parallel.messages import Failure, Job, Loss, Order, Reply, Report
from ddlang.runtime.state import frontiers
from ddlang.runtime.state.frontiers import Holdings
from ddlang.runtime.state.solo import State, Stuck, lowest_stuck
from ddlang.search.core.engine import Context, Frontier
from ddlang.search.outcome import Status
from ddlang.search.portfolio import closed_status, open_status
from ddlang.search.verdicts.unbounded import Unboundedness

INF = math.inf
#: A worker hangs if it is silent for this long, and for so many times the longest order or turn so far.
SECONDS_OF_PATIENCE, _PATIENCE_FACTOR = 15.0, 10
#: An idle worker gets an empty order this often, which shows that both sides are alive.
_SECONDS_BETWEEN_GREETINGS = 5.0
_LONGEST_WAIT = 0.05
#: Beyond this many, orders get longer, so that no more of them pass through the coordinator in a second.
_MANY_WORKERS = 16
#: The part of the clock's time that is no work of anyone's.
WAITING = "waiting for workers"
#: After a gift, a worker gives no other for so long, and for so many times as long as that order took.
_SECONDS_OF_REST, _REST_FACTOR = 0.5, 30


class Team:
    """It holds no subproblems until `take_over`, and none after `hand_back`."""

    def __init__(self, context: Context, crew: Crew, job: Job, notify: Callable[[str], None]) -> None:
        self._context, self._crew, self._job, self._notify = context, crew, job, notify
        self._replies: queue.SimpleQueue[tuple[Link, Reply]] = queue.SimpleQueue()
        self._members: dict[Link, Member] = {}
        self._former: list[dict[str, PartStatistics]] = []
        self._unassigned: list[Holdings] = []
        self._outlook: dict[str, tuple[float, Stuck | None]] = {}
        self._proven, self._floor = -INF, INF
        self._unboundedness = Unboundedness(context)
        self._patience, self._heard_at = SECONDS_OF_PATIENCE, time.monotonic()
        self._has_had_worker = self._is_saving_memory = False
        self.nodes, self._last_hang = 0, ""

    @property
    def ready(self) -> list[Member]:
        return [member for member in self._members.values() if member.report is not None]

    @property
    def bound(self) -> float:
        return min(self._proven, self._floor, self._context.incumbent.floor)

    @property
    def hang(self) -> str:
        """Words about a call that a worker is stuck in, or was when it was given up."""
        return next(filter(None, (link.channel.hang for link in list(self._members))), self._last_hang)

    def processes(self) -> list[int]:
        """The workers on this machine."""
        return [number for link in list(self._members) if (number := link.channel.process_number)]

    @property
    def stuck(self) -> Stuck | None:
        return lowest_stuck([stuck for _, stuck in self._outlook.values()])

    @property
    def status(self) -> Status | None:
        incumbent, ready = self._context.incumbent, self.ready
        if status := closed_status(incumbent, self.bound):
            return status
        has_news = any(member.objective > incumbent.objective for member in ready)
        is_busy = any(member.has_work or (member.order and member.order.seconds > 0) for member in ready)
        return open_status(self._unboundedness, self.bound, bool(self._unassigned) or has_news or is_busy)

    @property
    def _seconds_per_order(self) -> float:
        return self._crew.seconds_per_order * max(1.0, len(self._members) / _MANY_WORKERS)

    def take_over(self, state: State) -> None:
        names = self.ready[0].standings
        self._unassigned = [{name: state.holdings.get(name, self._context.start) for name in names}]
        self.nodes, self._proven, self._floor = state.nodes, state.bound, state.floor
        self._take_stock()

    def state(self) -> State:
        accounts = [part for member in self.ready for part in member.ledger + member.inbox]
        nothing = dict.fromkeys(self._outlook, Frontier.of([]))
        return State(
            frontiers.merged([nothing, *self._unassigned, *accounts]), self.nodes, self.bound, self._floor
        )

    def hand_back(self) -> State:
        """Once no worker is left."""
        state, self._unassigned, self._outlook = self.state(), [], {}
        return state

    def take_turn(self, most_nodes: int) -> None:
        clock = self._context.clock
        with clock.part("coordinating"):
            self._give_orders(most_nodes)
        self.listen(max(0.0, min(_LONGEST_WAIT, clock.limit - clock.now)))

    def save_memory(self) -> None:
        self._is_saving_memory = True

    def allow_for(self, seconds: float) -> None:
        """A step of the search took this long, so a worker may well need as much."""
        self._patience = max(self._patience, _PATIENCE_FACTOR * seconds)

    def listen(self, seconds: float = 0.0) -> None:
        """Wait this long for a reply, and deal with every one that has come."""
        clock, replies = self._context.clock, list[tuple[Link, Reply]]()
        with clock.part(WAITING), contextlib.suppress(queue.Empty):
            while True:
                replies.append(self._replies.get(timeout=0 if replies else seconds))
        with clock.part("coordinating"):
            for link, reply in replies:
                if link in self._members:
                    self._hear(self._members[link], reply)
            self._drop_the_silent()
            self._take_stock()

    def recruit(self) -> None:
        for channel in self._crew.newcomers():
            link = Link(channel, self._replies)
            self._members[link] = Member(link)
            link.send(self._job)

    def gather(self, seconds: float) -> None:
        """Stop the work, and wait for each worker's last snapshot until this long after its order ends."""
        deadline, asked = time.monotonic() + self._seconds_per_order + seconds, set[Member]()
        while (left := deadline - time.monotonic()) > 0:
            for member in self.ready:
                if member.order is None and member not in asked:
                    asked.add(member)
                    self._send(member, Order(0.0, 0, 0.0, self._outlook, wants_snapshot=True))
            if all(member.order is None for member in self.ready):
                return
            self.listen(min(left, _LONGEST_WAIT))

    def memory(self) -> list[Usage]:
        return [Usage(member.base_memory, member.report.memory) for member in self.ready if member.report]

    def statistics(self, own: dict[str, PartStatistics]) -> dict[str, PartStatistics]:
        """The seconds and counts of all processes, added up."""
        total: dict[str, PartStatistics] = {}
        for parts in [own, *self._former, *(one.report.statistics for one in self.ready if one.report)]:
            for name, part in parts.items():
                before = total.get(name, PartStatistics(0.0, {}))
                counts = Counter(before.counts)
                counts.update(part.counts)
                total[name] = PartStatistics(
                    before.seconds + part.seconds, dict(counts), before.work + part.work
                )
        return {name: part for name, part in total.items() if name != WAITING}

    def close(self) -> None:
        self._crew.close()
        for link in self._members:
            link.close()

    def _hear(self, member: Member, reply: Reply) -> None:
        if isinstance(reply, Report):
            self._accept(member, reply)
        elif isinstance(reply, Loss):
            self._drop(member, reply.reason)
        elif member.report is not None:
            raise reply.error or RuntimeError(f"in the worker {member.link.name}: {reply.reason}")
        else:
            self._turn_away(member, reply)

    def _accept(self, member: Member, report: Report) -> None:
        context, order = self._context, member.order
        context.clock.count("tasks" if order else "workers")
        if order is not None:
            self.allow_for(report.seconds)
            member.has_worked = order.seconds > 0
            if order.give:
                member.rested_at = context.clock.now + max(_SECONDS_OF_REST, _REST_FACTOR * report.seconds)
        if report.point is not None and context.incumbent.adopt(report.point):
            member.objective = context.incumbent.objective
        # It is lower than our own only if the worker's functions give other values than ours.
        if report.floor < context.incumbent.floor:
            self._floor = min(self._floor, report.floor)
        self.nodes += report.nodes
        self._has_had_worker = True
        member.record(report)
        for name, frontier in report.given.items():
            context.clock.count("subproblems moved", len(frontier.bounds))
            recipient = member.promises.pop(name)
            (recipient if recipient.link in self._members else member).assign({name: frontier})

    def _turn_away(self, member: Member, failure: Failure) -> None:
        self._members.pop(member.link).link.close(is_unfit=True)
        complaint = f"the worker {member.link.name} cannot run the model: {failure.reason}"
        if not self._members and not self._has_had_worker:
            hint = (
                "Workers need the same Python, the same ddlang, and the packages that the functions import."
            )
            raise ModelError(complaint, hint=hint)
        self._notify(f"warning: {complaint}")

    def _drop(self, member: Member, reason: str) -> None:
        self._members.pop(member.link).link.close()
        self._unassigned += member.ledger + member.inbox
        self._former += [member.report.statistics] if member.report else []
        self._context.clock.count("workers lost")
        self._notify(f"warning: lost the worker {member.link.name}: {reason}. Its work will be done again.")

    def _drop_the_silent(self) -> None:
        now, patience = time.monotonic(), self._patience
        # Time in which this process was suspended or busy is not held against a worker.
        passed, self._heard_at = min(now - self._heard_at, 1.0), now
        for member in self.ready:
            member.waited += passed
            if member.order is not None and member.waited > patience:
                hang = member.link.channel.hang
                self._last_hang = hang or self._last_hang
                self._drop(member, f"it has been silent for {patience:.0f} s" + (hang and f", and {hang}"))
                # The step may just be slow, and some worker must get to finish it.
                self._patience = 2 * patience

    def _take_stock(self) -> None:
        """Share out the unassigned subproblems, and work out the bound."""
        ready, incumbent, program = self.ready, self._context.incumbent, self._context.program
        if not ready or not (self._outlook or self._unassigned):
            return
        for name, frontier in frontiers.merged(self._unassigned).items():
            for member, part in zip(ready, frontiers.dealt(frontier, len(ready)), strict=True):
                member.assign({name: part})
        self._unassigned = []
        self._outlook = {
            name: (
                min(member.standings[name].bound for member in ready),
                lowest_stuck([member.standings[name].stuck for member in ready]),
            )
            for name in ready[0].standings
        }
        best = max(float(program.box[program.objective, 0]), *(bound for bound, _ in self._outlook.values()))
        self._proven = max(self._proven, incumbent.floor if best > incumbent.cutoff else best)

    def _give_orders(self, most_nodes: int) -> None:
        clock, incumbent, ready = self._context.clock, self._context.incumbent, self.ready
        seconds = self._seconds_per_order
        spare = most_nodes - sum(member.order.most_nodes for member in ready if member.order)
        each = -(-most_nodes // max(1, len(ready)))
        for member in ready:
            if member.order is not None:
                continue
            has_news = member.objective > incumbent.objective
            order = Order(0.0, 0, clock.limit - clock.now, self._outlook)
            if (member.has_work or has_news) and spare > 0:
                order.give = plan_gifts(member, ready, incumbent.target, clock.now)
                if not order.give:
                    order.seconds, order.most_nodes = seconds, min(spare, each)
                    spare -= order.most_nodes
                order.take, member.inbox = frontiers.merged(member.inbox), []
                order.point = incumbent.point if has_news else None
                member.objective = incumbent.objective
            elif member.waited <= _SECONDS_BETWEEN_GREETINGS:
                continue
            self._send(member, order)

    def _send(self, member: Member, order: Order) -> None:
        order.save_memory = self._is_saving_memory and not member.is_saving_memory
        member.is_saving_memory, member.order, member.waited = self._is_saving_memory, order, 0.0
        member.ledger += [order.take] if order.take else []
        member.link.send(order)
