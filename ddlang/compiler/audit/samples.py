"""Points at which a step is likely to go wrong: zeros, ones, ties and the ends of ranges."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ddlang.compiler.ir.scalars import float_above, float_below
from ddlang.compiler.presolve.rebuild import Rebuild
from ddlang.limits.deadline import in_time
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Cube, Flags, Matrix

#: An infinite end is tried this far from the other end, or from 0.
_REACH = 4.0
#: Values between the ends are multiples of about this share of the range, so that sums of them are exact.
_GRAIN = 2.0**-4
_INSIDE, _TIED, _ZERO, _LOWER, _UPPER, _ONE = _KINDS = range(6)


class Domain:
    """Where the audit's points lie: within the `declared` bounds, and the ranges inferred from the rows."""

    def __init__(self, problem: Problem, first: Rebuild) -> None:
        self._is_integer = np.array([variable.integer for variable in problem.variables], bool)
        bounds, variables = first.old.bounds.values(), first.old.variables
        ends = [
            (
                float_above(b.lower) if b.lower is not None else -math.inf,
                float_below(b.upper) if b.upper is not None else math.inf,
            )
            for b in in_time(bounds)
        ]
        inner = np.array(ends).reshape(-1, 2)
        #: No float lies within these variables' bounds, so each is always its whole range.
        self._is_thin = inner[:, 0] > inner[:, 1]
        self.declared = np.sort(inner)
        ranges = self.declared.copy()
        ranges[list(variables)] = np.reshape([first.ranges[node] for node in variables.values()], (-1, 2))
        self._ranges = ranges.clip(self.declared[:, :1], self.declared[:, 1:])
        self._thin = np.reshape([b.floats for b in itertools.compress(bounds, self._is_thin)], (-1, 2))
        self.declared[self._is_thin] = self._thin

    def samples(self, choices: Sequence[list[int]], count: int) -> Matrix:
        if (self._ranges[:, 0] >= self._ranges[:, 1]).all():
            return self._ranges[None, :, 0]
        return sample_points(self._ranges, self._is_integer, choices, count)

    def cells_at(self, points: Matrix) -> Cube:
        cells = np.where(self._is_integer, np.rint(points), points)[:, :, None].repeat(2, axis=2)
        cells[:, self._is_thin] = self._thin
        return cells


def sample_points(ranges: Matrix, is_integer: Flags, choices: Sequence[list[int]], count: int) -> Matrix:
    """The first points have all variables of one kind, and the rest mix the kinds. Each run has the same."""
    random, (lower, upper) = np.random.default_rng(0), ranges.T
    nearest, shape = np.clip(0.0, lower, upper), (count, len(ranges))
    reach = _REACH * (1 + np.abs(nearest))
    low = np.where(np.isfinite(lower), lower, nearest - reach)
    high = np.where(np.isfinite(upper), upper, nearest + reach)
    shares = random.random(shape)
    grain = _GRAIN * np.exp2(np.floor(np.log2(np.maximum(0.5 * high - 0.5 * low, 1e-300))))
    inside = np.rint(((1 - shares) * low + shares * high) / grain) * grain
    inside = np.where(is_integer, np.rint(inside), inside)
    tied = inside[np.arange(count), random.integers(len(ranges), size=count), None]

    kinds = random.integers(len(_KINDS), size=shape)
    # A single zero leaves many models undefined, so some points have only a few special values.
    kinds[1::2] *= random.random(kinds[1::2].shape) < 3 / len(ranges)
    kinds[: len(_KINDS)] = np.array(_KINDS)[:count, None]
    points = np.choose(kinds, [inside, tied, 0.0, low, high, 1.0])
    points = np.clip(np.where(is_integer, np.rint(points), points), lower, upper)
    for binaries in choices:
        points[:, binaries] = np.eye(len(binaries))[random.integers(len(binaries), size=count)]
    return np.asarray(points + 0.0)
