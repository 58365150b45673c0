"""The search outside the hull by the bounds of a sum over data. It needs no compiled model."""

from __future__ import annotations

import copy
import functools
import math

import numpy as np

from ddlang.compiler.analysis.linear_parameters import LinearParameters
from ddlang.compiler.sums.model import SumModel
from ddlang.limits.clock import Clock
from ddlang.model.check import Checker
from ddlang.model.problem import Problem
from ddlang.model.tables import Irregular
from ddlang.numerics.jit import Cube, Floats, Matrix
from ddlang.search.engines.sums.bounding import SumBounder
from ddlang.search.engines.sums.boxes import BOUND, LEVEL, Boxes
from ddlang.search.engines.sums.convex import bound_from
from ddlang.search.engines.sums.descent import descend
from ddlang.search.engines.sums.engine import GroupedRows, SumSearch
from ddlang.search.options import Options
from ddlang.search.ranges.hull import OUTWARD, Hull, Levels
from ddlang.search.ranges.outside import Outside, parts_outside
from ddlang.search.ranges.profiles import Profiles
from ddlang.tuning import prices

INF = math.inf
#: It covers the error of numpy's exponential.
_ROUNDING = 1e-14
#: With tables or more expressions than this, intervals stand in for the exact check of a point.
_MOST_CHECKED = 1000
#: Of a batch, the points of this many of the lowest boxes are tried.
_SAMPLES = 16
#: A descent starts in a box outside the hole while such descents have had less than this share of the work.
_SHARE_FOR_DESCENTS = 0.1


def _within(bounder: SumBounder, lower: Floats, upper: Floats) -> SumBounder:
    """The same sum on a part of its box."""
    part = copy.copy(bounder)
    part.model = copy.copy(bounder.model)
    part.model.lower, part.model.upper = lower, upper
    return part


class _SumProfiles(Profiles):
    def __init__(
        self, bounder: SumBounder, problem: Problem, options: Options, hull: Hull, levels: Levels
    ) -> None:
        super().__init__(hull, levels, bounder.clock, bounder.model.free.tolist())
        self._bounder, self._problem, self._options = bounder, problem, options

    def _point(self, x: Floats) -> Floats:
        point = self.hull.best.copy()
        point[self.free] = x
        return np.asarray(np.clip(point, *(self.hull.declared * OUTWARD).T))

    def _coordinates(self, x: Floats) -> Floats:
        return np.asarray(self._bounder.model.coordinates_of(self._point(x)))

    def value_at(self, x: Floats) -> float:
        return float(self._bounder.values(self._coordinates(x)[None])[0])

    def descend_at(self, x: Floats, j: int, side: int) -> tuple[float, Floats]:
        model, start = self._bounder.model, self._coordinates(x)
        ends = np.array([model.lower, model.upper])
        ends[1 - side, j] = start[j]
        value, found = descend(_within(self._bounder, *ends), start, -1, self.levels.shown)
        end = model.point_at(found)[self.free]
        # A logarithm does not give the same float back.
        end[j] = x[j] if found[j] == start[j] else end[j]
        return value, end

    @functools.cached_property
    def _checker(self) -> Checker:
        return Checker(self._problem, self._options.feasibility_tolerance)

    def offer(self, x: Floats) -> bool:
        point, problem = self._point(x), self._problem
        if not (self.hull.would_grow(point) and self.value_at(x) <= self.levels.shown):
            return False
        if (problem.has_tables or len(problem.graph) > _MOST_CHECKED) and not problem.guards:
            value = self._bounder.most_at(self._coordinates(x))
        else:
            self.clock.charge(prices.CHECKED_EXPRESSION * len(problem.graph))
            check = self._checker.check(point.tolist())
            value = (
                INF if not check.is_polished else -check.objective if problem.maximize else check.objective
            )
        if value <= self.levels.shown:
            self.hull.add(point)
        return value <= self.levels.shown


class _Boxes(Boxes):
    """It keeps each of the twins that an exchange of components gives."""

    def __init__(self, bounder: SumBounder) -> None:
        super().__init__(bounder, [])
        # With the linear parameters cut last, most boxes keep their whole ranges, which cost nothing.
        linear = bounder.squares.linear if bounder.squares else []
        self._order = np.array(sorted(range(self._count), key=linear.__contains__))

    def _as_cells(self, rows: Matrix) -> Cube:
        return rows[:, :BOUND].reshape(-1, 2, self._count).transpose(0, 2, 1)

    def cells(self) -> Cube:
        """All but those that could not be split."""
        return self._as_cells(np.concatenate([self._waiting, self._open, *self._bounded]))

    def cut_out(self, hole: Matrix) -> None:
        """The parts of a box wait to be bounded again."""
        rows, order = np.concatenate([self._waiting, self._open, *self._bounded]), self._order
        cells = self._as_cells(rows)[:, order]
        parts, sources = parts_outside(cells, hole[order], np.zeros(self._count, bool))
        is_waiting = (sources < len(self._waiting)) | (parts != cells[sources]).any(axis=(1, 2))
        rows = rows[sources]
        rows[:, order], rows[:, self._count + order] = parts[:, :, 0], parts[:, :, 1]
        self._waiting = rows[is_waiting][np.argsort(rows[is_waiting, LEVEL], kind="stable")]
        self._open, self._bounded = rows[~is_waiting], []
        self._least_open = float(self._open[:, BOUND].min(initial=INF))

    def keep_waiting(self, is_kept: list[bool]) -> None:
        self._waiting = self._waiting[np.array(is_kept, bool)]

    @property
    def waiting(self) -> Cube:
        return self._as_cells(self._waiting)


