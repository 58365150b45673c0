"""The default absolute gap. It is there for an optimum of 0, which no relative gap can close.

A value is small only beside something, so the gap is a share of the objective's size near the best point.
"""

from __future__ import annotations

import functools
import math
import statistics
from typing import NamedTuple

import numpy as np

from ddlang.compiler.ir.sums import variables_under
from ddlang.compiler.program import Program
from ddlang.numerics.jit import Floats

#: The gap for an objective of size 1 or more, and the share of a smaller size.
ABSOLUTE_GAP = 1e-6
#: The gap is never less than this many times what rounding leaves of the objective.
_NOISE_MARGIN = 100
#: A value or a coordinate below this share of its size is what a local solver leaves of 0.
_AS_GOOD_AS_ZERO = 1e-12
#: At a flat minimum it leaves up to this share of a coordinate's unit.
_NEAR_ZERO = 1e-3
_SAMPLES = 8
_NEIGHBOURS = np.array([1 - 2e-16, 1 + 2e-16])
#: This quantile of the samples is the objective's typical size, which a few huge values do not set.
_TYPICAL = 0.75
#: The widest gap shrinks with the square of a size down to this, and in proportion below it.
_SMALL_SIZE = 1e-3
#: A gap is closed to this share of what is allowed, so that it still looks closed after rounding.
WITHIN_THE_GAP = 1 - 1e-9


def target_below(objective: float, allowed_gap: float) -> float:
    """The least bound that closes the gap."""
    return min(objective, math.nextafter(objective - allowed_gap * WITHIN_THE_GAP, math.inf))


class _Sample(NamedTuple):
    value: float
    noise: float


class DefaultGap:
    """Points are in the tape's variables."""

    def __init__(self, program: Program) -> None:
        self._program = program

    @functools.cached_property
    def widest(self) -> float:
        """From random points. It shrinks faster than their values, since an optimum is far below them."""
        program, random = self._program, np.random.default_rng(0)
        samples = [self._sample(program.random_point(program.box, random)) for _ in range(_SAMPLES)]
        found = [sample for sample in samples if sample is not None]
        typical = float(np.quantile([abs(sample.value) for sample in found], _TYPICAL)) if found else 1.0
        size = min(1.0, typical, float(np.abs(program.box[program.objective]).max()))
        noise = min((sample.noise for sample in found), default=0.0)
        return min(ABSOLUTE_GAP, max(ABSOLUTE_GAP * size * max(size, _SMALL_SIZE), _NOISE_MARGIN * noise))

    def near(self, x: Floats, value: float) -> float:
        """A best value that is 0 says nothing of the objective's size, and gets the widest gap."""
        # An infimum that is only approached, as that of 1/x, leaves the best point far out.
        ends = self._program.limits[np.arange(len(x)), (x > 0).astype(int)]
        is_far_out = ((np.abs(x) > 1 / _AS_GOOD_AS_ZERO) & np.isinf(ends)).any()
        if not value or is_far_out or (here := self._sample(x)) is None:
            return self.widest
        changes, noise = self._changes(x, here.value), _NOISE_MARGIN * here.noise
        felt = statistics.median_low([change for change in changes if change] or [0.0])
        if abs(value) <= max(_AS_GOOD_AS_ZERO * felt, noise) or self._is_short_of_zero(x, value):
            return self.widest
        # The median ignores a large offset or a steep rate.
        size = abs(value) + statistics.median_low(changes or [0.0])
        return min(self.widest, max(ABSOLUTE_GAP * size, noise))

    @functools.cached_property
    def _probed(self) -> list[int]:
        """A few of the objective's variables."""
        program = self._program
        inputs = sorted(program.index[node] for node in variables_under(program.nodes[program.objective]))
        return [int(k) for k in np.random.default_rng(0).permutation(inputs)[: 2 * _SAMPLES]]

    def _changes(self, x: Floats, value: float) -> list[float]:
        """Of the objective, as each variable alone moves by half of its own value."""
        changes = []
        for k in self._probed:
            moved, change = x.copy(), 0.0
            for factor in (0.5, 1.5):
                moved[k] = np.clip(factor * x[k], *self._program.limits[k])
                if moved[k] != x[k] and (sample := self._sample(moved)) is not None:
                    change = max(change, abs(sample.value - value) - sample.noise)
            changes.append(change)
        return changes

    def _is_short_of_zero(self, x: Floats, value: float) -> bool:
        """Whether the value is only what is left of 0 by coordinates that have not quite reached it."""
        program = self._program
        shares = np.abs(x) / program.units[: program.count]
        for share in (_AS_GOOD_AS_ZERO, _NEAR_ZERO) if value > 0 else (_AS_GOOD_AS_ZERO,):
            # They are shrunk and not zeroed, as 0 may be the open end of a domain.
            shrunk = np.where(shares <= share, _AS_GOOD_AS_ZERO**2 * x, x)
            sample = self._sample(shrunk, is_feasible=share == _NEAR_ZERO)
            if sample is not None and abs(sample.value) <= max(sample.noise, ABSOLUTE_GAP * abs(value)):
                return True
        return False

    def _sample(self, x: Floats, is_feasible: bool = False) -> _Sample | None:
        """None where the objective has no value, or where a point that should be feasible is not."""
        program, count = self._program, self._program.count
        cell = np.where(
            program.integral[:count, None], np.rint(x[:, None]), np.sort(x[:, None] * _NEIGHBOURS)
        )
        box = program.bounder.box_over(cell)
        if box is None or not np.isfinite(box[program.objective]).all():
            return None
        if is_feasible and ((box[:, 0] > program.limits[:, 1]) | (box[:, 1] < program.limits[:, 0])).any():
            return None
        lower, upper = box[program.objective].tolist()
        return _Sample(lower / 2 + upper / 2, upper - lower)
