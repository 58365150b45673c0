"""Local solves in the continuous variables, with the integers fixed."""

from __future__ import annotations

import functools
import warnings
from typing import Any

import numpy as np
import threadpoolctl
from numpy.typing import NDArray

from ddlang import prices, thresholds
from ddlang.clock import Clock, loading
from ddlang.compiler.program import Program
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.search.core.interior import interior_point, uno
from ddlang.search.core.restoration import restored
from ddlang.search.core.scaled import ScaledProblem

_FAR = 1e60
#: As a share of a variable's scale.
_SHORT_OF_A_POLE = 1e-10


class _TimeIsUp(Exception):
    pass


@functools.cache
def _thread_pools() -> Any:
    """On matrices this small, the threads of a linear algebra library only get in each other's way."""
    return threadpoolctl.ThreadpoolController()


class LocalProblem:
    """The variables that `box` leaves free and the limits that can bind there, scaled at a start point."""

    def __init__(
        self,
        program: Program,
        box: Matrix,
        limits: Matrix,
        start: Floats,
        clock: Clock,
        is_hard: bool = False,
    ) -> None:
        """`is_hard` asks for the interior-point method at any size: it finds feasible points more surely."""
        self._bounder, self._clock, self._is_hard = program.bounder, clock, is_hard
        count = program.count
        lower, upper = box[:count, 0], box[:count, 1]
        self._x = np.minimum(np.maximum(start, lower), upper)
        self._free = np.flatnonzero(upper - lower > 1e-11 * (program.units[:count] + np.abs(self._x)))
        self._lower, self._upper = lower[self._free], upper[self._free]
        rows = self._binding_rows(program, box, limits)
        self._sparse: ScaledProblem | None = None
        is_large = len(self._free) + len(rows) / 3 > thresholds.FEWEST_SPARSE_VARIABLES
        if (is_hard or is_large) and len(self._free) and len(rows):
            with loading():
                has_solver = uno() is not None
            if has_solver and program.derivatives is not None:
                limits = np.vstack([box[:count], limits[count:]])
                self._sparse = ScaledProblem(
                    program, self._x, self._free.astype(np.int32), rows, limits, clock
                )
                self.is_solvable = True
                return
        is_small = len(self._free) <= thresholds.MOST_DENSE_VARIABLES
        is_small &= count * len(rows) <= thresholds.MOST_DENSE_ENTRIES
        self.is_solvable = len(self._free) > 0 and (is_small or not len(rows))
        if not self.is_solvable:
            return
        self._outputs = np.append(rows, program.objective).astype(np.int32)
        self._sides = limits[rows]
        self._origin = self._x[self._free]
        self._scale = np.minimum(self._upper - self._lower, np.abs(self._origin).clip(1.0, _FAR))
        self._margins = np.zeros(len(self._free))
        self._last_jacobian: Matrix = np.zeros((0, 0))
        self._last_values: Floats = np.zeros(0)
        self._last_point = self._last_gradient_point = b""
        self._row_scale = np.ones(len(self._outputs))
        units = program.units[self._outputs]
        self._units = units[:-1]
        sizes = np.abs(self._jacobian(np.zeros(len(self._free)))).max(axis=1)
        self._row_scale = 1 / np.where(sizes > 1e-9 * units, sizes, units)
        self._last_gradient_point = b""

    def _binding_rows(self, program: Program, box: Matrix, limits: Matrix) -> Indices:
        count = program.count
        if (loose := self._bounder.box_over(box[:count])) is None:
            loose = self._bounder.box({})
        can_bind = (loose[:, 0] < limits[:, 0]) | (loose[:, 1] > limits[:, 1])
        with np.errstate(invalid="ignore"):
            can_bind &= ~(loose[:, 1] - loose[:, 0] <= 1e-9 * program.units)
        can_bind[:count] = False
        return np.flatnonzero(can_bind).astype(np.int32)

    def point(self, step: Floats) -> Floats:
        self._x[self._free] = np.minimum(
            np.maximum(self._origin + self._scale * step, self._lower + self._margins),
            self._upper - self._margins,
        )
        return self._x

    def _defined_values(self, step: Floats) -> Floats:
        """A bound may lie on a pole, whose false values would draw the descent. It then stops just short."""
        values = self._bounder.values_at(x := self.point(step), only_if_defined=True)
        if not np.isnan(values[0]):
            return values
        self._clock.charge(self._bounder.sweep_work)
        inner, margins = x.copy(), _SHORT_OF_A_POLE * self._scale
        inner[self._free] = x[self._free].clip(self._lower + margins, self._upper - margins)
        is_moved = (inner != x)[self._free]
        if is_moved.any() and not np.isnan(self._bounder.values_at(inner, only_if_defined=True)[0]):
            self._margins = np.where(is_moved, margins, self._margins)
        return self._bounder.values_at(self.point(step))

    def _outputs_at(self, step: Floats) -> Floats:
        if step.tobytes() != self._last_point:
            if self._clock.is_up:
                raise _TimeIsUp
            values = self._defined_values(step)[self._outputs]
            self._clock.charge(2 * prices.CALL + self._bounder.sweep_work)
            values[~(np.abs(values) < _FAR)] = _FAR
            self._last_point, self._last_values = step.tobytes(), values
        return self._last_values

    def _jacobian(self, step: Floats) -> Matrix:
        if step.tobytes() != self._last_gradient_point:
            full = self._bounder.gradients_at(self.point(step), self._outputs)
            # Each Jacobian also stands for one dense step of the solver.
            size, rows = len(step), len(self._sides)
            is_dense = rows or size <= thresholds.MOST_FOR_FULL_MEMORY
            numbers = prices.NUMBER * len(self._outputs) * len(self._bounder.nodes)
            flops = prices.FLOP * size * size * (3 * size + rows) if is_dense else 0.0
            self._clock.charge(3 * prices.CALL + self._bounder.sweep_work + numbers + flops)
            full[~(np.abs(full) < _FAR)] = 0.0
            self._last_jacobian = full[:, self._free] * self._scale * self._row_scale[:, None]
            self._last_gradient_point = step.tobytes()
        return self._last_jacobian

    def _constraint(self, kind: str, rows: NDArray[Any], sides: Floats, signs: Floats) -> dict[str, Any]:
        factors = signs * self._row_scale[rows]
        return {
            "type": kind,
            "fun": lambda step: factors * (self._outputs_at(step)[rows] - sides),
            "jac": lambda step: signs[:, None] * self._jacobian(step)[rows],
        }

    def _constraints(self, step: Floats) -> list[dict[str, Any]]:
        from scipy.linalg import qr

        lower, upper = self._sides.T
        is_equation = upper - lower <= 1e-10 * np.minimum(np.abs(lower), np.abs(upper)).clip(
            self._units, None
        )
        equations = np.flatnonzero(is_equation)
        if len(equations):
            # SLSQP gives up on equations that repeat each other.
            triangle, order = qr(self._jacobian(step)[equations].T, mode="r", pivoting=True)
            equations = equations[order[: int((np.abs(np.diag(triangle)) > 1e-9).sum())]]
        is_left = np.ones(len(lower), bool)
        is_left[equations] = False
        above, below = (np.flatnonzero(is_left & np.isfinite(side)) for side in (lower, upper))
        room = np.where(is_equation, 1e-8 * self._units, 0.0)
        sides = np.concatenate([(lower - room)[above], (upper + room)[below]])
        signs = np.concatenate([np.ones(len(above)), -np.ones(len(below))])
        constraints = [("eq", equations, lower[equations], np.ones(len(equations)))]
        constraints.append(("ineq", np.concatenate([above, below]), sides, signs))
        return [self._constraint(*constraint) for constraint in constraints if len(constraint[1])]

    def solve(self, iterations: int) -> Floats:
        """The tape's variables at the end of a descent. They may not be feasible."""
        if self._sparse is not None:
            return self._solve_sparse(self._sparse, 2 * iterations)
        with loading():
            from scipy.optimize import Bounds, minimize

            thread_pools = _thread_pools()

        step = np.zeros(len(self._free))
        low, high = (self._lower - self._origin) / self._scale, (self._upper - self._origin) / self._scale
        is_large_and_free = len(step) > thresholds.MOST_FOR_FULL_MEMORY and not len(self._sides)
        try:
            with thread_pools.limit(limits=1), warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                found = minimize(
                    lambda step: self._row_scale[-1] * self._outputs_at(step)[-1],
                    step,
                    jac=lambda step: self._jacobian(step)[-1].copy(),
                    method="L-BFGS-B" if is_large_and_free else "SLSQP",
                    bounds=Bounds(low, high),
                    constraints=self._constraints(step),
                    options={"maxiter": iterations, "ftol": 1e-11},
                ).x
                step = found if np.isfinite(found).all() else step
                step = self._restored(np.clip(step, low, high), low, high)
        except (_TimeIsUp, np.linalg.LinAlgError):
            pass
        return self.point(step).copy()

    @np.errstate(all="ignore")
    def _solve_sparse(self, problem: ScaledProblem, iterations: int) -> Floats:
        """Restoration is far cheaper than a descent, and mostly shows when fixed integers leave no point."""
        y = restored(problem, problem.start, self._clock)
        is_met = problem.is_met(y)
        if iterations and (is_met or self._is_hard):
            end = interior_point(problem, y if is_met else problem.start, iterations, self._clock)
            end = restored(problem, end, self._clock)
            if not is_met or (problem.is_met(end) and problem.values(end)[-1] < problem.values(y)[-1]):
                y = end
        x = problem.point(y).copy()
        x[self._free] = x[self._free].clip(self._lower, self._upper)
        return x

    def _restored(self, step: Floats, low: Floats, high: Floats) -> Floats:
        """Newton steps of least length onto the limits that are missed or nearly so."""
        lower, upper = self._sides.T
        best, least, is_held = step, np.inf, np.zeros(len(lower), bool)
        for _ in range(12):
            values = self._outputs_at(step)[:-1]
            miss = np.clip(values, lower, upper) - values
            worst = np.abs(miss / self._units).max(initial=0.0)
            if worst < least:
                best, least = step, worst
            if worst <= 1e-9 or worst > 1e3 * least:
                break
            is_held |= (miss != 0) | (lower == upper)
            rows, is_movable = np.flatnonzero(is_held), np.ones(len(step), bool)
            for _ in range(3):
                matrix = self._jacobian(step)[rows] * is_movable
                move = np.linalg.lstsq(matrix, miss[rows] * self._row_scale[rows], rcond=1e-10)[0]
                is_blocked = is_movable & (((step <= low) & (move < 0)) | ((step >= high) & (move > 0)))
                if not is_blocked.any():
                    break
                is_movable &= ~is_blocked
            step = np.clip(step + move, low, high)
        return best
