"""Newton's method on a sum's own tape. Each step takes one batch of gradients and one of values."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.sums.curves import INF, TINY, Array
from ddlang.search.engines.sums.bounding import SumBounder

_MOST_STEPS = 60
_SHARES = np.array([[4.0], [0.3], [0.05], [5e-3], [1e-4], [1e-7]])
#: The step of a difference quotient, as a share of the coordinate's size.
_DIFFERENCE = 1e-7
#: For a finite step: the least curvature for a slope, the largest scaled entry, and the least eigenvalue.
_LEAST_CURVATURE, _LARGEST_ENTRY, _LEAST_EIGENVALUE = 1e-9, 1e6, 1e-12
#: No step moves a coordinate by more than its size divided by this.
_CAUTION = 0.2
#: A parabola gains half of what its slope promises. Outside these shares, other lengths are tried.
_LEAST_KEPT, _MOST_KEPT = 0.3, 0.6
#: As shares of the value: a promise that is worth no other length, and a gain that is worth no other step.
_LEAST_PROMISE, _LEAST_GAIN = 1e-9, 1e-12
#: A step must also go this share of the way to the value that is wanted.
_LEAST_PACE = 1e-3


def derivatives_at(bounder: SumBounder, x: Array, level: int = -1) -> tuple[Array, Array]:
    """The gradient, and the Hessian by its differences."""
    model = bounder.model
    steps = _DIFFERENCE * (np.abs(x) + np.minimum(1.0, model.upper - model.lower))
    steps = np.where(x + steps > model.upper, -steps, steps)
    gradients = bounder.gradients(np.vstack([x, x + np.diag(steps)]), level)
    hessian = (gradients[1:] - gradients[0]) / steps[:, None]
    return gradients[0], 0.5 * (hessian + hessian.T)


def descend(bounder: SumBounder, x: Array, level: int, wanted: float) -> tuple[float, Array]:
    """Within the box. It gives up once it is too slow to get below `wanted`."""
    lower, upper = bounder.model.lower, bounder.model.upper
    value = float(bounder.values(x[None], level)[0])
    for _ in range(_MOST_STEPS if value < INF else 0):
        gradient, hessian = derivatives_at(bounder, x, level)
        is_free = np.where(gradient > 0, x > lower, x < upper)
        if bounder.clock.is_up or not (is_free.any() and np.isfinite(hessian).all()):
            break
        hessian = hessian[is_free][:, is_free]
        units = 1 / np.sqrt(np.abs(np.diag(hessian)) + _LEAST_CURVATURE * np.abs(gradient[is_free]) + 1e-100)
        sizes, axes = np.linalg.eigh(
            np.clip(hessian * units * units[:, None], -_LARGEST_ENTRY, _LARGEST_ENTRY)
        )
        step = np.zeros(len(x))
        step[is_free] = -units * (
            axes @ (axes.T @ (units * gradient[is_free]) / (np.abs(sizes) + _LEAST_EIGENVALUE))
        )
        step /= max(1.0, _CAUTION * float(np.max(np.abs(step) / (1 + np.abs(x)))))
        promise = -float(gradient @ step)
        trials = np.clip(x + step, lower, upper)[None]
        values = bounder.values(trials, level)
        if not value - _MOST_KEPT * promise < values[
            0
        ] < value - _LEAST_KEPT * promise and promise > _LEAST_PROMISE * abs(value):
            trials = np.vstack([trials, np.clip(x + _SHARES * step, lower, upper)])
            values = np.append(values, bounder.values(trials[1:], level))
        gain = value - values.min()
        if gain > 0:
            value, x = float(values.min()), trials[values.argmin()]
        if not gain > max(_LEAST_GAIN * abs(value) + TINY, _LEAST_PACE * (value - wanted)):
            break
    return value, x
