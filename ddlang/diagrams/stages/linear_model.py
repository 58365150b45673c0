"""The LP of one arc in each bag. On a small box it gives a step towards a local minimum, and multipliers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.diagrams.stages.arcs import SLOPES
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.limits.clock import Clock
from ddlang.numerics.highs import STATUS, make_highs, pass_model, run_within
from ddlang.numerics.jit import Cube, Floats, Matrix
from ddlang.numerics.rounding import INF, TINY
from ddlang.tuning import prices

#: As a share of what the box can move a row by.
_SLACK = 1e-9
#: Lines are taken over this share of the region. A kink or an infinite slope at the point then does no harm.
_NEIGHBOURHOOD = 1e-2


class Solution(NamedTuple):
    x: Floats
    objective: float
    #: Indexed by bag and output, and the slopes also by variable.
    weights: Matrix
    slopes: Cube


class LinearModel:
    def __init__(self, layout: StageLayout, clock: Clock) -> None:
        self._layout, self._clock = layout, clock
        count, outputs = layout.bags.sides.shape[:2]
        #: Each sum is one row, whichever bag adds to it. The objective's is row 0.
        self._rows = np.arange(count * outputs).reshape(count, outputs)
        self._rows[:, : len(layout.bags.prices)] = np.arange(len(layout.bags.prices))
        self._sides = layout.bags.sides.reshape(-1, 2).copy()
        self._sides[: len(layout.bags.prices)] = layout.sum_sides
        self._highs, self._basis = make_highs(presolve="off"), None

    def solve(self, x: Floats, radii: Floats) -> Solution | None:
        """Within these distances of x, with the integers fixed. None if there seems to be no point."""
        layout, clock, rows = self._layout, self._clock, self._rows
        arcs, box = layout.arcs_over(layout.around(x, _NEIGHBOURHOOD * radii)), layout.around(x, radii)
        layout.bound_all(arcs, clock, keeps_rows=False)
        if not np.isfinite(arcs.facts["length"]).all():
            return None
        centres, radii, slopes = box.mean(axis=1), 0.5 * (box[:, 1] - box[:, 0]), arcs.lines[:, :, SLOPES:]
        levels = arcs.lines[:, :, :SLOPES] + (slopes * centres[layout.variables][:, None]).sum(
            2, keepdims=True
        )
        least, most = (np.bincount(rows.ravel(), levels[..., end].ravel(), rows.size) for end in range(2))
        values = slopes * radii[layout.variables][:, None]
        places = (rows[:, :, None] * len(box) + layout.variables[:, None])[values != 0]
        places, inverse = np.unique(places, return_inverse=True)
        entries, (row_of, column_of) = np.bincount(inverse, values[values != 0]), np.divmod(places, len(box))
        scales = np.full(rows.size, TINY)
        np.maximum.at(scales, row_of, np.abs(entries))
        entries = entries / scales[row_of]
        cost = np.bincount(column_of[row_of == 0], entries[row_of == 0], len(box)).astype(float)
        lower = np.where(scales > TINY, np.fmax((self._sides[:, 0] - most) / scales - _SLACK, -INF), -INF)
        upper = np.where(scales > TINY, np.fmin((self._sides[:, 1] - least) / scales + _SLACK, INF), INF)

        highs, unit, starts = (
            self._highs,
            np.ones(len(box)),
            np.searchsorted(row_of, np.arange(rows.size + 1)),
        )
        if not pass_model(highs, cost, (-unit, unit), (lower, upper), (starts, column_of, entries)):
            return None
        if self._basis is not None:
            highs.setBasis(self._basis)
        pivots = run_within(highs, clock.limit - clock.now)
        clock.charge(2 * prices.LP_RUN + 3 * prices.LP_ENTRY * len(entries) + prices.LP_PIVOT * pivots)
        if highs.getModelStatus() != STATUS.kOptimal:
            return None
        self._basis, found = highs.getBasis(), highs.getSolution()
        weights = -np.array(found.row_dual) * np.where(scales > TINY, scales[0] / scales, 0.0)
        weights[0], steps = 1.0, np.array(found.col_value)
        x = (centres + radii * steps).clip(*box.T)
        return Solution(
            x, float(layout.offset + least[0] + scales[0] * (cost @ steps)), weights[rows], slopes
        )
