"""Rations the calls that checks make to a function, which may take seconds each."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from time import monotonic
from typing import TypeVar

Item = TypeVar("Item")

#: While time is left, no check gets less. A pause of the machine then costs a quick function no points.
_LEAST_SHARE = 0.2


def _coarse_to_fine(count: int) -> Iterator[int]:
    """Each index once: the middle, the ends, the quarters, the eighths and so on."""
    gaps, order = [(0, count - 1)], [(count - 1) // 2, 0, count - 1] if count else []
    for left, right in gaps:
        if right - left > 1:
            order.append(middle := (left + right) // 2)
            gaps += [(left, middle), (middle, right)]
    return iter(dict.fromkeys(order))


class Budget:
    """Time that checks share. Each makes its fewest trials whatever they take, so no fact goes untried."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._end = self._share_end = monotonic() + seconds
        #: Whether a trial was left out.
        self.ran_out = False

    def share_among(self, checks: Sequence[Callable[[], object]]) -> None:
        """Run each check on an equal part of the time that the ones before it left."""
        for done, check in enumerate(checks):
            now = monotonic()
            self._share_end = min(
                self._end, now + max((self._end - now) / (len(checks) - done), _LEAST_SHARE)
            )
            check()

    def trials(self, items: Sequence[Item], fewest: int) -> Iterator[Item]:
        """Items while time lasts, in an order that spreads any first few over them all."""
        for done, index in enumerate(_coarse_to_fine(len(items))):
            if done >= fewest and monotonic() >= self._share_end:
                self.ran_out = True
                return
            yield items[index]
