"""Fix part of the model, hand the rest of its relaxation to HiGHS as a MIP, and descend from its point."""

from __future__ import annotations

import functools
import itertools
from collections import Counter

import numpy as np

from ddlang.compiler.ir.sums import variables_under
from ddlang.numerics.jit import Floats, Matrix
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.mip import mip_points
from ddlang.search.relaxation.protocols import LpHeuristic, LpNode
from ddlang.tuning import prices

_FIRST_WORK = 0.6


class _Neighbourhood(LpHeuristic):
    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations != "diagrams" and len(relaxation.integers) > 0

    def search(self, node: LpNode, turn: int) -> None:
        assert node.point is not None
        primal, point = self.context.primal, self.context.incumbent.point
        best = None if point is None else point[self.program.free]
        box = self.box(node.point.values[: self.program.count], best, turn)
        if box is not None and self.program.bounder.narrow(box, 3):
            for x in mip_points(self.relaxation, box, node.warm_start, _FIRST_WORK * (1 + 0.3 * turn)):
                if primal.descend(x) or primal.offer(x):
                    break

    def box(self, x: Floats, best: Floats | None, turn: int) -> Matrix | None:
        raise NotImplementedError


class IntegerNeighbourhoods(_Neighbourhood):
    """RINS fixes the integers on which the LP agrees with the best point, and RENS the whole ones."""

    name = "integer neighbourhoods"

    def box(self, x: Floats, best: Floats | None, turn: int) -> Matrix | None:
        box, integers, random = (
            self.relaxation.root.copy(),
            self.context.primal.integers,
            self.context.primal.random,
        )
        values = np.rint((x if best is None else best)[integers])
        is_fixed = (
            (np.abs(x[integers] - values) < 0.02)
            & (box[integers, 0] <= values)
            & (values <= box[integers, 1])
        )
        if turn % 2 if best is None else turn % 3 == 2:
            is_fixed &= best is not None and random.random(len(integers)) < 0.6
        box[integers[is_fixed]] = values[is_fixed, None]
        return box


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

    def box(self, x: Floats, best: Floats | None, turn: int) -> Matrix | None:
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
