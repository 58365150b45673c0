"""What .lp and .mps files share: variables that exist once they are named, and rows of plain terms."""

from __future__ import annotations

import math
import re
from fractions import Fraction
from typing import TypeAlias

from ddlang.errors import ModelError, ModelWarning, Position, Source
from ddlang.formats.building import Builder, decimal, quoted
from ddlang.formats.special_sets import SpecialSet, add_special_sets
from ddlang.language import limits
from ddlang.language.data.decoding import encoding_warnings
from ddlang.model.disjunctions import make_semicontinuous
from ddlang.model.graph import Expression
from ddlang.model.problem import Problem, Relation, Row, Variable

#: A constant, or an infinite float.
Limit: TypeAlias = Expression | float

#: Both formats write infinity as a number of at least this size.
_INFINITE = 10**20
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE | re.ASCII)


class Matrix(Builder):
    """A problem in the making. Its errors are at `position`."""

    def __init__(self, source: Source) -> None:
        if sum(map(source.text.count, "+-*\n")) > limits.OPERATORS:
            start = Position(source, 1, 1)
            raise limits.too_large("this file has too many operators and lines", limits.OPERATORS, start)
        self.problem = Problem(warnings=list(encoding_warnings(source)))
        super().__init__(self.problem.graph)
        self.columns: dict[str, Expression] = {}
        self.special_sets: list[SpecialSet] = []
        #: The variables that may be 0 as well as within their bounds.
        self.semicontinuous: set[str] = set()
        self._zero = self.number(0)
        self._has_lower: set[str] = set()

    def warn(self, message: str, position: Position | None, hint: str) -> None:
        self.problem.warnings.append(ModelWarning(message, position, hint))

    def column(self, name: str) -> Expression:
        """A new variable is at least 0."""
        if name not in self.columns:
            if len(self.columns) >= limits.ENTRIES:
                raise limits.too_large("there are too many variables", limits.ENTRIES, self.position)
            self.columns[name] = self.graph.variable(len(self.columns), self.position)
            self.problem.variables.append(Variable(name, self._zero, position=self.position))
        return self.columns[name]

    def variable(self, name: str) -> Variable:
        index: int = self.column(name).payload
        return self.problem.variables[index]

    def value(self, text: str) -> Fraction:
        try:
            return decimal(text)
        except ValueError as fault:
            raise self.error(str(fault)) from None

    def limit(self, text: str) -> Limit:
        """A bound or a right side."""
        return float(text) if _INFINITY.fullmatch(text) else self.side(self.value(text))

    def side(self, value: Fraction) -> Limit:
        return self.number(value) if abs(value) < _INFINITE else math.inf if value > 0 else -math.inf

    def term(self, coefficient: Fraction, *names: str) -> Expression:
        """Of one variable or two."""
        limits.require_room(self.graph, self.position)
        first, last = self.column(names[0]), self.column(names[-1])
        if len(names) > 1:
            first = self.power(first, self.number(2)) if first is last else self.product(first, last)
        return self.scaled(coefficient, first)

    def bound(self, name: str, relation: Relation, limit: Limit) -> None:
        variable, end = self.variable(name), self._finite(relation, limit)
        if relation != "<=":
            variable.lower = end
            self._has_lower.add(name)
        if relation != ">=":
            variable.upper = end

    def negative_by_upper_bound(self) -> list[Variable]:
        """The variables that have an upper bound below 0, and were given no lower one."""
        return [v for v in self.without_lower_bound() if v.upper and v.upper.payload < 0]

    def without_lower_bound(self) -> list[Variable]:
        return [variable for variable in self.problem.variables if variable.name not in self._has_lower]

    def add_row(
        self,
        name: str,
        body: Expression,
        relation: Relation,
        limit: Limit,
        indicator: tuple[int, int] | None = None,
    ) -> None:
        if len(self.problem.rows) >= limits.ENTRIES:
            raise limits.too_large("there are too many rows", limits.ENTRIES, self.position)
        if side := self._finite(relation, limit):
            self.problem.rows.append(Row(name, body, relation, side, self.position, indicator))

    def _finite(self, relation: Relation, limit: Limit) -> Expression | None:
        if isinstance(limit, Expression):
            return limit
        if relation != ("<=" if limit > 0 else ">="):
            raise self.error(f"no value is {relation} {limit:+}", "A size of 1e20 or more means infinity.")
        return None

    def indicator(self, name: str, value: str) -> tuple[int, int]:
        if self.value(value) not in (0, 1):
            raise self.error(f"an indicator is compared with 0 or 1, and not with {quoted(value)}")
        return self.column(name).payload, int(self.value(value))

    def add_member(self, name: str, weight: str) -> None:
        """To the last special ordered set."""
        if not self.special_sets:
            raise self.error("expected S1 or S2 to start a set")
        weights = self.special_sets[-1].weights
        if self.column(name) in weights:
            raise self.error(f"{quoted(name)} is in this set twice")
        weights[self.column(name)] = self.value(weight)

    def finish(self) -> Problem:
        problem = self.problem
        if not problem.variables:
            raise self.error("this model has no variables")
        for row in problem.rows:
            if row.indicator and not _is_binary(switch := problem.variables[row.indicator[0]]):
                raise ModelError(f"the indicator {quoted(switch.name)} is not binary", row.position)
        add_special_sets(problem, self, self.special_sets)
        for index in sorted(self.columns[name].payload for name in self.semicontinuous):
            make_semicontinuous(problem, index)
        return problem


def _is_binary(variable: Variable) -> bool:
    return variable.integer and all(end and 0 <= end.payload <= 1 for end in (variable.lower, variable.upper))
