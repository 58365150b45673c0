"""Sweep a long chain with a falling tolerance, and follow each sweep's messages to a point."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ddlang.diagrams.stages.arcs import HUGE
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.diagrams.stages.sweeps.chain import Chain
from ddlang.diagrams.stages.sweeps.sweeper import Sweeper
from ddlang.numerics.rounding import INF
from ddlang.search.core.engine import Context
from ddlang.search.engines.stages.points import Points
from ddlang.tuning import thresholds

#: The first tolerance is this share of what a whole bag's lines lose.
_SHARE_OF_ERROR = 0.12
#: A cell may lose this share of its excess. Where the state moves slowly, such losses add up. So the share
#: shrinks when a steered sweep leaves a gap of this many times its tolerances.
_SHARE_OF_EXCESS, _SHRINKING, _UNEXPLAINED = 0.1, 0.2, 1.5
#: The gap is about proportional to the tolerance. The last sweep aims at this share of what is allowed.
_AIM = 0.8
#: The tolerance falls by a factor between these. After a longer step, the old messages would steer badly.
_LEAST_STEP, _LONGEST_STEP = 1.5, 12.0
#: For each sweep: the most cells of a message, and how many of the finest fill the state's range.
#: Finer ones would chase the jumps between the cells of the message before.
_ROOMS = (
    (32, 2**7),
    (64, 2**9),
    (128, 2**10),
    (128, 2**12),
    (256, 2**14),
    (256, 2**17),
    (512, 2**20),
    (512, 2**24),
)
#: It gives up after so many sweeps in a row that have each left this share of the gap.
_IDLE_SWEEPS, _IDLE_SHARE = 2, 0.85


class Sweeps:
    def __init__(self, context: Context, layout: StageLayout, chain: Chain, points: Points) -> None:
        self._context, self._layout, self._points = context, layout, points
        self._sweeper = Sweeper(layout, chain, context.clock)

    @property
    def bound(self) -> float:
        return self._sweeper.bound

    def run(self) -> Iterator[bool]:
        """It yields often, and says when a sweep has ended. It stops once sweeps no longer pay."""
        tolerance, share = self._first_tolerance(), _SHARE_OF_EXCESS
        gap, idle_sweeps = INF, 0
        for cells, parts in _ROOMS:
            for _ in self._sweeper.sweep(tolerance, share, 1 / parts, cells):
                yield False
            yield True
            x = self._points.middle()
            if (yield from self._sweeper.follow(x, tolerance / _LONGEST_STEP)):
                self._points.submit(x)
            yield False
            before, gap = gap, self._context.primal.best_value - self.bound
            idle_sweeps = idle_sweeps + 1 if _IDLE_SHARE * before <= gap < INF or self.bound == -INF else 0
            if idle_sweeps == _IDLE_SWEEPS or 2 * self._sweeper.bytes > thresholds.ROOMY_BYTES:
                return
            if before < INF and gap > _UNEXPLAINED * tolerance * self._layout.count:
                share *= _SHRINKING
            tolerance = self._next_tolerance(tolerance, gap)

    def _first_tolerance(self) -> float:
        arcs = self._layout.arcs_over(self._layout.box)
        self._layout.bound_all(arcs, self._context.clock)
        errors = arcs.facts["error"][(arcs.facts["error"] > 0) & (arcs.facts["error"] < HUGE)]
        # A few steep bags must not set it for all.
        return _SHARE_OF_ERROR * float(np.median(errors)) if len(errors) else 0.0

    def _next_tolerance(self, tolerance: float, gap: float) -> float:
        """The way to the gap that is allowed is taken in equal steps."""
        if not 0 < gap < INF:
            return tolerance / _LONGEST_STEP
        aim, count = _AIM * self._context.incumbent.allowed_gap(self.bound), self._layout.count
        ratio = max(_LEAST_STEP, gap / max(aim, 1e-12 * gap))
        step = ratio ** (1 / math.ceil(math.log(ratio, _LONGEST_STEP)))
        # Where the gap is far from what the tolerances add up to, it is the better guide.
        return max(min(tolerance, 2 * gap / count) / step, 0.1 * aim / count)
