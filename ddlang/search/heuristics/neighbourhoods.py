"""Hold most of the model at the best point, and let a MIP improve the rest."""

from __future__ import annotations

import functools

import numpy as np

from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.search.heuristics.discretisation import Discretisation
from ddlang.search.heuristics.proximity import Proximity
from ddlang.search.heuristics.sub_mips import MipHeuristic
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode
from ddlang.tuning import prices, thresholds

#: The choices that are left free at first, at the least and as a share. Their number changes by this factor.
_FEWEST_FREE, _FIRST_SHARE, _GROWTH = 20, 0.3, 1.4
#: The LP agrees with a value within this share of a step.
_AGREEMENT = 0.02
#: A continuous node is fixed with this much room, for the rounding in the best point.
_MARGIN = 1e-7
#: With more, HiGHS spends a whole turn before it can first be stopped.
_MOST_ADDED_ROWS = 800
#: Most continuous models that close do so sooner.
_WORK_BEFORE_CONTINUOUS = 1.5


class IntegerNeighbourhoods(MipHeuristic):
    """Adaptive large neighbourhood search, after Hendel. Without a point it is RENS, or fixes nothing.

    Its *choices* are the integers and the discretised nodes. It frees those nearest to some on which the LP
    differs from the best point, or to all of them as RINS does. Their number follows what a MIP can solve.
    """

    name = "integer neighbourhoods"
    weights = 1.0, 4.0

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        is_wide = len(relaxation.operands) > thresholds.FEWEST_DISCRETISED
        return MipHeuristic.applies(relaxation) or (
            is_wide and relaxation.context.options.relaxations != "diagrams"
        )

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._free: float = max(_FEWEST_FREE, _FIRST_SHARE * len(self.context.primal.integers))
        if not len(relaxation.integers):
            self.earliest_work = _WORK_BEFORE_CONTINUOUS

    @functools.cached_property
    def _proximity(self) -> Proximity:
        return Proximity(self.relaxation.own_rows, self.relaxation.width)

    @functools.cached_property
    def _discretisation(self) -> Discretisation:
        return Discretisation(self.relaxation)

    def search(self, node: LpNode, turn: int) -> None:
        assert node.point is not None
        box, primal, bounder = self.relaxation.root.copy(), self.context.primal, self.program.bounder
        integers, x = primal.integers[box[primal.integers, 0] < box[primal.integers, 1]], node.point.values
        if (best := primal.best_point) is None:
            values = np.rint(x[integers]).clip(*box[integers].T)
            is_fixed = (np.abs(x[integers] - values) < _AGREEMENT) & (turn % 2 == 0)
            box[integers[is_fixed]] = values[is_fixed, None]
            if len(integers) and bounder.narrow(box, 3):
                self.solve(node, box, turn)
            return
        cover, reference = self._discretisation.cover(box, turn % 2 == 0), bounder.values_at(best)
        if not len(choices := np.union1d(integers, cover).astype(np.int32)):
            return
        self._fix(box, self._farthest(choices, x, reference, turn), reference)
        before, is_exhausted = primal.best_value, not bounder.narrow(box, 3)
        if not is_exhausted:
            added = self._discretisation.extension(cover, box, reference)
            is_small = len(added.rows.sides) <= _MOST_ADDED_ROWS
            is_exhausted = is_small and self.solve(node, box, turn, added).is_exhausted
        if primal.best_value >= before:
            free = self._free * _GROWTH if is_exhausted else self._free / _GROWTH
            self._free = min(max(free, _FEWEST_FREE / 4), len(choices))

    def _farthest(self, choices: Indices, x: Floats, reference: Floats, turn: int) -> Indices:
        random, columns = self.context.primal.random, self.relaxation.column_of[choices]
        steps = np.fmin(np.diff(self.relaxation.root[choices])[:, 0], 1 + np.abs(reference[choices]))
        steps[self.program.integral[choices]] = 1.0
        differs = np.abs(x[choices] - reference[choices]) > _AGREEMENT * steps
        seeds = random.permutation(columns[differs] if differs.any() else columns)
        distances = self._proximity.distances(seeds[: (len(seeds), 1, 3)[turn % 3]], random)[columns]
        self.context.clock.charge(
            10 * prices.CALL + 30 * prices.NUMBER * len(self.relaxation.own_rows.values)
        )
        return choices[np.lexsort((random.random(len(columns)), distances))[int(self._free) :]]

    def _fix(self, box: Matrix, nodes: Indices, reference: Floats) -> None:
        """A value that the root has ruled out stays free."""
        is_whole = self.program.integral[nodes]
        values = np.where(is_whole, np.rint(reference[nodes]), reference[nodes])
        margins = _MARGIN * (1 + np.abs(values)) * ~is_whole
        lower, upper = (
            np.maximum(values - margins, box[nodes, 0]),
            np.minimum(values + margins, box[nodes, 1]),
        )
        box[nodes[lower <= upper]] = np.stack([lower, upper], axis=1)[lower <= upper]
