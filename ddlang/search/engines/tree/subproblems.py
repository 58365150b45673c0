"""The open subproblems of the LP tree, best bound first."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

from ddlang.numerics.jit import Indices, Matrix
from ddlang.search.core.engine import Frontier
from ddlang.search.relaxation.linear import WarmStart
from ddlang.search.relaxation.protocols import Split


@dataclass(slots=True)
class Subproblem:
    """It stores only the ranges in which it differs from the root and that propagation would not find."""

    bound: float
    nodes: Indices
    ranges: Matrix
    warm_start: WarmStart | None = None
    #: The split and side that made it, and its parent's bound.
    origin: tuple[Split, int, float] | None = None
    #: Its LP is likely to leave an integer fractional.
    is_fractional: bool = False


def as_frontier(subproblems: Iterable[Subproblem]) -> Frontier:
    return Frontier.of([(one.bound, one.nodes, one.ranges) for one in subproblems])


class NodeQueue:
    """A heap, and a stack for the dive in progress, which is taken first."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Subproblem]] = []
        self._order = itertools.count()
        self.dive: list[Subproblem] = []

    def __len__(self) -> int:
        return len(self._heap) + len(self.dive)

    @property
    def bound(self) -> float:
        return min([self._heap[0][0] if self._heap else math.inf, *(one.bound for one in self.dive)])

    def push(self, subproblem: Subproblem) -> None:
        heapq.heappush(self._heap, (subproblem.bound, -next(self._order), subproblem))

    def pop(self) -> Subproblem:
        return self.dive.pop() if self.dive else heapq.heappop(self._heap)[2]

    def end_dive(self) -> None:
        while self.dive:
            self.push(self.dive.pop())

    def all(self) -> list[Subproblem]:
        return [*self.dive, *(entry[2] for entry in self._heap)]

    def take(self, count: int, below: float) -> list[Subproblem]:
        """Remove every second one of the best, among those with a bound below the given one."""
        ordered = sorted(self.all(), key=lambda one: one.bound)
        wanted = sum(one.bound < below for one in ordered[: 2 * count])
        chosen = set([*range(1, wanted, 2), *range(0, wanted, 2)][:count])
        self._heap, self.dive = [], []
        for k, one in enumerate(ordered):
            if k not in chosen:
                self.push(one)
        return [ordered[k] for k in sorted(chosen)]
