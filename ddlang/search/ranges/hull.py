"""What is known of the least box around a level set: points from inside, and proven bounds from outside."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddlang.model.check import Checker
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Flags, Floats, Matrix

#: Times this, a range becomes two reaches, which both grow outward.
OUTWARD = np.array([-1.0, 1.0])
#: A point so many times as far out as the best one shows an end to be as good as infinite.
_FAR = 1e12
#: A range that is only this share of its variable's size is a point, and gets the second as its tolerance.
_NOISE, _TOLERANCE_AT_A_POINT = 1e-12, 1e-6
_LEAST_TOLERANCE = 1e-11
#: The slack is at least this share of the allowed gap, and this share of the slack stands for rounding.
_LEAST_SLACK, _ROUNDING = 1e-3, 1e-2

#: A variable's number, and 0 for its least value or 1 for its greatest.
End = tuple[int, int]


class Levels(NamedTuple):
    """In the sense of minimization. The slack between the last two is what lets a proof end."""

    best: float
    #: The bounds hold at every feasible point up to this.
    proven: float
    #: A point up to this shows how far a range must reach.
    shown: float

    @classmethod
    def above(cls, best: float, delta: float, gap: float, allowed_gap: float) -> Levels:
        slack = min(allowed_gap, max(gap * delta, _LEAST_SLACK * allowed_gap)) if delta else allowed_gap
        proven = best + delta + 8 * math.ulp(abs(best) + delta) + _ROUNDING * slack
        return cls(best, proven, proven + slack)


def declared_ranges(problem: Problem) -> Matrix:
    bare = replace(problem, rows=[], guards=[], objective=None)
    return np.array(Checker(bare).ranges, float).reshape(-1, 2)


class Hull:
    """`inner` and `outer` are reaches. Each is replaced as a whole, since the watchdog may read it."""

    def __init__(self, problem: Problem, best: Sequence[float], gap: float) -> None:
        self.gap, self.best = gap, np.array(best, float)
        self.is_integer = np.array([variable.integer for variable in problem.variables], bool)
        self._is_helper = np.array([variable.is_helper for variable in problem.variables], bool)
        self.declared: Matrix = declared_ranges(problem) * OUTWARD
        self.units = np.abs(self.declared).max(axis=1, keepdims=True).clip(1e-300, 1.0)
        self._far = _FAR * (1 + np.abs(self.best[:, None]))
        self.inner: Matrix = self.best[:, None] * OUTWARD
        self.outer: Matrix = np.maximum(self.declared, self.inner)
        self._shares = np.full(self.inner.shape, gap)
        #: The point that reaches farthest toward each end, unless that is the best one.
        self.points: dict[End, Floats] = {}

    def point_at(self, end: End) -> Floats:
        return self.points.get(end, self.best)

    def would_grow(self, point: Floats) -> bool:
        return bool((point[:, None] * OUTWARD > self.inner)[~self._is_helper].any())

    def add(self, point: Floats) -> None:
        reaches = point[:, None] * OUTWARD
        is_farther = (reaches > self.inner) & ~self._is_helper[:, None]
        ends = [(k, side) for k, side in np.argwhere(is_farther).tolist()]
        self.points = self.points | dict.fromkeys(ends, point)
        self.inner = np.maximum(self.inner, reaches)

    def set_endless(self, end: End) -> None:
        inner = self.inner.copy()
        inner[end] = math.inf
        self.inner = inner

    def loosen(self, end: End, share: float) -> None:
        """Be content with this share of the width, where it is more than the gap."""
        self._shares[end] = max(self._shares[end], share)

    def narrow(self, variables: Sequence[int], reaches: Matrix) -> None:
        """Take bounds that are proven. The best point stays inside, though it may miss a row by rounding."""
        outer = self.outer.copy()
        outer[variables] = np.fmin(outer[variables], reaches)
        outer[self.is_integer] = np.floor(outer[self.is_integer])
        self.outer = np.maximum(outer, self.best[:, None] * OUTWARD)

    def narrow_end(self, end: End, reach: float) -> None:
        self.narrow([end[0]], np.where(np.arange(2) == end[1], reach, math.inf)[None])

    def is_far(self, end: End, reach: float) -> bool:
        return bool(reach >= self._far[end[0], 0] and self.outer[end] == math.inf)

    @property
    def tolerances(self) -> Matrix:
        """For each end: the gap times the range's width, or times the end's own size if that is less."""
        inner = np.where(np.isfinite(self.inner), self.inner, self._far)
        widths, sizes = inner.sum(axis=1, keepdims=True), np.maximum(np.abs(inner), self.units)
        spans = np.minimum(widths, np.maximum(sizes, inner - self.best[:, None] * OUTWARD))
        tolerances = np.maximum(self._shares * spans, _LEAST_TOLERANCE * np.maximum(np.abs(inner), spans))
        tolerances = np.where(widths > _NOISE * sizes, tolerances, _TOLERANCE_AT_A_POINT * sizes)
        tolerances = np.where(self.is_integer[:, None], np.maximum(self.gap * spans, 0.5), tolerances)
        is_idle = self._is_helper[:, None] | ((self.inner >= self._far) & (self.outer == math.inf))
        return np.where(is_idle, math.inf, tolerances)

    @property
    def is_open(self) -> Flags:
        """For each end, whether its bound is still farther from the points than its tolerance."""
        return np.asarray(self.outer > self.inner + self.tolerances)
