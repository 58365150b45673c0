"""Straight lines through given points: `interp`, and the value at each place of a variable's list."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from ddlang.errors import ModelError, Position
from ddlang.functions import catalog
from ddlang.functions.facts import Function
from ddlang.language.semantics.arithmetic import Arithmetic
from ddlang.language.semantics.comparisons import difference
from ddlang.language.symbol import Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import Rational, Value, entry_name, show
from ddlang.model import digits
from ddlang.model.graph import Alias, Expression, Operator
from ddlang.model.problem import Problem

if TYPE_CHECKING:
    from ddlang.language.semantics.evaluator import Evaluator, Scope


def built_in(name: str) -> Function:
    return catalog.standard_functions()[name]


def mark_threshold(problem: Problem, node: Expression, number: Value) -> None:
    """Let a variable be exactly a decimal, such as 0.1, at which something changes."""
    if node.operator is Operator.VARIABLE and isinstance(number, Fraction) and problem.variables:
        nearest = digits.to_float(number)
        if abs(nearest) < 1e300 and Fraction(repr(nearest)) == number:
            problem.variables[node.payload].thresholds |= {nearest}


class Catalogue(NamedTuple):
    """The values that a variable may take, in rising order, and the place of the one that it has."""

    values: Sequence[Rational]
    place: Value


def value_at_place(
    arithmetic: Arithmetic, place: Value, values: Sequence[Value], position: Position
) -> Value:
    """The place counts from 1. Where the values rise, so does each term, and its ranges are exact."""
    minus = partial(arithmetic.subtract, position=position)
    terms: list[Value] = [values[0]] if values[0] else []
    rises = [minus(high, low) for low, high in pairwise(values)]
    starts = [k for k, rise in enumerate(rises) if not k or rise != rises[k - 1]]
    # One term for each run of equal rises: the number of its steps that the place has climbed.
    for start, end in pairwise([*starts, len(rises)]):
        steps = minus(place, start + 1)
        if start:
            steps = arithmetic.call(built_in("relu"), [steps], position)
        if end < len(rises):
            left = arithmetic.call(built_in("relu"), [minus(end - start, steps)], position)
            steps = minus(end - start, left)
        terms.append(arithmetic.multiply(rises[start], steps, position))
    return arithmetic.add(terms, position)


class _Table(NamedTuple):
    """In rising order of x. `marks` has each x as a number that can be compared."""

    xs: list[Value]
    ys: list[Value]
    marks: list[Any]
    slopes: list[Value]


class Interpolation:
    def __init__(self, evaluator: Evaluator, problem: Problem) -> None:
        self._evaluator, self._arithmetic, self._problem = evaluator, evaluator.arithmetic, problem
        self._tables: dict[tuple[Symbol, Symbol], _Table] = {}

    def value(self, call: s.Call, scope: Scope) -> Value:
        argument, *names = call.arguments
        across, up = (name.symbol for name in names if isinstance(name, s.Name) and name.symbol)
        if (across, up) not in self._tables:
            self._tables[across, up] = self._table(across, up, call.position)
        table, position = self._tables[across, up], call.position
        x = self._evaluator.value(argument, scope)
        node = self._arithmetic.expression(x, argument.position)
        first, last = (show(digits.to_float(mark)) for mark in (table.marks[0], table.marks[-1]))
        alias = Alias("interp", f"the table {across.name}, which runs from {first} to {last}")
        if node.is_constant:
            mark = self._evaluator.constant(x, argument.position, "interp")
            if difference(mark, table.marks[0]) >= 0 >= difference(mark, table.marks[-1]):
                k = bisect_left(table.marks, 0, 1, len(table.slopes), key=lambda m: difference(m, mark)) - 1
                return self._arithmetic.add(self._line(table, k, x, position), position)
            if not self._arithmetic.gate:
                message = f"{show(digits.to_float(mark))} is outside {alias.domain}"
                raise ModelError(message, argument.position, "Extend the table.")
        for low, high in ((table.xs[0], x), (x, table.xs[-1])):
            guard = self._arithmetic.call(
                built_in("sqrt"), [self._arithmetic.subtract(high, low, position)], position
            )
            guard.alias = alias
            self._evaluator.set_aside.append(guard)
        for end in (table.xs[0], table.xs[-1]):
            mark_threshold(self._problem, node, end)
        return self._with_kinks(table, x, position)

    def _with_kinks(self, table: _Table, x: Value, position: Position) -> Expression:
        """The first line, and a change of slope at each point. A convex table gives a convex sum."""
        arithmetic, terms = self._arithmetic, self._line(table, 0, x, position)
        for corner, (before, after) in zip(table.xs[1:], pairwise(table.slopes), strict=False):
            if (change := self._arithmetic.subtract(after, before, position)) != 0:
                beyond = arithmetic.call(
                    built_in("relu"), [self._arithmetic.subtract(x, corner, position)], position
                )
                terms.append(arithmetic.multiply(change, beyond, position))
        value = arithmetic.expression(arithmetic.add(terms, position), position)
        self._problem.hulls[value] = tuple(arithmetic.expression(y, position) for y in table.ys)
        return value

    def _line(self, table: _Table, k: int, x: Value, position: Position) -> list[Value]:
        run = self._arithmetic.subtract(x, table.xs[k], position)
        return [table.ys[k], self._arithmetic.multiply(table.slopes[k], run, position)]

    def _table(self, across: Symbol, up: Symbol, position: Position) -> _Table:
        if across.entries.keys() != up.entries.keys():
            hint = "Declare both over the same set."
            raise ModelError(f"{across.name} and {up.name} have different indices", position, hint)
        if len(keys := list(across.entries)) < 2:
            raise ModelError(f"interp needs two points, but {across.name} has {len(keys)}", position)
        for symbol in (across, up):
            for key, entry in symbol.entries.items():
                if isinstance(entry, str | float):
                    message = (
                        f"interp needs finite numbers, but {entry_name(symbol.name, key)} is {show(entry)}"
                    )
                    raise ModelError(message, position)
        marks = {key: self._evaluator.constant(across.entries[key], position, "interp") for key in keys}
        is_rising = difference(marks[keys[-1]], marks[keys[0]]) > 0
        for before, after in pairwise(keys):
            if difference(marks[after], marks[before]) * (1 if is_rising else -1) <= 0:
                shown = [
                    f"{entry_name(across.name, k)} is {show(digits.to_float(marks[k]))}"
                    for k in (before, after)
                ]
                message = f"{across.name} must rise or fall throughout, but {shown[0]} and {shown[1]}"
                raise ModelError(
                    message, position, "Sort the table. For a jump, write `a if condition else b`."
                )
        keys = keys if is_rising else keys[::-1]
        xs, ys = ([symbol.entries[key] for key in keys] for symbol in (across, up))
        slopes = [
            self._arithmetic.divide(
                self._arithmetic.subtract(y1, y0, position),
                self._arithmetic.subtract(x1, x0, position),
                position,
            )
            for (x0, x1), (y0, y1) in zip(pairwise(xs), pairwise(ys), strict=True)
        ]
        return _Table(xs, ys, [marks[key] for key in keys], slopes)
