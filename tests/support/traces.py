"""The value of the model that a trace is spelled out in, in exact arithmetic."""

import math
import warnings

import numpy as np

from ddlang.model.check import Checker
from ddlang.optimize.task import Task, read_bounds


def own_value(function, point):
    """NaN where the function raises, or gives no finite number."""
    try:
        with warnings.catch_warnings(action="ignore"):
            value = float(function(np.array(point, float)))
    except (ArithmeticError, ValueError, LookupError, TypeError, StopIteration):
        return math.nan
    return value if math.isfinite(value) else math.nan


class Spelled:
    def __init__(self, function, bounds, integrality=None):
        self.function, self.task = function, Task(*read_bounds(bounds), {}, integrality)
        (value,) = self.task.traced(function, lambda x: [x])
        self.problem = self.task.finished(value)
        self._checker = Checker(self.problem)

    @property
    def choices(self):
        return sum(variable.is_helper for variable in self.problem.variables)

    def at(self, point):
        """NaN where the point is infeasible."""
        check = self._checker.check(self._checker.with_helpers([*point, *[0.0] * self.choices]))
        return check.objective if check.feasible else math.nan

    def differences(self, points):
        pairs = [(point, self.at(point), own_value(self.function, point)) for point in points]
        return [pair for pair in pairs if not np.isclose(*pair[1:], rtol=1e-9, atol=1e-12, equal_nan=True)]
