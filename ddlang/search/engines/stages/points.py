"""Turn the diagram's paths into points."""

from __future__ import annotations

import numpy as np

from ddlang.diagrams.stages.descent import descend
from ddlang.diagrams.stages.diagram import StageDiagram
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.rounding import INF
from ddlang.search.core.engine import Context
from ddlang.search.core.primal import Hint

#: Of so many paths, one may jump within cells.
_PATHS_IN_A_CYCLE = 3
#: A polished path must gain the first of these shares of the gap allowed, and is polished to the second.
_LEAST_GAIN, PRECISION = 0.05, 0.02


class Points:
    def __init__(self, context: Context, layout: StageLayout) -> None:
        self._context, self._layout, self._paths = context, layout, 0
        #: The work of following paths so far.
        self.work = 0.0

    def middle(self) -> Floats:
        """In all the layout's variables."""
        x = np.zeros(len(self._layout.box))
        x[: self._context.program.count] = self._context.primal.middle_point()
        return x

    def follow_path(self, diagram: StageDiagram, shortest: float) -> None:
        """After the passes."""
        began, x, self._paths = self._context.clock.work, self.middle(), self._paths + 1
        if ((path := diagram.shortest_path(x, self._paths % _PATHS_IN_A_CYCLE > 0)) >= 0).all():
            radii = np.zeros(len(x))
            np.maximum.at(radii, self._layout.variables, np.diff(diagram.arcs.boxes[path], axis=1)[:, 0])
            self._polish(x, radii, shortest)
        self.work += self._context.clock.work - began

    def _polish(self, x: Floats, radii: Floats, shortest: float) -> None:
        program, primal = self._context.program, self._context.primal
        primal.offer(x[: program.count])
        allowed = self._context.incumbent.allowed_gap(shortest if shortest > -INF else 0.0)
        precision = max(PRECISION * allowed, 1e-3 * min(primal.best_value - shortest, abs(shortest)))
        wanted = primal.best_value - _LEAST_GAIN * allowed
        if (end := descend(self._layout, x, radii, wanted, precision, self._context.clock)) is not None:
            self.submit(end)

    def submit(self, x: Floats) -> None:
        """For a point that is near the rows. Polishing mends what it misses."""
        program, primal = self._context.program, self._context.primal
        value = float(program.bounder.values_at(x[: program.count])[program.objective])
        if -INF < value < primal.wanted:
            primal.submit(program.full_point(x[: program.count]), value)

    def follow_mixture(self, by_bag: Matrix, box: Matrix) -> None:
        """Polishing mends what the lines' errors leave of a miss, at about the price of its row."""
        program, primal, layout, x = self._context.program, self._context.primal, self._layout, self.middle()
        x[layout.variables] = by_bag
        x, rows = x[: program.count], layout.found.priced
        whole = np.where(program.integral[: program.count], np.rint(x), x)
        is_whole, values = bool(np.abs(whole - x).max() < 1e-6), program.bounder.values_at(whole)
        misses = np.abs(values[rows] - values[rows].clip(*program.limits[rows].T))
        can_mend = is_whole and misses.any() and not program.integral[: program.count].all()
        value = float(values[program.objective])
        if (
            can_mend
            and not layout.has_states
            and value + misses @ np.abs(layout.bags.prices[1:]) < primal.wanted
        ):
            primal.submit(program.full_point(whole), value)
        elif not (is_whole and primal.offer(whole)):
            primal.follow(Hint("search", x, box, is_whole))
