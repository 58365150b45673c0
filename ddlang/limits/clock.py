"""A run's deadline, its counted work, and where both time and work went.

Only limits look at the time. Every choice that the search makes looks at the work, so that runs repeat.
"""

from __future__ import annotations

import math
import threading
import time
from collections import defaultdict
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


def _tally() -> defaultdict[str, int]:
    return defaultdict(int)


class _Part:
    """Parts are entered so often that a generator's overhead would show."""

    __slots__ = ("_clock", "_other")

    def __init__(self, clock: Clock, name: str) -> None:
        self._clock, self._other = clock, name

    def __enter__(self) -> None:
        self._other = self._clock._switch(self._other)

    def __exit__(self, *_: object) -> None:
        self._clock._switch(self._other)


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
        self._counts: defaultdict[str, defaultdict[str, int]] = defaultdict(_tally)
        self._part, self._since = "other", 0.0

    @property
    def now(self) -> float:
        return _now() - self._start

    @property
    def is_interrupted(self) -> bool:
        return self._is_cancelled or (self._stop is not None and self._stop.is_set())

    @property
    def is_up(self) -> bool:
        return _now() - self._start >= self.limit or self.work >= self.work_limit or self.is_interrupted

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

    def part(self, name: str) -> _Part:
        """Count a call of this part, and charge it the time and work inside, less what inner parts take."""
        self._counts[name]["calls"] += 1
        return _Part(self, name)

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
        now, previous = _now() - self._start, self._part
        self._seconds[previous] += now - self._since
        self._part, self._since = name, now
        return previous
