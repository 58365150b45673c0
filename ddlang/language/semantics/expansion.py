"""Expands each resolved statement into entries, variables and rows of the problem."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from ddlang.errors import ModelError, ModelWarning
from ddlang.language import limits
from ddlang.language.data.shapes import Shape
from ddlang.language.semantics.evaluator import Evaluator, Scope
from ddlang.language.semantics.piecewise import Catalogue, value_at_place
from ddlang.language.semantics.recurrences import Formula
from ddlang.language.semantics.rows import Rows
from ddlang.language.semantics.sets import headings_of
from ddlang.language.semantics.tabulation import LONG_TABLE, with_tables
from ddlang.language.symbol import Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import (
    Elements,
    Key,
    Members,
    Rational,
    Value,
    count,
    entry_name,
    show,
    show_set,
    spell,
    width_of,
)
from ddlang.model import digits
from ddlang.model.disjunctions import is_empty, restrict
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Interval, Listed, Problem, Variable
from ddlang.model.solution import NotListed, completed, place_of
from ddlang.model.tables import MOST_PARAMETERS

_PARTIAL = (Operator.QUOTIENT, Operator.POWER, Operator.CALL)
_SCALAR: Sequence[Key] = ((),)
#: The steps that each value of a variable's list costs.
_LISTED_STEPS = 8


class Expander:
    def __init__(self, problem: Problem, variable_name: Callable[[int], str] | None = None) -> None:
        self.problem = problem
        self.evaluator = Evaluator(problem, variable_name)
        self._rows = Rows(self.evaluator, problem)
        self._constraints = self._longest_param = 0
        #: Whether the objective may keep its long sums as tables.
        self.keeps_tables = False
        self._guards: list[Expression] = []
        self._entries = 0
        #: The intervals that have been warned of.
        self._crossed: set[s.Interval] = set()

    def shape(self, statement: s.Statement, *, partial: bool = False) -> Shape:
        evaluator, loops = self.evaluator, statement.loops
        evaluator.repeat(1)
        if loops is None:
            return Shape(statement.name, (), _SCALAR, partial)
        keys = evaluator.keys(loops, {})
        self._entries += len(keys)
        if self._entries > limits.ALL_ENTRIES:
            what = "the model's params, lets, variables and rows have too many entries together"
            raise limits.too_large(what, limits.ALL_ENTRIES, loops.position)
        axes: list[Members] = []
        tuples: dict[int, Elements] = {}
        titles: list[tuple[str, ...]] = []
        for binder in loops.binders:
            start, width = len(axes), max(binder.width, 1)
            members: Elements
            if binder.fixed:
                members = evaluator.sets.members(binder.members, {})
            else:
                found = dict.fromkeys(key[start : start + width] if width > 1 else key[start] for key in keys)
                is_rising = isinstance(binder.members, s.Range) and not binder.members.step
                members = dict.fromkeys(sorted(found)) if is_rising else found
            axes += axes_of(members, width)
            tuples |= {start: members} if width > 1 else {}
            titles += _titles(binder)
        evaluator.repeat(len(keys))
        return Shape(statement.name, tuple(axes), keys, partial, tuple(titles), tuples)

    def param(self, shape: Shape, data: Mapping[Key, s.Node]) -> Formula:
        evaluator = self.evaluator
        self._longest_param = max(self._longest_param, len(shape.keys) * self.keeps_tables)

        def entry(key: Key, scope: Scope) -> Value:
            # An irrational value stays an expression, so that bounds can round it outward.
            if isinstance(value := evaluator.value(node := data[key], scope), Expression):
                evaluator.constant(value, node.position, "a param")
            return value

        return entry

    def let(self, statement: s.Let) -> Formula:
        evaluator = self.evaluator

        def entry(_: Key, scope: Scope) -> Value:
            if isinstance(value := evaluator.value(statement.value, scope), Expression):
                evaluator.set_aside.append(value)
            return value

        return entry

    def fill(self, statement: s.Statement, symbol: Symbol, shape: Shape, formula: Formula) -> None:
        scope: Scope = {}
        for key in self.evaluator.each(statement.loops, shape.keys, scope):
            symbol.entries[key] = formula(key, scope)

    def indexed_set(
        self, statement: s.SetStatement, symbol: Symbol, shape: Shape, data: Mapping[Key, s.Node]
    ) -> None:
        scope: Scope = {}
        for key in self.evaluator.each(statement.loops, shape.keys, scope):
            members = symbol.sets[key] = self.evaluator.sets.members(data[key], scope)
            width = next(map(width_of, members), symbol.width)
            if symbol.width not in (0, width):
                name = entry_name(symbol.name, key)
                message = f"the members of {name} have {count(width, 'part')}, and others have {symbol.width}"
                raise ModelError(message, data[key].position, "Give all the same number of parts.")
            symbol.width = width

    def var(self, statement: s.Var, symbol: Symbol, shape: Shape, starts: Mapping[Key, s.Node]) -> None:
        variables, graph, position = self.problem.variables, self.problem.graph, statement.position
        if len(variables) + len(shape.keys) > limits.ENTRIES:
            raise limits.too_large("the model has too many variables", limits.ENTRIES, position)
        domain = statement.domain
        if statement.kind == "binary":
            domain = [s.Interval(position, s.Literal(position, 0), s.Literal(position, 1))]
        intervals = [piece for piece in domain if isinstance(piece, s.Interval)]
        sets = [piece for piece in domain if not isinstance(piece, s.Interval)]
        name, integer, arithmetic = statement.name, bool(statement.kind), self.evaluator.arithmetic
        fractional = any(type(m) is Fraction for axis in shape.axes if isinstance(axis, dict) for m in axis)
        scope: Scope = {}
        for key in self.evaluator.each(statement.loops, shape.keys, scope):
            index: Any = tuple([spell(m) if type(m) is Fraction else m for m in key]) if fractional else key
            variable = Variable(entry_name(name, key), None, None, integer, None, position, name, index)
            if intervals:
                variable.lower = self._bound(intervals[0].lower, scope, -math.inf)
                variable.upper = self._bound(intervals[0].upper, scope, math.inf)
            variable.start = self._start(starts[key], scope) if key in starts else None
            values = self._take_list(variable, sets, scope, starts.get(key)) if sets and not intervals else ()
            symbol.entries[key] = node = graph.variable(len(variables), position)
            variables.append(variable)
            if intervals and len(domain) > 1:
                self._take_union(node.payload, intervals, sets, scope)
            if variable.listed:
                symbol.entries[key] = value_at_place(arithmetic, node, values, position)
            if values:
                place = node if variable.listed else arithmetic.subtract(node, values[0] - 1, position)
                self.evaluator.catalogues[symbol.entries[key]] = Catalogue(values, place)

    def _take_union(self, index: int, intervals: list[s.Interval], sets: list[s.Node], scope: Scope) -> None:
        problem, expression = self.problem, self.evaluator.arithmetic.expression
        points = [expression(value, sets[0].position) for value in self._numbers(sets, scope)]
        pieces = [Interval(point, point) for point in points]
        for one in intervals:
            pieces.append(
                Interval(self._bound(one.lower, scope, -math.inf), self._bound(one.upper, scope, math.inf))
            )
            if is_empty(pieces[-1]) and one not in self._crossed:
                self._crossed.add(one)
                message = (
                    f"this interval is empty for {problem.variables[index].name}, as its ends are crossed"
                )
                problem.warnings.append(ModelWarning(message, one.position, "Only its other values remain."))
        restrict(problem, index, pieces)
        if max(len(problem.variables), len(problem.rows)) > limits.ENTRIES:
            raise limits.too_large(
                "the model has too many variables and intervals", limits.ENTRIES, intervals[0].position
            )

    def _numbers(self, sets: list[s.Node], scope: Scope) -> set[Rational]:
        numbers: set[Rational] = set()
        for node in sets:
            members = self.evaluator.sets.members(node, scope)
            self.evaluator.spend(_LISTED_STEPS * len(members), node.position)
            if texts := [member for member in members if isinstance(member, str)]:
                hint = "Between braces, a word is a name. For a param's values, write `{size[k] for k in S}`."
                raise ModelError(
                    f"a variable's values must be numbers, not {show(texts[0])}", node.position, hint
                )
            numbers.update(members)
        return numbers

    def _take_list(
        self, variable: Variable, sets: list[s.Node], scope: Scope, start: s.Node | None
    ) -> Sequence[Rational]:
        """The sorted values. The variable becomes a place among them, unless plain bounds say the same."""
        node, values = sets[0], tuple(sorted(self._numbers(sets, scope)))
        if not values:
            raise ModelError(
                f"{variable.name} has no value to choose from", node.position, "The set is empty."
            )
        listed = Listed(variable.name, values)
        try:
            place = None if variable.start is None else place_of(listed, variable.start)
        except NotListed:
            message = f"{variable.name} starts at {variable.start!r}, which is not one of its values"
            raise ModelError(message, (start or node).position, f"They are {show_set(values)}.") from None
        ends = values[0], values[-1]
        variable.integer = all(type(value) is int for value in values)
        if len(values) > 1 and not (variable.integer and ends[1] - ends[0] < len(values)):
            variable.name, variable.listed, variable.integer = f"place of {variable.name}", listed, True
            variable.start, ends = place and float(place), (1, len(values))
        variable.lower, variable.upper = (
            self.evaluator.arithmetic.expression(e, node.position) for e in ends
        )
        return values

    def objective(self, statement: s.Objective) -> None:
        self.evaluator.repeat(1)
        problem, evaluator, place = self.problem, self.evaluator, len(self.evaluator.set_aside)

        def expand() -> None:
            """The guards end up as if it had been expanded in its place, since a certificate lists them."""
            later, evaluator.set_aside = evaluator.set_aside[place:], evaluator.set_aside[:place]
            with limits.room_to_read():
                evaluator.repeat(1)
                problem.objective = evaluator.expression(statement.value, {})
                evaluator.set_aside += later
                self.add_guards()

        is_long = self._longest_param >= LONG_TABLE and 0 < len(problem.variables) <= MOST_PARAMETERS
        problem.objective = with_tables(statement.value, self.evaluator, problem) if is_long else None
        problem.expansion = expand if problem.objective else None
        problem.objective = problem.objective or self.evaluator.expression(statement.value, {})
        self.problem.objective_name = statement.name or "objective"
        self.problem.maximize = statement.maximize

    def constraint(self, statement: s.Constraint) -> None:
        self._constraints += 1
        keys, body = self.shape(statement).keys, statement.body
        each = len(body.relations) if isinstance(body, s.Comparison) else 1
        if len(self.problem.rows) + len(keys) * each > limits.ENTRIES:
            raise limits.too_large("the model has too many rows", limits.ENTRIES, statement.position)
        label = statement.name or f"row {self._constraints}"
        scope: Scope = {}
        for key in self.evaluator.each(statement.loops, keys, scope):
            self._rows.add(statement, entry_name(label, key), key, scope)

    def start_helpers(self) -> None:
        """A point of start values is tried as it is only if the helpers have theirs."""
        variables = self.problem.variables
        if any(one.is_helper for one in variables) and all(
            v.is_helper or v.start is not None for v in variables
        ):
            point = completed(self.problem, [variable.start or 0.0 for variable in variables])
            for variable, x in zip(variables, point, strict=True):
                variable.start = x

    def add_guards(self) -> None:
        """Keep what was typed but is in no row, if it can be undefined."""
        if not self.evaluator.set_aside:
            return
        del self.problem.guards[len(self.problem.guards) - len(self._guards) :]
        kept = set(self.problem.nodes())
        unused = [node for node in dict.fromkeys(self.evaluator.set_aside) if node not in kept]
        partial: set[Expression] = set()
        for node in reachable(unused):
            can_fail = can_be_undefined(node) and node not in self.evaluator.arithmetic.never_failing
            if node not in kept and (can_fail or not partial.isdisjoint(node.operands)):
                partial.add(node)
        self._guards = [node for node in unused if node in partial]
        self.problem.guards += self._guards

    def _bound(self, node: s.Node, scope: Scope, absent: float) -> Expression | None:
        value = self.evaluator.value(node, scope)
        if isinstance(value, float):
            if value == absent:
                return None
            side = "a lower" if absent < 0 else "an upper"
            raise ModelError(
                f"{side} bound cannot be {value}", node.position, f"For no bound, write {absent}."
            )
        self.evaluator.constant(value, node.position, "a bound")
        return self.evaluator.arithmetic.expression(value, node.position)

    def _start(self, node: s.Node, scope: Scope) -> float:
        value = self.evaluator.constant(self.evaluator.value(node, scope), node.position, "a start value")
        if isinstance(value, str) or not math.isfinite(start := digits.to_float(value)):
            shown = show(value if isinstance(value, str) else start)
            raise ModelError(f"a start value must be a finite number, not {shown}", node.position)
        return start


def axes_of(members: Elements, width: int) -> tuple[Members, ...]:
    """What each part of a member can be."""
    if width == 1:
        return (members,)
    return tuple(dict.fromkeys([member[part] for member in members]) for part in range(width))


def _titles(binder: s.Binder) -> list[tuple[str, ...]]:
    """For each part of the members, what the heading of its column may be."""
    width, names = max(binder.width, 1), [name.text for name in binder.names]
    named = [binder.members.name] if isinstance(binder.members, s.Name) and width == 1 else []
    headings = headings_of(binder.members) if width > 1 else ()
    # A heading that the set was loaded from leaves no doubt, so the index's name must not compete with it.
    return [
        (headings[part],)
        if headings and headings[part]
        else (*named, *names[part : part + 1] * (len(names) == width))
        for part in range(width)
    ]


def can_be_undefined(node: Expression) -> bool:
    """Whether the operation may have no value, though its operands have."""
    if node.operator not in _PARTIAL:
        return False
    last = node.operands[-1]
    if node.operator is Operator.CALL or last.operator is not Operator.NUMBER:
        return True
    if node.operator is Operator.QUOTIENT:
        return not last.payload.numerator
    return bool(last.payload.numerator < 0 or last.payload.denominator != 1)
