"""Finds the member that a label in a data file means, however a spreadsheet has respelled it."""

from __future__ import annotations

import re
import unicodedata
from functools import cached_property

from ddlang.errors import ModelError, Position
from ddlang.language.syntax.tokens import INVISIBLE, MINUS_SIGNS
from ddlang.language.values import Member, Members, contains, member_named, read_number, show

_PLAIN = {
    **dict.fromkeys(map(ord, INVISIBLE)),
    **dict.fromkeys(map(ord, MINUS_SIGNS), "-"),
    **dict.fromkeys(map(ord, "\u2018\u2019"), "'"),
}
_NO_VALUE = ("-", "?", "na", "n/a", "#n/a", "nan", "none", "null")
_RESPELLED_NUMBER = re.compile(r"[-+]?[0-9]{1,99}(?:[.,][0-9]{1,99})?(?:e[-+]?[0-9]{1,2})?")


def folded(text: str) -> str:
    """The same for spellings that differ only in case, spacing or the form of a character."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_PLAIN).casefold().split())


def is_missing(text: str) -> bool:
    return folded(text) in _NO_VALUE


def is_called(heading: str, name: str) -> bool:
    """Whether the heading is this name, in the singular or the plural."""
    one, other = sorted((folded(heading), folded(name)), key=len)
    return bool(one) and other in (one, f"{one}s", f"{one}es", f"{one[:-1]}ies")


class Labels:
    """The labels of one set. An exact spelling wins, and a loose one must fit just one member."""

    def __init__(self, members: Members) -> None:
        self._members = members
        self._known: dict[str, list[Member]] = {}

    def knows(self, text: str) -> bool:
        return bool(self._matches(text))

    def find(self, text: str, position: Position) -> Member | None:
        matches = self._matches(text)
        if len(matches) > 1:
            message = f"the label {show(text)} could mean {show(matches[0])} or {show(matches[1])}"
            raise ModelError(message, position, "Spell it exactly as the set does.")
        return matches[0] if matches else None

    @cached_property
    def _by_folded(self) -> dict[str, list[Member]]:
        table: dict[str, list[Member]] = {}
        for member in () if isinstance(self._members, range) else self._members:
            if isinstance(member, str):
                table.setdefault(folded(member), []).append(member)
        return table

    def _matches(self, text: str) -> list[Member]:
        if (matches := self._known.get(text)) is None:
            matches = self._known[text] = self._search(text)
        return matches

    def _search(self, text: str) -> list[Member]:
        if contains(self._members, member := member_named(text)):
            return [member]
        if matches := self._by_folded.get(plain := folded(text)):
            return matches
        if _RESPELLED_NUMBER.fullmatch(plain):
            number = read_number(plain.replace(",", "."), None)
            return [number] if contains(self._members, number) else []
        return []
