"""Descend a sum of squares by its own method, from many starts."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.analysis.squares import squares_under
from ddlang.functions import native
from ddlang.numerics.jit import Floats
from ddlang.numerics.rounding import INF
from ddlang.numerics.squares import descend_squares
from ddlang.search.core.primal import Heuristic, Hint, Primal
from ddlang.tuning import prices, thresholds

_LARGEST_BATCH = 30


class LeastSquares(Heuristic):
    name = "least squares"

    @staticmethod
    def applies(primal: Primal) -> bool:
        program = primal.program
        is_small = len(primal.integers) < program.count <= thresholds.MOST_FITTED_VARIABLES
        is_small &= not any(row.is_equation for row in program.draft.rows)
        return is_small and len(squares_under(program.bounder, program.objective, program.box).nodes) > 0

    def __init__(self, primal: Primal) -> None:
        super().__init__(primal)
        self._squares = squares_under(self.program.bounder, self.program.objective, self.program.box)
        #: Its work, and the total at the best point that it has found.
        self._work, self._least, self._failures = 0.0, INF, 0

    def is_due(self, hint: Hint) -> bool:
        if hint.occasion == "end":
            return self.primal.incumbent.point is not None
        share = max(thresholds.LEAST_SHARE, thresholds.SHARE_FOR_FITS * 0.999**self._failures)
        return hint.occasion == "search" and self._work <= share * self.primal.clock.work

    def follow(self, hint: Hint) -> None:
        """Only the best of a batch is offered, since an exact check costs as much as many descents."""
        primal, program = self.primal, self.program
        if hint.occasion == "end":
            found = [self._descend(np.take(primal.incumbent.point, program.free), INF)]  # type: ignore[arg-type]
        else:
            found = [self._descend(self._start(hint) if hint.x is None else hint.x, self._least)]
            while self.is_due(hint) and not primal.clock.is_up and len(found) < _LARGEST_BATCH:
                found.append(self._descend(self._start(hint), min(self._least, *(one[0] for one in found))))
        # Coming back to the best minimum again and again suggests that there is no better one.
        self._failures += sum(30 if abs(total - self._least) <= 1e-4 * total else 1 for total, _ in found)
        for total, x in sorted(found, key=lambda one: one[0]):
            if total < self._least - 1e-7 * abs(total) and primal.offer(x, any_gain=True):
                self._least, self._failures, primal.descended_to = total, 0, primal.best_value

    def _start(self, hint: Hint) -> Floats:
        """Good fits often share some of their parameters."""
        primal, program, random = self.primal, self.program, self.primal.random
        kind, x = random.integers(4), primal.random_point(program.box)
        if kind == 0 and hint.box is not None:
            return primal.random_point(hint.box)
        x = primal.shrunk(x, random)
        if kind == 1 and primal.incumbent.point is not None:
            return np.where(random.random(len(x)) < 0.5, x, primal.incumbent.point[program.free])
        return x

    def _descend(self, x: Floats, wanted: float) -> tuple[float, Floats]:
        primal, program, squares = self.primal, self.program, self._squares
        box, bounder = program.box[: program.count].copy(), program.bounder
        box[primal.integers] = np.rint(x[primal.integers])[:, None]
        squares.point[:] = x
        total, steps = descend_squares(program.tape, bounder.space_with_forms, squares, box, wanted)
        native.raise_failures(program.functions)
        work = 2 * prices.CALL + (1 + steps) * bounder.sweep_work * (0.6 + 0.05 * program.count)
        primal.clock.charge(work)
        self._work += work
        return total, squares.point.copy()
