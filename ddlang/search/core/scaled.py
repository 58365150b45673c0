"""The problem that a local solver sees, in units that make its variables and slopes about 1."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ddlang.compiler.bounders.derivatives import SparseDerivatives
from ddlang.compiler.program import Program
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.tuning import prices, thresholds

#: Values beyond the first count as that. The sparse solver takes the second for infinity.
_FAR, _FAR_IF_SCALED = 1e60, 1e20
#: As a share of a variable's scale.
_SHORT_OF_A_POLE = 1e-10
#: To the sparse solver, a variable's unit is its range, or this many times its value if that is less.
_REACH = 100
#: An objective that outweighs the barrier jams the steps against the bounds.
_OBJECTIVE_SLOPE = 0.1
#: The limits of a variable's unit for the sparse solver.
_LEAST_SCALE, _MOST_SCALE = 1e-6, 1e9
#: A row is not scaled up for slopes below this share of its size: for the dense solver and the sparse one.
_FLAT_IF_DENSE, _FLAT_IF_SPARSE = 1e-9, 1e-3
#: For the sparse one, a row's size is at least this share of its unit, and a slope this steep sets no scale.
_LEAST_SIZE, _STEEPEST = 1e-6, 1e12
#: A row is met within this share of its unit, and this much more once scaled. Polishing does the rest.
_TOLERANCE, _SCALED_TOLERANCE = 1e-7, 1e-11


def _finite(values: Floats, otherwise: float = _FAR_IF_SCALED) -> Floats:
    return np.where(np.abs(values) < _FAR_IF_SCALED, values, otherwise)


class ScaledProblem:
    """In the variables numbered `free`, with the limits of the nodes `limited`, scaled at the point x.

    `rows` and `columns` place the entries of the Jacobian, and `pairs` those of the Hessian's lower half.
    Without `derivatives`, the Jacobian is dense and there is no Hessian.
    """

    def __init__(
        self, program: Program, x: Floats, free: Indices, limited: Indices, limits: Matrix, clock: Clock,
        derivatives: SparseDerivatives | None,
    ) -> None:  # fmt: skip
        self._bounder, self._derivatives, self._clock = program.bounder, derivatives, clock
        # numpy converts any narrower index at each use.
        self._x, self._free = x.copy(), free.astype(np.intp)
        self._nodes = np.append(limited, program.objective).astype(np.int32)
        self._ends: Any = tuple(limits[free].T.copy())
        self._lower, self._upper = self._ends
        self._values = self._slopes = b"", x
        self.limits, units = limits[limited], program.units[self._nodes]
        self.units = units[:-1]
        if derivatives is None:
            rows, self._columns = np.divmod(np.arange(len(self._nodes) * len(free)), len(free))
            self._origin = x[free]
            self._scales = np.minimum(self._upper - self._lower, np.abs(self._origin).clip(1.0, _FAR))
            self._value_work = 2 * prices.CALL + self._bounder.sweep_work
            negligible, steepest = _FLAT_IF_DENSE * units, np.inf
        else:
            rows = self._choose_entries(derivatives, limited)
            # The barrier keeps its own distance from the bounds, which it relaxes a little.
            self._origin, self._ends = np.zeros(len(free)), (-np.inf, np.inf)
            sizes = np.minimum(np.abs(limits[free]).max(axis=1), _REACH * (1 + np.abs(x[free])))
            self._scales = sizes.clip(_LEAST_SCALE, _MOST_SCALE)
            self._value_work = 0.5 * (prices.CALL + self._bounder.sweep_work)
            # A slope is only negligible beside the row's own size, which presolve may have made tiny.
            sides = np.where(limits[self._nodes] != 0, np.abs(limits[self._nodes]), np.inf).min(axis=1)
            negligible, steepest = _FLAT_IF_SPARSE * np.clip(sides, _LEAST_SIZE * units, units), _STEEPEST
        self._is_in_row = rows < len(limited)
        self.rows, self.columns = rows[self._is_in_row], self._columns[self._is_in_row]
        self.start: Floats = (x[free] - self._origin) / self._scales
        self.ranges = (limits[free] - self._origin[:, None]) / self._scales[:, None]
        self._entry_scales, largest = self._scales[self._columns], np.zeros(len(self._nodes))
        slopes = np.abs(self._plain_slopes(self._x)) * self._entry_scales
        np.maximum.at(largest, rows, np.where(slopes < steepest, slopes, 0.0))
        self.weights = 1 / np.where(largest > negligible, largest, units)
        self.weights[-1] *= 1.0 if derivatives is None else _OBJECTIVE_SLOPE
        self._entry_weights = self.weights[rows]
        self._tolerances = _TOLERANCE * self.units * self.weights[:-1]
        self.sides = self.limits * self.weights[:-1, None]
        # An equation's sides are rounded apart, and no barrier fits between them.
        is_equation = self.sides[:, 1] - self.sides[:, 0] < self._tolerances
        self.sides[is_equation] = self.sides[is_equation].sum(axis=1, keepdims=True) / 2

    def _choose_entries(self, derivatives: SparseDerivatives, limited: Indices) -> Indices:
        """Those of the whole program that belong here. It returns the rows of the first derivatives."""
        self._outputs = np.append(np.searchsorted(derivatives.outputs[:-1], limited), -1)
        row_of, column_of = np.full(len(derivatives.outputs), -1), np.full(len(self._x), -1)
        row_of[self._outputs], column_of[self._free] = np.arange(len(self._nodes)), np.arange(len(self._free))
        rows, columns = row_of[derivatives.rows], column_of[derivatives.columns]
        self._used = np.flatnonzero((rows >= 0) & (columns >= 0))
        rows, self._columns = rows[self._used], columns[self._used]
        pairs = column_of[np.array(derivatives.pairs)]
        self._in_hessian = np.flatnonzero((pairs >= 0).all(axis=0))
        self.pairs = pairs[:, self._in_hessian]
        size = len(self._free) + len(limited) + 0.3 * ((rows < len(limited)).sum() + len(self._in_hessian))
        self.step_work = 6 * prices.CALL + derivatives.work + prices.INTERIOR_STEP * float(size)
        return np.asarray(rows)

    def point(self, y: Floats) -> Floats:
        """All the tape's variables."""
        free = self._origin + self._scales * y[: len(self._free)]
        self._x[self._free] = np.minimum(np.maximum(free, self._ends[0]), self._ends[1])
        return self._x

    def _defined_values(self, y: Floats) -> Floats:
        """A bound may lie on a pole, whose false values would draw the descent. It then stops just short."""
        is_dense = self._derivatives is None
        values = self._bounder.values_at(x := self.point(y), only_if_defined=is_dense)
        if not (is_dense and math.isnan(values[0])):
            return values
        self._clock.charge(self._bounder.sweep_work)
        inner, margins = x.copy(), _SHORT_OF_A_POLE * self._scales
        ends = np.array([self._lower + margins, self._upper - margins])
        inner[self._free] = x[self._free].clip(*ends)
        is_moved = (inner != x)[self._free]
        if is_moved.any() and not np.isnan(self._bounder.values_at(inner, only_if_defined=True)[0]):
            self._ends = np.where(is_moved, ends, self._ends)
        return self._bounder.values_at(self.point(y))

    def plain_values(self, y: Floats) -> Floats:
        """Of the rows, and last of the objective, without their `weights`."""
        if self._values[0] != (key := y[: len(self._free)].tobytes()):
            values = self._defined_values(y).take(self._nodes)
            values[~(np.abs(values) < _FAR)] = _FAR
            self._values = key, values
            self._clock.charge(self._value_work)
        return self._values[1]

    def values(self, y: Floats) -> Floats:
        return _finite(self.plain_values(y) * self.weights)

    def _misses(self, y: Floats) -> Floats:
        values = self.values(y)[:-1]
        return np.asarray(np.abs(values - values.clip(*self.sides.T)))

    def miss(self, y: Floats) -> float:
        return float(self._misses(y).sum())

    def is_met(self, y: Floats) -> bool:
        return bool((self._misses(y) <= self._tolerances + _SCALED_TOLERANCE).all())

    def _plain_slopes(self, x: Floats) -> Floats:
        if self._derivatives is not None:
            return np.asarray(self._derivatives.jacobian(x)[self._used])
        slopes = self._bounder.gradients_at(x, self._nodes).take(self._free, axis=1).ravel()
        slopes[~(np.abs(slopes) < _FAR)] = 0.0
        # Each Jacobian also stands for one dense step of the solver.
        size, height = len(self._free), len(self.limits)
        is_dense = height or size <= thresholds.MOST_FOR_FULL_MEMORY
        numbers = prices.NUMBER * len(self._nodes) * len(self._bounder.nodes)
        flops = prices.FLOP * size * size * (3 * size + height) if is_dense else 0.0
        self._clock.charge(3 * prices.CALL + self._bounder.sweep_work + numbers + flops)
        return slopes

    def slopes(self, y: Floats) -> Floats:
        """The entries of the Jacobian and of the objective's gradient. Dense ones come row by row."""
        if self._slopes[0] != (key := y[: len(self._free)].tobytes()):
            self._slopes = key, self._plain_slopes(self.point(y)) * self._entry_scales * self._entry_weights
            self._clock.charge(0.0 if self._derivatives is None else self._value_work)
        return self._slopes[1]

    def jacobian(self, y: Floats) -> Floats:
        return _finite(self.slopes(y)[self._is_in_row])

    def gradient(self, y: Floats) -> Floats:
        gradient = np.zeros(len(self._free))
        gradient[self._columns[~self._is_in_row]] = _finite(self.slopes(y)[~self._is_in_row])
        return gradient

    def hessian(self, y: Floats, multipliers: Floats) -> Floats:
        """Of the sum of the values, each times its multiplier."""
        assert self._derivatives is not None
        weights = np.zeros(len(self._derivatives.outputs))
        weights[self._outputs] = multipliers * self.weights
        found = self._derivatives.hessian(self.point(y), weights)[self._in_hessian]
        self._clock.charge(self.step_work)
        return _finite(found * self._scales[self.pairs].prod(axis=0), 0.0)
