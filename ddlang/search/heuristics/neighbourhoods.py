"""Fix part of the model, hand the rest of its relaxation to HiGHS as a MIP, and descend from its point."""

from __future__ import annotations

import functools
import itertools
from collections import Counter

import numpy as np

from ddlang.compiler.ir.sums import variables_under
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.search.heuristics.discretisation import Discretisation
from ddlang.search.heuristics.proximity import Proximity
from ddlang.search.relaxation.linear import Relaxation, WarmStart
from ddlang.search.relaxation.lp import LpAnswer
from ddlang.search.relaxation.mip import Extension, mip_points
from ddlang.search.relaxation.protocols import LpHeuristic, LpNode
from ddlang.tuning import prices, thresholds

#: The work of a MIP before there is a point and after, and the share that each further turn adds.
_FIRST_WORK, _MORE_WORK = (0.6, 0.25), 0.08
#: The choices that are left free at first, at the least and as a share. Their number changes by this factor.
_FEWEST_FREE, _FIRST_SHARE, _GROWTH = 20, 0.3, 1.4
#: The LP agrees with a value within this share of a step.
_AGREEMENT = 0.02
#: A continuous node is fixed with this much room, for the rounding in the best point.
_MARGIN = 1e-7


class _Neighbourhood(LpHeuristic):
    """It keeps the root's cuts, which hold everywhere, and lays lines wherever a MIP's point needs them."""

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations != "diagrams" and len(relaxation.integers) > 0

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._warm_start: WarmStart | None = None

    def notice_root(self, node: LpNode) -> None:
        self._warm_start = node.warm_start.copy()

    def solve(self, node: LpNode, box: Matrix, turn: int, added: Extension | None = None) -> bool:
        """Whether the MIP on this narrowed box was solved to the end."""
        relaxation, primal, count = self.relaxation, self.context.primal, self.program.count
        best, warm_start = primal.best_point, self._warm_start or node.warm_start.copy()
        if best is not None:
            relaxation.aim_at(warm_start, best)
        work = _FIRST_WORK[best is not None] * (1 + _MORE_WORK * turn)
        points, is_exhausted = mip_points(relaxation, box, warm_start, work, added)
        if points:
            relaxation.survey(box, warm_start, LpAnswer(point=points[0]))
        for point in points:
            if primal.descend(point[:count]) or primal.offer(point[:count]):
                break
        return is_exhausted


class IntegerNeighbourhoods(_Neighbourhood):
    """Adaptive large neighbourhood search, after Hendel. Without a point it is RENS, or fixes nothing.

    Its *choices* are the integers and the discretised nodes. It frees those nearest to some on which the LP
    differs from the best point, or to all of them as RINS does. Their number follows what a MIP can solve.
    """

    name = "integer neighbourhoods"
    weights = 1.0, 4.0

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        is_wide = len(relaxation.operands) > thresholds.FEWEST_DISCRETISED
        return _Neighbourhood.applies(relaxation) or (
            is_wide and relaxation.context.options.relaxations != "diagrams"
        )

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._free: float = max(_FEWEST_FREE, _FIRST_SHARE * len(self.context.primal.integers))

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
            is_fixed = (np.abs(x[integers] - values) < _AGREEMENT) & (turn % 3 == 0)
            box[integers[is_fixed]] = values[is_fixed, None]
            if len(integers) and bounder.narrow(box, 3):
                cover = self._discretisation.cover(box, turn % 2 == 0) if turn % 3 < 2 else []
                self.solve(node, box, turn, self._discretisation.extension(cover, box, x))
            return
        cover, reference = self._discretisation.cover(box, turn % 2 == 0), bounder.values_at(best)
        if not len(choices := np.union1d(integers, cover).astype(np.int32)):
            return
        self._fix(box, self._farthest(choices, x, reference, turn), reference)
        before = primal.best_value
        is_exhausted = not bounder.narrow(box, 3) or self.solve(
            node, box, turn, self._discretisation.extension(cover, box, reference)
        )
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


class Cover(_Neighbourhood):
    """Undercover, after Berthold and Gleixner: fix enough variables to make each product linear."""

    name = "cover"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        bounder = relaxation.context.program.bounder
        products = np.flatnonzero(bounder.is_product).tolist()
        has_product = any(not bounder.integral[bounder.operands_of(k)].any() for k in products)
        return has_product and _Neighbourhood.applies(relaxation)

    @functools.cached_property
    def _factors(self) -> list[list[set[int]]]:
        """For each product, the continuous variables of each factor."""
        program = self.program
        products = itertools.compress(program.nodes, program.bounder.is_product | program.bounder.is_quotient)
        return [
            [{program.index[v] for v in variables_under(o) if not v.integral} for o in node.operands]
            for node in products
        ]

    def search(self, node: LpNode, turn: int) -> None:
        assert node.point is not None
        box = self._box(node.point.values[: self.program.count], self.context.primal.best_point, turn)
        if box is not None and self.program.bounder.narrow(box, 3):
            self.solve(node, box, turn)

    def _box(self, x: Floats, best: Floats | None, turn: int) -> Matrix | None:
        program, clock, box = self.program, self.context.clock, self.relaxation.root.copy()
        uses, cover = Counter(j for pair in self._factors for side in pair for j in side), dict[int, None]()
        way = 1 if turn % 3 < 2 else -1
        for pair in self._factors:
            left = [side - cover.keys() for side in pair]
            if all(left):
                cover |= dict.fromkeys(sorted(min(left, key=lambda side: sum(uses[j] ** -way for j in side))))
        x = best if best is not None and turn % 2 else self.context.primal.relaxed_descent(x, box)
        whole = box.copy()
        whole[list(cover)] = x[list(cover)].clip(*box[list(cover)].T)[:, None]
        if program.bounder.narrow(whole, 3):
            return whole
        for j in cover:
            trial = box.copy()
            trial[j] = np.clip(x[j], *box[j])
            clock.charge(prices.CALL + 3 * program.bounder.sweep_work)
            box = trial if program.bounder.narrow(trial, 2) else box
            if clock.is_up:
                return None
        return box
