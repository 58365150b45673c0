"""Follow a profile, the best objective at each value of one variable, out to where it leaves the level."""

from __future__ import annotations

import math

import numpy as np

from ddlang import prices
from ddlang.clock import loading
from ddlang.compiler.analysis.squares import squares_under
from ddlang.functions import native
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.squares import descend_squares
from ddlang.search.core.local import local_minimum
from ddlang.search.core.primal import Primal
from ddlang.search.ranges.hull import OUTWARD, End, Hull, Levels

#: The first step, as a share of the range so far or else of the value's size.
_FIRST_STEP, _FIRST_STEP_FROM_A_POINT = 0.05, 1e-3
#: A step aims this far past where the level is expected, and grows by a factor between these.
_OVERSHOOT, _LEAST_GROWTH, _MOST_GROWTH = 1.2, 1.5, 50.0
#: An end is sought to this share of its tolerance.
_PRECISION = 0.1
_MOST_STEPS, _ITERATIONS, _MOST_OFFERS = 80, 100, 4
#: The height of a value for which no feasible point was found.
_OUT_OF_REACH = 1e3


class Profiles:
    """It only finds points, so no bound rests on it. They are in the tape's variables."""

    def __init__(self, primal: Primal, hull: Hull, levels: Levels) -> None:
        self._primal, self._program, self._hull, self._levels = primal, primal.program, hull, levels
        self._squares = squares_under(self._program.bounder, self._program.objective, self._program.box)
        #: The reach of each end when it was last followed.
        self._followed = np.full((self._program.count, 2), -math.inf)

    def follow_new(self, until: float) -> bool:
        """Follow each end that a new point has moved. False: the clock's work came to `until` first."""
        hull, free = self._hull, self._program.free
        while self._primal.clock.work < until and not self._primal.clock.is_up:
            is_new = (hull.inner[free] > self._followed + hull.tolerances[free]) & hull.is_open[free]
            if not is_new.any():
                return True
            j, side = np.argwhere(is_new)[0].tolist()
            self._follow(j, (free[j], side))
            self._followed[j, side] = hull.inner[free[j], side]
        return False

    def descend(self, x: Floats, cell: Matrix) -> tuple[float, Floats]:
        """The value, which is infinite without a feasible point, and the end of a descent within a cell."""
        program, clock, box = self._program, self._primal.clock, self._program.box.copy()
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
            if (value := self._value(fitted)) < math.inf:
                return value, fitted
        x = local_minimum(program, box, program.limits, x, clock, _ITERATIONS, False).copy()
        return self._value(x), x

    def _fitted(self, x: Floats, cell: Matrix) -> Floats:
        program, squares = self._program, self._squares
        squares.point[:] = x
        steps = descend_squares(program.tape, program.bounder.space_with_forms, squares, cell, math.inf)[1]
        self._primal.clock.charge((1 + steps) * program.bounder.sweep_work * (0.6 + 0.05 * program.count))
        return squares.point.copy()

    def _value(self, x: Floats) -> float:
        program = self._program
        values = program.bounder.values_at(x, only_if_defined=True)
        self._primal.clock.charge(3 * prices.CALL + program.bounder.sweep_work)
        native.raise_failures(program.functions)
        misses = np.fmax(program.limits[:, 0] - values, values - program.limits[:, 1])
        is_met = not (misses > 1e-9 * np.maximum(program.units, np.abs(values))).any()
        value = float(values[program.objective])
        return value if is_met and math.isfinite(value) else math.inf

    def _height(self, value: float) -> float:
        """It is -1 at the best value and 0 at the level, and rises in a straight line along a parabola."""
        best, proven, shown = self._levels
        room = 0.1 * proven + 0.9 * shown - best
        if value == math.inf or not room:
            return _OUT_OF_REACH if value > best else -1.0
        return min(math.sqrt(max(0.0, value - best) / room) - 1, _OUT_OF_REACH)

    def _follow(self, j: int, end: End) -> None:
        with loading():
            from scipy.optimize import brentq

        hull, program, sign = self._hull, self._program, OUTWARD[end[1]]
        start = hull.point_at(end)[program.free]
        first, last = sign * start[j], min(hull.outer[end], sign * program.box[j, end[1]])
        #: The points within the level, each farther out than the one before.
        path, heights = [start], {first: min(self._height(self._value(start)), -1e-9)}

        def height_at(reach: float) -> float:
            reach = math.floor(reach) if program.integral[j] else reach
            if reach not in heights:
                x, cell = path[-1], program.box[: program.count].copy()
                if len(path) > 1:
                    x = x + (x - path[-2]) * ((sign * reach - x[j]) / (x[j] - path[-2][j]))
                cell[j] = sign * reach
                value, x = (math.inf, x) if self._primal.clock.is_up else self.descend(x, cell)
                heights[reach] = self._height(value)
                if heights[reach] <= 0 and sign * x[j] > sign * path[-1][j]:
                    path.append(x)
            return heights[reach]

        width, size = hull.inner[end[0]].sum(), max(abs(first), program.units[j])
        step = _FIRST_STEP * min(width, size) if width > 0 else _FIRST_STEP_FROM_A_POINT * size
        step, inside = max(step, hull.tolerances[end], 1.0 * program.integral[j]), first
        for _ in range(_MOST_STEPS):
            if inside >= last or hull.is_far(end, inside):
                break
            if height_at(reach := min(inside + step, last)) > 0:
                precision = max(hull.tolerances[end] * (width > 0), hull.gap * min(inside - first, size))
                precision = _PRECISION * (precision or hull.gap * step * _FIRST_STEP)
                brentq(height_at, inside, reach, xtol=max(precision, 1e-300), maxiter=40, disp=False)
                break
            rise = height_at(reach) - height_at(inside)
            growth = -_OVERSHOOT * height_at(reach) / rise if rise > 0 else _MOST_GROWTH
            inside, step = reach, step * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)
        any(self._primal.offer(x) for x in path[:0:-1][:_MOST_OFFERS])
