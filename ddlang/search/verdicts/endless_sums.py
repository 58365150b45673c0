"""Say so when a likelihood has no maximum, though its value has a limit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ddlang.limits.clock import loading
from ddlang.model.problem import Problem
from ddlang.model.tables import Irregular, is_estimate
from ddlang.numerics.jit import Floats

if TYPE_CHECKING:
    from ddlang.compiler.sums.model import SumModel

#: An estimate that runs away has some variable beyond this, or on a bound.
_FAR = 4.0


def why_no_optimum(problem: Problem, point: Floats, model: SumModel | None = None) -> str:
    """Words about a proven direction of endless gain, or "". The best point suggests the directions."""
    if problem.rows or not (np.abs(point) >= _FAR).any() or not (model or is_estimate(problem)):
        return ""
    with loading():
        from ddlang.compiler.sums.model import SumModel
        from ddlang.compiler.sums.recession import always_falls, levels_off

    try:
        model = model or SumModel(problem)
    except Irregular:
        return ""
    x = np.where(model.is_scale, 0.0, point[model.free])
    large = np.where(np.abs(x) > 0.3 * np.abs(x).max(initial=0.0), x, 0.0)
    for direction in [*np.diag(np.sign(x)), large, x]:
        if direction.any() and always_falls(model, direction):
            ends = np.where(direction > 0, model.upper, model.lower)[direction != 0]
            if np.isfinite(ends).any() and not levels_off(model, model.coordinates_of(point), direction):
                continue
            moves = [
                f"{problem.variables[number].name} {'rises' if step > 0 else 'falls'}"
                for number, step in zip(model.free, direction, strict=True)
                if step
            ]
            kind = "maximum" if problem.maximize else "minimum"
            end = "only the bounds stop it" if np.isfinite(ends).any() else "the value is only approached"
            listed = " and ".join(filter(None, [", ".join(moves[:-1]), moves[-1]]))
            verdict = f"{problem.objective_name} has no {kind} of its own, as with separable data"
            return f"{verdict}: it keeps improving as {listed}, and {end}"
    return ""
