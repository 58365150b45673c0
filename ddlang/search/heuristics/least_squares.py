"""Descend a sum of squares by its own method, from many starts."""

from __future__ import annotations

import numpy as np

from ddlang import prices, thresholds
from ddlang.compiler.analysis.squares import squares_under
from ddlang.functions import native
from ddlang.numerics.jit import Floats
from ddlang.numerics.rounding import INF
from ddlang.numerics.squares import descend_squares
from ddlang.search.core.primal import Heuristic, Hint, Primal


class LeastSquares(Heuristic):
    name = "least squares"

    @staticmethod
    def applies(primal: Primal) -> bool:
        program = primal.program
        is_small = len(primal.integers) < program.count <= thresholds.MOST_FITTED_VARIABLES
        return is_small and len(squares_under(program.bounder, program.objective, program.box).nodes) > 0

    def __init__(self, primal: Primal) -> None:
        super().__init__(primal)
        self._squares = squares_under(self.program.bounder, self.program.objective, self.program.box)
        #: Its work, and the least total that it has reached, with the rows or without.
        self._work, self._least = 0.0, INF
        self._failures = 0

    def follow(self, hint: Hint) -> None:
        primal, program = self.primal, self.program
        if hint.occasion == "end" and primal.incumbent.point is not None:
            self._descend(primal.incumbent.point[program.free], INF)
        elif hint.x is not None and self._work <= thresholds.SHARE_FOR_FITS * primal.clock.work:
            self._descend(hint.x, self._least)
        share = thresholds.SHARE_FOR_FITS if primal.incumbent.target > primal.incumbent.proven else 0.0
        while hint.occasion == "search" and self._work < share * primal.clock.work and not primal.clock.is_up:
            self._descend(self._start(hint), self._least)

    def _start(self, hint: Hint) -> Floats:
        """Bounds are often orders of magnitude too wide. Good fits often share some of their parameters."""
        primal, program, random = self.primal, self.program, self.primal.random
        kind, x = random.integers(4), primal.random_point(program.box)
        if kind == 0 and hint.box is not None:
            return primal.random_point(hint.box)
        nearest = np.clip(0.0, *program.box[: program.count].T)
        x = nearest + (x - nearest) * 10 ** -random.uniform(0, random.uniform(0, 3), len(x))
        if kind == 1 and primal.incumbent.point is not None:
            return np.where(random.random(len(x)) < 0.5, x, primal.incumbent.point[program.free])
        return x

    def _descend(self, x: Floats, wanted: float) -> None:
        primal, program, squares = self.primal, self.program, self._squares
        box, bounder = program.box[: program.count].copy(), program.bounder
        box[primal.integers] = np.rint(x[primal.integers])[:, None]
        squares.point[:] = x
        total, steps = descend_squares(program.tape, bounder.space_with_forms, squares, box, wanted)
        native.raise_failures(program.functions)
        work = 2 * prices.CALL + (1 + steps) * bounder.sweep_work * (0.4 + 0.03 * program.count)
        primal.clock.charge(work)
        self._work += work
        if total < wanted - 1e-7 * abs(total):
            found = squares.point.copy()
            if primal.offer(found, any_gain=True) or (primal.can_descend and primal.descend(found)):
                primal.descended_to = primal.incumbent.objective
                self._least = min(
                    self._least, bounder.values_at(primal.incumbent.point[program.free])[squares.total]
                )
