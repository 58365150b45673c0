"""Newton's method on a sum's own tape. Each step takes one batch of gradients and one of values."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.sums.curves import INF, TINY, Array
from ddlang.search.engines.sums.bounding import SumBounder

_MOST_STEPS = 60
_SHARES = np.array([[4.0], [0.3], [0.05], [5e-3], [1e-4], [1e-7]])


def derivatives_at(bounder: SumBounder, x: Array, level: int = -1) -> tuple[Array, Array]:
    """The gradient, and the Hessian by its differences."""
    model = bounder.model
    steps = 1e-7 * (np.abs(x) + np.minimum(1.0, model.upper - model.lower))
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
        units = 1 / np.sqrt(np.abs(np.diag(hessian)) + 1e-9 * np.abs(gradient[is_free]) + 1e-100)
        sizes, axes = np.linalg.eigh(np.clip(hessian * units * units[:, None], -1e6, 1e6))
        step = np.zeros(len(x))
        step[is_free] = -units * (axes @ (axes.T @ (units * gradient[is_free]) / (np.abs(sizes) + 1e-12)))
        step /= max(1.0, 0.2 * float(np.max(np.abs(step) / (1 + np.abs(x)))))
        promise = -float(gradient @ step)
        trials = np.clip(x + step, lower, upper)[None]
        values = bounder.values(trials, level)
        if not value - 0.6 * promise < values[0] < value - 0.3 * promise and promise > 1e-9 * abs(value):
            trials = np.vstack([trials, np.clip(x + _SHARES * step, lower, upper)])
            values = np.append(values, bounder.values(trials[1:], level))
        gain = value - values.min()
        if gain > 0:
            value, x = float(values.min()), trials[values.argmin()]
        if not gain > max(1e-12 * abs(value) + TINY, 1e-3 * (value - wanted)):
            break
    return value, x
