"""A declared name and its entries, which is what a name in the syntax tree resolves to."""

from __future__ import annotations

from dataclasses import dataclass

from ddlang.errors import Position
from ddlang.language.values import Elements, Key, Members, Value


@dataclass(slots=True, eq=False)
class Symbol:
    """A set, param, var or let. A scalar has one entry, whose key is empty."""

    kind: str
    name: str
    position: Position | None
    entries: dict[Key, Value]
    #: None if an empty set leaves that open.
    dimensions: int | None = 0
    #: What each index can be. For a set, what each part of a member can be.
    axes: tuple[Members, ...] = ()
    failed: bool = False
    #: For a set: its members, and the headings of the columns that their parts were loaded from.
    members: Elements = ()
    headings: tuple[str, ...] = ()
