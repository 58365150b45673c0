"""A local problem with sparse derivatives, in units that make its variables and slopes about 1."""

from __future__ import annotations

import numpy as np

from ddlang import prices
from ddlang.clock import Clock
from ddlang.compiler.program import Program
from ddlang.numerics.jit import Floats, Indices, Matrix

_FAR = 1e20
#: A variable's unit is its range, or this many times its value if that is less.
_REACH = 100
#: An objective that outweighs the barrier jams the steps against the bounds.
_OBJECTIVE_SLOPE = 0.1


def _finite(values: Floats, otherwise: float = _FAR) -> Floats:
    return np.where(np.abs(values) < _FAR, values, otherwise)


class ScaledProblem:
    """In the variables numbered `free`, with the limits of the nodes `limited`.

    `rows` and `columns` place the entries of the Jacobian, and `pairs` those of the Hessian's lower half.
    """

    def __init__(
        self, program: Program, x: Floats, free: Indices, limited: Indices, limits: Matrix, clock: Clock
    ) -> None:
        assert program.derivatives is not None
        self._derivatives = derivatives = program.derivatives
        self._bounder, self._clock, self._x, self._free = program.bounder, clock, x.copy(), free
        self._nodes = np.append(limited, program.objective)
        self._outputs = np.append(np.searchsorted(derivatives.outputs[:-1], limited), -1)
        row_of, column_of = np.full(len(derivatives.outputs), -1), np.full(program.count, -1)
        row_of[self._outputs], column_of[free] = np.arange(len(self._nodes)), np.arange(len(free))
        rows, columns = row_of[derivatives.rows], column_of[derivatives.columns]
        self._used = np.flatnonzero((rows >= 0) & (columns >= 0))
        rows, self._columns = rows[self._used], columns[self._used]
        self._is_in_row = rows < len(limited)
        self.rows, self.columns = rows[self._is_in_row], self._columns[self._is_in_row]
        pairs = column_of[np.array(derivatives.pairs)]
        self._in_hessian = np.flatnonzero((pairs >= 0).all(axis=0))
        self.pairs = pairs[:, self._in_hessian]
        size = len(free) + len(limited) + 0.3 * (len(self.rows) + len(self._in_hessian))
        self.step_work = 6 * prices.CALL + derivatives.work + prices.INTERIOR_STEP * size

        sizes = np.minimum(np.abs(limits[free]).max(axis=1), _REACH * (1 + np.abs(x[free])))
        self._scales, largest = sizes.clip(1e-6, 1e9), np.zeros(len(self._nodes))
        slopes = np.abs(derivatives.jacobian(self._x)[self._used]) * self._scales[self._columns]
        np.maximum.at(largest, rows, np.where(slopes < 1e12, slopes, 0.0))
        # A slope is only negligible beside the row's own size, which presolve may have made tiny.
        units = program.units[self._nodes]
        sides = np.where(limits[self._nodes] != 0, np.abs(limits[self._nodes]), np.inf).min(axis=1)
        self._weights = 1 / np.where(largest > 1e-3 * np.clip(sides, 1e-6 * units, units), largest, units)
        self._weights[-1] *= _OBJECTIVE_SLOPE
        self._factors = self._weights[rows] * self._scales[self._columns]
        self._tolerances = 1e-7 * program.units[limited] * self._weights[:-1]
        self.start, self.ranges = x[free] / self._scales, limits[free] / self._scales[:, None]
        self.sides = limits[limited] * self._weights[:-1, None]
        # An equation's sides are rounded apart, and no barrier fits between them.
        is_equation = self.sides[:, 1] - self.sides[:, 0] < self._tolerances
        self.sides[is_equation] = self.sides[is_equation].mean(axis=1, keepdims=True)
        self._values = self._slopes = b"", x

    def point(self, y: Floats) -> Floats:
        """All the tape's variables."""
        self._x[self._free] = y[: len(self._free)] * self._scales
        return self._x

    def values(self, y: Floats) -> Floats:
        """Of the rows, and last of the objective."""
        if self._values[0] != (key := y[: len(self._free)].tobytes()):
            self._values = key, _finite(self._bounder.values_at(self.point(y))[self._nodes] * self._weights)
            self._clock.charge(0.5 * (prices.CALL + self._bounder.sweep_work))
        return self._values[1]

    def _misses(self, y: Floats) -> Floats:
        values = self.values(y)[:-1]
        return np.asarray(np.abs(values - values.clip(*self.sides.T)))

    def miss(self, y: Floats) -> float:
        return float(self._misses(y).sum())

    def is_met(self, y: Floats) -> bool:
        return bool((self._misses(y) <= self._tolerances + 1e-11).all())

    def _slopes_at(self, y: Floats) -> Floats:
        if self._slopes[0] != (key := y[: len(self._free)].tobytes()):
            self._slopes = key, _finite(self._derivatives.jacobian(self.point(y))[self._used] * self._factors)
            self._clock.charge(0.5 * (prices.CALL + self._bounder.sweep_work))
        return self._slopes[1]

    def jacobian(self, y: Floats) -> Floats:
        return np.asarray(self._slopes_at(y)[self._is_in_row])

    def gradient(self, y: Floats) -> Floats:
        gradient = np.zeros(len(self._free))
        gradient[self._columns[~self._is_in_row]] = self._slopes_at(y)[~self._is_in_row]
        return gradient

    def hessian(self, y: Floats, multipliers: Floats) -> Floats:
        """Of the sum of the values, each times its multiplier."""
        weights = np.zeros(len(self._derivatives.outputs))
        weights[self._outputs] = multipliers * self._weights
        found = self._derivatives.hessian(self.point(y), weights)[self._in_hessian]
        self._clock.charge(self.step_work)
        return _finite(found * self._scales[self.pairs].prod(axis=0), 0.0)
