"""Every optimum from one search, once the best value is known. Each small box that it leaves gets a descent.

The search keeps the points within the gap. A descent from one ends at a new optimum, or shows the box to be
on the slope of a known one. Around that, only points as good as the optimum itself are sought from then on.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ddlang.compiler.program import Program
from ddlang.functions.checking.vigil import Vigil
from ddlang.numerics.jit import Floats, Matrix
from ddlang.runtime.solutions.collection import Collection
from ddlang.runtime.solutions.exclusion import Exclusion
from ddlang.runtime.solutions.listing import Listing, Solution
from ddlang.search.core.local import local_minimum

#: A descent is held to a box that grows by this factor, so that it cannot leap to a distant optimum.
_GROWTH, _MOST_GROWTHS = 4, 12
_ITERATIONS = 100
#: A slope is taken to go on this many times as far as it has been seen.
_OVERSHOOT = 2
#: A descent that ends within this share of its box was not held by it.
_WELL_INSIDE = 0.9


class _Unclear(Exception):
    """Descents cannot tell where one optimum ends and the next begins, or which are the best few."""


class Optima(Collection):
    """The listing has the best solution, and `exclusion` knows the level that the others must reach."""

    most_failures = 8

    def __init__(
        self, listing: Listing, program: Program, vigil: Vigil, report: Callable[[], None],
        exclusion: Exclusion, patience: float,
    ) -> None:  # fmt: skip
        super().__init__(listing, program, vigil, report, exclusion.level)
        self._exclusion, self._patience = exclusion, patience
        #: For each solution, how far its slope has been taken to go.
        self._slopes: list[Floats] = []

    def collect(self) -> bool:
        """Whether the list is now complete. If not, it is left with only its first solution."""
        found = self._listing.found
        try:
            self.run()
            if self.region is None:
                reaches = [one.reach for one in found]
                for one, slope in zip(found, self._slopes, strict=True):
                    one.reach = np.maximum(one.reach, slope)
                if self._exclusion.are_apart():
                    return True
                found[0].reach = reaches[0]
        except _Unclear:
            pass
        del found[1:]
        return False

    def _cover(self, solution: Solution) -> None:
        self._slopes.append(solution.reach)
        self._search.cover(self._box_around(solution.point, solution.reach))

    def _look_into(self, box: Matrix) -> None:
        listing, exclusion = self._listing, self._exclusion
        start = self._point_in(box)
        found = None if start is None else self._checked(self._descended(start))
        new = None if found is None else listing.solution_at(found[0], found[1].objective)
        if start is None or new is None or new.value > exclusion.level:
            self._failures += 1
            return
        if (owner := self._owner_of(new)) is None:
            self._add(new)
            return
        known, slope = listing.found[owner], self._slopes[owner]
        distance = np.zeros(len(start))
        distance[self._free] = np.abs(box - known.point[self._free, None]).max(axis=1)
        distance *= listing.is_continuous
        if (distance <= slope).all():
            # The objective is too level here for its ceiling to rule the box out.
            self._failures += bool((known.reach >= known.separation).all())
        elif (distance > known.separation).any() and not self._is_about_level(start):
            self._failures += 1
            return
        known.reach = np.minimum(known.separation, _GROWTH * np.maximum(known.reach, distance))
        self._slopes[owner] = slope = np.maximum(np.maximum(slope, known.reach), _OVERSHOOT * distance)
        self._search.cover(self._box_around(known.point, known.reach))
        self._search.cover(self._box_around(known.point, slope), exclusion.tie_with(known))

    def _is_about_level(self, point: Floats) -> bool:
        """A box may also be left because its bounds are poor, as at a pole. Its descent shows no slope."""
        found, level = self._checked(point), self._exclusion.level
        worst = level + (level - self._listing.found[0].value)
        return found is not None and self._listing.solution_at(point, found[1].objective).value <= worst

    def _owner_of(self, new: Solution) -> int | None:
        """The known solution at which a descent has ended."""
        exclusion = self._exclusion
        for number, known in enumerate(self._listing.found):
            if exclusion.is_near(known, new, np.maximum(self._slopes[number], known.separation)):
                is_same = exclusion.is_near(known, new, known.reach)
                if not is_same and exclusion.has_ridge(known, new):
                    continue
                if new.value < known.value - exclusion.precision or not exclusion.is_near(
                    known, new, known.separation
                ):
                    raise _Unclear
                return number
        return None

    def _add(self, solution: Solution) -> None:
        found, most = self._listing.found, self._listing.options.max_solutions
        # A list that is cut short must hold the best.
        if (
            len(found) >= most
            and max(one.value for one in found) > found[0].value + self._exclusion.precision
        ):
            raise _Unclear
        super()._add(solution)

    def _descended(self, start: Floats) -> Floats:
        program, listing, point = self._program, self._listing, start.copy()
        room, box = listing.solution_at(start, 0.0).separation[program.free], program.box.copy()
        for _ in range(_MOST_GROWTHS):
            x = point[program.free]
            box[: program.count] = np.stack([x - room, x + room], axis=1).clip(
                *program.box[: len(x)].T[..., None]
            )
            end = local_minimum(program, box, program.limits, x, listing.clock, _ITERATIONS, False)
            point[program.free] = end
            if (np.abs(end - x) <= _WELL_INSIDE * room).all():
                break
            room = _GROWTH * room
        return point
