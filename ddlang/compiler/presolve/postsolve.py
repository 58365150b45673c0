"""Undo presolve at a point: the variables that it removed, from those that it left."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.history import Frame
from ddlang.compiler.ir.scalars import float_above, float_below, nearest_float
from ddlang.limits.deadline import in_time
from ddlang.numerics.jit import Cube, Flags, Floats


class _Undo:
    """One frame, with a tape of its own for the values that are not constants."""

    def __init__(self, frame: Frame) -> None:
        constant = [one for one in frame.recoveries if not one.value.terms and one.divisor is None]
        self._fixed = np.array([one.variable for one in constant], int)
        ways = float_below, float_above, nearest_float
        numbers = [[way(one.value.constant) for way in ways] for one in in_time(constant)]
        self._numbers = np.array(numbers).reshape(-1, 3)

        computed = [one for one in frame.recoveries if one.value.terms or one.divisor is not None]
        self._computed = np.array([one.variable for one in computed], int)
        self._divided = np.array([one.variable for one in computed if one.divisor is not None], int)
        sums = [one.value for one in computed] + [one.divisor for one in computed if one.divisor is not None]
        roots = [frame.circuit.node_of(total) for total in in_time(sums)]
        self._bounder = Bounder.of(roots) if roots else None

    def at(self, point: Floats) -> None:
        point[self._fixed] = self._numbers[:, 2]
        if self._bounder is not None:
            values = self._bounder.values_at(point[self._bounder.variable_numbers])[self._bounder.roots]
            point[self._computed], divisors = values[: len(self._computed)], values[len(self._computed) :]
            if len(divisors):
                zeros = np.zeros(len(divisors))
                point[self._divided] = np.divide(point[self._divided], divisors, zeros, where=divisors != 0)

    def over(self, cells: Cube) -> Flags:
        cells[:, self._fixed] = self._numbers[:, :2]
        if self._bounder is None:
            return np.ones(len(cells), bool)
        boxes, _, is_defined = self._bounder.boxes_over(cells[:, self._bounder.variable_numbers])
        roots, count = self._bounder.roots, len(self._computed)
        cells[:, self._computed] = boxes[:, roots[:count]]
        if len(self._divided):
            tops, divisors = cells[:, self._divided], boxes[:, roots[count:]]
            is_apart = (divisors[..., 0] > 0) | (divisors[..., 1] < 0)
            is_idle = ~(divisors.any(axis=2) | tops.any(axis=2))
            corners = (tops[..., None] / divisors[..., None, :]).reshape(*is_apart.shape, 4)
            hull = np.stack([corners.min(axis=2), corners.max(axis=2)], axis=2)
            hull = np.where(is_apart[..., None], np.nextafter(hull, [-math.inf, math.inf]), 0.0)
            cells[:, self._divided] = hull
            is_defined &= ((is_apart | is_idle) & ~np.isnan(hull).any(axis=2)).all(axis=1)
        return is_defined


class Postsolve:
    """Points and cells have an entry for each of the problem's variables, and are filled in place."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        self._frames = [frame for frame in frames if frame.recoveries]

    @functools.cached_property
    def _undos(self) -> list[_Undo]:
        return [_Undo(frame) for frame in reversed(self._frames)]

    def at(self, point: Floats) -> None:
        for undo in self._undos:
            undo.at(point)

    @np.errstate(all="ignore")
    def over(self, cells: Cube) -> Flags:
        """Enclose the removed variables on each cell. The flags say where all of them surely have values."""
        is_defined = np.ones(len(cells), bool)
        for undo in self._undos:
            is_defined &= undo.over(cells)
        return is_defined
