"""Local solves in the continuous variables, with the integers fixed."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.program import Program
from ddlang.limits.clock import Clock, loading
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.search.core.dense import dense_descent
from ddlang.search.core.interior import interior_point, uno
from ddlang.search.core.restoration import restored
from ddlang.search.core.scaled import ScaledProblem
from ddlang.search.core.trust_region import trust_region_descent
from ddlang.tuning import thresholds

#: A variable whose range is this share of its size is fixed, and a row whose range is this share cannot bind.
_FIXED_VARIABLE, _FIXED_ROW = 1e-11, 1e-9


@np.errstate(all="ignore")
def local_minimum(
    program: Program, box: Matrix, limits: Matrix, start: Floats, clock: Clock, iterations: int, is_hard: bool
) -> Floats:
    """The tape's variables at the end of a descent in those that `box` leaves free. They may not be feasible.

    `is_hard` asks for the interior-point method at any size: it finds feasible points more surely.
    """
    count = program.count
    lower, upper = box[:count].T
    x: Floats = np.minimum(np.maximum(start, lower), upper)
    free = np.flatnonzero(upper - lower > _FIXED_VARIABLE * (program.units[:count] + np.abs(x))).astype(
        np.int32
    )
    if not len(free):
        return x
    rows, derivatives = _binding_rows(program, box, limits), None
    is_small = (
        len(free) <= thresholds.MOST_DENSE_VARIABLES and count * len(rows) <= thresholds.MOST_DENSE_ENTRIES
    )
    prefers_sparse = (
        is_hard or len(free) + len(rows) / thresholds.ROWS_FOR_A_VARIABLE > thresholds.FEWEST_SPARSE_VARIABLES
    )
    if len(rows) and prefers_sparse:
        with loading():
            has_uno = uno() is not None
        derivatives = program.derivatives if has_uno or not is_small else None
    if len(rows) and derivatives is None and not is_small:
        return x
    problem = ScaledProblem(
        program, x, free, rows, np.vstack([box[:count], limits[count:]]), clock, derivatives
    )
    if derivatives is None:
        return problem.point(restored(problem, dense_descent(problem, iterations, clock), clock))
    # Restoration is far cheaper than a descent, and mostly shows when fixed integers leave no point.
    y = restored(problem, problem.start, clock)
    is_met = problem.is_met(y)
    if iterations and (is_met or is_hard):
        descend = interior_point if uno() else trust_region_descent
        end = restored(
            problem, descend(problem, y if is_met else problem.start, 2 * iterations, clock), clock
        )
        if not is_met or (problem.is_met(end) and problem.values(end)[-1] < problem.values(y)[-1]):
            y = end
    return problem.point(y).clip(lower, upper)


def _binding_rows(program: Program, box: Matrix, limits: Matrix) -> Indices:
    if (loose := program.bounder.box_over(box[: program.count])) is None:
        loose = program.bounder.box({})
    can_bind = (loose[:, 0] < limits[:, 0]) | (loose[:, 1] > limits[:, 1])
    can_bind &= ~(loose[:, 1] - loose[:, 0] <= _FIXED_ROW * program.units)
    can_bind[: program.count] = False
    return np.flatnonzero(can_bind).astype(np.int32)
