"""One search of boxes that rules out everything outside the hull of the points found, or finds one more.

The objective stays the objective, with the level as its cutoff, so it is bounded as well as in a solve.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Cube, Flags, Indices, Matrix
from ddlang.search.options import Options
from ddlang.search.ranges.hull import OUTWARD, Hull, Levels
from ddlang.search.ranges.profiles import Profiles

#: The search keeps this share of each end's tolerance away from the points.
_MARGIN = 0.5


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


class Hole:
    """The box around the hull that a search leaves out. It starts empty, and only grows."""

    def __init__(self, profiles: Profiles) -> None:
        self._profiles, self._until = profiles, 0.0
        self._reaches = np.full((len(profiles.free), 2), -math.inf)
        #: The hull's inner reaches that it was made for.
        self._seen: Matrix | None = None

    @property
    def ranges(self) -> Matrix:
        return np.asarray(self._reaches * OUTWARD)

    def begin_round(self, until: float) -> None:
        """Profiles are followed until the clock's work is that. The tolerances may have changed."""
        self._until, self._seen = until, None

    def widen(self) -> bool:
        """Only once a point comes near its edge, as each change cuts the boxes around it."""
        hull, free = self._profiles.hull, self._profiles.free
        if hull.inner is self._seen:
            return False
        self._seen = hull.inner if self._profiles.follow_new(self._until) else None
        margins = _MARGIN * hull.tolerances[free]
        is_near = hull.inner[free] + 0.5 * margins > self._reaches
        self._reaches = np.where(is_near, hull.inner[free] + margins, self._reaches)
        return bool(is_near.any())


class Outside(ABC):
    """In the variables numbered `free`, every point within the level is in the hole or in a cell."""

    #: That of the engine whose bounds it uses.
    name: ClassVar[str]

    def __init__(self, profiles: Profiles) -> None:
        self._hull, self.free, self.hole = profiles.hull, profiles.free, Hole(profiles)

    @classmethod
    @abstractmethod
    def of(
        cls, problem: Problem, options: Options, clock: Clock, hull: Hull, levels: Levels
    ) -> Outside | None:
        """None if it does not suit the problem."""

    @property
    @abstractmethod
    def nodes(self) -> int: ...

    @property
    @abstractmethod
    def has_boxes(self) -> bool: ...

    @property
    @abstractmethod
    def is_stuck(self) -> bool:
        """Whether it has come to a box that cannot be split."""

    @abstractmethod
    def advance(self, until: float, most_nodes: int, seconds: float) -> bool:
        """As an engine does."""

    @abstractmethod
    def cells(self) -> Cube: ...

    @property
    def can_go_on(self) -> bool:
        return self.has_boxes and bool(self._hull.is_open[self.free].any())

    def narrow_hull(self) -> None:
        """Between steps."""
        cells = np.concatenate([self.cells(), self.hole.ranges[None]])
        self._hull.narrow(self.free, (cells * OUTWARD).max(axis=0))
