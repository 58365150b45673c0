"""Feeds the kernel, and hands out the small boxes in which it cannot rule out a solution."""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.program import Program
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Cube, Floats, Kernel, Matrix
from ddlang.search.roots.contraction import make_bench
from ddlang.search.roots.kernel import PAUSED, STATE, STUCK, Stack, prune_boxes
from ddlang.search.roots.newton import make_rows
from ddlang.search.roots.stages import stages_of
from ddlang.tuning import prices

#: The kernel pauses this often to look at the time limit. The search is the same wherever it pauses.
_SECONDS_PER_CALL = 0.02
#: A small box that is not covered after a look is handed out again when it is this much smaller.
_FINER = 1e-3
#: Limits this close, for their size, are those of an equation whose side is not a float.
_THIN = 1e-9

cast(Kernel, prune_boxes).load()

#: A side nearer to 0 counts as this large.
_LEAST_SIDE = 1e-5
#: The work of the first call and of the shortest, and the most that it grows from one call to the next.
_FIRST_WORK, _LEAST_WORK, _GROWTH = 1e-4, 1e-6, 4


def _doubled(array: Any) -> Any:
    return np.concatenate([array, np.zeros_like(array)])


class RootSearch:
    """Boxes have a range for each variable of the program's draft, even one that no row uses.

    `spans` are the widths of their bounds. A box is small below the share `fineness` of each variable's size.
    With a `level`, a solution's objective is at most that.
    """

    name = "root search"

    def __init__(
        self, program: Program, spans: Floats, fineness: float, level: float | None, clock: Clock
    ) -> None:
        limits, objective = program.draft.limits()[0], program.nodes[program.objective]
        if level is not None:
            least, most = limits.get(objective, (-math.inf, math.inf))
            limits[objective] = least, min(most, level)
        self._bounder = bounder = Bounder(list(program.draft.variables.values()), limits, limits)
        count, (lower, upper) = bounder.count, bounder.limits.T
        is_row = (np.isfinite(lower) | np.isfinite(upper)) & (np.arange(len(lower)) >= count)
        is_equation = is_row & (
            upper - lower <= _THIN * np.minimum(np.abs(lower), np.abs(upper)).clip(_LEAST_SIDE)
        )
        is_equation &= np.isfinite(upper - lower)
        equations = np.flatnonzero(is_equation).astype(np.int32)
        self._rows = make_rows(equations, np.flatnonzero(is_row & ~is_equation).astype(np.int32), count)
        self._bench, self._clock = make_bench(len(lower), count), clock
        self._account = account = self._bench.accounts[0]
        sweep, height = bounder.sweep_work, int(is_row.sum())
        account["propagation"] = 4 * sweep
        account["newton"] = (3 + 0.3 * count) * sweep + prices.FLOP * count * len(equations) ** 2
        account["hull"] = 0.3 * count * sweep + prices.FLOP * count**3 * height
        self._stack = Stack(
            np.zeros((64, count, 2)), np.full(64, fineness), np.zeros((16, count, 2)), np.zeros(16),
            np.zeros(1, STATE), bounder.limits, spans, stages_of(bounder, equations),
        )  # fmt: skip
        self._state = self._stack.states[0]
        self._stack.boxes[0], self._state["size"] = bounder.limits[:count], 1
        self._state["objective"] = bounder.index.get(objective, 0)
        self._stuck: list[Matrix] = []
        self._is_stuck, self._work_per_call = False, _FIRST_WORK
        self._is_discrete = bool(bounder.integral[:count].all())
        #: Whether it is a bounded system with at least an equation for each variable, and no integer.
        self.is_determined = bool(
            len(equations) >= count
            and not bounder.integral[:count].any()
            and np.isfinite(program.box[: program.count]).all()
        )

    @property
    def work(self) -> float:
        return float(self._account["work"])

    @property
    def nodes(self) -> int:
        return int(self._state["nodes"])

    @property
    def _cover_count(self) -> int:
        return int(self._state["covered"])

    @property
    def has_boxes(self) -> bool:
        """Whether any is left that can be split."""
        return bool(self._state["size"])

    @property
    def hull(self) -> Matrix | None:
        """Of all the boxes that may hold a solution that is not covered. None if there is no such box."""
        stuck = [box[None] for box in self._stuck if not self.is_covered(box)]
        boxes: Cube = np.concatenate([self._stack.boxes[: self._state["size"]], *stuck])
        return (
            np.stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)], axis=1) if len(boxes) else None
        )

    def cover(self, box: Matrix, ceiling: float = -math.inf) -> None:
        """From now on, seek no point in this box whose objective is above the ceiling."""
        stack, count = self._stack, self._cover_count
        if count == len(stack.covers):
            self._stack = stack = stack._replace(
                covers=_doubled(stack.covers), ceilings=_doubled(stack.ceilings)
            )
        stack.covers[count], stack.ceilings[count] = box, ceiling
        self._state["covered"] += 1

    def is_covered(self, box: Matrix) -> bool:
        stack, count = self._stack, self._cover_count
        covers = stack.covers[:count][stack.ceilings[:count] == -math.inf]
        return bool(((covers[..., 0] <= box[:, 0]) & (box[:, -1] <= covers[..., 1])).all(axis=1).any())

    def step(self, most_work: float, most_nodes: int | None) -> Matrix | None:
        """Search for a moment. If that ends at a small box, call `put_off` after looking into it."""
        if self._state["size"] == len(self._stack.boxes):
            boxes, fineness = _doubled(self._stack.boxes), _doubled(self._stack.fineness)
            self._stack = self._stack._replace(boxes=boxes, fineness=fineness)
        bounder, clock = self._bounder, self._clock
        began, work, nodes = clock.now, self.work, self.nodes
        ends = min(most_work, work + self._work_per_call), 2**62 if most_nodes is None else nodes + most_nodes
        with clock.part(self.name):
            arguments = bounder.tape, bounder.space_with_forms, self._rows, self._bench, self._stack
            reason = prune_boxes(*arguments, *ends)
            clock.charge(self.work - work)
            clock.count("nodes", self.nodes - nodes)
        rate = (self.work - work) / max(clock.now - began, 1e-6)
        self._work_per_call = max(_LEAST_WORK, min(_GROWTH * self._work_per_call, rate * _SECONDS_PER_CALL))
        self._is_stuck = reason == STUCK
        return None if reason == PAUSED else self._stack.boxes[self._state["size"] - 1].copy()

    def put_off(self) -> None:
        """Leave the small box for the oldest, so that a continuum or a hopeless corner holds up nothing."""
        stack, top = self._stack, int(self._state["size"]) - 1
        if self.is_covered(stack.boxes[top]):
            self._state["size"] = top
        elif self._is_stuck:
            self._stuck.append(stack.boxes[top].copy())
            self._state["size"] = top
        else:
            stack.fineness[top] *= _FINER
        size = 0 if self._is_discrete else self._state["size"]
        for array in (stack.boxes, stack.fineness):
            array[:size] = np.roll(array[:size], -1, axis=0)
