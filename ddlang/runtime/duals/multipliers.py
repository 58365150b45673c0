"""The KKT conditions, `gradient + jacobian.T @ multipliers = 0`, scaled so that units do not matter."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ddlang.numerics.highs import STATUS, make_highs, pass_model
from ddlang.runtime.duals.expansion import Derivatives, Floats, Form, NoDuals
from ddlang.tuning.thresholds import most_pivots

Flags = NDArray[np.bool_]

#: Scaled rows count as dependent if some mix of them is shorter than about the root of this.
_DEPENDENT = 1e-10
#: It keeps a system with dependent rows or flat directions solvable. Newton's next step undoes its error.
_DAMPING = 1e-12
#: A multiplier may have the wrong sign by this share of the terms that it balances.
_SIGN_TOLERANCE = 1e-6
#: A scaled multiplier is known to within this, and is 0 below this share of that.
_NOISE, _FAR_SMALLER = 1e-9, 1e-4
#: A multiplier has settled once a step changes it by less than this share.
_SETTLED = 1e-6
#: Inverse iteration: after so many passes, a row that depends on no other has less than this left in a mix.
_PASSES, _WIPED_OUT = 5, 1e-8
#: SuperLU keeps a diagonal pivot of this share of its column's largest, which keeps the factors sparse.
_PIVOT_THRESHOLD = 0.01
#: Sides are clipped to what HiGHS still takes for finite.
_LARGEST_SIDE = 1e15


def _places(matrix: sparse.csr_array) -> tuple[Any, Any]:
    """Each entry's row and column. On small matrices, SciPy's conversions cost more than the arithmetic."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices


def _largest(matrix: sparse.csr_array, axis: int) -> Floats:
    """The size of the largest entry of each column (0) or row (1), or 1 where there is none."""
    sizes = np.zeros(matrix.shape[1 - axis])
    np.maximum.at(sizes, _places(matrix)[1 - axis], np.abs(matrix.data))
    return np.where(sizes > 0, sizes, 1.0)


def _scaled(matrix: sparse.csr_array, rows: Floats, columns: Floats) -> sparse.csr_array:
    (i, j), scaled = _places(matrix), copy.copy(matrix)
    scaled.data = np.where((rows[i] != 0) & (columns[j] != 0), rows[i] * matrix.data * columns[j], 0.0)
    scaled.indices, scaled.indptr = matrix.indices.copy(), matrix.indptr.copy()
    return scaled


def _factors(
    hessian: sparse.csr_array | None, shift: float, jacobian: sparse.csr_array, damping: float
) -> Any:
    """Of the matrix [[hessian + shift*I, jacobian.T], [jacobian, -damping*I]]."""
    (height, width), (i, j) = jacobian.shape, _places(jacobian)
    diagonal = np.arange(width + height)
    parts = [(np.where(diagonal < width, shift, -damping), diagonal, diagonal)]
    parts += [(jacobian.data, i + width, j), (jacobian.data, j, i + width)]
    parts += [] if hessian is None else [(hessian.data, *_places(hessian))]
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.csc_array((values, (rows, columns)), shape=(width + height, width + height))
    try:
        return splu(matrix, diag_pivot_thresh=_PIVOT_THRESHOLD)
    except RuntimeError:
        raise NoDuals from None


