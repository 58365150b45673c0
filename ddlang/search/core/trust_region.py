"""Local solves of large models by SciPy's trust-constr, where there is no Uno. It is several times slower."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ddlang.limits.clock import Clock, loading
from ddlang.numerics.jit import Floats
from ddlang.search.core.scaled import ScaledProblem

#: The objective is scaled to small slopes, which SciPy's own first barrier of 0.1 would outweigh.
_FIRST_BARRIER = 1e-3
_TOLERANCE = 1e-8


def trust_region_descent(problem: ScaledProblem, start: Floats, iterations: int, clock: Clock) -> Floats:
    """Where the method ends, which may not be feasible."""
    with loading():
        from scipy import optimize, sparse

    width, height = len(start), len(problem.sides)

    def jacobian(y: Floats) -> Any:
        return sparse.csr_array((problem.jacobian(y), (problem.rows, problem.columns)), (height, width))

    def hessian(y: Floats, duals: Floats, weight: float) -> Any:
        entries = problem.hessian(y, np.append(duals, weight))
        half = sparse.csr_array((entries, tuple(problem.pairs)), (width, width))
        return half + half.T - sparse.diags_array(half.diagonal())

    def is_over(_: Floats, state: Any) -> bool:
        faults = state.optimality, state.constr_violation, state.barrier_parameter
        return clock.is_up or max(faults) < _TOLERANCE

    rows = optimize.NonlinearConstraint(
        lambda y: problem.values(y)[:-1], *problem.sides.T, jacobian, lambda y, duals: hessian(y, duals, 0.0)
    )
    # SciPy's own test of the gradient would stop at once, however high the barrier still is.
    options: dict[str, float] = {"maxiter": iterations, "gtol": 0}
    options |= {"initial_barrier_parameter": _FIRST_BARRIER, "initial_barrier_tolerance": _FIRST_BARRIER}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = optimize.minimize(
                lambda y: problem.values(y)[-1],
                start,
                method="trust-constr",
                jac=problem.gradient,
                hess=lambda y: hessian(y, np.zeros(height), 1.0),
                bounds=optimize.Bounds(*problem.ranges.T),
                constraints=rows,
                callback=is_over,
                options=options,
            )
    except (ValueError, RuntimeError, np.linalg.LinAlgError):  # More equations than variables, say.
        return start
    clock.count("steps", found.nit)
    return np.asarray(found.x.clip(*problem.ranges.T)) if np.isfinite(found.x).all() else start
