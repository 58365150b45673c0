"""The mutable objects that a traced function changes, with a version of them for each path that waits.

The objects themselves always hold what the running path sees. Before one changes, each version that does not
yet differ in it gets a copy (copy on write).
"""

from __future__ import annotations

import itertools
from collections import Counter, deque
from dataclasses import dataclass, field
from types import CellType
from typing import Any, NamedTuple

import numpy as np

from ddlang.errors import Position
from ddlang.tracing.refusals import Untraceable

#: The contents of a name that is not set.
UNSET: Any = type("Unset", (), {})()
CONTAINERS = (list, dict, set, deque)


def contents_of(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return UNSET


class Place(NamedTuple):
    """A container, a cell or an array's buffer. With a name, one attribute, or one global in its dict."""

    owner: Any
    name: str | None = None

    def read(self) -> Any:
        owner, name = self
        if name is not None:
            if isinstance(owner, dict):
                return owner.get(name, UNSET)
            return vars(owner).get(name, UNSET) if hasattr(owner, "__dict__") else getattr(owner, name, UNSET)
        if isinstance(owner, CellType):
            return contents_of(owner)
        if isinstance(owner, np.ndarray):
            return owner.copy()
        return (
            dict(owner) if isinstance(owner, dict) else set(owner) if isinstance(owner, set) else list(owner)
        )

    def write(self, contents: Any) -> None:
        owner, name = self
        if name is not None and isinstance(owner, dict):
            owner.pop(name, None) if contents is UNSET else owner.update({name: contents})
        elif name is not None:
            base: Any = type if isinstance(owner, type) else object
            if contents is not UNSET:
                base.__setattr__(owner, name, contents)
            elif self.read() is not UNSET:
                base.__delattr__(owner, name)
        elif isinstance(owner, CellType):
            owner.cell_contents = contents
            if contents is UNSET:
                del owner.cell_contents
        elif isinstance(owner, np.ndarray):
            owner[...] = contents
        elif isinstance(owner, dict | set):
            owner.clear()
            owner.update(contents)
        else:
            owner.clear()
            owner.extend(contents)


@dataclass(slots=True, eq=False)
class Version:
    time: int
    #: What has changed since, as it was.
    saved: dict[tuple[int, str | None], tuple[Place, Any]] = field(default_factory=dict)


class Aliased(BaseException):
    """A change was missed, since two objects were merged into a copy that stands for either."""


class Heap:
    def __init__(self) -> None:
        self._clock = itertools.count(1)
        self._versions: dict[Version, None] = {}
        #: By id, with the object so that the id stays its own.
        self._births: dict[int, tuple[int, Any]] = {}
        #: By id: the objects that each was merged from, or into.
        self._merged: dict[int, list[Any]] = {}
        #: By id: the arrays that have missed a change, which is harmless as long as nothing reads them.
        self.stale: dict[int, Any] = {}
        #: Where each place was last changed.
        self.writers: dict[tuple[int, str | None], Position | None] = {}
        #: By id, how often the function has changed each object.
        self.changes = Counter[int]()

    def born(self, thing: Any, *, like: Any = None) -> Any:
        """No earlier version can see it. A stand-in is as old as what it is `like`."""
        if id(thing) not in self._births:
            self._births[id(thing)] = next(self._clock) if like is None else self.age_of(like), thing
        return thing

    def age_of(self, thing: Any) -> int:
        """0 for what was there before the trace."""
        return self._births.get(id(thing), (0,))[0]

    def keep(self, like: Version | None = None) -> Version:
        version = Version(next(self._clock)) if like is None else Version(like.time, dict(like.saved))
        self._versions[version] = None
        return version

    def drop(self, version: Version) -> None:
        self._versions.pop(version, None)

    def restore(self, version: Version) -> None:
        self.drop(version)
        for place, contents in version.saved.values():
            self.write(place, contents)

    def write(self, place: Place, contents: Any) -> None:
        self._save(place)
        place.write(contents)

    def merged(self, copy: Any, source: Any) -> None:
        self._merged.setdefault(id(copy), []).append(source)
        self._merged.setdefault(id(source), []).append(copy)

    def will_change(self, thing: Any) -> None:
        pending = self._merged.pop(id(thing), [])
        if pending and not isinstance(thing, np.ndarray):
            raise Aliased
        for other in pending:
            if other is not thing:
                self.stale[id(other)] = other
                pending += self._merged.pop(id(other), [])

    def touch(self, place: Place, position: Position | None) -> None:
        """Call this before the function changes the place."""
        self.will_change(place.owner)
        if place.name is None and not isinstance(place.owner, (*CONTAINERS, CellType, np.ndarray)):
            raise Untraceable(f"it changes a {type(place.owner).__name__}")
        self.writers[id(place.owner), place.name] = position
        self.changes[id(place.owner)] += 1
        self._save(place)

    def _save(self, place: Place) -> None:
        key, birth, entry = (id(place.owner), place.name), self.age_of(place.owner), None
        for version in self._versions:
            if version.time > birth and key not in version.saved:
                version.saved[key] = entry = entry or (place, place.read())
