"""Expands resolved expressions, with their loops, conditions and defs, into values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, cast

from ddlang.errors import ModelError, ModelWarning, Position
from ddlang.functions.facts import Function
from ddlang.language import limits
from ddlang.language.semantics.arrays import Array, Arrays
from ddlang.language.semantics.black_boxes import BlackBox
from ddlang.language.semantics.choices import Choices
from ddlang.language.semantics.comparisons import compare, difference
from ddlang.language.semantics.gates import GatedArithmetic
from ddlang.language.semantics.interpolation import Interpolation
from ddlang.language.semantics.networks import Network
from ddlang.language.semantics.piecewise import Catalogue, value_at_place
from ddlang.language.semantics.sets import SET_FUNCTIONS, SMALLER, Sets
from ddlang.language.semantics.slices import Slices
from ddlang.language.semantics.symbols import Definition, no_such_entry, where
from ddlang.language.semantics.traced import Traced
from ddlang.language.symbol import Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import (
    Element,
    Elements,
    Key,
    Member,
    Value,
    contains,
    member_named,
    parts_of,
    show,
    whole_if_possible,
)
from ddlang.model import digits
from ddlang.model.graph import Expression
from ddlang.model.problem import Problem
from ddlang.model.solution import declared_name

#: The values of the indices, or of a def's arguments.
Scope = dict[str, Any]

#: Remembering a call of a def costs about as much as this many steps.
_CALL_STEPS = 10
_MANY = 1000
_CONSTANTS_ONLY = {
    "a condition": "A loop's condition is decided before solving. To switch a term, write "
    "`a if condition else 0`. To switch a row, write `b == 1 => ...` with a binary variable b.",
    "a bound": "Write this limit as a row, after `subject to`.",
    "a param": "To name an expression with variables, use `let`.",
}


class NotConstant(ModelError):
    """Something that is decided before solving depends on a variable."""

    variable = ""


class Evaluator:
    def __init__(self, problem: Problem, variable_name: Callable[[int], str] | None) -> None:
        """`variable_name` is for a lone expression, whose variables are not in the problem."""
        self.problem = problem
        self.arithmetic = GatedArithmetic(problem)
        self.sets, self._slices = Sets(self), Slices(self)
        self.arrays = Arrays(self)
        #: While coupled recurrences are expanded: makes a symbol's entries as far as a key.
        self.catch_up: Callable[[Symbol, Key], None] | None = None
        self.choices = Choices(self, problem, has_variables=variable_name is None)
        #: For each variable over a set of values, by the expression that stands for it.
        self.catalogues: dict[Value, Catalogue] = {}
        self._interpolation = Interpolation(self, problem)
        self._warnings, self._hulls = problem.warnings, problem.hulls
        #: The relations that have put names in alphabetical order.
        self._alphabetical: set[Position] = set()
        #: Expressions that were typed, and that a row may not contain.
        self.set_aside: list[Expression] = []
        self._variable_name = variable_name or (lambda index: declared_name(problem.variables[index]))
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
            s.Tuple: self._tuple,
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
            name = self._variable_name(self.choices.variable_in(value))
            hint = _CONSTANTS_ONLY.get(role, "Use numbers, params and indices only.")
            error = NotConstant(f"{role} cannot depend on the variable {name}", position, hint)
            error.variable = name
            raise error
        number = self.arithmetic.constant(value, position)
        return whole_if_possible(number) if isinstance(number, Fraction) else number

    def member(self, node: s.Node, scope: Scope, role: str) -> Member:
        return self._as_member(self.value(node, scope), node.position, role)

    def element(self, node: s.Node, scope: Scope, role: str) -> Element:
        """A member, which may be a tuple."""
        value = self.value(node, scope)
        return value if isinstance(value, tuple) else self._as_member(value, node.position, role)

    def key(self, indices: Sequence[s.Node], scope: Scope) -> Key:
        return self._spread(indices, [self.value(index, scope) for index in indices], "an index")

    def _as_member(self, value: Any, position: Position, role: str) -> Member:
        if type(value) in (int, str) or isinstance(value := self.constant(value, position, role), Member):
            return cast(Member, value)
        if not math.isfinite(rough := digits.to_float(value)):
            raise ModelError(f"this is too large for {role}", position)
        return Fraction(repr(rough)) if difference(value, round(rough)) else round(rough)

    def keys(self, loops: s.Loops, scope: Scope) -> list[Key]:
        """The combinations of members that pass the loops' conditions, in order. Tuples are spread out."""
        scope = dict(scope)
        keys: list[Key] = [()]
        repeats, self._repeats = self._repeats, 1
        for depth, binder in enumerate(loops.binders):
            outer = _bound(loops.binders[:depth], keys, scope)
            if not binder.fixed:
                sets = [self.sets.members(binder.members, scope) for _ in outer]
            elif keys and binder.conditions and (scope or depth):
                whole = self.sets.members(binder.members, scope)
                sets = [self._slices.candidates(binder, whole, scope) for _ in outer]
            else:
                sets = [self.sets.members(binder.members, scope)] * len(keys) if keys else []
            repeats = repeats if binder.fixed and not any(type(one) is list for one in sets) else 1
            total = sum(map(len, sets))
            if total > limits.ENTRIES and not binder.conditions:
                what = f"these sets have {total:,} combinations"
                raise limits.too_large(what, limits.ENTRIES, loops.position, SMALLER)
            self.spend(total * (binder.size + depth), loops.position, repeats)
            longer = _extended(keys, sets, binder.width)
            keys = self._passing(loops, depth, longer, scope) if binder.conditions else list(longer)
            repeats = 1 if binder.conditions else repeats
        self.spend(len(keys) * loops.size, loops.position, repeats)
        if len(keys) >= _MANY:
            self._look_ahead(loops, keys, scope)
        return keys

    def each(self, loops: s.Loops | None, keys: Iterable[Key], scope: Scope) -> Iterator[Key]:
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

    @contextmanager
    def once(self) -> Iterator[None]:
        """For what may not be expanded each time that the expression around it is."""
        repeats, self._repeats = self._repeats, 1
        try:
            yield
        finally:
            self._repeats = repeats

    def holds(self, node: s.Node, scope: Scope) -> bool:
        if isinstance(node, s.Comparison):
            left = self._side(node.sides[0], scope)
            for relation, side in zip(node.relations, node.sides[1:], strict=True):
                right = self._side(side, scope)
                if not self.compares(left, node, relation, right):
                    return False
                left = right
            return True
        if isinstance(node, s.Membership):
            member = self.element(node.member, scope, "a condition")
            return contains(self.sets.members(node.members, scope), member)
        assert isinstance(node, s.Logic)
        if node.word == "not":
            return not self.holds(node.operands[0], scope)
        decisive = node.word == "or"
        for operand in node.operands:
            if self.holds(operand, scope) == decisive:
                return decisive
        return not decisive

    def compares(self, left: Any, test: s.Comparison, relation: s.Token, right: Any) -> bool:
        """Whether one link of a chain of comparisons holds, for constants."""
        if type(left) is str and relation.text not in ("==", "!="):
            self._warn_of_order(test, relation)
        return compare(left, relation, right)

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

    def _passing(self, loops: s.Loops, depth: int, keys: Iterator[Key], scope: Scope) -> list[Key]:
        passed, binder = [], loops.binders[depth]
        for key in _bound(loops.binders[: depth + 1], keys, scope):
            for condition in binder.conditions:
                if not self.holds(condition, scope):
                    break
            else:
                passed.append(key)
                if len(passed) > limits.ENTRIES:
                    what = "too many combinations pass this condition"
                    raise limits.too_large(what, limits.ENTRIES, loops.position, SMALLER)
        return passed

    def _look_ahead(self, loops: s.Loops, keys: list[Key], scope: Scope) -> None:
        """Refuse at once an inner loop, such as `for j in 1..i`, whose sizes add up to too much."""
        for inner in loops.inner:
            first, *others = inner.binders
            if first.fixed or not isinstance(first.members, s.Range):
                continue
            try:
                total = sum(
                    len(self.sets.members(first.members, scope)) for _ in _bound(loops.binders, keys, scope)
                )
            except ModelError:
                continue  # It may rest on entries that are yet to be made.
            each = first.size + (0 if others or first.conditions else inner.size)
            if total * each > self._steps_left:
                raise _too_many_steps(inner.position)

    def spend(self, steps: int, position: Position, repeats: int = 1) -> None:
        if steps > self._steps_left or steps * repeats > limits.STEPS:
            raise _too_many_steps(position)
        self._steps_left -= steps

    def _name(self, node: s.Name, scope: Scope) -> Value:
        return node.symbol.entries[()] if node.symbol else scope[node.name]

    def _subscript(self, node: s.Subscript, scope: Scope) -> Value:
        rules, symbol = self.rules, node.symbol
        key: Any = tuple([rules[type(index)](index, scope) for index in node.indices])
        if symbol:
            value = symbol.entries.get(key)
            return self._entry(node, Array(symbol), key, scope) if value is None else value
        array = scope[node.name]
        value = array.symbol.entries.get(array.prefix + key)
        return self._entry(node, array, key, scope) if value is None else value

    def _entry(self, node: s.Subscript, array: Array, indices: Sequence[Any], scope: Scope) -> Value:
        """For indices that are not yet a key, and for an entry that is yet to be made."""
        if array.symbol.kind == "param" and any(index in self.catalogues for index in indices):
            return self._looked_up(node, array, indices, scope)
        key = array.prefix + self._spread(node.indices, indices, "an index")
        return self._made(node, array.symbol, key, scope)

    def _made(self, node: s.Subscript, symbol: Symbol, key: Key, scope: Scope) -> Value:
        if self.catch_up and key not in symbol.entries:
            self.catch_up(symbol, key)
        if (value := symbol.entries.get(key)) is None:
            raise no_such_entry(node, symbol, key, scope)
        return value

    def _looked_up(self, node: s.Subscript, array: Array, indices: Sequence[Any], scope: Scope) -> Value:
        """`price[bore]`, where bore is a variable over a set of values."""
        k = next(k for k, index in enumerate(indices) if index in self.catalogues)
        members, place = self.catalogues[indices[k]]
        self.spend(len(members) * len(indices), node.position)
        others = self._spread(node.indices[k + 1 :], indices[k + 1 :], "an index")
        before = self._spread(node.indices[:k], indices[:k], "an index")
        entries = [
            self._made(node, array.symbol, (*array.prefix, *before, one, *others), scope) for one in members
        ]
        ends = tuple(self.arithmetic.expression(entry, node.position) for entry in entries)
        value = value_at_place(self.arithmetic, place, entries, node.position)
        if isinstance(value, Expression) and value.operands:
            self._hulls[value] = ends
        return value

    def _tuple(self, node: s.Tuple, scope: Scope) -> Any:
        return self._spread(node.items, [self.value(item, scope) for item in node.items], "a member")

    def _spread(self, nodes: Sequence[s.Node], values: Sequence[Any], role: str) -> Key:
        pairs = zip(nodes, values, strict=True)
        return tuple([self._as_member(part, at.position, role) for at, m in pairs for part in parts_of(m)])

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
        value = self.choices.value(node, scope)
        self._repeats = repeats
        return value

    def _call(self, node: s.Call, scope: Scope) -> Value:
        target = node.target
        if target is None and node.name in SET_FUNCTIONS:
            return cast(Value, self.sets.function(node, scope))
        if target is None and node.name == "interp":
            return self._interpolation.value(node, scope)
        if isinstance(target, Definition) and target.arrays:
            return self._expand(target, self._with_arrays(node, target, scope), node.position)
        values = self._arguments(node, scope)
        if isinstance(target, Network):
            self.spend(target.size, node.position, self._repeats)
            self.set_aside += (inputs := [self.arithmetic.expression(x, node.position) for x in values])
            output = self.member(node.output, scope, "an index") if node.output else 1
            return target.expand(self.arithmetic, inputs, output, node.position)
        if isinstance(target, BlackBox):
            result = self.member(node.output, scope, "an index") if node.output else None
            return self.arithmetic.call(target.variant(node, len(values), result), values, node.position)
        if isinstance(target, Traced):
            picked = self.member(node.output, scope, "an index") if node.output else None
            return target.expand(self, node, values, picked)
        if isinstance(target, Definition):
            return self._expand(target, values, node.position)
        if isinstance(target, Function):
            if len(values) >= len(target.arguments):
                return self.arithmetic.call(target, values, node.position)
            if values and target.associative:
                return values[0]
            hint = "Check the sets and the condition after `for`."
            raise ModelError(
                f"the loop leaves {node.name} with too few values{where(scope)}", node.position, hint
            )
        if node.name == "sum":
            return self.arithmetic.add(values, node.position)
        product = values[0] if values else 1
        for factor in values[1:]:
            product = self.arithmetic.multiply(product, factor, node.position)
        return product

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

    def _with_arrays(self, node: s.Call, definition: Definition, scope: Scope) -> list[Value | Array]:
        arguments: list[Value | Array] = []
        for place, argument in enumerate(node.arguments):
            if place not in definition.arrays:
                arguments.append(self.value(argument, scope))
            elif node.loops and argument is node.arguments[-1]:
                arguments.append(self.arrays.looped(definition.arguments[place], argument, node.loops, scope))
            else:
                arguments.append(self.arrays.named(argument, scope))
        return arguments

    def _expand(
        self, definition: Definition, arguments: Sequence[Value | Array], position: Position
    ) -> Value:
        key = (self.arithmetic.gate, *arguments)
        if (result := definition.results.get(key)) is None:
            assert definition.body is not None
            self.spend(_CALL_STEPS + definition.size, position)
            limits.require_room(self.arithmetic.graph, position)
            self.set_aside += [argument for argument in arguments if isinstance(argument, Expression)]
            repeats, self._repeats = self._repeats, 1
            scope = dict(zip(definition.arguments, arguments, strict=True))
            result = definition.results[key] = self.value(definition.body, scope)
            self._repeats = repeats
        return result


def _bound(binders: Sequence[s.Binder], keys: Iterable[Key], scope: Scope) -> Iterator[Key]:
    names: list[str] = []
    # The names that stand for a whole tuple.
    wholes: list[tuple[str, slice]] = []
    for binder in binders:
        if len(binder.names) == 1 < binder.width:
            wholes.append((binder.names[0].text, slice(len(names), len(names) + binder.width)))
        is_named = len(binder.names) == binder.width
        names += [name.text for name in binder.names] if is_named else [""] * binder.width
    for key in keys:
        scope.update(zip(names, key, strict=False))
        for name, parts in wholes:
            scope[name] = key[parts]
        yield key


def _extended(keys: Sequence[Key], sets: Sequence[Elements], width: int) -> Iterator[Key]:
    pairs = zip(keys, sets, strict=True)
    if width > 1:
        return (key + member for key, members in pairs for member in members)
    return ((*key, member) for key, members in pairs for member in members)


def _spelled(node: s.Node) -> str:
    return node.name if isinstance(node, s.Name) else show(node.text) if isinstance(node, s.Text) else "..."


def _too_many_steps(position: Position) -> ModelError:
    return limits.too_large("the model takes too many steps to expand", limits.STEPS, position, SMALLER)
