"""Warns of a test that no member can pass, such as `p == "Coal"` where the set has `coal`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import pairwise

from ddlang.errors import ModelWarning, Position, did_you_mean
from ddlang.language.data.labels import Labels
from ddlang.language.symbol import Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import Member, Members, contains, member_named, show, show_set

#: Stands for a range whose ends are yet to be worked out.
_WHOLE_NUMBERS = range(-(2**61), 2**61)


class Matching:
    """`sets` has the set of each index in scope, and None for an argument of a def."""

    def __init__(self, symbols: Mapping[str, Symbol], sets: Mapping[str, s.Node | None]) -> None:
        self._symbols, self._sets = symbols, sets

    def warnings(self, test: s.Comparison | s.Membership) -> Iterator[ModelWarning]:
        if isinstance(test, s.Membership):
            yield from self._membership(test)
            return
        for (left, right), relation in zip(pairwise(test.sides), test.relations, strict=True):
            for subject, other in ((left, right), (right, left)) if relation.text in ("==", "!=") else ():
                if (member := _fixed_member(other)) is not None and self._never(subject, member):
                    yield self._warning(subject, member, other.position)
            if relation.text in ("==", "!="):
                yield from self._spellings(left, right, relation)

    def _spellings(self, left: s.Node, right: s.Node, relation: s.Token) -> Iterator[ModelWarning]:
        """For `j == n`, where two tables spell one name in two ways."""
        ours, theirs = self._values(left), self._values(right)
        if not (isinstance(ours, dict) and isinstance(theirs, dict)) or ours is theirs:
            return
        for one, other in ((ours, theirs), (theirs, ours)):
            labels = Labels(other)
            for member in one:
                if isinstance(member, str) and member not in other and labels.knows(member):
                    message = f"{show(member)} is spelled another way on the other side, and never matches"
                    yield ModelWarning(message, relation.position, "Spell it the same way in both.")
                    return

    def _membership(self, test: s.Membership) -> Iterator[ModelWarning]:
        members, values = _members(test.members), self._values(test.member)
        if members is None or isinstance(members, range):
            return
        labels = Labels(values or ())
        # A named set may well have members besides, so only a slip or a total miss is worth a word.
        is_listed = isinstance(test.members, s.ListedSet)
        is_apart = bool(values) and not any(contains(values or (), member) for member in members)
        for member in members:
            is_slip = isinstance(member, str) and (self._is_value(member) or labels.knows(member))
            if (is_listed or is_apart or is_slip) and self._never(test.member, member, bare=True):
                yield self._warning(test.member, member, test.members.position, bare=True)
                return

    def _values(self, node: s.Node) -> Members | None:
        """What an index can be, or the texts that a param holds. None if that is not known."""
        if isinstance(node, s.Name) and not node.symbol:
            return _members(self._sets.get(node.name))
        if isinstance(node, s.Subscript) and (symbol := node.symbol):
            return {value: None for value in symbol.entries.values() if isinstance(value, str)} or None
        return _WHOLE_NUMBERS if isinstance(node, s.Sum | s.Product) else None

    def _never(self, subject: s.Node, member: Member, bare: bool = False) -> bool:
        values = self._values(subject)
        if isinstance(subject, s.Name) and values is not None:
            return bool(values) and not contains(values, member)
        if not isinstance(member, str):
            return False
        if values is not None:
            return not contains(values, member)
        # Any set may have supplied the value, so the text must be in none and look like a slip.
        sets = [axis for symbol in self._symbols.values() if symbol.kind == "set" for axis in symbol.axes]
        is_slip = (bare and self._is_value(member)) or any(Labels(members).knows(member) for members in sets)
        return is_slip and not any(contains(members, member) for members in sets)

    def _is_value(self, name: str) -> bool:
        return name in self._sets or (name in self._symbols and self._symbols[name].kind in ("param", "let"))

    def _warning(
        self, subject: s.Node, member: Member, position: Position, bare: bool = False
    ) -> ModelWarning:
        name = subject.name if isinstance(subject, s.Name) else "..."
        values = self._values(subject)
        hint = "Spell it as its set does."
        if bare and isinstance(member, str) and self._is_value(member):
            hint = f"Between braces, {member} is a name and not its value. Write `... or {name} == {member}`."
        elif values is _WHOLE_NUMBERS:
            hint = "Only whole numbers come here." if isinstance(subject, s.Name) else "This is a number."
        elif values is not None:
            close = did_you_mean(show(member), map(show, values)) if isinstance(member, str) else ""
            hint = f"It is compared with {show_set(values)}. {close or 'Correct the test, or remove it.'}"
        return ModelWarning(f"no member can match {show(member)}", position, hint)


def _fixed_member(node: s.Node) -> Member | None:
    """A typed member, or a param's text. A param's number may be set to match nothing on purpose."""
    if isinstance(node, s.Text):
        return member_named(node.text)
    if isinstance(node, s.Literal) and isinstance(node.value, Member):
        return node.value
    value = node.symbol.entries.get(()) if isinstance(node, s.Name) and node.symbol else None
    return value if isinstance(value, str) else None


def _members(node: s.Node | None) -> Members | None:
    if isinstance(node, s.ListedSet):
        return None if any(isinstance(member, tuple) for member in node.members) else node.members
    if isinstance(node, s.Range) and not node.step:
        first, last = _fixed_member(node.first), _fixed_member(node.last)
        if isinstance(first, int) and isinstance(last, int):
            return range(max(first, _WHOLE_NUMBERS.start), min(last + 1, _WHOLE_NUMBERS.stop))
        return _WHOLE_NUMBERS
    if isinstance(node, s.Name) and node.symbol and node.symbol.kind == "set" and len(node.symbol.axes) == 1:
        return node.symbol.axes[0]
    return None