class SumOutside(Outside):
    name = SumSearch.name

    def __init__(self, bounder: SumBounder, profiles: _SumProfiles) -> None:
        super().__init__(profiles)
        self._bounder, self._profiles, self._boxes = bounder, profiles, _Boxes(bounder)
        self._target = math.nextafter(profiles.levels.proven, INF)
        self._nodes, self._work, self._descent_work = 0, 0.0, 0.0

    @classmethod
    def of(
        cls, problem: Problem, options: Options, clock: Clock, hull: Hull, levels: Levels
    ) -> Outside | None:
        if levels.proven == INF or not SumSearch.suits(problem, options):
            return None
        projects, groups = (kind.name not in options.disable for kind in (LinearParameters, GroupedRows))
        try:
            bounder = SumBounder(SumModel(problem), clock, projects=projects, groups=groups)
        except Irregular:
            return None
        return cls(bounder, _SumProfiles(bounder, problem, options, hull, levels))

    @property
    def nodes(self) -> int:
        return self._nodes

    @property
    def has_boxes(self) -> bool:
        return self._boxes.is_open and not self.is_stuck

    @property
    def is_stuck(self) -> bool:
        return self._boxes.stuck < INF

    def cells(self) -> Cube:
        """The place of a box that could not be split is not kept."""
        if self.is_stuck:
            return np.tile(INF * OUTWARD, (1, len(self.free), 1))
        # The hole that was cut out is this one in logarithms, which rounding may have made larger.
        cells = np.concatenate([self._boxes.cells(), self._hole_in_coordinates()[None]])
        scales = np.nextafter(np.exp(cells) * (1 + _ROUNDING * OUTWARD), [0.0, INF])
        return np.where(self._bounder.model.is_scale[:, None], scales, cells)

    def _hole_in_coordinates(self) -> Matrix:
        ranges = self.hole.ranges
        return np.where(self._bounder.model.is_scale[:, None], np.log(np.maximum(ranges, 0.0)), ranges)

    def advance(self, until: float, most_nodes: int, seconds: float) -> bool:
        clock, last = self._bounder.clock, self._nodes + most_nodes
        pause = clock.now + seconds
        with clock.part(self.name):
            while self.has_boxes and clock.work < until and self._nodes < last and not clock.is_up:
                if clock.now >= pause:
                    return False
                began = clock.work
                self._step(last - self._nodes)
                self._work += clock.work - began
        return True

    def _step(self, most_nodes: int) -> None:
        bounder, boxes = self._bounder, self._boxes
        bounder.clock.charge(4 * prices.CALL)
        if self.hole.widen():
            boxes.cut_out(self._hole_in_coordinates())
            if bounder.model.is_convex and len(boxes.waiting) <= 2 * len(self.free):
                boxes.keep_waiting([not self._is_ruled_out(cell) for cell in boxes.waiting])
        count, bounds, points = boxes.step(most_nodes, self._target)
        self._nodes += count
        if len(points):
            self._sample(points[np.argsort(bounds, kind="stable")[: 1 + min(_SAMPLES, len(points) // 4)]])

    def _is_ruled_out(self, cell: Matrix) -> bool:
        """A convex sum needs one descent in each part of what lies outside the hole."""
        part, model = _within(self._bounder, *cell.T.copy()), self._bounder.model
        is_beyond = cell[:, ::-1] * OUTWARD >= self._hole_in_coordinates() * OUTWARD
        ends = [(self.free[j], side) for j, side in np.argwhere(is_beyond).tolist()]
        start = model.coordinates_of(self._hull.point_at(ends[0]) if ends else self._hull.best)
        x = descend(part, np.clip(start, *cell.T), -1, INF)[1]
        return bound_from(part, x) >= self._target

    def _sample(self, points: Matrix) -> None:
        """Of boxes outside the hole."""
        bounder, profiles, began = self._bounder, self._profiles, self._bounder.clock.work
        level = -1 if len(bounder.levels) == 1 else -2
        values = bounder.values(points, level)
        x, value = points[values.argmin()], values.min()
        if value <= profiles.levels.shown and profiles.offer(bounder.model.point_at(x)[self.free]):
            return
        if self._descent_work <= _SHARE_FOR_DESCENTS * self._work:
            # It must not slide back into the hole.
            hole, ends = self._hole_in_coordinates(), np.array([bounder.model.lower, bounder.model.upper])
            for j, side in np.argwhere(x[:, None] * OUTWARD >= hole * OUTWARD)[:1].tolist():
                ends[1 - side, j] = np.clip(hole[j, side], *ends[:, j])
            x = descend(_within(bounder, *ends), x, -1, profiles.levels.shown)[1]
            profiles.offer(bounder.model.point_at(x)[self.free])
            self._descent_work += bounder.clock.work - began
