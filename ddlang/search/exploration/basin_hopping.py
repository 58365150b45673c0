"""Basin hopping in a neighbourhood: draw a few linked variables of the best point anew, and descend."""

from __future__ import annotations

import numpy as np

from ddlang import prices
from ddlang.numerics.jit import Floats, Indices
from ddlang.numerics.tape import LOWER
from ddlang.search.core.engine import Context
from ddlang.search.exploration.explorer import Explorer

#: The most variables that move at once, where rows tie them and where none do.
_MOST_TIED, _MOST_LOOSE = 16, 2
#: The work for the draws of one try, which is about that of a short descent, and the most of them.
_DRAWING_WORK, _MOST_DRAWS = 3e-3, 200
#: A better basin shows early, and a full descent from the new best point follows.
_ITERATIONS = 20


class BasinHopping(Explorer):
    name = "basin hopping"

    @staticmethod
    def applies(context: Context) -> bool:
        return context.program.count > 2 and context.program.derivatives is not None

    def __init__(self, context: Context, random: np.random.Generator) -> None:
        super().__init__(context, random)
        derivatives = self.program.derivatives
        assert derivatives is not None
        is_in_row = np.isin(derivatives.outputs, list(self.program.reasons))[derivatives.rows]
        self._rows, self._columns = derivatives.rows[is_in_row], derivatives.columns[is_in_row]
        self._pairs = np.array(derivatives.pairs)
        self._lengths = np.bincount(self._rows, minlength=1)
        self._is_tied = np.isin(np.arange(self.program.count), self._columns)

    def is_ready(self, bound: float) -> bool:
        return self.primal.best_value < np.inf

    def explore(self) -> None:
        x, moving = self.primal.best_point, self._neighbourhood()
        assert x is not None
        start, value = self._drawn(x, moving)
        if not self._is_tied[moving].any() and value >= self.primal.wanted:
            return  # So many draws in so few variables leave little for a descent to find.
        held, within = np.setdiff1d(np.arange(len(x)), moving).astype(np.int32), self.program.box.copy()
        within[held] = x[held, None]
        if (end := self.primal.local_solve(start, within, held=held, iterations=_ITERATIONS)) is not None:
            self.primal.offer(end)

    def _neighbourhood(self) -> Indices:
        """It grows from one variable along the shortest rows, or else along products."""
        count, random = self.program.count, self.random
        is_in = np.arange(count) == random.integers(count)
        most = _MOST_TIED if self._is_tied[is_in].any() else _MOST_LOOSE
        size = min(count - 1, int(random.integers(most // 2, most + 1)))
        self.context.clock.charge(size * (prices.CALL + prices.NUMBER * (len(self._rows) + self._pairs.size)))
        for _ in range(size - 1):
            touches = np.bincount(self._rows, is_in[self._columns], len(self._lengths)) / self._lengths.clip(
                1
            )
            links = np.bincount(self._columns, touches[self._rows], count)
            links = links + 1e-3 * np.bincount(self._pairs.ravel(), is_in[self._pairs[::-1].ravel()], count)
            is_in[np.argmax(np.where(is_in, -1.0, (links + 1e-9) * random.random(count)))] = True
        return np.flatnonzero(is_in).astype(np.int32)

    def _drawn(self, x: Floats, moving: Indices) -> tuple[Floats, float]:
        """The best of many draws that meet the rows. Equations leave none, and then any will do."""
        program, bounder = self.program, self.program.bounder
        each = 2 * bounder.sweep_work
        draws = np.tile(x, (int(np.clip(_DRAWING_WORK / each, 1, _MOST_DRAWS)), 1))
        lower, upper = program.box[moving].T
        reach = 3 * (1 + np.abs(x[moving]))
        is_modest = upper - lower < 1e3 * reach
        lower = np.where(is_modest, lower, np.maximum(lower, x[moving] - reach))
        upper = np.where(is_modest, upper, np.minimum(upper, x[moving] + reach))
        is_integer = program.integral[moving]
        values = lower + self.random.random((len(draws), len(moving))) * (upper - lower + is_integer)
        draws[:, moving] = np.where(is_integer, np.floor(values), values)
        self.context.clock.charge(2 * prices.CALL + each * len(draws))
        objectives = bounder.table(draws, draws, False, np.array([program.objective], np.int32))[:, 0, LOWER]
        return np.array(draws[np.argmin(objectives)]), float(objectives.min())
