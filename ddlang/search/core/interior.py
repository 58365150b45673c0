"""Local solves of large models by Uno's interior-point method, on sparse derivatives from the tape."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Floats
from ddlang.search.core.scaled import ScaledProblem

#: It gives up after this many steps that neither reduce the rows' misses nor find them met.
_PATIENCE = 30
#: Or after this many that leave the point where it is, while only its multipliers chase the tolerance.
_MOST_IDLE_STEPS = 4
#: Misses are reduced if they fall to this share, and count as met below this sum.
_PROGRESS, _NEARLY_MET = 0.9, 1e-4
#: A shorter step, in scaled variables, leaves the point where it is.
_LEAST_MOVE = 1e-10
_DUAL_TOLERANCE = 1e-9


@functools.cache
def uno() -> Any:
    """The package, or None where it cannot be loaded."""
    try:
        import unopy
    except (ImportError, OSError):
        return None
    return unopy


def interior_point(problem: ScaledProblem, start: Floats, iterations: int, clock: Clock) -> Floats:
    """Where the method ends, which may not be feasible."""
    unopy, width, height = uno(), len(start), len(problem.sides)
    steps, gained_at, least_miss = 0, 0, np.inf
    last, moved_at = start, 0

    faults: list[BaseException] = []

    def guarded(callback: Callable[..., Any]) -> Callable[..., Any]:
        """Uno turns whatever a callback raises into a status, Ctrl-C included."""

        def call(*given: Any) -> Any:
            try:
                return callback(*given)
            except BaseException as fault:
                faults.append(fault)
                raise

        return call

    def filling(compute: Callable[..., Floats]) -> Callable[..., Any]:
        def fill(*given: Any) -> None:
            values = compute(*given[:-1])
            given[-1][: len(values)] = values

        return guarded(fill)

    def is_over(y: Floats, *_: Any) -> bool:
        nonlocal steps, gained_at, least_miss, last, moved_at
        steps, miss = steps + 1, problem.miss(y)
        if np.abs(y[:width] - last).max() > _LEAST_MOVE:
            last, moved_at = np.array(y[:width]), steps
        if miss < max(_PROGRESS * least_miss, _NEARLY_MET):
            gained_at, least_miss = steps, miss
        is_stalled = steps > min(gained_at + _PATIENCE, moved_at + _MOST_IDLE_STEPS)
        return bool(faults) or clock.is_up or is_stalled

    model = unopy.Model(unopy.PROBLEM_NONLINEAR, width, *problem.ranges.T.tolist(), unopy.ZERO_BASED_INDEXING)
    model.set_objective(unopy.MINIMIZE, guarded(lambda y: problem.values(y)[-1]), filling(problem.gradient))
    model.set_constraints(
        height, filling(lambda y: problem.values(y)[:-1]), *problem.sides.T.tolist(),
        len(problem.rows), problem.rows.tolist(), problem.columns.tolist(), filling(problem.jacobian),
    )  # fmt: skip
    model.set_lagrangian_hessian(
        problem.pairs.shape[1], unopy.LOWER_TRIANGLE, *problem.pairs.tolist(),
        filling(lambda y, weight, duals: problem.hessian(y, np.append(duals[:height], weight))),
    )  # fmt: skip
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    model.set_initial_primal_iterate(start.tolist())
    solver = unopy.UnoSolver()
    solver.set_preset("ipopt")
    for name, value in {
        "logger": "SILENT",
        "max_iterations": iterations,
        "dual_tolerance": _DUAL_TOLERANCE,
    }.items():
        solver.set_option(name, value)
    solver.set_termination_callback(guarded(is_over))
    clock.charge(3 * problem.step_work)
    found = np.array(solver.optimize(model).primal_solution)[:width]
    if faults:
        raise faults[0]
    clock.count("steps", steps)
    return np.asarray(found.clip(*problem.ranges.T)) if np.isfinite(found).all() else start
