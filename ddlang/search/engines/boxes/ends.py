"""Cut off the ends of domains, where the kernel has no bound: infinite ends, and poles at 0.

A small search of its own splits the root box until each part is closed, or has a bound and a modest size.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ddlang.compiler.analysis.domain_ends import DomainEnds
from ddlang.compiler.calculus.sizes import FAR
from ddlang.numerics.jit import Matrix
from ddlang.search.core.engine import Context, Frontier
from ddlang.tuning import prices, thresholds
from ddlang.tuning.techniques import Technique

INF = math.inf
#: The first attempt waits until the tables are filled, and each later one for so many times more work.
_WORK_BEFORE_AN_ATTEMPT, _SPACING = thresholds.WORK_BEFORE_ANALYSIS + 0.01, 3.0
#: An attempt takes this much work for each step of the kernel.
_SLICE = 3 * thresholds.SHORTEST_TURN
#: It fails past this many boxes, or at a box that has had so many splits of each variable.
_MOST_BOXES, _MOST_SPLITS = 6000, 24
#: A split beside an end moves toward it by this factor, and by this power of the distance so far.
_STRIDE, _ACCELERATION = 4.0, 0.4
_FEW_VALUES = 4
_NEAREST = 1e-200
_PROPAGATION_ROUNDS = 3
#: The work of one node or term, in fractions.
_STEP = 4 * prices.FRACTION


def _split_point(lower: float, upper: float, has_pole: bool) -> float | None:
    if lower < 0 < upper and (has_pole or upper - lower == INF):
        return 0.0
    if lower < 0 and upper <= 0:
        mirrored = _split_point(-upper, -lower, has_pole)
        return mirrored and -mirrored
    if lower >= FAR or upper < _NEAREST:
        return None
    if upper > FAR and lower >= 0:
        return min(_STRIDE * math.pow(1 + lower, 1 + _ACCELERATION), FAR)
    if has_pole and lower < upper / FAR:
        return upper * math.pow(min(upper, 1.0), _ACCELERATION) / _STRIDE
    return 0.5 * lower + 0.5 * upper


class Ends(Technique):
    name = "domain ends"

    @staticmethod
    def applies(root: Matrix) -> bool:
        """A term in one variable has its table."""
        return 1 < len(root) <= thresholds.TINY_MODEL

    def __init__(self, context: Context) -> None:
        self._context, self._next_attempt = context, _WORK_BEFORE_AN_ATTEMPT
        self._attempt: Generator[None, None, Frontier | None] | None = None
        self._began, self._has_had_last_chance = context.clock.work, False

    def advance(self, is_last_chance: bool) -> Frontier | None:
        """Boxes that hold every point up to the cutoff, once an attempt succeeds."""
        clock = self._context.clock
        if self._attempt is None:
            work = clock.work - self._began
            if work < self._next_attempt and (self._has_had_last_chance or not is_last_chance):
                return None
            self._attempt, self._next_attempt = self._search(), _SPACING * max(work, _WORK_BEFORE_AN_ATTEMPT)
        self._has_had_last_chance |= is_last_chance
        until = INF if is_last_chance else clock.work + _SLICE
        with clock.part(self.name):
            try:
                while clock.work < until and not clock.is_up:
                    next(self._attempt)
            except StopIteration as ended:
                self._attempt = None
                found: Frontier | None = ended.value
                return found
        return None

    def _search(self) -> Generator[None, None, Frontier | None]:
        """Depth first toward the ends, so that it soon fails if it must."""
        program, clock, incumbent = self._context.program, self._context.clock, self._context.incumbent
        bounder, count = program.bounder, program.count
        analysis = DomainEnds(program.draft, bounder, program.box)
        pending = [(program.box[:count].copy(), [0] * count)]
        bounds, cells = list[float](), list[Matrix]()
        for _ in range(_MOST_BOXES):
            if not pending:
                clock.count("searches given a bound")
                return Frontier.of_boxes(bounds, cells)
            yield
            cell, splits = pending.pop()
            box = program.box.copy()
            box[:count] = cell
            box[program.objective, 1] = min(box[program.objective, 1], incumbent.cutoff)
            clock.charge(prices.CALL + 3 * _PROPAGATION_ROUNDS * bounder.sweep_work)
            if not bounder.narrow(box, _PROPAGATION_ROUNDS):
                continue
            cell, bound = box[:count], box[program.objective, 0]
            is_at_an_end = bound < -FAR or np.abs(cell).max() > FAR
            if is_at_an_end and bound < incumbent.target:
                bound = max(bound, analysis.bound(box, incumbent.target))
                clock.charge(2 * prices.CALL + _STEP * analysis.settle())
            if is_at_an_end and bound < incumbent.target:
                if not (parts := self._parts(cell, splits, analysis)):
                    break
                pending += parts
            elif bound <= incumbent.cutoff and bound < INF:
                bounds.append(bound)
                cells.append(cell)
        return None

    def _parts(self, cell: Matrix, splits: list[int], analysis: DomainEnds) -> list[tuple[Matrix, list[int]]]:
        """The variables take turns, but an integer with few values goes first, to be fixed exactly."""
        is_few = self._context.program.integral[: len(cell)] & (cell[:, 1] - cell[:, 0] <= _FEW_VALUES)
        for j in sorted(
            np.flatnonzero(np.array(splits) < _MOST_SPLITS).tolist(), key=lambda j: (not is_few[j], splits[j])
        ):
            (lower, upper), is_integer = cell[j].tolist(), self._context.program.integral[j]
            x = _split_point(lower, upper, analysis.has_pole(j) and not is_integer)
            if x is not None and lower < x < upper:
                below, above, more = cell.copy(), cell.copy(), [*splits[:j], splits[j] + 1, *splits[j + 1 :]]
                below[j, 1], above[j, 0] = (math.floor(x), math.floor(x) + 1) if is_integer else (x, x)
                return [(below, more), (above, more)]
        return []
