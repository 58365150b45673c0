"""Follow a variable's profile, as of a likelihood, out to where its best objective leaves the level."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from ddlang.limits.clock import Clock, loading
from ddlang.numerics.jit import Floats
from ddlang.search.ranges.hull import OUTWARD, End, Hull, Levels

#: The first step, as a share of the range so far or else of the value's size.
_FIRST_STEP, _FIRST_STEP_FROM_A_POINT = 0.05, 1e-3
#: A step aims this far past where the level is expected, and grows by a factor between these.
_OVERSHOOT, _LEAST_GROWTH, _MOST_GROWTH = 1.2, 1.5, 50.0
#: An end is sought to this share of its tolerance.
_PRECISION = 0.1
_MOST_STEPS, _MOST_OFFERS = 80, 4
#: The height of a value for which no feasible point was found.
_OUT_OF_REACH = 1e3
#: The level that is sought mixes the proven one and the shown one, so that a point just past it still counts.
_OF_PROVEN, _OF_SHOWN = 0.1, 0.9
#: Brent's method needs a start that is strictly within the level.
_JUST_INSIDE = -1e-9
_MOST_BRENT_STEPS = 40


class Profiles(ABC):
    """It only finds points, so no bound rests on it. They are in the variables numbered `free`."""

    def __init__(self, hull: Hull, levels: Levels, clock: Clock, free: list[int]) -> None:
        self.hull, self.levels, self.clock, self.free = hull, levels, clock, free
        #: The reach of each end when it was last followed.
        self._followed = np.full((len(free), 2), -math.inf)

    @abstractmethod
    def value_at(self, x: Floats) -> float:
        """In floats. It is infinite unless the point is feasible."""

    @abstractmethod
    def descend_at(self, x: Floats, j: int, side: int) -> tuple[float, Floats]:
        """The value and the point at the end of a descent in which x[j] stays, or goes on to that side."""

    @abstractmethod
    def offer(self, x: Floats) -> bool:
        """Check a point, and say whether it has widened the hull."""

    def follow_new(self, until: float) -> bool:
        """Follow each end that a new point has moved. False: the clock's work came to `until` first."""
        hull, free = self.hull, self.free
        while self.clock.work < until and not self.clock.is_up:
            is_new = (hull.inner[free] > self._followed + hull.tolerances[free]) & hull.is_open[free]
            if not is_new.any():
                return True
            j, side = np.argwhere(is_new)[0].tolist()
            self._follow(j, (free[j], side))
            self._followed[j, side] = hull.inner[free[j], side]
        return False

    def _height(self, value: float) -> float:
        """It is -1 at the best value and 0 at the level, and rises in a straight line along a parabola."""
        best, proven, shown = self.levels
        room = _OF_PROVEN * proven + _OF_SHOWN * shown - best
        if value == math.inf or not room:
            return _OUT_OF_REACH if value > best else -1.0
        return min(math.sqrt(max(0.0, value - best) / room) - 1, _OUT_OF_REACH)

    def _follow(self, j: int, end: End) -> None:
        with loading():
            from scipy.optimize import brentq

        hull, sign, is_integer = self.hull, OUTWARD[end[1]], self.hull.is_integer[end[0]]
        start = hull.point_at(end)[self.free]
        first, last = sign * start[j], hull.outer[end]
        #: The points within the level, each farther out than the one before.
        path, heights = [start], {first: min(self._height(self.value_at(start)), _JUST_INSIDE)}

        def height_at(reach: float) -> float:
            reach = math.floor(reach) if is_integer else reach
            if reach not in heights:
                x = path[-1].copy()
                if len(path) > 1:
                    x = x + (x - path[-2]) * ((sign * reach - x[j]) / (x[j] - path[-2][j]))
                x[j] = sign * reach
                value, x = (math.inf, x) if self.clock.is_up else self.descend_at(x, j, end[1])
                heights[reach] = self._height(value)
                if heights[reach] <= 0 and sign * x[j] > sign * path[-1][j]:
                    path.append(x)
            return heights[reach]

        width, size = hull.inner[end[0]].sum(), max(abs(first), hull.units[end[0], 0])
        step = _FIRST_STEP * min(width, size) if width > 0 else _FIRST_STEP_FROM_A_POINT * size
        step, inside = max(step, hull.tolerances[end], 1.0 * is_integer), first
        for _ in range(_MOST_STEPS):
            if inside >= last or hull.is_far(end, inside):
                break
            if height_at(reach := min(inside + step, last)) > 0:
                precision = max(hull.tolerances[end] * (width > 0), hull.gap * min(inside - first, size))
                precision = _PRECISION * (precision or hull.gap * step * _FIRST_STEP)
                brentq(
                    height_at,
                    inside,
                    reach,
                    xtol=max(precision, 1e-300),
                    maxiter=_MOST_BRENT_STEPS,
                    disp=False,
                )
                break
            rise = height_at(reach) - height_at(inside)
            growth = -_OVERSHOOT * height_at(reach) / rise if rise > 0 else _MOST_GROWTH
            inside, step = reach, step * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)
        any(self.offer(x) for x in path[:0:-1][:_MOST_OFFERS])
