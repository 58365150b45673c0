"""Hold the ranges of random sums over data to points outside them, whose values have 50 digits."""

import math
import random
from fractions import Fraction
from unittest import mock

from support.summed import model_text, value_at

import ddlang
from ddlang.runtime import ranges
from ddlang.search.ranges.on_sums import SumOutside


def ranges_fault(seed, samples=40):
    """The result, and a point near the optimum that its ranges lack, or None."""
    draw = random.Random(seed)
    model, delta = ddlang.parse(model_text(seed, is_bounded=seed % 4 > 0)), draw.choice([0.05, 0.5, 1.92, 5])
    with mock.patch.object(ranges, "_BOUNDING_PARTS", (SumOutside.name,)):
        result = model.solve(ranges=delta, gap=0.01, time_limit=60, node_limit=3000)
    if result.ranges is None or result.objective is None:
        return result, None
    problem = model._problem
    level = (-result.objective if problem.maximize else result.objective) + delta
    bounds = [
        (
            -math.inf if one.lower is None else one.lower.payload,
            math.inf if one.upper is None else one.upper.payload,
        )
        for one in problem.variables
    ]
    starts = [list(result.solution.values()), *result._range_points]
    for _ in range(samples):
        size = draw.choice([0, 0.003, 0.1, 3])
        point = [Fraction(x + size * draw.gauss(0, 1)) for x in draw.choice(starts)]
        k, side = draw.randrange(len(point)), draw.randrange(2)
        if (end := list(result.ranges.values())[k][side]) is not None:
            point[k] = Fraction(end) + (2 * side - 1) * Fraction(10 ** draw.uniform(-9, 0.5))
            inside = [min(max(x, lower), upper) for x, (lower, upper) in zip(point, bounds, strict=True)]
            if inside[k] == point[k] and value_at(problem, inside) <= level:
                return result, f"{result.ranges} for {delta} lack {list(map(float, inside))}"
    return result, None
