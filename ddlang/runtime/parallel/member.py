"""The coordinator's account of one worker."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ddlang.runtime.parallel.links import Link
from ddlang.runtime.parallel.messages import Order, Report, Standing
from ddlang.runtime.state.frontiers import Holdings, least_bound

INF = math.inf


@dataclass(eq=False)
class Member:
    """`ledger` and `inbox` together cover all that the worker has been given and has not finished.

    They may cover more, which it has since finished or handed over. So losing it can only repeat work.
    """

    link: Link
    #: Its last snapshot, and what it has been sent since.
    ledger: list[Holdings] = field(default_factory=list)
    #: What it will be sent next.
    inbox: list[Holdings] = field(default_factory=list)
    #: By engine, with all that is on its way to the worker counted in.
    standings: dict[str, Standing] = field(default_factory=dict)
    #: None until it has compiled the model.
    report: Report | None = None
    #: The order that it is working on, and for how many seconds the coordinator has waited for it.
    order: Order | None = None
    waited: float = 0.0
    #: The objective of the best point that it knows.
    objective: float = INF
    base_memory: int = 0
    is_saving_memory: bool = False
    #: By engine, the worker for which it is handing subproblems over.
    promises: dict[str, Member] = field(default_factory=dict)
    nodes_at_gift: dict[str, int] = field(default_factory=dict)
    #: The time on the run's clock before which it hands nothing over to a worker that has other work.
    rested_at: float = 0.0
    has_worked: bool = False

    @property
    def has_work(self) -> bool:
        is_taking = bool(self.inbox) or (self.order is not None and bool(self.order.take))
        return is_taking or (self.report is not None and not self.report.is_idle)

    def assign(self, holdings: Holdings) -> None:
        holdings = {name: frontier for name, frontier in holdings.items() if len(frontier.bounds)}
        if holdings:
            self.inbox.append(holdings)
            self._count_in(holdings)

    def record(self, report: Report) -> None:
        self.report, self.order, self.waited = report, None, 0.0
        self.base_memory = self.base_memory or report.memory
        self.standings = dict(report.standings)
        if report.snapshot is not None:
            self.ledger = [report.snapshot]
        for holdings in self.inbox:
            self._count_in(holdings)

    def _count_in(self, holdings: Holdings) -> None:
        for name, frontier in holdings.items():
            old = self.standings[name]
            self.standings[name] = old._replace(
                bound=min(old.bound, least_bound(frontier)), open_count=old.open_count + len(frontier.bounds)
            )
