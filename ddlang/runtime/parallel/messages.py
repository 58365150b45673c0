"""What the coordinator and a worker say to each other. Each request gets exactly one reply."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from ddlang.errors import ModelError
from ddlang.limits.clock import PartStatistics
from ddlang.numerics.jit import Floats
from ddlang.runtime.state.frontiers import Holdings
from ddlang.runtime.state.solo import Stuck
from ddlang.search.options import Options


@dataclass
class Job:
    """The first request. The worker compiles the problem, and must get the same tape."""

    version: str
    problem: bytes
    tape: str
    options: Options
    known_point: list[float] | None


@dataclass
class Order:
    """Take these subproblems and this point, then hand some over, or else work for a while."""

    seconds: float
    most_nodes: int
    #: What remains of the run's time limit.
    time_left: float
    #: By engine, over the whole run: the least bound, and the lowest subproblem that cannot be split.
    outlook: dict[str, tuple[float, Stuck | None]]
    point: Floats | None = None
    take: Holdings = field(default_factory=dict)
    #: By engine, how many subproblems to hand over.
    give: dict[str, int] = field(default_factory=dict)
    save_memory: bool = False
    wants_snapshot: bool = False


class Standing(NamedTuple):
    """Of one engine in one worker."""

    bound: float
    open_count: int
    nodes: int
    stuck: Stuck | None


@dataclass
class Report:
    """The worker's state after a request. It is complete, so that the next one may never come."""

    standings: dict[str, Standing]
    #: Since the last report.
    nodes: int
    #: A better point than the coordinator is known to have.
    point: Floats | None
    #: No feasible point that the worker has pruned is below it.
    floor: float
    given: Holdings
    #: All that it holds now. It sends this as often as is cheap.
    snapshot: Holdings | None
    is_idle: bool
    seconds: float
    memory: int
    statistics: dict[str, PartStatistics]


@dataclass
class Failure:
    """The worker could not do as asked."""

    reason: str
    #: A fault in the model, such as a black box that raised, which would strike any other worker too.
    error: ModelError | None = None


@dataclass
class Loss:
    """The worker is gone, or no longer has its state."""

    reason: str


Reply = Report | Failure | Loss
