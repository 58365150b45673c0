"""A run's deadline, its counted work, and where both time and work went.

Only limits look at the time. Every choice that the search makes looks at the work, so that runs repeat.
"""

from __future__ import annotations

import math
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_GRACE = 1.0
_seconds_loading = 0.0


def _now() -> float:
    return time.perf_counter() - _seconds_loading


@contextmanager
def loading() -> Iterator[None]:
    """For imports and machine code, which are no part of any model's time."""
    global _seconds_loading
    before = _now()
    try:
        yield
    finally:
        _seconds_loading += _now() - before


@dataclass(frozen=True)
class PartStatistics:
    """The time that one part of the solver took, counts of what it achieved, and its counted work."""

    seconds: float
    counts: dict[str, int]
    work: float = 0.0


class Clock:
    #: Like the time limit, but the same on every machine.
    work_limit = math.inf

    def __init__(self, time_limit: float | None = None, stop: threading.Event | None = None) -> None:
        self._start = _now()
        self.limit = math.inf if time_limit is None else time_limit
        self.work, self._stop = 0.0, stop
        self._is_cancelled, self._up_since = False, math.inf
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._work: defaultdict[str, float] = defaultdict(float)
        self._counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._part, self._since = "other", 0.0

    @property
    def now(self) -> float:
        return _now() - self._start

    @property
    def is_interrupted(self) -> bool:
        return self._is_cancelled or (self._stop is not None and self._stop.is_set())

    @property
    def is_up(self) -> bool:
        return self.now >= self.limit or self.work >= self.work_limit or self.is_interrupted

    @property
    def is_overdue(self) -> bool:
        """Whether the time has been up for so long that even a step in progress must be given up."""
        if self._up_since == math.inf and (self.now >= self.limit or self.is_interrupted):
            self._up_since = min(self.now, self.limit)
        return self.now > self._up_since + _GRACE

    def cancel(self) -> None:
        self._is_cancelled = True

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For a wait that is no part of the search."""
        before = _now()
        try:
            yield
        finally:
            self._start += _now() - before

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        """Count a call of this part, and charge it the time and work inside, less what inner parts take."""
        self._counts[name]["calls"] += 1
        outer = self._switch(name)
        try:
            yield
        finally:
            self._switch(outer)

    def charge(self, work: float) -> None:
        self.work += work
        self._work[self._part] += work

    def count(self, what: str, amount: int = 1) -> None:
        """Note what the present part has achieved."""
        self._counts[self._part][what] += amount

    def statistics(self) -> dict[str, PartStatistics]:
        self._switch(self._part)
        return {
            name: PartStatistics(spent, dict(self._counts[name]), self._work[name])
            for name, spent in self._seconds.items()
        }

    def _switch(self, name: str) -> str:
        now, previous = self.now, self._part
        self._seconds[previous] += now - self._since
        self._part, self._since = name, now
        return previous
