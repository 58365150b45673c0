"""Expands each resolved statement into entries, variables and rows of the problem."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, cast

from ddlang.errors import ModelError, Position
from ddlang.language import limits
from ddlang.language.data.shapes import Shape
from ddlang.language.semantics.evaluator import Evaluator, Scope
from ddlang.language.semantics.piecewise import Catalogue, value_at_place
from ddlang.language.semantics.sets import headings_of
from ddlang.language.semantics.tabulation import LONG_TABLE, with_tables
from ddlang.language.symbol import Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import Elements, Key, Members, Rational, Value, entry_name, show, show_set, spell
from ddlang.model import digits
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Listed, Problem, Relation, Row, Variable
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
        self._constraints = self._longest_param = 0
        #: Whether the objective may keep its long sums as tables.
        self.keeps_tables = False
        self._guards: list[Expression] = []
        self._entries = 0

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
                members = dict.fromkeys(sorted(found)) if isinstance(binder.members, s.Range) else found
            axes += axes_of(members, width)
            tuples |= {start: members} if width > 1 else {}
            titles += _titles(binder)
        evaluator.repeat(len(keys))
        return Shape(statement.name, tuple(axes), keys, partial, tuple(titles), tuples)

    def param(self, statement: s.Param, symbol: Symbol, shape: Shape, data: Mapping[Key, s.Node]) -> None:
        evaluator = self.evaluator
        scope: Scope = {}
        for key in evaluator.each(statement.loops, shape.keys, scope):
            value = evaluator.value(data[key], scope)
            # An irrational value stays an expression, so that bounds can round it outward.
            evaluator.constant(value, data[key].position, "a param")
            symbol.entries[key] = value
        self._longest_param = max(self._longest_param, len(shape.keys) * self.keeps_tables)

    def let(self, statement: s.Let, symbol: Symbol, shape: Shape) -> None:
        self.problem.lets[statement.name] = symbol.entries
        scope: Scope = {}
        for key in self.evaluator.each(statement.loops, shape.keys, scope):
            value = symbol.entries[key] = self.evaluator.value(statement.value, scope)
            if isinstance(value, Expression):
                self.evaluator.set_aside.append(value)

    def var(self, statement: s.Var, symbol: Symbol, shape: Shape, starts: Mapping[Key, s.Node]) -> None:
        variables, graph, position = self.problem.variables, self.problem.graph, statement.position
        if len(variables) + len(shape.keys) > limits.ENTRIES:
            raise limits.too_large("the model has too many variables", limits.ENTRIES, position)
        bounds = statement.bounds
        if statement.kind == "binary":
            bounds = (s.Literal(position, 0), s.Literal(position, 1))
        name, integer, arithmetic = statement.name, bool(statement.kind), self.evaluator.arithmetic
        fractional = any(type(m) is Fraction for axis in shape.axes if isinstance(axis, dict) for m in axis)
        scope: Scope = {}
        for key in self.evaluator.each(statement.loops, shape.keys, scope):
            index: Any = tuple([spell(m) if type(m) is Fraction else m for m in key]) if fractional else key
            variable = Variable(entry_name(name, key), None, None, integer, None, position, name, index)
            if bounds:
                variable.lower = self._bound(bounds[0], scope, -math.inf)
                variable.upper = self._bound(bounds[1], scope, math.inf)
            variable.start = self._start(starts[key], scope) if key in starts else None
            values = (
                self._take_list(variable, statement.values, scope, starts.get(key))
                if statement.values
                else ()
            )
            symbol.entries[key] = node = graph.variable(len(variables), position)
            variables.append(variable)
            if variable.listed:
                symbol.entries[key] = value_at_place(arithmetic, node, values, position)
            if values:
                place = node if variable.listed else arithmetic.subtract(node, values[0] - 1, position)
                self.evaluator.catalogues[symbol.entries[key]] = Catalogue(values, place)

    def _take_list(
        self, variable: Variable, node: s.Node, scope: Scope, start: s.Node | None
    ) -> Sequence[Rational]:
        """The sorted values. The variable becomes a place among them, unless plain bounds say the same."""
        members = self.evaluator.sets.members(node, scope)
        self.evaluator.spend(_LISTED_STEPS * len(members), node.position)
        if not members:
            raise ModelError(
                f"{variable.name} has no value to choose from", node.position, "The set is empty."
            )
        if texts := [member for member in members if isinstance(member, str)]:
            hint = "Between braces, a word is a name. For a param's values, write `{size[k] for k in S}`."
            raise ModelError(
                f"a variable's values must be numbers, not {show(texts[0])}", node.position, hint
            )
        listed = Listed(variable.name, values := tuple(sorted(members)))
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
        rows, comparison = self.problem.rows, statement.comparison
        keys = self.shape(statement).keys
        if len(rows) + len(keys) * len(comparison.relations) > limits.ENTRIES:
            raise limits.too_large("the model has too many rows", limits.ENTRIES, statement.position)
        label = statement.name or f"row {self._constraints}"
        scope: Scope = {}
        for key in self.evaluator.each(statement.loops, keys, scope):
            name = entry_name(label, key)
            indicator = self._indicator(statement.indicator, scope) if statement.indicator else None
            sides = [(self.evaluator.value(side, scope), side.position) for side in comparison.sides]
            for (left, right), sign in zip(pairwise(sides), comparison.relations, strict=True):
                relation = cast(Relation, sign.text)
                if not self._always_holds(left[0], relation, right[0]):
                    first, second = (self.evaluator.arithmetic.expression(*side) for side in (left, right))
                    rows.append(Row(name, first, relation, second, statement.position, indicator))
                    rows[-1].starts_range, rows[-1].key = right is not sides[-1], key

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

    def _always_holds(self, left: Value, relation: Relation, right: Value) -> bool:
        """For `x <= inf` and its like. The finite side must still be defined."""
        low, high = (left, right) if relation == "<=" else (right, left)
        if relation == "==" or isinstance(low, str) or isinstance(high, str):
            return False
        if not ((type(low) is float and low < 0) or (type(high) is float and high > 0)):
            return False
        self.evaluator.set_aside += [side for side in (low, high) if isinstance(side, Expression)]
        return True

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

    def _indicator(self, test: s.Comparison, scope: Scope) -> tuple[int, int]:
        hint = "Write `b == 1 => ...` or `b == 0 => ...`, where b is declared `binary`."
        sides = [(self.evaluator.value(side, scope), side.position) for side in test.sides]
        (switch, position), (setting, place) = sides if _is_variable(sides[0][0]) else sides[::-1]
        if not _is_variable(switch) or self.problem.variables[cast(Expression, switch).payload].is_helper:
            raise ModelError("`=>` must follow a test of one binary variable", test.position, hint)
        index = cast(Expression, switch).payload
        variable = self.problem.variables[index]
        if not self._is_binary(variable, position):
            raise ModelError(f"{variable.name} is not binary, so it cannot switch a row", position, hint)
        state: Any = self.evaluator.constant(setting, place, "the value that switches a row")
        if state not in (0, 1):
            raise ModelError(f"{variable.name} can only be compared with 0 or 1", place, hint)
        return index, int(state)

    def _is_binary(self, variable: Variable, position: Position) -> bool:
        if not (variable.integer and variable.lower and variable.upper):
            return False
        constant = self.evaluator.arithmetic.constant
        return bool(constant(variable.lower, position) > -1 and constant(variable.upper, position) < 2)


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


def _is_variable(value: Value) -> bool:
    return isinstance(value, Expression) and value.operator is Operator.VARIABLE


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
