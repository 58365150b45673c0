"""The run's time, its deadline, and where the time went."""

from __future__ import annotations

import math
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from ddlang.search.outcome import PartStatistics

_GRACE = 1.0


class Clock:
    def __init__(self, time_limit: float | None = None, stop: threading.Event | None = None) -> None:
        self._start = time.perf_counter()
        self.limit = math.inf if time_limit is None else time_limit
        self._stop = stop
        self._is_cancelled, self._up_since = False, math.inf
        self._seconds: dict[str, float] = {}
        self._counts: dict[str, Counter[str]] = {}
        self._part, self._since = "other", 0.0

    @property
    def now(self) -> float:
        return time.perf_counter() - self._start

    @property
    def is_interrupted(self) -> bool:
        return self._is_cancelled or (self._stop is not None and self._stop.is_set())

    @property
    def is_up(self) -> bool:
        return self.now >= self.limit or self.is_interrupted

    @property
    def is_overdue(self) -> bool:
        """Whether the time has been up for so long that even a step in progress must be given up."""
        if self._up_since == math.inf and self.is_up:
            self._up_since = min(self.now, self.limit)
        return self.now > self._up_since + _GRACE

    def cancel(self) -> None:
        self._is_cancelled = True

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For imports and the loading of kernels, which are no part of a model's time."""
        before = time.perf_counter()
        try:
            yield
        finally:
            self._start += time.perf_counter() - before

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        """Charge the time inside to this part, less what inner parts take."""
        outer = self._switch(name)
        try:
            yield
        finally:
            self._switch(outer)

    def seconds_in(self, part: str) -> float:
        return self._seconds.get(part, 0.0)

    def count(self, part: str, what: str, amount: int = 1) -> None:
        self._counts.setdefault(part, Counter())[what] += amount

    def statistics(self) -> dict[str, PartStatistics]:
        self._switch(self._part)
        return {
            name: PartStatistics(spent, dict(self._counts.get(name, {})))
            for name, spent in self._seconds.items()
        }

    def _switch(self, name: str) -> str:
        now, previous = self.now, self._part
        self._seconds[previous] = self.seconds_in(previous) + now - self._since
        self._part, self._since = name, now
        return previous
