"""A large model's search stops early, so that its last point can be checked and measured within the limit."""

from __future__ import annotations

from ddlang import watchdog
from ddlang.clock import Clock
from ddlang.model.problem import Problem

#: About four exact evaluations of the model.
_SECONDS_PER_EXPRESSION = 4e-5
#: This much fits in the grace after the limit.
_SECONDS_FREE = 0.6
_LARGEST_SHARE = 0.1


def keep_to_wall(clock: Clock, problem: Problem) -> None:
    """Bring the clock's limit forward. It leaves out time for loading, and the watchdog does not."""
    left = watchdog.seconds_left()
    wanted = max(0.0, _SECONDS_PER_EXPRESSION * len(problem.graph) - _SECONDS_FREE)
    clock.limit = min(
        clock.limit, clock.now + left - min(wanted, _LARGEST_SHARE * (clock.now + max(0.0, left)))
    )
