"""Expands resolved expressions, with their loops, conditions and defs, into values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

from ddlang.errors import ModelError, ModelWarning, Position, did_you_mean
from ddlang.functions.facts import Function
from ddlang.language import limits
from ddlang.language.semantics.arithmetic import Arithmetic
from ddlang.language.semantics.comparisons import compare, difference
from ddlang.language.semantics.networks import Network
from ddlang.language.semantics.symbols import Definition, Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import (
    Key,
    Member,
    Members,
    Value,
    contains,
    entry_name,
    member_named,
    show,
    show_set,
    whole_if_possible,
)
from ddlang.model import digits
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem

#: The values of the indices, or of a def's arguments.
Scope = dict[str, Value]

#: Remembering a call of a def costs about as much as this many steps.
_CALL_STEPS = 10
_MANY = 1000
_SMALLER = "Make the sets smaller."
_CONSTANTS_ONLY = {
    "a condition": "Conditions are decided before solving. To switch a row, write `b == 1 => ...` "
    "with a binary variable b; for a kink, use min, max or abs.",
    "a bound": "Write this limit as a row, after `subject to`.",
    "a param": "To name an expression with variables, use `let`.",
}


class Evaluator:
    def __init__(self, problem: Problem, variable_name: Callable[[int], str]) -> None:
        self.arithmetic = Arithmetic(problem.graph)
        self._warnings = problem.warnings
        #: The relations that have put names in alphabetical order.
        self._alphabetical: set[Position] = set()
        #: Expressions that were typed, and that a row may not contain.
        self.set_aside: list[Expression] = []
        self._variable_name = variable_name
        self._steps_left = limits.STEPS
        #: How often the expression at hand is sure to be expanded, which shows a hopeless loop early.
        self._repeats = 1
        self.rules: dict[type, Callable[[Any, Scope], Value]] = {
            s.Literal: lambda node, _: node.value,
            s.Text: lambda node, _: member_named(node.text),
            s.Name: self._name,
            s.Subscript: self._subscript,
            s.Negate: self._negate,
            s.Sum: self._sum,
            s.Product: self._product,
            s.Power: self._power,
            s.Choice: self._choice,
            s.Call: self._call,
        }

    def value(self, node: s.Node, scope: Scope) -> Value:
        return self.rules[type(node)](node, scope)

    def expression(self, node: s.Node, scope: Scope) -> Expression:
        return self.arithmetic.expression(self.value(node, scope), node.position)

    def constant(self, value: Value, position: Position, role: str) -> Any:
        """The value as a rational, text, an infinity or an mpf. `role` says what needs a constant."""
        if not isinstance(value, Expression):
            return value
        if not value.is_constant:
            index = next(node.payload for node in reachable([value]) if node.operator is Operator.VARIABLE)
            hint = _CONSTANTS_ONLY.get(role, "Use numbers, params and indices only.")
            raise ModelError(
                f"{role} cannot depend on the variable {self._variable_name(index)}", position, hint
            )
        number = self.arithmetic.constant(value, position)
        return whole_if_possible(number) if isinstance(number, Fraction) else number

    def member(self, node: s.Node, scope: Scope, role: str) -> Member:
        value = self.constant(self.value(node, scope), node.position, role)
        if isinstance(value, Member):
            return value
        if not math.isfinite(rough := digits.to_float(value)):
            raise ModelError(f"this is too large for {role}", node.position)
        return Fraction(repr(rough)) if difference(value, round(rough)) else round(rough)

    def members(self, node: s.Node, scope: Scope) -> Members:
        if isinstance(node, s.ListedSet):
            return node.members
        if isinstance(node, s.Name) and node.symbol:
            return node.symbol.axes[0]
        assert isinstance(node, s.Range)
        first, last = self._range_end(node.first, scope), self._range_end(node.last, scope)
        if last - first >= limits.ENTRIES:
            what = f"the set {show(first)}..{show(last)} has too many members"
            raise limits.too_large(what, limits.ENTRIES, node.position, _SMALLER)
        return range(first, last + 1)

    def keys(self, loops: s.Loops, scope: Scope) -> list[Key]:
        """The combinations of members that pass the loops' conditions, in order."""
        scope = dict(scope)
        keys: list[Key] = [()]
        repeats, self._repeats = self._repeats, 1
        for depth, binder in enumerate(loops.binders):
            if binder.fixed:
                sets = [self.members(binder.members, scope)] * len(keys) if keys else []
            else:
                sets = [self.members(binder.members, scope) for _ in _bound(loops.binders, keys, scope)]
                repeats = 1
            total = sum(map(len, sets))
            if total > limits.ENTRIES and not binder.conditions:
                what = f"these sets have {total:,} combinations"
                raise limits.too_large(what, limits.ENTRIES, loops.position, _SMALLER)
            self._spend(total * (binder.size + depth), loops.position, repeats)
            longer = ((*key, member) for key, members in zip(keys, sets, strict=True) for member in members)
            keys = self._passing(loops, binder, longer, scope) if binder.conditions else list(longer)
            repeats = 1 if binder.conditions else repeats
        self._spend(len(keys) * loops.size, loops.position, repeats)
        if len(keys) >= _MANY:
            self._look_ahead(loops, keys, scope)
        return keys

    def each(self, loops: s.Loops | None, keys: Sequence[Key], scope: Scope) -> Iterator[Key]:
        """Each key in turn, with the loops' names set to its members in `scope`."""
        if loops is None:
            yield ()
            return
        graph = self.arithmetic.graph
        for key in _bound(loops.binders, keys, scope):
            limits.require_room(graph, loops.position)
            yield key

    def repeat(self, times: int) -> None:
        """Say how often the statement at hand is expanded."""
        self._repeats = times

    def holds(self, node: s.Node, scope: Scope) -> bool:
        if isinstance(node, s.Comparison):
            left = self._side(node.sides[0], scope)
            for relation, side in zip(node.relations, node.sides[1:], strict=True):
                right = self._side(side, scope)
                if type(left) is str and relation.text not in ("==", "!="):
                    self._warn_of_order(node, relation)
                if not compare(left, relation, right):
                    return False
                left = right
            return True
        if isinstance(node, s.Membership):
            member = self.member(node.member, scope, "a condition")
            return contains(self.members(node.members, scope), member)
        assert isinstance(node, s.Logic)
        if node.word == "not":
            return not self.holds(node.operands[0], scope)
        decisive = node.word == "or"
        for operand in node.operands:
            if self.holds(operand, scope) == decisive:
                return decisive
        return not decisive

    def _warn_of_order(self, test: s.Comparison, relation: s.Token) -> None:
        if relation.position not in self._alphabetical:
            self._alphabetical.add(relation.position)
            place = test.relations.index(relation)
            sides = [f"ord({_spelled(side)}, S)" for side in test.sides[place : place + 2]]
            message = f"`{relation.text}` compares names in alphabetical order, and not in their set's order"
            hint = f"For the order of a set S, write `{sides[0]} {relation.text} {sides[1]}`."
            self._warnings.append(ModelWarning(message, relation.position, hint))

    def _side(self, node: s.Node, scope: Scope) -> Any:
        return self.constant(self.rules[type(node)](node, scope), node.position, "a condition")

    def _passing(self, loops: s.Loops, binder: s.Binder, keys: Iterator[Key], scope: Scope) -> list[Key]:
        passed = []
        for key in _bound(loops.binders, keys, scope):
            for condition in binder.conditions:
                if not self.holds(condition, scope):
                    break
            else:
                passed.append(key)
                if len(passed) > limits.ENTRIES:
                    what = "too many combinations pass this condition"
                    raise limits.too_large(what, limits.ENTRIES, loops.position, _SMALLER)
        return passed

    def _look_ahead(self, loops: s.Loops, keys: list[Key], scope: Scope) -> None:
        """Refuse at once an inner loop, such as `for j in 1..i`, whose sizes add up to too much."""
        for inner in loops.inner:
            first, *others = inner.binders
            if first.fixed or not isinstance(first.members, s.Range):
                continue
            try:
                total = sum(
                    len(self.members(first.members, scope)) for _ in _bound(loops.binders, keys, scope)
                )
            except ModelError:
                continue  # It may rest on entries that are yet to be made.
            each = first.size + (0 if others or first.conditions else inner.size)
            if total * each > self._steps_left:
                raise _too_many_steps(inner.position)

    def _range_end(self, node: s.Node, scope: Scope) -> int:
        end = self.member(node, scope, "a range")
        if not isinstance(end, int):
            message = f"a range needs whole numbers, but this is {show(end)}"
            raise ModelError(message, node.position, "Round it with floor or ceil.")
        return end

    def _spend(self, steps: int, position: Position, repeats: int = 1) -> None:
        if steps > self._steps_left or steps * repeats > limits.STEPS:
            raise _too_many_steps(position)
        self._steps_left -= steps

    def _name(self, node: s.Name, scope: Scope) -> Value:
        return node.symbol.entries[()] if node.symbol else scope[node.name]

    def _subscript(self, node: s.Subscript, scope: Scope) -> Value:
        rules, entries = self.rules, node.symbol.entries
        key: Any = tuple([rules[type(index)](index, scope) for index in node.indices])
        if (value := entries.get(key)) is None:
            pairs = zip(node.indices, key, strict=True)
            key = tuple(
                [self.member(s.Literal(i.position, member), scope, "an index") for i, member in pairs]
            )
            if (value := entries.get(key)) is None:
                raise _no_such_entry(node, node.symbol, key, scope)
        return value

    def _negate(self, node: s.Negate, scope: Scope) -> Value:
        return self.arithmetic.negate(self.rules[type(node.operand)](node.operand, scope), node.position)

    def _sum(self, node: s.Sum, scope: Scope) -> Value:
        rules = self.rules
        return self.arithmetic.add([rules[type(term)](term, scope) for term in node.terms], node.position)

    def _product(self, node: s.Product, scope: Scope) -> Value:
        rules, arithmetic = self.rules, self.arithmetic
        value = rules[type(node.first)](node.first, scope)
        for sign, operand in node.steps:
            operation = arithmetic.multiply if sign.text == "*" else arithmetic.divide
            value = operation(value, rules[type(operand)](operand, scope), sign.position)
        return value

    def _power(self, node: s.Power, scope: Scope) -> Value:
        base = self.rules[type(node.base)](node.base, scope)
        return self.arithmetic.power(
            base, self.rules[type(node.exponent)](node.exponent, scope), node.operator
        )

    def _choice(self, node: s.Choice, scope: Scope) -> Value:
        repeats, self._repeats = self._repeats, 1
        value = self.value(node.chosen if self.holds(node.condition, scope) else node.otherwise, scope)
        self._repeats = repeats
        return value

    def _call(self, node: s.Call, scope: Scope) -> Value:
        target = node.target
        if target is None and node.name == "ord":
            return self._ord(node, scope)
        values = self._arguments(node, scope)
        if isinstance(target, Network):
            self._spend(target.size, node.position, self._repeats)
            self.set_aside += (inputs := [self.arithmetic.expression(x, node.position) for x in values])
            output = self.member(node.output, scope, "an index") if node.output else 1
            return target.expand(self.arithmetic.graph, inputs, output, node.position)
        if isinstance(target, Definition):
            return self._expand(target, values, node.position)
        if isinstance(target, Function):
            if len(values) >= len(target.arguments):
                return self.arithmetic.call(target, values, node.position)
            if values and target.associative:
                return values[0]
            hint = "Check the sets and the condition after `for`."
            raise ModelError(
                f"the loop leaves {node.name} with too few values{_where(scope)}", node.position, hint
            )
        if node.name == "sum":
            return self.arithmetic.add(values, node.position)
        product = values[0] if values else 1
        for factor in values[1:]:
            product = self.arithmetic.multiply(product, factor, node.position)
        return product

    def _ord(self, node: s.Call, scope: Scope) -> int:
        member, named = self.member(node.arguments[0], scope, "ord"), node.arguments[1]
        assert isinstance(named, s.Name) and named.symbol
        members, places = named.symbol.axes[0], named.symbol.places
        if not contains(members, member):
            message = f"{show(member)} is not a member of {named.name}{_where(scope)}"
            raise ModelError(message, node.arguments[0].position, f"The set is {show_set(members)}.")
        if not places:
            places.update({each: place for place, each in enumerate(members, 1)})
        return places[member]

    def _arguments(self, node: s.Call, scope: Scope) -> list[Value]:
        rules, loops = self.rules, node.loops
        if loops is None:
            return [rules[type(argument)](argument, scope) for argument in node.arguments]
        *leading, body = node.arguments
        values = [self.value(argument, scope) for argument in leading]
        repeats = self._repeats
        keys = self.keys(loops, scope)
        certain = all(binder.fixed and not binder.conditions for binder in loops.binders)
        self._repeats = len(keys) * (repeats if certain else 1)
        inner, rule = dict(scope), rules[type(body)]
        values += [rule(body, inner) for _ in self.each(loops, keys, inner)]
        self._repeats = repeats
        return values

    def _expand(self, definition: Definition, arguments: list[Value], position: Position) -> Value:
        key = tuple(arguments)
        if (result := definition.results.get(key)) is None:
            assert definition.body is not None
            self._spend(_CALL_STEPS + definition.size, position)
            limits.require_room(self.arithmetic.graph, position)
            self.set_aside += [argument for argument in arguments if isinstance(argument, Expression)]
            repeats, self._repeats = self._repeats, 1
            scope = dict(zip(definition.arguments, arguments, strict=True))
            result = definition.results[key] = self.value(definition.body, scope)
            self._repeats = repeats
        return result


