"""Looks up the members that can pass a loop's condition, so that a slice of a set costs only its own size.

It finds a few too many at worst, as the condition is still tested on each.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

from ddlang.errors import ModelError
from ddlang.language.semantics.symbols import Definition
from ddlang.language.syntax import tree as s
from ddlang.language.values import Elements, Member

if TYPE_CHECKING:
    from ddlang.language.semantics.evaluator import Evaluator, Scope

#: The places in the loop's set of the members that may pass, given the indices around the loop.
Lookup = Callable[["Scope"], Sequence[int]]

#: A set this small is searched as quickly as it is looked up.
_FEW = 8


class _Inexact(Exception):
    """A value is irrational, so it may equal one that it cannot be looked up by."""


class Slices:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._lookups: dict[s.Binder, Lookup | None] = {}

    def candidates(self, binder: s.Binder, members: Elements, scope: Scope) -> Elements:
        """For a set that no index changes: its members in order, less some that fail the conditions."""
        if len(members) <= _FEW:
            return members
        if binder not in self._lookups:
            self._lookups[binder] = _Planner(self._evaluator, binder, members).all_of(binder.conditions)
        try:
            places = lookup(scope) if (lookup := self._lookups[binder]) else None
        except (ModelError, _Inexact):
            places = None  # Testing each member will report the error, if it is ever reached.
        if places is None:
            return members
        in_turn = self._evaluator.sets.order(binder.members, members).in_turn
        return [in_turn[place] for place in places]


class _Planner:
    def __init__(self, evaluator: Evaluator, binder: s.Binder, members: Elements) -> None:
        self._evaluator, self._binder, self._members = evaluator, binder, members
        self._own = {name.text for name in binder.names}

    def all_of(self, conditions: Sequence[s.Node]) -> Lookup | None:
        lookups = [lookup for condition in conditions if (lookup := self._lookup(condition))]
        return (lambda scope: min((lookup(scope) for lookup in lookups), key=len)) if lookups else None

    def _lookup(self, test: s.Node) -> Lookup | None:
        try:
            if isinstance(test, s.Logic) and test.word != "not":
                return self.all_of(test.operands) if test.word == "and" else self._any_of(test.operands)
            if isinstance(test, s.Comparison) and [relation.text for relation in test.relations] == ["=="]:
                return self._equation(*test.sides) or self._equation(*test.sides[::-1])
            if isinstance(test, s.Membership) and isinstance(test.member, s.Tuple):
                return self._membership(test.member.items, test.members)
        except (ModelError, _Inexact):
            pass
        return None

    def _any_of(self, conditions: Sequence[s.Node]) -> Lookup | None:
        lookups = [lookup for condition in conditions if (lookup := self._lookup(condition))]
        if len(lookups) < len(conditions):
            return None
        return lambda scope: sorted({place for lookup in lookups for place in lookup(scope)})

    def _equation(self, inner: s.Node, outer: s.Node) -> Lookup | None:
        """`j == n`, or `region[p] == r`."""
        if not (self._is_inner(inner) and self._is_outer(outer)):
            return None
        places = self._places_by([inner])
        return lambda scope: places.get(self._key([outer], scope), ())

    def _membership(self, items: Sequence[s.Node], other: s.Node) -> Lookup | None:
        """`(i, n) in ROADS`."""
        inner = [k for k, item in enumerate(items) if self._is_inner(item)]
        outer = [k for k, item in enumerate(items) if k not in inner and self._is_outer(item)]
        is_split = inner and outer and len(inner) + len(outer) == len(items)
        if not (is_split and isinstance(other, s.Name) and other.symbol):
            return None
        if len(other.symbol.axes) != len(items):
            return None
        by_inner = self._places_by([items[k] for k in inner])
        by_outer: dict[Any, list[list[int]]] = {}
        for member in other.symbol.members:
            if places := by_inner.get(tuple([member[k] for k in inner])):
                by_outer.setdefault(tuple([member[k] for k in outer]), []).append(places)
        given = [items[k] for k in outer]
        return lambda scope: sorted(chain.from_iterable(by_outer.get(self._key(given, scope), ())))

    def _places_by(self, nodes: Sequence[s.Node]) -> dict[Any, list[int]]:
        names = [name.text for name in self._binder.names]
        self._evaluator.spend(len(self._members), self._binder.members.position)
        places: dict[Any, list[int]] = {}
        for place, member in enumerate(self._members):
            scope = dict(zip(names, member if len(names) > 1 else (member,), strict=True))
            places.setdefault(self._key(nodes, scope), []).append(place)
        return places

    def _key(self, nodes: Sequence[s.Node], scope: Scope) -> tuple[Any, ...]:
        evaluator = self._evaluator
        key = tuple([evaluator.constant(evaluator.value(node, scope), node.position, "") for node in nodes])
        if not all(isinstance(part, Member | tuple) for part in key):
            raise _Inexact
        return key

    def _is_inner(self, node: s.Node) -> bool:
        indices = set(_indices([node]))
        return bool(indices) and indices <= self._own

    def _is_outer(self, node: s.Node) -> bool:
        return not set(_indices([node])) & {None, *self._own}


def _indices(nodes: Iterable[s.Node]) -> Iterator[str | None]:
    """The indices that the values use, and None for a part that may add to the model or has loops."""
    for node in nodes:
        match node:
            case s.Name():
                yield from [] if node.symbol else [node.name]
            case s.Subscript():
                yield from [] if node.symbol else [node.name]
                yield from _indices(node.indices)
            case s.Sum(terms=parts) | s.Tuple(items=parts):
                yield from _indices(parts)
            case s.Call(loops=None, arguments=parts) if not isinstance(node.target, Definition):
                yield from [None] if node.name == "interp" else _indices(parts)
            case s.Negate():
                yield from _indices([node.operand])
            case s.Product():
                yield from _indices([node.first, *(operand for _, operand in node.steps)])
            case _:
                yield from [] if isinstance(node, s.Literal | s.Text) else [None]
