"""What a search reports, while it runs and when it ends. Values are in the model's own sense."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, NamedTuple

from ddlang.limits.clock import PartStatistics
from ddlang.model.problem import Problem

Status = Literal["optimal", "infeasible", "unbounded", "time_limit", "node_limit", "interrupted", "stalled"]

#: Progress is reported this often, and at each better point.
SECONDS_BETWEEN_REPORTS = 0.2
#: A history of this length forgets every other report.
_MOST_HISTORY = 2000


@dataclass(frozen=True)
class Progress:
    """The state of a running search. A value that is missing or not finite is None."""

    objective: float | None
    bound: float | None
    gap: float | None
    nodes: int
    seconds: float
    #: The best point, for a `progress` function only. It is no field, so that a history stays small.
    _point: ClassVar[Any] = None

    def _at(self, point: Any) -> Progress:
        state = replace(self)
        object.__setattr__(state, "_point", point)
        return state


class Obstacle(NamedTuple):
    """A term that holds part of an open run's gap."""

    #: `file:line:column`, or None for a term that is in no file.
    place: str | None
    text: str
    #: An estimate, from 0 to 1.
    share: float
    advice: str | None


class Favourite(NamedTuple):
    """The engine that closed a run, and that run's work. In a model much like that, it goes first."""

    name: str
    work: float


@dataclass(frozen=True)
class Outcome:
    status: Status
    objective: float | None
    bound: float | None
    gap: float | None
    #: One value per variable of the problem, in order.
    point: list[float] | None
    nodes: int
    seconds: float
    assumes: list[str]
    message: str
    history: list[Progress] = field(default_factory=list)
    statistics: dict[str, PartStatistics] = field(default_factory=dict)
    #: The point is so near a pole, a jump or an edge that it must be shown with all its digits.
    is_delicate: bool = False
    #: The absolute gap, if the relative one is still open at an optimum.
    closing_gap: float | None = None
    #: The distance between objective and bound that the relative and absolute gaps allow at this point.
    allowed_gap: float = 0.0
    #: The steps of presolve that the audit found to be wrong. The answer was found without them.
    dropped_steps: list[str] = field(default_factory=list)
    #: The proof of `unbounded`, in its JSON form.
    curve: dict[str, Any] | None = None
    #: Of an open run. Only a caller that shows them pays for them.
    obstacles: Callable[[], list[Obstacle]] | None = field(default=None, repr=False, compare=False)
    favourite: Favourite | None = None


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def progress_at(problem: Problem, objective: float, bound: float, nodes: int, seconds: float) -> Progress:
    sign, distance = -1.0 if problem.maximize else 1.0, objective - bound
    gap = 0.0 if distance == 0 else distance / abs(objective) if objective else math.inf
    return Progress(_finite(sign * objective), _finite(sign * bound), _finite(gap), nodes, seconds)


def add_to_history(history: list[Progress], state: Progress) -> None:
    if len(history) >= _MOST_HISTORY:
        del history[1::2]
    history.append(state)
