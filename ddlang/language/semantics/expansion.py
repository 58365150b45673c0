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
from ddlang.language.semantics.symbols import Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import Key, Members, Value, entry_name, show, spell
from ddlang.model import digits
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem, Relation, Row, Variable

_PARTIAL = (Operator.QUOTIENT, Operator.POWER, Operator.CALL)
_SCALAR: Sequence[Key] = ((),)


class Expander:
    def __init__(self, problem: Problem, variable_name: Callable[[int], str] | None = None) -> None:
        self.problem = problem
        self.evaluator = Evaluator(problem, variable_name or (lambda i: problem.variables[i].name))
        self._constraints = 0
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
        for axis, binder in enumerate(loops.binders):
            if binder.fixed:
                axes.append(evaluator.members(binder.members, {}))
            else:
                # Only a range can depend on an index, so these are whole numbers.
                axes.append(dict.fromkeys(sorted({cast(int, key[axis]) for key in keys})))
        evaluator.repeat(len(keys))
        return Shape(statement.name, tuple(axes), keys, partial, tuple(map(_titles, loops.binders)))

    def param(self, statement: s.Param, symbol: Symbol, shape: Shape, data: Mapping[Key, s.Node]) -> None:
        evaluator = self.evaluator
        scope: Scope = {}
        for key in evaluator.each(statement.loops, shape.keys, scope):
            value = evaluator.value(data[key], scope)
            # An irrational value stays an expression, so that bounds can round it outward.
            evaluator.constant(value, data[key].position, "a param")
            symbol.entries[key] = value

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
        name, integer = statement.name, bool(statement.kind)
        fractional = any(type(m) is Fraction for axis in shape.axes if isinstance(axis, dict) for m in axis)
        scope: Scope = {}
        for key in self.evaluator.each(statement.loops, shape.keys, scope):
            lower = self._bound(bounds[0], scope, -math.inf) if bounds else None
            upper = self._bound(bounds[1], scope, math.inf) if bounds else None
            start = self._start(starts[key], scope) if key in starts else None
            index: Any = tuple([spell(m) if type(m) is Fraction else m for m in key]) if fractional else key
            symbol.entries[key] = graph.variable(len(variables), position)
            variables.append(
                Variable(entry_name(name, key), lower, upper, integer, start, position, name, index)
            )

    def objective(self, statement: s.Objective) -> None:
        self.evaluator.repeat(1)
        self.problem.objective = self.evaluator.expression(statement.value, {})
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
                    rows[-1].starts_range = right is not sides[-1]

    def add_guards(self) -> None:
        """Keep what was typed but is in no row, if it can be undefined."""
        if not self.evaluator.set_aside:
            return
        kept = set(reachable(self.problem.expressions()))
        unused = [node for node in dict.fromkeys(self.evaluator.set_aside) if node not in kept]
        partial: set[Expression] = set()
        for node in reachable(unused):
            if node not in kept and (can_be_undefined(node) or not partial.isdisjoint(node.operands)):
                partial.add(node)
        self.problem.guards += [node for node in unused if node in partial]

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
        if not _is_variable(switch):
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


def _titles(binder: s.Binder) -> tuple[str, ...]:
    index = (binder.name.text,) if binder.name else ()
    return (binder.members.name, *index) if isinstance(binder.members, s.Name) else index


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
