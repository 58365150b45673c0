"""SCIP's debug solution: follow a known feasible point, and name the first step that loses it."""

from __future__ import annotations

import json
import math
from pathlib import Path

import numpy as np

from ddlang.compiler.program import Program
from ddlang.diagrams.cuts import Cut
from ddlang.errors import ModelError
from ddlang.model.check import Checker
from ddlang.model.problem import Problem
from ddlang.model.solution import point_of
from ddlang.numerics.jit import Matrix

# The point is known only as floats, and meets its rows only within a tolerance.
_SLACK = 1e-7
#: Its objective gathers the errors of many variables.
_OBJECTIVE_SLACK = 10 * _SLACK


class LostPoint(ModelError):
    """A step of the solver ruled out the known point."""

    def __init__(self, step: str) -> None:
        hint = "If that point satisfies the model exactly, this is a fault in ddlang."
        super().__init__(f"the known point was lost by {step}", hint=hint)


def read_known_point(problem: Problem, source: str) -> list[float]:
    """From JSON text or a JSON file: values by name, or a result that has them as its solution."""
    try:
        given = json.loads(source if source.lstrip().startswith("{") else Path(source).read_bytes())
        values = given["solution"] if isinstance(given.get("solution"), dict) else given
        point = point_of(problem, values)
    except KeyError as fault:
        raise ModelError(f"the known point has no value for {fault.args[0]}") from None
    except (OSError, ValueError, TypeError, AttributeError) as fault:
        raise ModelError(f"cannot read the known point {source}: {fault}") from None
    check = Checker(problem).check_forgiving_noise(point)
    if not check.feasible:
        raise ModelError(f"the known point is not feasible: {check.where}")
    return point


class Witness:
    """Without a point it is never inside anything, and so checks nothing."""

    def __init__(self, program: Program, point: list[float] | None = None) -> None:
        self.is_on = point is not None
        self.values, self.objective = np.zeros(len(program.nodes)), math.inf
        doubt = np.zeros(len(program.nodes))
        if point is not None:
            x = np.array(point)[program.free]
            self.values = program.bounder.values_at(x)
            # After an overflow, or beside a pole or a jump, plain floats can be far from the true values.
            if (ranges := program.bounder.box_over(x[:, None])) is not None:
                self.values, doubt = (
                    np.fmin(np.fmax(self.values, ranges[:, 0]), ranges[:, 1]),
                    np.ptp(ranges, 1),
                )
            self.objective = float(self.values[program.objective])
        self._slack = _SLACK * (1 + np.abs(self.values)) + doubt
        if self.is_on:
            self.must_remain(program.box, "bound inference")

    def is_inside(self, box: Matrix, cutoff: float) -> bool:
        """Whether the point is in a box and clearly below the cutoff."""
        if not self.is_on or self.objective + _SLACK * (1 + abs(self.objective)) > cutoff:
            return False
        values = self.values[: len(box)]
        return bool(((box[:, 0] <= values) & (values <= box[:, 1])).all())

    def must_remain(self, box: Matrix | None, step: str) -> None:
        if box is None:
            raise LostPoint(step)
        count = len(box)
        values, slack = self.values[:count], self._slack[:count]
        if ((values + slack < box[:, 0]) | (values - slack > box[:, 1])).any():
            raise LostPoint(step)

    def must_allow(self, bound: float, step: str) -> None:
        if bound > self.objective + _OBJECTIVE_SLACK * (1 + abs(self.objective)):
            raise LostPoint(step)

    def must_satisfy(self, cut: Cut, step: str) -> None:
        columns, coefficients, upper, reason = cut
        if coefficients @ self.values[columns] - np.abs(coefficients) @ self._slack[columns] > upper:
            raise LostPoint(f"{step}, through {reason}")
