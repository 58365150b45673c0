"""The members of a set, however it is written, and the functions that go by a set's order."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

from ddlang.errors import ModelError
from ddlang.language import limits
from ddlang.language.semantics.symbols import no_such_entry, where
from ddlang.language.syntax import tree as s
from ddlang.language.values import Element, Elements, Rational, contains, show, show_set, whole_if_possible

if TYPE_CHECKING:
    from ddlang.language.semantics.evaluator import Evaluator, Scope

SMALLER = "Make the sets smaller."
#: The steps that each member of a range with fractions costs.
_FRACTION_STEPS = 8
#: The arguments of each function of a set.
SET_FUNCTIONS = {
    **dict.fromkeys(("card", "first", "last"), ("set",)),
    **dict.fromkeys(("ord", "prev", "next", "prevw", "nextw"), ("member", "set")),
}
#: Part of the language, unless the model has a function of the same name.
YIELDING_FORMS = (*SET_FUNCTIONS, "interp")


class Order(NamedTuple):
    members: Elements
    in_turn: Sequence[Any]
    #: From 0. A range needs no such table.
    places: dict[Element, int]

    def place(self, member: Any) -> int:
        return self.members.index(member) if isinstance(self.members, range) else self.places[member]


class Sets:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        #: The computed sets that no index changes.
        self._fixed: dict[s.Node, Elements] = {}
        #: The order of the set that each name or expression last stood for.
        self._orders: dict[object, Order] = {}
        #: The ranges that have fractions, by their first member, their step and their size.
        self._stepped: dict[tuple[Rational, Rational, int], Elements] = {}

    def members(self, node: s.Node, scope: Scope) -> Elements:
        if isinstance(node, s.ListedSet):
            return node.members
        if isinstance(node, s.Name) and node.symbol:
            return node.symbol.members
        if isinstance(node, s.Range):
            return self._with_step(node, node.step, scope) if node.step else self._range(node, scope)
        if isinstance(node, s.Subscript) and node.symbol:
            if (key := self._evaluator.key(node.indices, scope)) not in node.symbol.sets:
                raise no_such_entry(node, node.symbol, key, scope)
            return node.symbol.sets[key]
        assert isinstance(node, s.SetOperation | s.Comprehension)
        if (members := self._fixed.get(node)) is None:
            members = (
                self._built(node, scope) if isinstance(node, s.Comprehension) else self._joined(node, scope)
            )
            if node.fixed:
                self._fixed[node] = members
        return members

    def order(self, node: s.Node, members: Elements) -> Order:
        if isinstance(members, range):
            return Order(members, members, {})
        # The members of an indexed set live as long as this does.
        owner = (
            id(members)
            if isinstance(node, s.Subscript)
            else node.symbol
            if isinstance(node, s.Name)
            else node
        )
        if (order := self._orders.get(owner)) is None or order.members is not members:
            places = {member: place for place, member in enumerate(members)}
            order = self._orders[owner] = Order(members, list(members), places)
        return order

    def function(self, call: s.Call, scope: Scope) -> Any:
        named = call.arguments[-1]
        members, name = self.members(named, scope), named.name if isinstance(named, s.Name) else "this set"
        if call.name == "card":
            return len(members)
        order = self.order(named, members)
        if call.name in ("first", "last"):
            if not members:
                raise ModelError(
                    f"{name} is empty, so it has no {call.name} member{where(scope)}", call.position
                )
            return order.in_turn[0 if call.name == "first" else -1]
        member = self._evaluator.element(call.arguments[0], scope, call.name)
        if not contains(members, member):
            message = f"{show(member)} is not a member of {name}{where(scope)}"
            raise ModelError(message, call.arguments[0].position, f"The set is {show_set(members)}.")
        if call.name == "ord":
            return order.place(member) + 1
        if call.name in ("prevw", "nextw"):
            return order.in_turn[(order.place(member) + (1 if call.name == "nextw" else -1)) % len(members)]
        step, end, side = (1, "last", "after") if call.name == "next" else (-1, "first", "before")
        if not 0 <= (place := order.place(member) + step) < len(members):
            hint = (
                f"Leave this case out with `if ... != {end}({name if isinstance(named, s.Name) else '...'})`"
            )
            hint += f", or wrap around with `{call.name}w`."
            raise ModelError(
                f"nothing comes {side} {show(member)} in {name}{where(scope)}", call.position, hint
            )
        return order.in_turn[place]

    def _range(self, node: s.Range, scope: Scope) -> range:
        first, last = self._range_end(node.first, scope), self._range_end(node.last, scope)
        if last - first >= limits.ENTRIES:
            what = f"the set {show(first)}..{show(last)} has too many members"
            raise limits.too_large(what, limits.ENTRIES, node.position, SMALLER)
        return range(first, last + 1)

    def _with_step(self, node: s.Range, by: s.Node, scope: Scope) -> Elements:
        """As far as the last end, which need not be a member."""
        first, last, step = (self._rational(part, scope) for part in (node.first, node.last, by))
        if not step:
            raise ModelError(f"a range cannot have a step of 0{where(scope)}", by.position)
        if (size := max(0, (last - first) // step + 1)) > limits.ENTRIES:
            what = f"the set {show(first)}..{show(last)} by {show(step)} has too many members"
            raise limits.too_large(what, limits.ENTRIES, node.position, SMALLER)
        if isinstance(first, int) and isinstance(step, int):
            return range(first, first + (size - 1) * step + (1 if step > 0 else -1), step)
        if (first, step, size) not in self._stepped:
            self._evaluator.spend(_FRACTION_STEPS * size, node.position)
            members = (whole_if_possible(first + k * step) for k in range(size))
            self._stepped[first, step, size] = dict.fromkeys(members)
        return self._stepped[first, step, size]

    def _rational(self, node: s.Node, scope: Scope) -> Rational:
        value = self._evaluator.constant(self._evaluator.value(node, scope), node.position, "a range")
        if not isinstance(value, int | Fraction):
            found = show(value) if isinstance(value, str | float) else "irrational"
            hint = "For multiples of a number such as pi, write `{k*pi for k in 0..n}`."
            raise ModelError(f"a range needs exact numbers, but this is {found}", node.position, hint)
        return value

    def _range_end(self, node: s.Node, scope: Scope) -> int:
        end = self._evaluator.member(node, scope, "a range")
        if not isinstance(end, int):
            message = f"a range needs whole numbers, but this is {show(end)}"
            raise ModelError(message, node.position, "Round it with floor or ceil, or give a step with `by`.")
        return end

    def _built(self, node: s.Comprehension, scope: Scope) -> Elements:
        evaluator, scope = self._evaluator, dict(scope)
        with evaluator.once():
            keys = evaluator.each(node.loops, evaluator.keys(node.loops, scope), scope)
            return dict.fromkeys(evaluator.element(node.element, scope, "a member") for _ in keys)

    def _joined(self, node: s.SetOperation, scope: Scope) -> Elements:
        """In the order of the left set, and for a union then of the right one."""
        left, right, word = self.members(node.left, scope), self.members(node.right, scope), node.word
        self._evaluator.spend(len(left) + len(right) * (word.text == "union"), word.position)
        if word.text != "union":
            return {member: None for member in left if contains(right, member) == (word.text == "inter")}
        if len(members := dict.fromkeys([*left, *right])) > limits.ENTRIES:
            raise limits.too_large("this union has too many members", limits.ENTRIES, word.position, SMALLER)
        return members


def headings_of(node: s.Node) -> tuple[str, ...]:
    """For each part of a set's members, the heading of the column that it was loaded from, or ""."""
    if isinstance(node, s.Name) and node.symbol:
        return node.symbol.headings
    if isinstance(node, s.SetOperation):
        return headings_of(node.left) or headings_of(node.right)
    if not isinstance(node, s.Comprehension):
        return ()
    known: dict[str, tuple[str, ...]] = {}
    for binder in node.loops.binders:
        headings = headings_of(binder.members) or ("",) * binder.width
        parts = [headings] if len(binder.names) == 1 else [(heading,) for heading in headings]
        known |= zip((name.text for name in binder.names), parts, strict=False)
    items = node.element.items if isinstance(node.element, s.Tuple) else [node.element]
    if not all(isinstance(item, s.Name) and item.name in known for item in items):
        return ()
    return tuple(heading for item in items if isinstance(item, s.Name) for heading in known[item.name])
