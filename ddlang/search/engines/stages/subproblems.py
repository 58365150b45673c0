"""The stage diagram's open subproblems, and their boxes as workers and checkpoints hold them."""

from __future__ import annotations

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from ddlang.compiler.program import Program
from ddlang.diagrams.stages.diagram import StageDiagram
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.numerics.jit import Matrix
from ddlang.numerics.rounding import INF
from ddlang.search.core.engine import Frontier


@dataclass(slots=True)
class Subproblem:
    """`box` is in the layout's variables. It starts from its `parent`'s arcs, if it has one."""

    bound: float
    box: Matrix
    parent: StageDiagram | None = None


class StageQueue:
    """Best bound first, and depth first for those that found no room."""

    def __init__(self, program: Program, layout: StageLayout) -> None:
        self._root, self._layout = program.box[: program.count], layout
        self._is_own = np.isin(np.arange(program.count), layout.variables)
        self._heap: list[tuple[float, int, Subproblem]] = []
        self._stack: list[Subproblem] = []
        self._order = itertools.count()
        self.in_hand: Subproblem | None = None
        #: No point that has been set aside is below this.
        self.aside = INF

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack) + (self.in_hand is not None)

    @property
    def bound(self) -> float:
        held = [one.bound for one in (self.in_hand, *self._stack) if one]
        return min([self.aside, self._heap[0][0] if self._heap else INF, *held])

    def add(self, one: Subproblem, roomy_bytes: float = INF) -> None:
        if one.parent is not None and len(self._heap) * one.parent.store.bytes >= roomy_bytes:
            self._stack.append(one)
        else:
            heapq.heappush(self._heap, (one.bound, -next(self._order), one))

    def take(self) -> Subproblem:
        self.in_hand = self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]
        return self.in_hand

    def on_tape(self, box: Matrix) -> Matrix:
        return np.where(self._is_own[:, None], box[: len(self._root)], self._root)

    def absorb(self, frontier: Frontier) -> None:
        """With no priced row, one diagram serves any number of boxes."""
        if not self._layout.found.priced and len(frontier.bounds):
            frontier = Frontier.whole(float(frontier.bounds.min()))
        for bound, given in zip(frontier.bounds.tolist(), frontier.boxes(self._root), strict=True):
            if (given[:, 0] <= given[:, 1]).all():
                box = self._layout.box.copy()
                box[: len(given)][self._is_own] = given[self._is_own]
                self.add(Subproblem(bound, box))

    def give(self, count: int) -> Frontier:
        self._heap.sort()
        given = [entry[2] for entry in self._heap[1 : 2 * count : 2]]
        del self._heap[1 : 2 * count : 2]
        return self._frontier_of(given)

    def snapshot(self) -> Frontier:
        held = [*filter(None, [self.in_hand]), *self._stack, *(entry[2] for entry in self._heap)]
        return self._frontier_of(held + [Subproblem(self.aside, self._layout.box)] * (self.aside < INF))

    def _frontier_of(self, held: list[Subproblem]) -> Frontier:
        return Frontier.of_boxes([one.bound for one in held], [self.on_tape(one.box) for one in held])
