"""Local solves of small models by SciPy's SLSQP, or by L-BFGS-B where no row can bind."""

from __future__ import annotations

import functools
import warnings
from typing import Any

import numpy as np
import threadpoolctl
from numpy.typing import NDArray

from ddlang.limits.clock import Clock, loading
from ddlang.numerics.jit import Floats, Matrix
from ddlang.search.core.scaled import ScaledProblem
from ddlang.tuning import thresholds

#: It gives up after this many steps that do not reduce the rows' misses, unless it has once met them.
_PATIENCE = 16
#: Misses are reduced if they fall to this share, and count as met below this sum.
_PROGRESS, _NEARLY_MET = 0.9, 1e-4
#: Limits this close, for their size, are an equation's. One that repeats others gets this much room.
_THIN, _ROOM = 1e-10, 1e-8
#: A smaller pivot of the scaled Jacobian shows an equation that repeats others.
_LEAST_PIVOT = 1e-9
#: Far below any gap, so that the descent's end needs no other.
_OBJECTIVE_TOLERANCE = 1e-11


class _GivenUp(Exception):
    """Its argument is the point to end at."""


@functools.cache
def _thread_pools() -> Any:
    """On matrices this small, the threads of a linear algebra library only get in each other's way."""
    return threadpoolctl.ThreadpoolController()


def _matrix(problem: ScaledProblem, y: Floats) -> Matrix:
    return problem.slopes(y).reshape(-1, len(y))


def _constraints(problem: ScaledProblem) -> list[dict[str, Any]]:
    from scipy.linalg import qr

    def constraint(kind: str, rows: NDArray[Any], sides: Floats, signs: Floats) -> dict[str, Any]:
        factors = signs * problem.weights[rows]
        return {
            "type": kind,
            "fun": lambda y: factors * (problem.plain_values(y)[rows] - sides),
            "jac": lambda y: signs[:, None] * _matrix(problem, y)[rows],
        }

    lower, upper = problem.limits.T
    is_equation = upper - lower <= _THIN * np.maximum(np.minimum(np.abs(lower), np.abs(upper)), problem.units)
    equations = np.flatnonzero(is_equation)
    if len(equations):
        # SLSQP gives up on equations that repeat each other.
        triangle, order = qr(_matrix(problem, problem.start)[equations].T, mode="r", pivoting=True)
        equations = equations[order[: int((np.abs(np.diag(triangle)) > _LEAST_PIVOT).sum())]]
    is_left = np.ones(len(lower), bool)
    is_left[equations] = False
    above, below = (np.flatnonzero(is_left & np.isfinite(side)) for side in (lower, upper))
    room = np.where(is_equation, _ROOM * problem.units, 0.0)
    sides = np.concatenate([(lower - room)[above], (upper + room)[below]])
    signs = np.concatenate([np.ones(len(above)), -np.ones(len(below))])
    kinds = [("eq", equations, lower[equations], np.ones(len(equations)))]
    kinds.append(("ineq", np.concatenate([above, below]), sides, signs))
    return [constraint(*kind) for kind in kinds if len(kind[1])]


def dense_descent(problem: ScaledProblem, iterations: int, clock: Clock) -> Floats:
    """Where the method ends, which may not be feasible."""
    with loading():
        from scipy.optimize import Bounds, minimize

        thread_pools = _thread_pools()

    def objective(y: Floats) -> float:
        if clock.is_up:
            raise _GivenUp(problem.start)
        return float(problem.weights[-1] * problem.plain_values(y)[-1])

    idle_steps, least_miss = 0, np.inf if len(problem.sides) else 0.0

    def gradient(y: Floats) -> Floats:
        nonlocal idle_steps, least_miss
        if least_miss > _NEARLY_MET:
            miss = problem.miss(y)
            idle_steps, least_miss = (
                (0, miss) if miss < _PROGRESS * least_miss else (idle_steps + 1, least_miss)
            )
            if idle_steps >= _PATIENCE:
                raise _GivenUp(y.copy())
        return np.array(_matrix(problem, y)[-1])

    is_large_and_free = len(problem.start) > thresholds.MOST_FOR_FULL_MEMORY and not len(problem.sides)
    try:
        with thread_pools.limit(limits=1), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = minimize(
                objective,
                problem.start,
                jac=gradient,
                method="L-BFGS-B" if is_large_and_free else "SLSQP",
                bounds=Bounds(*problem.ranges.T),
                constraints=_constraints(problem),
                options={"maxiter": iterations, "ftol": _OBJECTIVE_TOLERANCE},
            ).x
    except _GivenUp as end:
        (found,) = end.args
    except np.linalg.LinAlgError:
        return problem.start
    return np.asarray(found.clip(*problem.ranges.T)) if np.isfinite(found).all() else problem.start
