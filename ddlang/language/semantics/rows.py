"""Turns a row, with its `and`, `or`, `not` and `=>`, into limits that binaries switch on."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias, cast

from ddlang.errors import ModelError, Position
from ddlang.language import limits
from ddlang.language.semantics.choices import varies
from ddlang.language.semantics.evaluator import Evaluator, Scope
from ddlang.language.syntax import tree as s
from ddlang.language.values import Key, Value
from ddlang.model.disjunctions import add_disjunction, opposite, switch_of, truth_of
from ddlang.model.graph import Expression, Operator
from ddlang.model.problem import Problem, Relation, Row, Switch


class _Limit(NamedTuple):
    left: Expression
    relation: Relation
    right: Expression
    starts_range: bool = False


class _Literal(NamedTuple):
    switch: Switch


class _Junction(NamedTuple):
    """All its parts hold, or at least one does."""

    needs_all: bool
    parts: Sequence[_Formula]


#: In negation normal form.
_Formula: TypeAlias = _Limit | _Literal | _Junction
_TRUE, _FALSE = _Junction(True, ()), _Junction(False, ())


class Rows:
    def __init__(self, evaluator: Evaluator, problem: Problem) -> None:
        self._evaluator, self._arithmetic, self._problem = evaluator, evaluator.arithmetic, problem

    def add(self, statement: s.Constraint, name: str, key: Key, scope: Scope) -> None:
        body, rows, position = statement.body, self._problem.rows, statement.position
        if isinstance(body, s.Comparison):
            for left, relation, right, starts_range in self._limits(body, self._sides(body, scope)):
                rows.append(Row(name, left, relation, right, position, None, starts_range, key))
            return
        self._require(self._formula(body, scope, True, False), (), name, key, position)
        if max(len(rows), len(self._problem.variables)) > limits.ENTRIES:
            raise limits.too_large("the model has too many rows and alternatives", limits.ENTRIES, position)

    def _require(
        self, formula: _Formula, conditions: Sequence[Switch], name: str, key: Key, position: Position
    ) -> None:
        """Add the rows that make the formula hold wherever all the conditions are on."""
        if isinstance(formula, _Limit) or (isinstance(formula, _Junction) and formula.needs_all):
            if len(conditions) > 1:
                conditions = add_disjunction(self._problem, name, 1, conditions, position)
            if isinstance(formula, _Junction):
                for part in formula.parts:
                    self._require(part, conditions, name, key, position)
                return
            left, relation, right, starts_range = formula
            switch = conditions[0] if conditions else None
            self._problem.rows.append(Row(name, left, relation, right, position, switch, starts_range, key))
            return
        parts = [formula] if isinstance(formula, _Literal) else formula.parts
        literals = [part.switch for part in parts if isinstance(part, _Literal)]
        others = [part for part in parts if not isinstance(part, _Literal)]
        if not others:
            graph = self._problem.graph
            total = graph.sum([truth_of(graph, switch) for switch in literals], position)
            self._require(_Limit(total, ">=", graph.number(1)), conditions, name, key, position)
            return
        # A binary of the model needs no selector: the other alternatives count only where it is off.
        conditions = list(dict.fromkeys([*conditions, *map(opposite, literals)]))
        if len(others) == 1:
            self._require(others[0], conditions, name, key, position)
            return
        switches = add_disjunction(self._problem, name, len(others), conditions, position)
        for switch, part in zip(switches, others, strict=True):
            self._require(part, [switch], name, key, position)

    def _formula(self, node: s.Node, scope: Scope, is_wanted: bool, is_alternative: bool) -> _Formula:
        """That the node holds, or unless `is_wanted`, that it does not.

        Only an alternative may be decided by the data or be a literal. Any other comparison stays a row.
        """
        if isinstance(node, s.Logic):
            if node.word == "not":
                return self._formula(node.operands[0], scope, not is_wanted, True)
            return self._junction(node, scope, is_wanted, is_alternative)
        if not isinstance(node, s.Comparison) or not (is_wanted or len(node.sides) == 2):
            return self._from_truth(self._evaluator.choices.truth(node, scope), is_wanted, node.position)
        sides = self._sides(node, scope)
        if not is_wanted:
            return self._denial(node, sides)
        if is_alternative and not any(map(varies, sides)):
            return _TRUE if self._evaluator.holds(node, scope) else _FALSE
        if is_alternative and (switch := self._switch(node, sides, is_premise=False)):
            return _Literal(switch)
        return _joined(True, self._limits(node, sides))

    def _junction(self, node: s.Logic, scope: Scope, is_wanted: bool, is_alternative: bool) -> _Formula:
        """As in a condition, an operand that the data decide leaves out those after it."""
        needs_all, parts = (node.word == "and") == is_wanted, list[_Formula]()
        for place, operand in enumerate(node.operands):
            is_premise = node.word == "=>" and not place
            may_be_decided = is_alternative or is_premise or node.word == "or"
            part = self._formula(operand, scope, is_wanted != is_premise, may_be_decided)
            if part is (_FALSE if needs_all else _TRUE):
                self._set_aside(parts)
                return part
            parts.append(part)
        return _joined(needs_all, parts)

    def _denial(self, test: s.Comparison, sides: Sequence[Value]) -> _Formula:
        """The opposite of a row is strict, so it is an exact test like that of a choice."""
        if switch := self._switch(test, sides, is_premise=True):
            return _Literal(opposite(switch))
        if (setting := self._setting(test, sides)) and setting[1] in (0, 1):
            index, _, position, _ = setting
            if (
                not (variable := self._problem.variables[index]).integer
                and index not in self._problem.domains
            ):
                hint = f"Declare it `binary`, or test it with an inequality such as `{variable.name} > 0`."
                raise ModelError(f"{variable.name} is not binary, so it cannot switch a row", position, hint)
        truth = self._evaluator.choices.link(test, 0, *sides)
        return self._from_truth(truth, False, test.position)

    def _from_truth(self, truth: Value, is_wanted: bool, position: Position) -> _Formula:
        if not isinstance(truth, Expression):
            return _TRUE if bool(truth) == is_wanted else _FALSE
        if switch := switch_of(truth):
            return _Literal(switch if is_wanted else opposite(switch))
        return _Limit(truth, "==", self._arithmetic.expression(int(is_wanted), position))

    def _setting(
        self, test: s.Comparison, sides: Sequence[Value]
    ) -> tuple[int, Any, Position, Position] | None:
        """For `variable == constant`: the variable's index, the constant, and the places of the two."""
        if len(sides) > 2 or test.relations[0].text != "==":
            return None
        for side in (0, 1):
            node, other, place = sides[side], sides[1 - side], test.sides[1 - side].position
            if isinstance(node, Expression) and node.operator is Operator.VARIABLE and not varies(other):
                value = self._evaluator.constant(other, place, "the value that switches a row")
                return node.payload, value, test.sides[side].position, place
        return None

    def _switch(self, test: s.Comparison, sides: Sequence[Value], *, is_premise: bool) -> Switch | None:
        """For `b == 0` and `b == 1`, where b is binary."""
        if not (setting := self._setting(test, sides)):
            return None
        index, value, position, place = setting
        variable, constant = self._problem.variables[index], self._arithmetic.constant
        if not (variable.integer and variable.lower and variable.upper):
            return None
        if not (constant(variable.lower, position) > -1 and constant(variable.upper, position) < 2):
            return None
        if value not in (0, 1):
            # Data may leave an integer just these two values. An alternative with another is a plain row.
            if not is_premise:
                return None
            hint = "Write `b == 1` or `b == 0`."
            raise ModelError(f"{variable.name} can only be compared with 0 or 1", place, hint)
        return index, int(value)

    def _sides(self, test: s.Comparison, scope: Scope) -> list[Value]:
        return [self._evaluator.value(side, scope) for side in test.sides]

    def _limits(self, test: s.Comparison, sides: Sequence[Value]) -> list[_Limit]:
        found, expression = [], self._arithmetic.expression
        for k, (left, right) in enumerate(pairwise(sides)):
            relation = cast(Relation, test.relations[k].text)
            if not self._always_holds(left, relation, right):
                first = expression(left, test.sides[k].position)
                second = expression(right, test.sides[k + 1].position)
                found.append(_Limit(first, relation, second, k + 2 < len(sides)))
        return found

    def _always_holds(self, left: Value, relation: Relation, right: Value) -> bool:
        """For `x <= inf` and its like. The finite side must still be defined."""
        low, high = (left, right) if relation == "<=" else (right, left)
        if relation == "==" or isinstance(low, str) or isinstance(high, str):
            return False
        if not ((type(low) is float and low < 0) or (type(high) is float and high > 0)):
            return False
        self._evaluator.set_aside += [side for side in (low, high) if isinstance(side, Expression)]
        return True

    def _set_aside(self, formulas: Sequence[_Formula]) -> None:
        for formula in formulas:
            if isinstance(formula, _Limit):
                self._evaluator.set_aside += [formula.left, formula.right]
            elif isinstance(formula, _Junction):
                self._set_aside(formula.parts)


def _joined(needs_all: bool, formulas: Sequence[_Formula]) -> _Formula:
    parts: list[_Formula] = []
    for formula in formulas:
        parts += (
            formula.parts if isinstance(formula, _Junction) and formula.needs_all == needs_all else [formula]
        )
    if not parts:
        return _TRUE if needs_all else _FALSE
    return parts[0] if len(parts) == 1 else _Junction(needs_all, parts)
