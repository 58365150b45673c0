"""Undercover, after Berthold and Gleixner: fix enough variables to make each product linear."""

from __future__ import annotations

import functools
import itertools
from collections import Counter

import numpy as np

from ddlang.compiler.ir.sums import variables_under
from ddlang.numerics.jit import Floats, Matrix
from ddlang.search.heuristics.sub_mips import MipHeuristic
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode
from ddlang.tuning import prices


class Cover(MipHeuristic):
    name = "cover"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        bounder = relaxation.context.program.bounder
        products = np.flatnonzero(bounder.is_product).tolist()
        has_product = any(not bounder.integral[bounder.operands_of(k)].any() for k in products)
        return has_product and MipHeuristic.applies(relaxation)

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
