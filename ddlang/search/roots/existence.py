"""Krawczyk's test, which proves that a square system has exactly one root in a box."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.numerics.jit import Floats, Indices
from ddlang.numerics.rounding import EPSILON, TINY

_MOST_INFLATIONS = 4


def has_root_near(system: Bounder, equations: Indices, point: Floats, reach: Floats) -> bool:
    """Whether it is proven that the equations have a root within reach. Variables without any are held."""
    moving, inputs = np.flatnonzero(reach), system.nodes[: system.count]
    # Slopes need a tape without limits.
    bounder = Bounder(inputs, [system.nodes[k] for k in equations])
    if len(moving) != len(equations) or (at := bounder.box_over(np.stack([point, point], axis=1))) is None:
        return False
    misses = np.nextafter(at[bounder.roots] - system.limits[equations, ::-1], [-np.inf, np.inf])
    rounding, radii = 4 * (len(moving) + 2) * EPSILON, np.where(reach > 0, 1e-13 * np.abs(point) + TINY, 0.0)
    for _ in range(_MOST_INFLATIONS):
        lows, highs = (
            np.where(reach > 0, np.nextafter(point + s * radii, s * np.inf), point) for s in (-1, 1)
        )
        slopes = bounder.slopes(lows[None], highs[None])
        lower, upper = slopes.lower[0][:, moving], slopes.upper[0][:, moving]
        # Finite slopes leave no jump or pole in the box.
        if not (slopes.defined[0] and np.isfinite(upper - lower).all() and (radii <= reach).all()):
            return False
        try:
            inverse = np.linalg.inv(middle := 0.5 * lower + 0.5 * upper)
        except np.linalg.LinAlgError:
            return False
        spread = upper - lower + rounding * np.abs(middle)
        contraction = np.abs(np.eye(len(moving)) - inverse @ middle) + np.abs(inverse) @ spread
        image = np.abs(inverse) @ np.abs(misses).max(axis=1) + contraction @ radii[moving]
        if ((1 + rounding) * image + TINY < radii[moving]).all():
            return True
        radii[moving] = np.maximum(radii[moving], 4 * (image + TINY))
    return False