class Conditions:
    """For the least `objective` where each of the `rows` is 0. `units` has the size of each variable."""

    def __init__(
        self, derivatives: Derivatives, objective: Form, rows: Sequence[Form], free: Flags, units: Floats
    ) -> None:
        self._objective, self._rows, self._free = objective, rows, free
        self.is_curved = np.array([derivatives.is_curved(row) for row in rows], bool)
        self.move_to(derivatives)
        ones, jacobian = np.ones(len(rows)), self._jacobian[:, free]
        self._row_scales = 1 / _largest(_scaled(jacobian, ones, units[free]), 1)
        # A slope in a straight row is real however small it is. One in a curved row may be on its way to 0.
        jacobian = _scaled(jacobian, self._row_scales, units[free])
        is_in_straight_row = abs(jacobian[~self.is_curved]).sum(axis=0) > 0
        self._units = units.copy()
        self._units[free] /= np.where(is_in_straight_row, _largest(jacobian, 0), 1.0)
        bends = _scaled(derivatives.hessian(objective), units * free, units * free).data
        sizes = np.abs(np.append((self._gradient * units)[free], bends))
        self._scale = sizes.max(initial=0.0) or np.abs(self._gradient * units).max(initial=0.0) or 1.0

    def move_to(self, derivatives: Derivatives) -> None:
        self._derivatives, self._jacobian = derivatives, derivatives.jacobian(self._rows)
        self._gradient = derivatives.jacobian([self._objective]).toarray()[0]

    def _in_scale(self) -> tuple[sparse.csr_array, Floats]:
        jacobian = _scaled(self._jacobian, self._row_scales, self._units)
        return jacobian, self._gradient * self._units / self._scale

    def fit(self) -> tuple[Floats, Flags]:
        """The scaled multipliers that fit best, and which of them would be the same in any other such fit."""
        (jacobian, gradient), height, width = self._in_scale(), len(self._rows), int(self._free.sum())
        factors = _factors(None, 1.0, jacobian[:, self._free], _DEPENDENT)
        # Each pass wipes out more of a random mix of the rows, but for the part that adds up to nothing.
        mixes = np.random.default_rng(0).normal(size=(height, 2))
        for _ in range(_PASSES):
            mixes = factors.solve(np.vstack([np.zeros((width, 2)), -_DEPENDENT * mixes]))[width:]
        multipliers = factors.solve(np.append(-gradient[self._free], np.zeros(height)))[width:]
        return multipliers, np.abs(mixes).max(axis=1) < _WIPED_OUT

    def step(self, multipliers: Floats, residuals: Floats, is_unique: Flags) -> tuple[Floats, Floats, bool]:
        """Newton's change of the free variables, the next multipliers, and whether these have settled."""
        (jacobian, gradient), free, units = self._in_scale(), self._free, self._units[self._free]
        lagrangian = [(factor / self._scale, node) for factor, node in self._objective]
        for weight, row in zip((multipliers * self._row_scales).tolist(), self._rows, strict=True):
            lagrangian += [(weight * factor, node) for factor, node in row]
        hessian = _scaled(self._derivatives.hessian(lagrangian)[free][:, free], units, units)
        factors = _factors(hessian, _DAMPING, jacobian[:, free], _DAMPING)
        faults = np.append((gradient + jacobian.T @ multipliers)[free], residuals * self._row_scales)
        move, change = np.split(factors.solve(-faults), [len(units)])
        is_settled = np.abs(change) <= _SETTLED * np.abs(multipliers) + _NOISE
        return move * units, multipliers + change, bool(is_settled[is_unique].all())

    def is_optimal(self, multipliers: Floats, is_unique: Flags, is_equation: Flags, sides: Floats) -> bool:
        """Whether the multipliers that are not unique can be such that nothing pulls off a row or a bound.

        `sides` is -1 for a variable at its lower bound, 1 at its upper and 0 for a free one.
        """
        if (multipliers[is_unique & ~is_equation] < -_NOISE).any():
            return False
        jacobian, gradient = self._in_scale()
        known, others = np.where(is_unique, multipliers, 0.0), jacobian[~is_unique].T.tocsr()
        pulls = gradient + jacobian.T @ known
        room = _SIGN_TOLERANCE * (np.abs(gradient) + abs(jacobian.T) @ np.abs(known)) + _NOISE
        least = np.where(sides > 0, -np.inf, -pulls - room)
        most = np.where(sides < 0, np.inf, -pulls + room)
        is_open = abs(others).sum(axis=1) > 0
        if ((least > 0) | (most < 0))[~is_open & ~self._free].any():
            return False
        lowest = np.where(is_equation[~is_unique], -np.inf, 0.0)
        return not is_open.any() or _is_feasible(others[is_open], least[is_open], most[is_open], lowest)

    def cleaned(self, multipliers: Floats, is_equation: Flags) -> Floats:
        """In the model's own units, and without the noise around 0."""
        is_noise = np.where(is_equation, np.abs(multipliers), multipliers) < _FAR_SMALLER * _NOISE
        return np.where(is_noise, 0.0, multipliers) * self._row_scales * float(self._scale)


def _is_feasible(matrix: sparse.csr_array, least: Floats, most: Floats, lowest: Floats) -> bool:
    width, factors = matrix.shape[1], 1 / _largest(matrix, 1)
    matrix = _scaled(matrix, factors, np.ones(width))
    highs = make_highs(simplex_iteration_limit=most_pivots(width))
    ranges = lowest, np.full(width, np.inf)
    sides = (factors * least).clip(None, _LARGEST_SIDE), (factors * most).clip(-_LARGEST_SIDE)
    pass_model(highs, np.zeros(width), ranges, sides, (matrix.indptr, matrix.indices, matrix.data))
    highs.run()
    return bool(highs.getModelStatus() == STATUS.kOptimal)
