"""Krawczyk's test, which proves that a square system has exactly one root in a box."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.draft import draft_of
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Floats
from ddlang.numerics.rounding import EPSILON, TINY

_MOST_INFLATIONS = 4
#: Epsilon-inflation: the first radius as a share of the point, and how far each next one exceeds the image.
_FIRST_RADIUS, _INFLATION = 1e-13, 4


class Equations:
    """Those of a problem, as typed. Points and radii are for all its variables. A radius of 0 holds one."""

    def __init__(self, problem: Problem) -> None:
        draft = draft_of(problem)
        sides = [draft.circuit.node_of(row.body) for row in draft.rows if row.is_equation]
        # Slopes need a tape without limits.
        self._bounder = Bounder(list(draft.variables.values()), [*sides, *draft.circuit.guards])
        self._height = len(sides)

    def have_one_root(self, point: Floats, radii: Floats) -> bool:
        """Whether it is proven that exactly one root lies within these distances of the point."""
        image = self._image(point, radii)
        return image is not None and bool((image < radii)[radii > 0].all())

    def have_root_near(self, point: Floats, reach: Floats) -> bool:
        """A box that grows from the point proves this more often than the whole reach would."""
        radii = np.where(reach > 0, _FIRST_RADIUS * np.abs(point) + TINY, 0.0)
        for _ in range(_MOST_INFLATIONS):
            if (radii > reach).any() or (image := self._image(point, radii)) is None:
                return False
            if (image < radii)[radii > 0].all():
                return True
            radii = np.maximum(radii, _INFLATION * image)
        return False

    def _image(self, point: Floats, radii: Floats) -> Floats | None:
        """The radii of a box that holds a Newton-like step from every point of this one."""
        bounder, numbers = self._bounder, self._bounder.variable_numbers
        centre, reach, image = point[numbers], radii[numbers], np.zeros(len(point))
        moving = np.flatnonzero(reach)
        if not 0 < len(moving) <= self._height or (at := bounder.box_over(centre[:, None])) is None:
            return None
        ends = [np.where(reach > 0, np.nextafter(centre + s * reach, s * np.inf), centre) for s in (-1, 1)]
        slopes = bounder.slopes(ends[0][None], ends[1][None])
        lower, upper = (side[0][: self._height, moving] for side in (slopes.lower, slopes.upper))
        misses = at[bounder.roots[: self._height]]
        # An equation of the held variables alone, or one that they switch off, is no part of the system.
        is_part = (
            (lower != 0).any(axis=1) | (upper != 0).any(axis=1) | (misses[:, 0] > 0) | (misses[:, 1] < 0)
        )
        lower, upper, misses = lower[is_part], upper[is_part], misses[is_part]
        # Finite slopes leave no jump or pole in the box.
        if not (len(lower) == len(moving) and slopes.defined[0] and np.isfinite(upper - lower).all()):
            return None
        try:
            inverse = np.linalg.inv(middle := 0.5 * lower + 0.5 * upper)
        except np.linalg.LinAlgError:
            return None
        rounding = 4 * (len(moving) + 2) * EPSILON
        spread = upper - lower + rounding * np.abs(middle)
        contraction = np.abs(np.eye(len(moving)) - inverse @ middle) + np.abs(inverse) @ spread
        steps = np.abs(inverse) @ np.abs(misses).max(axis=1) + contraction @ reach[moving]
        image[numbers[moving]] = (1 + rounding) * steps + TINY
        return image
