"""The search outside the hull by the box engine, on the compiled model."""

from __future__ import annotations

import math

import numpy as np

from ddlang.compiler.analysis.squares import squares_under
from ddlang.compiler.ir.draft import Refuted
from ddlang.compiler.program import DROPPING, compile_problem
from ddlang.functions import native
from ddlang.limits.clock import Clock
from ddlang.model.check import PointCheck
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Cube, Floats, Matrix
from ddlang.numerics.squares import descend_squares
from ddlang.search.core.engine import Context, Frontier
from ddlang.search.core.incumbent import Incumbent
from ddlang.search.core.local import local_minimum
from ddlang.search.core.primal import Hint, Primal
from ddlang.search.engines.boxes.kernel import BOUND
from ddlang.search.engines.boxes.search import BoxSearch
from ddlang.search.options import Options
from ddlang.search.ranges.hull import OUTWARD, Hull, Levels
from ddlang.search.ranges.outside import Hole, Outside, parts_outside
from ddlang.search.ranges.profiles import Profiles
from ddlang.tuning import prices

_ITERATIONS = 100
#: A point meets a row within this share of its size. It is checked exactly before it counts.
_TOLERANCE = 1e-9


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


class _TapeProfiles(Profiles):
    def __init__(self, primal: Primal, hull: Hull, levels: Levels) -> None:
        super().__init__(hull, levels, primal.clock, primal.program.free)
        self._primal, self._program = primal, primal.program
        self._squares = squares_under(self._program.bounder, self._program.objective, self._program.box)

    def offer(self, x: Floats) -> bool:
        return self._primal.offer(x)

    def descend_at(self, x: Floats, j: int, side: int) -> tuple[float, Floats]:
        cell = self._program.box[: self._program.count].copy()
        cell[j] = x[j]
        return self.descend(x, cell)

    def descend(self, x: Floats, cell: Matrix) -> tuple[float, Floats]:
        """The value, which is infinite without a feasible point, and the end of a descent within a cell."""
        program, clock, box = self._program, self.clock, self._program.box.copy()
        box[: program.count] = cell
        box[self._primal.integers] = np.rint(x[self._primal.integers, None]).clip(
            *cell[self._primal.integers].T[:, :, None]
        )
        clock.charge(prices.CALL + 3 * program.bounder.sweep_work)
        if not program.bounder.narrow(box, 1):
            return math.inf, x
        x = np.clip(x, *box[: program.count].T)
        if len(self._squares.nodes):
            fitted = self._fitted(x, box[: program.count].copy())
            if (value := self.value_at(fitted)) < math.inf:
                return value, fitted
        x = local_minimum(program, box, program.limits, x, clock, _ITERATIONS, False).copy()
        return self.value_at(x), x

    def _fitted(self, x: Floats, cell: Matrix) -> Floats:
        program, squares = self._program, self._squares
        squares.point[:] = x
        steps = descend_squares(program.tape, program.bounder.space_with_forms, squares, cell, math.inf)[1]
        self.clock.charge((1 + steps) * program.bounder.sweep_work * (0.6 + 0.05 * program.count))
        return squares.point.copy()

    def value_at(self, x: Floats) -> float:
        program = self._program
        values = program.bounder.values_at(x, only_if_defined=True)
        self.clock.charge(3 * prices.CALL + program.bounder.sweep_work)
        native.raise_failures(program.functions)
        misses = np.fmax(program.limits[:, 0] - values, values - program.limits[:, 1])
        is_met = not (misses > _TOLERANCE * np.maximum(program.units, np.abs(values))).any()
        value = float(values[program.objective])
        return value if is_met and math.isfinite(value) else math.inf


class _Points(Primal):
    """Any point within the level is wanted if it widens the hull."""

    def __init__(self, context: Context, hull: Hull, levels: Levels) -> None:
        super().__init__(context.program, context.incumbent, context.clock)
        self._hull, self.profiles = hull, _TapeProfiles(self, hull, levels)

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


class _Boxes(BoxSearch):
    """It holds no point inside the hole."""

    def __init__(self, context: Context, hole: Hole) -> None:
        super().__init__(context)
        self._hole = hole

    def step(self, most_nodes: int) -> None:
        if not self.is_mid_step and self._hole.widen():
            self.absorb(self.give(self.open_count))
        if self.open_count:
            super().step(most_nodes)

    def absorb(self, frontier: Frontier) -> None:
        cells = frontier.boxes(self._root)
        is_kept = (cells[:, :, 0] <= cells[:, :, 1]).all(axis=1)
        parts, sources = parts_outside(cells[is_kept], self._hole.ranges, self.context.program.integral)
        self.context.clock.charge(5 * prices.CALL + 20 * prices.NUMBER * cells.size)
        if len(parts):
            super().absorb(Frontier.of_boxes(frontier.bounds[is_kept][sources], parts))

    def cells(self) -> Cube:
        """Those that are open or could not be split."""
        rows, count = self._all_rows(), self._count
        rows = rows[~(rows[:, BOUND] > self.context.incumbent.cutoff)]
        return rows[:, : 2 * count].reshape(-1, 2, count).transpose(0, 2, 1)

    def _holds_witness(self, slack: float) -> bool:
        return False


class TapeOutside(Outside):
    """A removed variable may take other values than postsolve gives it, so only the tape's get bounds."""

    name = BoxSearch.name

    def __init__(self, context: Context, hull: Hull, levels: Levels) -> None:
        program = context.program
        context.incumbent = _Level(context, hull, levels)
        context.primal = points = _Points(context, hull, levels)
        # Whatever drops a point for not being the best is off while a witness is on.
        context.witness.is_on = True
        super().__init__(points.profiles)
        hull.narrow(program.free, program.box[: program.count] * OUTWARD)
        self._boxes = _Boxes(context, self.hole)
        self._boxes.absorb(Frontier.whole())

    @classmethod
    def of(
        cls, problem: Problem, options: Options, clock: Clock, hull: Hull, levels: Levels
    ) -> Outside | None:
        try:
            program = compile_problem(problem.expanded(), options.disable + DROPPING, clock)
        except Refuted:
            return None
        if program.is_empty or not program.count:
            return None
        if not BoxSearch.applies(context := Context(program, options, clock, None)):
            return None
        program.analyse(clock)
        return cls(context, hull, levels)

    @property
    def nodes(self) -> int:
        return self._boxes.nodes

    @property
    def has_boxes(self) -> bool:
        return self._boxes.open_count > 0

    @property
    def is_stuck(self) -> bool:
        return self._boxes.stuck is not None

    def advance(self, until: float, most_nodes: int, seconds: float) -> bool:
        return self._boxes.advance(until, most_nodes, seconds)

    def cells(self) -> Cube:
        return self._boxes.cells()
