"""One box search that rules out everything outside the hull of the points found, or finds one more.

The objective stays the objective, with the level as its cutoff, so it is bounded as well as in a solve.
"""

from __future__ import annotations

import math

import numpy as np

from ddlang import prices
from ddlang.model.check import PointCheck
from ddlang.numerics.jit import Cube, Flags, Floats, Indices, Matrix
from ddlang.search.core.engine import Context, Frontier
from ddlang.search.core.incumbent import Incumbent
from ddlang.search.core.primal import Hint, Primal
from ddlang.search.engines.boxes.kernel import BOUND
from ddlang.search.engines.boxes.search import BoxSearch
from ddlang.search.ranges.hull import OUTWARD, Hull, Levels
from ddlang.search.ranges.profiles import Profiles

#: The search keeps this share of each end's tolerance away from the points.
_MARGIN = 0.5


class _Level(Incumbent):
    """Its cutoff stays at the level, and the points that it takes go into the hull."""

    def __init__(self, context: Context, hull: Hull, levels: Levels) -> None:
        super().__init__(context.program, context.options, context.clock)
        self._hull, self.point, self.is_wary = hull, hull.best, False
        self.cutoff, self.target = levels.proven, math.nextafter(levels.proven, math.inf)
        self.objective = math.nextafter(levels.shown, math.inf)

    @property
    def wanted(self) -> float:
        return self.objective

    def _move_to(self, point: Floats, check: PointCheck) -> None:
        self._hull.add(point)


class _Points(Primal):
    """Any point within the level is wanted if it widens the hull."""

    def __init__(self, context: Context, hull: Hull, levels: Levels) -> None:
        super().__init__(context.program, context.incumbent, context.clock)
        self._hull, self.profiles = hull, Profiles(self, hull, levels)

    def follow(self, hint: Hint) -> bool:
        if hint.box is None:
            return hint.x is not None and self.offer(hint.x)
        began, cell = self.clock.work, hint.box[: self.program.count]
        value, x = self.profiles.descend(self.random_point(cell), cell)
        is_taken = value < self.wanted and self.offer(x)
        self.descent_work += self.clock.work - began
        self.failures = 0 if is_taken else self.failures + 1
        return is_taken

    def submit(self, x: Floats, objective: float) -> bool:
        hull, before = self._hull, self._hull.inner
        if not hull.would_grow(x):
            return False
        if self._is_plainly_within(x):
            hull.add(x)
        else:
            self.incumbent.offer(x)
        return bool((hull.inner > before).any())

    def _is_plainly_within(self, x: Floats) -> bool:
        """Without rows, intervals can spare the exact check, which is slow on much data."""
        program = self.program
        if program.problem.rows or not (x[:, None] * OUTWARD <= self._hull.declared).all():
            return False
        self.clock.charge(prices.CALL + program.bounder.sweep_work)
        boxes = program.bounder.boxes_over(x[None, program.free, None].repeat(2, axis=2))
        return bool(boxes.is_defined[0] and boxes.ranges[0, program.objective, 1] < self.wanted)


def parts_outside(cells: Cube, hole: Matrix, is_integer: Flags) -> tuple[Cube, Indices]:
    """Cells that hold all of these cells' points outside the hole, and for each the number of its source."""
    is_cut = ((cells[:, :, 0] < hole[:, 1]) & (cells[:, :, 1] > hole[:, 0])).all(axis=1)
    parts, sources = [cells[~is_cut]], [np.flatnonzero(~is_cut)]
    cells, numbers = cells[is_cut], np.flatnonzero(is_cut)
    for j, (lower, upper) in enumerate(hole.tolist()):
        below, above = (np.floor(lower), np.ceil(upper)) if is_integer[j] else (lower, upper)
        for side, edge in enumerate((below, above)):
            sticks_out = OUTWARD[side] * cells[:, j, side] > OUTWARD[side] * hole[j, side]
            parts.append(cells[sticks_out])
            parts[-1][:, j, 1 - side] = edge
            sources.append(numbers[sticks_out])
        inside = (np.ceil(lower), np.floor(upper)) if is_integer[j] else (lower, upper)
        cells[:, j] = cells[:, j].clip(*inside)
    return np.concatenate(parts), np.concatenate(sources)


class OutsideSearch(BoxSearch):
    """Every point within the level lies in the `hole` or in a box that it holds.

    The program must be compiled without the presolvers that drop points. A removed variable may still take
    other values than postsolve gives it, so only the tape's variables get bounds here.
    """

    def __init__(self, context: Context, hull: Hull, levels: Levels) -> None:
        context.incumbent = _Level(context, hull, levels)
        context.primal = self._points = _Points(context, hull, levels)
        # Whatever drops a point for not being the best is off while a witness is on.
        context.witness.is_on = True
        super().__init__(context)
        self._hull, self._program = hull, context.program
        self._hole = np.full((self._program.count, 2), -math.inf)
        #: The inner reaches for which the hole was made.
        self._seen: Matrix | None = None
        self._until = 0.0
        self.absorb(Frontier.whole())

    @staticmethod
    def applies(context: Context) -> bool:
        return context.program.count > 0 and BoxSearch.applies(context)

    def begin_round(self, until: float) -> None:
        """It will end when the clock's work is that."""
        self._until, self._seen = until, None
        self.narrow_hull()

    def step(self, most_nodes: int) -> None:
        if not self.is_mid_step and self._hull.inner is not self._seen and self._widen_hole():
            self.absorb(self.give(self.open_count))
        if self.open_count:
            super().step(most_nodes)

    def absorb(self, frontier: Frontier) -> None:
        program = self._program
        cells = frontier.boxes(self._root)
        is_kept = (cells[:, :, 0] <= cells[:, :, 1]).all(axis=1)
        parts, sources = parts_outside(cells[is_kept], self._hole * OUTWARD, program.integral)
        self.context.clock.charge(5 * prices.CALL + 20 * prices.NUMBER * cells.size)
        if len(parts):
            super().absorb(Frontier.of_boxes(frontier.bounds[is_kept][sources], parts))

    def narrow_hull(self) -> None:
        """Between steps."""
        rows, count = self._all_rows(), self._program.count
        rows = rows[~(rows[:, BOUND] > self.context.incumbent.cutoff)]
        cells = rows[:, : 2 * count].reshape(-1, 2, count).transpose(0, 2, 1)
        reaches = np.maximum((cells * OUTWARD).max(axis=0, initial=-math.inf), self._hole)
        self._hull.narrow(self._program.free, np.minimum(reaches, self._program.box[:count] * OUTWARD))

    def _widen_hole(self) -> bool:
        """Only once a point comes near its edge, as each change cuts the boxes around it."""
        hull, free = self._hull, self._program.free
        self._seen = hull.inner if self._points.profiles.follow_new(self._until) else None
        margins = _MARGIN * hull.tolerances[free]
        is_near = hull.inner[free] + 0.5 * margins > self._hole
        self._hole = np.where(is_near, hull.inner[free] + margins, self._hole)
        return bool(is_near.any())

    def _holds_witness(self, slack: float) -> bool:
        return False
