"""NLP diving: solve locally with the integers free, fix the surest of them, and repeat."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpHeuristic, LpNode

_STAGES = 6
#: Without a point, and with one.
_FIRST_WORK = 1.0, 0.4


class Diving(LpHeuristic):
    name = "diving"
    is_for_first_point = True
    weights = 1.0, 0.3

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        context = relaxation.context
        return (
            context.options.relaxations != "diagrams"
            and 0 < len(context.primal.integers) < context.program.count
        )

    def search(self, node: LpNode, turn: int) -> None:
        assert node.point is not None
        program, primal, clock = self.program, self.context.primal, self.context.clock
        box, has_point = self.relaxation.root, self.context.incumbent.point is not None
        until = clock.work + _FIRST_WORK[has_point] * (1 + 0.3 * turn)
        # A first point need only meet the rows, and that allows many more and smaller steps.
        is_quick = not has_point and turn % 3 != 2
        x = primal.relaxed_descent(node.point.values[: program.count], box, only_to_rows=is_quick)
        most, stages_left = 0, _STAGES
        while not clock.is_up:
            free = primal.integers[box[primal.integers, 0] < box[primal.integers, 1]]
            doubts = np.abs(x[free] - np.rint(x[free]))
            if not (doubts > 1e-5).any() or clock.work > until:
                primal.descend(x, box)
                return
            # Switching something on rules out more than switching it off, and seldom breaks a row.
            order = np.argsort(np.ceil(x[free]) - x[free] if turn % 2 == 0 else doubts, kind="stable")
            chosen = free[order[doubts[order] > 1e-5]]
            chosen = chosen[: most or max(1, len(chosen) // max(2, 2 * stages_left - 1))]
            values = np.rint(x[chosen] + 0.3 * (turn % 2 == 0))
            found = self._fixed(chosen, values, x, box, is_quick)
            if found is None and len(chosen) == 1:
                found = self._fixed(chosen, values + np.sign(x[chosen] - values), x, box, is_quick)
                if found is None:
                    return
            most, stages_left = (2 * most if found else max(1, len(chosen) // 4)), stages_left - 1
            x, box = found or (x, box)

    def _fixed(
        self, integers: Indices, values: Floats, x: Floats, box: Matrix, is_quick: bool
    ) -> tuple[Floats, Matrix] | None:
        """A relaxed point with these values and its box, unless it misses a row or cannot improve."""
        program, primal, x = self.program, self.context.primal, x.copy()
        x[integers] = values
        if (fixed := primal.with_fixed(integers, x, box)) is None:
            return None
        x = primal.relaxed_descent(x, fixed, only_to_rows=is_quick)
        found = program.bounder.values_at(x)
        return (
            (x, fixed)
            if found[program.objective] < primal.wanted and primal.is_nearly_feasible(found)
            else None
        )
