"""A declared name and its entries, which is what a name in the syntax tree resolves to."""

from __future__ import annotations

from dataclasses import dataclass, field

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
    #: What each index can be. For a set without indices, what each part of a member can be.
    axes: tuple[Members, ...] = ()
    failed: bool = False
    #: For a set: its members, and the headings of the columns that their parts were loaded from.
    members: Elements = ()
    headings: tuple[str, ...] = ()
    #: For an indexed set: the members for each key, and how many parts a member has, or 0 if that is open.
    sets: dict[Key, Elements] = field(default_factory=dict)
    width: int = 0
    #: It is part of a recurrence whose last let is yet to be declared, so it has no entries.
    is_waiting: bool = False
