"""`roots`: every solution of a system of equations in a box."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ddlang.optimize.minimization import extra_arguments
from ddlang.optimize.task import Task, read_bounds


def roots(fun: Callable[..., Any], bounds: Any, args: Any = (), **options: Any) -> OptimizeResult:
    """Find every x within the bounds at which all of `fun(x, *args)` is 0.

    The result's `x` has a line for each root, in rising order, and `complete` says whether it is proven that
    there is no other. `options` are those of `Model.solve`, such as `max_solutions` and `time_limit`.
    """
    integrality = options.pop("integrality", None)
    task = Task(*read_bounds(bounds), options, integrality)
    args = extra_arguments(fun, args)
    values, comparison = task.traced(fun, lambda x: [x, *args]), task.comparisons[0]
    for k, value in enumerate(values):
        task.add_row(f"equation {k}", value, "==", 0)
    result = task.solve(None, all_solutions=True)
    points = np.array([task.point(solution) for solution in result.solutions or ()]).reshape(-1, len(task.x))
    # Digits that only rounding tells apart must not decide the order.
    order = np.lexsort(points.astype(np.float32).T[::-1])
    residuals = np.reshape(comparison.at(points[order]) if len(points) else [], (len(points), len(values)))
    complete, message = bool(result.complete), result.message
    if any(not own.any() for _, own in comparison.lost):
        complete, message = False, "in floats, the function is also 0 at a pole, where it has no exact value"
    return OptimizeResult(
        message="it is proven that there is no other root" if complete else message or result.status,
        success=complete,
        complete=complete,
        x=points[order],
        fun=residuals,
        unique=np.array(result.unique or (), bool)[order],
        assumes=result.assumes,
        nit=result.nodes,
        nfev=task.calls,
        result=result,
    )
