"""What to refine: the arcs and cells whose errors could account for their being among the shortest.

Errors add up along a path, so each bag has a `tolerance`, its share of the gap. That falls while too little
is refined to be worth a pass. Once the shortest path is itself exact enough, the gap must be due to its
rivals, and refinement reaches further from it instead.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ddlang.diagrams.stages.arcs import HUGE
from ddlang.diagrams.stages.diagram import StageDiagram, middle_of
from ddlang.diagrams.stages.gains import gains_of
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Indices, Matrix
from ddlang.numerics.rounding import INF, TINY
from ddlang.tuning import prices

#: The tolerances add up to at most this share of the gap, and to at least these of the shortest path's
#: errors and of the gap that is allowed.
_SHARE_OF_GAP, _SHARE_OF_PATH, _SHARE_OF_ALLOWED = 0.45, 0.16, 0.05
#: A round is worth its passes if it bounds this share of the arcs, or splits this share of the cells.
_ENOUGH_ARCS, _ENOUGH_CELLS = 0.08, 0.07
_TIGHTENING, _WIDENING, _FARTHEST = 0.7, 1.5, 10.0
#: An error is in reach while the excess is below this many times as much.
_ARC_REACH, _CELL_REACH, _PROBE_REACH = 1.5, 2.5, 15.0
#: A cell's error is measured with those of its arcs, so it counts from this many tolerances on.
_CELL_TOLERANCES = 2.0
#: A hump that no shortest path meets yet counts with this share, and in the choice of probes with this.
_SHARE_OF_HUMP, _SHARE_OF_HUMP_PROBED = 0.12, 0.3
#: A round halves an arc this often at most. It stops once the arcs have doubled, unless they are few.
_MOST_LEVELS, _FEW_ARCS = 8, 500
#: While this share of the arcs is bounded anew, the cells' errors say little, and none is split.
_UNSETTLED = 0.5
_OUTLIER = 20.0
#: No arc is refined whose excess is more than this many tolerances. That horizon widens before the reach.
_HORIZON = 3.0
#: With fewer refinements than this for each bag, the shortest paths are refined whatever their errors.
_STARVED = 0.5


class Refinement:
    def __init__(self, diagram: StageDiagram, clock: Clock) -> None:
        self._diagram, self._clock = diagram, clock
        self.tolerance, self.has_refined = INF, False
        self._reach, self._bounded = 1.0, 0

    def run(self, gap: float, allowed: float, target: float) -> Iterator[None]:
        """After the passes. `gap` is from the shortest path to the best point, and `allowed` may stay."""
        diagram, cells, facts = self._diagram, self._diagram.cells, self._diagram.arcs.facts
        facts["excess"][facts["through"] >= target] = INF
        count, can_split, excess = len(facts), diagram.can_split(), cells.facts["excess"]
        arc_error = _mean(on_path := facts["error"][facts["excess"] <= 0])
        gap, floor = gap / diagram.layout.count, _SHARE_OF_ALLOWED * allowed / diagram.layout.count
        self.tolerance = min(
            self.tolerance if self.tolerance < INF else _SHARE_OF_GAP * arc_error, _SHARE_OF_GAP * gap
        )

        rises, humps = gains_of(cells)
        # Where no window has a point, the cell is wider than its arcs need.
        errors = (
            np.where(rises < HUGE, np.maximum(rises, _SHARE_OF_HUMP * humps), 4 * self.tolerance) * can_split
        )
        error = errors.sum(axis=1)
        least = max(
            floor, _SHARE_OF_PATH * min(self._typical(on_path) + self._typical(error[excess <= 0]), gap)
        )
        self.tolerance, self._reach, self._bounded = max(self.tolerance, least), 1.0, 0
        while True:
            yield from self._refine_arcs()
            is_split = error - excess / (_CELL_REACH * self._reach) > _CELL_TOLERANCES * self.tolerance
            is_enough = self._bounded > _ENOUGH_ARCS * count or is_split.mean() > _ENOUGH_CELLS
            if is_enough or self._reach > _FARTHEST:
                break
            if self.tolerance > least:
                self.tolerance = max(
                    least, _TIGHTENING * self.tolerance * (self.tolerance > 1e-6 * arc_error)
                )
            else:
                self._reach *= _WIDENING

        if self._bounded > _UNSETTLED * count:
            is_split[:] = False
        elif self._bounded + is_split.sum() < _STARVED * diagram.layout.count:
            # A row that is missed may cost a jump, which no error shows.
            is_split |= (excess <= 0) & can_split.any(axis=1)
            self._halve_shortest()
        self.has_refined = bool(self._bounded or is_split.any())
        roughness = np.maximum(error, _SHARE_OF_HUMP_PROBED * humps.sum(axis=1)).clip(self.tolerance)
        cells.facts["is_probed"] = is_split | (excess < _PROBE_REACH * roughness)
        blame = np.where(
            can_split, self._weighted(errors + 1e-2 * humps + 1e-3 * self.tolerance + TINY), -1.0
        )
        diagram.renew(target, np.where(is_split, blame.argmax(axis=1), -1))

    def loss_in_cells(self) -> float:
        """After the passes: what the planes of the shortest path's cells may cost the bound."""
        diagram = self._diagram
        if len(diagram.cells.facts) == 1:
            return 0.0
        rises, humps = gains_of(diagram.cells)
        errors = np.where(rises < HUGE, np.maximum(rises, _SHARE_OF_HUMP * humps), 0.0) * diagram.can_split()
        return _mean(errors.sum(axis=1)[diagram.cells.facts["excess"] <= 0]) * len(
            diagram.layout.state_variables
        )

    def _typical(self, errors: Any) -> float:
        """The error at a jump stays however fine its cell is, and must not hold the tolerance up."""
        return _mean(errors.clip(max=_OUTLIER * self.tolerance))

    def _weighted(self, blame: Matrix) -> Any:
        """An axis that is split again and again gives way, so that none is starved."""
        layout, cells = self._diagram.layout, self._diagram.cells
        whole = np.diff(layout.box)[layout.axis_variables[cells.facts["state"]], 0]
        return blame * (np.diff(cells.boxes, axis=1)[:, 0] / (whole + TINY)) ** 0.25

    def _refine_arcs(self) -> Iterator[None]:
        """Each bag's own small search, at the present slopes."""
        diagram, facts = self._diagram, self._diagram.arcs.facts
        which = np.arange(len(facts), dtype=np.int32)
        for _ in range(_MOST_LEVELS):
            urgency = facts["error"] - facts["excess"] / (_ARC_REACH * self._reach**0.5)
            urgency[facts["excess"] > _HORIZON * self._reach**3 * self.tolerance] = -INF
            which = which[(urgency > self.tolerance) & (facts["is_stale"] | (facts["axis"] >= 0))]
            self._clock.charge(prices.CALL + 2 * prices.NUMBER * len(facts))
            if not len(which) or self._bounded > max(_FEW_ARCS, len(diagram.store) - self._bounded / 2):
                break
            which = self._halved(which)
            facts = diagram.arcs.facts[which]
            yield

    def _halve_shortest(self) -> None:
        facts = self._diagram.arcs.facts
        which = np.flatnonzero(
            (facts["excess"] <= self.tolerance) & (facts["is_stale"] | (facts["axis"] >= 0))
        )
        if len(which):
            order = np.argsort(facts["excess"][which], kind="stable")[:_FEW_ARCS]
            self._halved(np.sort(which[order]).astype(np.int32))

    def _halved(self, which: Indices) -> Indices:
        """The halves that have points. An arc that is stale is only bounded again."""
        diagram, (pulls, before) = self._diagram, self._diagram.pulls_on(which)
        is_split = ~diagram.arcs.facts["is_stale"][which]
        lower, upper = which[is_split], diagram.store.duplicate(which[is_split])
        arcs, facts = diagram.arcs, diagram.arcs.facts
        axes = facts["axis"][lower]
        is_integer = diagram.layout.bags.is_integer[facts["bag"][lower], axes]
        middles = middle_of(arcs.boxes[lower, :, axes], is_integer)
        arcs.boxes[lower, 1, axes], arcs.boxes[upper, 0, axes] = middles, middles + is_integer
        arcs.starts[upper, axes] = middles
        copies = np.repeat(np.arange(len(which)), 1 + is_split)
        which, before = which[copies], before[copies]
        which[1:][copies[1:] == copies[:-1]] = upper
        diagram.layout.bound(arcs, which, pulls[copies], self._clock)
        self._clock.charge(2 * prices.CALL)
        self._bounded += len(which)
        after = facts["length"][which]
        rises = np.where(before > -INF, after - before, np.where(after > -INF, INF, 0.0))
        facts["excess"][which] += rises.clip(0.0)
        return np.asarray(which[facts["through"][which] < INF])


def _mean(errors: Any) -> float:
    return float(errors.clip(max=HUGE).mean()) if len(errors) else 0.0
