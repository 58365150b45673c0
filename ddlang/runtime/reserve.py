"""When a search must stop for the command to end on time: early for a large model, late for a small one."""

from __future__ import annotations

from ddlang.limits import watchdog
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem

#: About four exact evaluations of the model.
_SECONDS_PER_EXPRESSION = 4e-5
#: This much fits in the grace after the limit.
_SECONDS_FREE = 0.6
_LARGEST_SHARE = 0.1
#: A small model ends quickly. So this near its end, it gets up to this much more of its start-up back.
_SECONDS_TO_DECIDE, _LEEWAY = 0.5, 1.2


def keep_to_wall(clock: Clock, problem: Problem, limit: float) -> None:
    """Bring the clock's own `limit` forward. It leaves out time for loading, and the watchdog does not."""
    wanted = max(0.0, _SECONDS_PER_EXPRESSION * len(problem.graph) - _SECONDS_FREE)
    guard = watchdog.current()
    # Only a search that is still taking turns gets here, so a call that hangs is cut short no later.
    if guard is not None and not wanted and guard.seconds_left < _SECONDS_TO_DECIDE:
        guard.leeway = _LEEWAY
    left = watchdog.seconds_left()
    clock.limit = min(limit, clock.now + left - min(wanted, _LARGEST_SHARE * (clock.now + max(0.0, left))))