def _bound(binders: Sequence[s.Binder], keys: Iterator[Key] | Sequence[Key], scope: Scope) -> Iterator[Key]:
    names = [binder.name.text if binder.name else "" for binder in binders]
    for key in keys:
        scope.update(zip(names, key, strict=False))
        yield key


def _spelled(node: s.Node) -> str:
    return node.name if isinstance(node, s.Name) else show(node.text) if isinstance(node, s.Text) else "..."


def _too_many_steps(position: Position) -> ModelError:
    return limits.too_large("the model takes too many steps to expand", limits.STEPS, position, _SMALLER)


def _where(scope: Scope) -> str:
    known = [f"{name} = {show(value)}" for name, value in scope.items() if name and isinstance(value, Member)]
    return f" (where {', '.join(known)})" if known else ""


def _no_such_entry(node: s.Subscript, symbol: Symbol, key: Key, scope: Scope) -> ModelError:
    for index, member, axis in zip(node.indices, key, symbol.axes, strict=True):
        if not contains(axis, member):
            message = f"the index {show(member)} is outside the set of {symbol.name}{_where(scope)}"
            close = did_you_mean(show(member), map(show, axis)) if isinstance(member, str) else ""
            hint = close or ("Leave this case out with `if`." if scope else "")
            return ModelError(message, index.position, f"The set is {show_set(axis)}. {hint}".rstrip())
    hint = f"The declaration at {symbol.position} leaves it out, or comes to it only later."
    return ModelError(f"there is no {entry_name(symbol.name, key)}{_where(scope)}", node.position, hint)
