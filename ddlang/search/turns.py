"""Time slicing in an algorithm portfolio: how the engines of one process share its work."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, field

INF = math.inf
#: An account with more turns than this forgets every other one.
_MOST_TURNS = 1000
#: An engine is racing if the second half of its work left less than this share of its gap.
_RACING_GAP = 0.45
#: One that has no bound, or trails a racing rival, keeps this share, or if more this part of its least.
_OUTRUN_SHARE, _OUTRUN_PART = 0.1, 0.3


@dataclass
class Account:
    """The work that an engine has had, and its bound after each turn. The shares are the engine's own."""

    least_share: float
    full_share: float = 1.0
    #: Its share while it is only just behind.
    near_share: float = 0.7
    works: list[float] = field(default_factory=lambda: [0.0])
    bounds: list[float] = field(default_factory=lambda: [-INF])
    #: The work that it may have in all, once it is stuck.
    patience: float = INF

    @property
    def spent(self) -> float:
        return self.works[-1]

    def record(self, work: float, bound: float) -> None:
        if len(self.works) > _MOST_TURNS:
            del self.works[1:-1:2], self.bounds[1:-1:2]
        self.works.append(self.spent + work)
        self.bounds.append(bound)

    def bound_after(self, work: float) -> float:
        return self.bounds[bisect.bisect_right(self.works, work) - 1]

    def is_racing(self, cutoff: float) -> bool:
        """Whether the second half of its work cut its gap by more than half."""
        return cutoff - self.bounds[-1] < _RACING_GAP * (cutoff - self.bound_after(0.5 * self.spent)) < INF

    def share(self, rivals: list[Account], cutoff: float) -> float:
        """Less for an engine that is behind where a rival was after the same work, and is now."""
        mine = self.bounds[-1]
        best = max(min(rival.bound_after(self.spent), rival.bounds[-1]) for rival in rivals)
        if mine >= best:
            return self.full_share
        if mine == -INF or any(rival.is_racing(cutoff) and rival.bounds[-1] > mine for rival in rivals):
            return max(_OUTRUN_SHARE, _OUTRUN_PART * self.least_share)
        ratio = max(0.0, cutoff - best) / max(cutoff - mine, 1e-300) if cutoff < INF else 0.5
        return max(self.least_share, self.near_share * ratio * ratio)
