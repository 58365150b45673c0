"""A model along a curve: whether it stays feasible in the end, while its objective improves without limit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

from ddlang.compiler.analysis.asymptotics import Along, Asymptotics, as_growth, settled
from ddlang.compiler.calculus.growth import (
    Growth,
    between,
)
from ddlang.compiler.ir.scalars import ends, float_above, float_below
from ddlang.compiler.presolve.elimination import Definition
from ddlang.model import enclosure
from ddlang.model.check import PointCheck
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem

INF = math.inf


class Curve(Asymptotics):
    """`moves` has the variables that leave `anchor`, and `pins` the expressions that are steered instead.

    Each of the `definitions` keeps its row by moving its variable, where the row has anything that moves.
    """

    def __init__(
        self,
        problem: Problem,
        definitions: Sequence[Definition],
        anchor: Sequence[float],
        moves: Mapping[int, Along],
        pins: Mapping[Expression, Growth] | None = None,
    ) -> None:
        super().__init__(pins, any(problem.variables[k].integer for k in moves))
        self._problem = problem
        self._point: dict[int, Along] = {k: Fraction(x) for k, x in enumerate(anchor)} | dict(moves)
        self._kept_rows: set[int] = set()
        self._moved = set(moves)
        #: What is missing could not be bounded.
        self.values: dict[Expression, Along] = {}
        for definition in definitions:
            self._define(definition, anchor)
        self.evaluate(problem.expressions(), self.values, self._point)

    def _define(self, definition: Definition, anchor: Sequence[float]) -> None:
        number, index = definition.row.row, definition.variable.payload
        assert number is not None
        row, own = self._problem.rows[number], dict(self.values)
        order = reachable([row.left, row.right])
        if self._moved.isdisjoint(n.payload for n in order if n.operator is Operator.VARIABLE):
            return
        self._point[index] = Fraction(anchor[index])
        self.evaluate(order, own, self._point)
        least, most = ends(definition.row.body.terms[definition.variable])
        factor = Growth.of(least) if least == most else between(float_below(least), float_above(most))
        try:
            residual = as_growth(own[row.left]) - as_growth(own[row.right])
            self._point[index] = settled(Growth.of(Fraction(anchor[index])) - residual * factor.reciprocal())
        except (KeyError, ArithmeticError):
            return
        self._kept_rows.add(number)
        self._moved.add(index)

    def is_endless(self, at_anchor: PointCheck, free_of_bounds: int | None = None) -> bool:
        """A row that stays as it is at the anchor holds as well as it does there."""
        problem, values = self._problem, self.values
        if problem.objective is None or not all(root in values for root in problem.expressions()):
            return False
        objective = as_growth(values[problem.objective])
        if (-objective if problem.maximize else objective).ends[1].limit > -INF:
            return False
        for number, (row, found) in enumerate(zip(problem.rows, at_anchor.rows, strict=True)):
            if number not in self._kept_rows and found.largest < INF:
                difference = _difference(values[row.left], values[row.right])
                is_same = (
                    not isinstance(difference, Growth) and enclosure.to_float(difference) == found.residual
                )
                if not (
                    (is_same and not (found.miss and at_anchor.is_coarse)) or _holds(difference, row.relation)
                ):
                    return False
        for index in self._moved - {free_of_bounds}:
            variable = problem.variables[index]
            x = values.get(problem.graph.variable(index), self._point[index])
            for bound, relation in ((variable.lower, ">="), (variable.upper, "<=")):
                if bound and not _holds(
                    _difference(x, enclosure.enclose(reachable([bound]), [], [])[0][bound]), relation
                ):
                    return False
        return True


def _difference(left: Along, right: Along) -> Along:
    if isinstance(left, Growth) or isinstance(right, Growth):
        return settled(as_growth(left) - as_growth(right))
    return enclosure.subtract(left, right)


def _holds(difference: Along, relation: str) -> bool:
    low, high = as_growth(difference).ends
    return (relation == "<=" or low.factor >= 0) and (relation == ">=" or high.factor <= 0)
