"""Local solves of large models by Uno's interior-point method, on sparse derivatives from the tape."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ddlang import prices
from ddlang.clock import Clock
from ddlang.compiler.program import Program
from ddlang.numerics.jit import Floats, Indices, Matrix

_FAR = 1e20
#: It gives up after this many steps that neither reduce the rows' misses nor find them met.
_PATIENCE = 30


@functools.cache
def uno() -> Any:
    """The package, or None where it cannot be loaded."""
    try:
        import unopy
    except (ImportError, OSError):
        return None
    return unopy


class InteriorProblem:
    """In the variables numbered `free`, with the limits of the nodes `rows`."""

    def __init__(self, program: Program, x: Floats, free: Indices, rows: Indices, clock: Clock) -> None:
        assert program.derivatives is not None
        self._derivatives, self._bounder, self._clock = program.derivatives, program.bounder, clock
        self._x, self._free, self._rows, self._objective = x.copy(), free, rows, program.objective
        derivatives, column_of = self._derivatives, np.full(program.count, -1)
        column_of[free] = np.arange(len(free))
        self._outputs = np.searchsorted(derivatives.outputs[:-1], rows)
        row_of = np.full(len(derivatives.outputs), -1)
        row_of[self._outputs], row_of[-1] = np.arange(len(rows)), len(rows)
        self._places = row_of[derivatives.rows], column_of[derivatives.columns]
        is_used = (self._places[0] >= 0) & (self._places[1] >= 0)
        self._in_rows, self._in_objective = (
            np.flatnonzero(is_used & ((self._places[0] == len(rows)) == last)) for last in (False, True)
        )
        self._in_hessian = np.flatnonzero(
            (column_of[derivatives.pairs[0]] >= 0) & (column_of[derivatives.pairs[1]] >= 0)
        )
        self._pairs = [column_of[side[self._in_hessian]].tolist() for side in derivatives.pairs]
        size = len(free) + len(rows) + 0.3 * (len(self._in_rows) + len(self._in_hessian))
        self._step_work = 6 * prices.CALL + derivatives.work + prices.INTERIOR_STEP * size
        self._known: dict[str, tuple[bytes, Floats]] = {}
        self._steps, self._least_miss, self._gained_at = 0, np.inf, 0

    def _at(self, what: str, y: Floats) -> Floats:
        if self._known.get(what, (b"",))[0] != (key := y[: len(self._free)].tobytes()):
            self._x[self._free] = y[: len(self._free)]
            found = (self._bounder.values_at if what == "values" else self._derivatives.jacobian)(self._x)
            self._known[what] = key, np.where(np.abs(found) < _FAR, found, _FAR)
            self._clock.charge(0.5 * prices.CALL + 0.5 * self._bounder.sweep_work)
        return self._known[what][1]

    def _gradient(self, y: Floats, out: Floats) -> None:
        out[:] = 0.0
        out[self._places[1][self._in_objective]] = self._at("jacobian", y)[self._in_objective]

    def _hessian(self, y: Floats, weight: float, multipliers: Floats, out: Floats) -> None:
        weights = np.zeros(len(self._derivatives.outputs))
        weights[self._outputs], weights[-1] = multipliers[: len(self._rows)], weight
        self._x[self._free] = y[: len(self._free)]
        found = self._derivatives.hessian(self._x, weights)[self._in_hessian]
        out[: len(found)] = np.where(np.abs(found) < _FAR, found, 0.0)
        self._clock.charge(self._step_work)

    def _is_over(self, y: Floats, sides: Matrix) -> bool:
        values, self._steps = self._at("values", y)[self._rows], self._steps + 1
        miss = float((np.abs(values - values.clip(*sides.T)) / (1 + np.abs(values))).sum())
        if miss < max(0.9 * self._least_miss, 1e-4):
            self._least_miss, self._gained_at = miss, self._steps
        return self._clock.is_up or self._steps > self._gained_at + _PATIENCE

    def solve(self, box: Matrix, sides: Matrix, iterations: int) -> Floats:
        """The tape's variables at the end. They may not be feasible."""
        unopy, rows, entries = uno(), self._rows, self._in_rows
        box = box[self._free]
        model = unopy.Model(unopy.PROBLEM_NONLINEAR, len(box), *box.T.tolist(), unopy.ZERO_BASED_INDEXING)
        model.set_objective(unopy.MINIMIZE, lambda y: self._at("values", y)[self._objective], self._gradient)
        if len(rows):
            model.set_constraints(
                len(rows), lambda y, out: np.copyto(out[: len(rows)], self._at("values", y)[rows]),
                *sides.T.tolist(), len(entries), *(places[entries].tolist() for places in self._places),
                lambda y, out: np.copyto(out[: len(entries)], self._at("jacobian", y)[entries]),
            )  # fmt: skip
        model.set_lagrangian_hessian(len(self._in_hessian), unopy.LOWER_TRIANGLE, *self._pairs, self._hessian)
        model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
        model.set_initial_primal_iterate(self._x[self._free].tolist())
        solver = unopy.UnoSolver()
        solver.set_preset("ipopt")
        for name, value in {"logger": "SILENT", "max_iterations": iterations, "dual_tolerance": 1e-6}.items():
            solver.set_option(name, value)
        solver.set_termination_callback(lambda y, *_: self._is_over(y, sides))
        self._clock.charge(3 * self._step_work)
        found = np.array(solver.optimize(model).primal_solution)[: len(box)]
        self._clock.count("steps", self._steps)
        if len(found) == len(box) and np.isfinite(found).all():
            self._x[self._free] = found.clip(*box.T)
        return self._x
