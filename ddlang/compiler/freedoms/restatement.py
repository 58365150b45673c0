"""A relaxation of a problem in other variables, and the means to build one."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ddlang.compiler.freedoms.quadratics import Quadratic
from ddlang.model import digits, exact
from ddlang.model.graph import Expression, Graph, Operator, reachable
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Floats


class Restatement(NamedTuple):
    """Each feasible point of the typed problem has a feasible one here, with the same objective.

    So any bound on this problem holds for the typed one. The converse need not be true: `back` only guesses.
    """

    problem: Problem
    #: Points of the typed problem that may be as good as one of this problem.
    back: Callable[[Floats], Iterable[Floats]]
    #: What was done, in a user's words.
    words: str


def value_with(expression: Expression, point: Floats, index: int, value: float) -> float:
    """At a point with one coordinate replaced. It is NaN where there is none."""
    point = point.copy()
    point[index] = value
    used = [part.payload for part in reachable([expression]) if part.operator is Operator.VARIABLE]
    if not np.isfinite(point[used]).all():
        return math.nan
    try:
        return digits.to_float(exact.evaluate(expression, point.tolist()))
    except exact.Undefined:
        return math.nan


class Copy:
    """A problem's expressions in a new graph, where they can be added to."""

    def __init__(self, typed: Problem) -> None:
        self.typed, self.graph = typed, Graph()

    def number(self, value: Fraction | int) -> Expression:
        """It is exact, however many digits it has."""
        return self.graph.number(value, doubt=0.0)

    def polynomial(self, quadratic: Quadratic) -> Expression:
        graph = self.graph
        return graph.sum(
            [
                functools.reduce(graph.product, map(graph.variable, monomial), self.number(coefficient))
                for monomial, coefficient in quadratic.items()
            ]
        )

    def of(
        self, roots: Iterable[Expression], replaced: Mapping[Expression, Expression] | None = None
    ) -> dict[Expression, Expression]:
        made = dict(replaced or {})
        for part in reachable(roots):
            if part not in made:
                made[part] = self.graph.copy(part, [made[operand] for operand in part.operands])
        return made

    def problem(self, made: Mapping[Expression, Expression]) -> Problem:
        """With these in place of the typed rows' sides, guards and objective."""
        typed = self.typed
        ends = self.of(end for one in typed.variables for end in (one.lower, one.upper) if end)
        return Problem(
            self.graph,
            [
                replace(one, lower=one.lower and ends[one.lower], upper=one.upper and ends[one.upper])
                for one in typed.variables
            ],
            [replace(row, left=made[row.left], right=made[row.right]) for row in typed.rows],
            typed.objective and made[typed.objective],
            maximize=typed.maximize,
            guards=[made[guard] for guard in typed.guards],
            registry=typed.registry,
        )
