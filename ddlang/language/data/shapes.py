"""Fits lists and tables to the sets that index a param."""

from __future__ import annotations

import itertools
import math
from collections.abc import Container, Sequence
from dataclasses import dataclass

from ddlang.errors import ModelError, Position, did_you_mean
from ddlang.language.syntax import tree as s
from ddlang.language.values import Key, Member, Members, contains, count, entry_name, show, show_set


@dataclass(frozen=True)
class Shape:
    """What some data is for. A condition may leave `keys` with only some of the axes' combinations."""

    name: str
    axes: tuple[Members, ...]
    keys: Sequence[Key]
    #: Start values may leave entries out.
    partial: bool = False
    #: For each axis, the names of its set and its index, which a table's header may repeat.
    titles: tuple[tuple[str, ...], ...] = ()

    @property
    def is_full(self) -> bool:
        """Whether every combination of members needs a value."""
        return not self.partial and len(self.keys) == math.prod(map(len, self.axes))

    def order(self, axis: int) -> Members:
        """The members that values without labels belong to, in turn."""
        return [key[0] for key in self.keys] if len(self.axes) == 1 else self.axes[axis]

    def part_name(self, key: Key) -> str:
        return entry_name(self.name, (*key, "...") if 0 < len(key) < len(self.axes) else key)


def spread(data: s.Node, shape: Shape, origin: str = "") -> dict[Key, s.Node]:
    """The expression for each key. `origin` names data that is not in the model's own text."""
    if not isinstance(data, s.ListData | s.TableData | s.Absent):
        return dict.fromkeys(shape.keys, data)
    found: dict[Key, s.Node] = {}
    _Spreader(shape, f"in {origin}, " if origin else "", found).place(data, ())
    require_complete(found, shape, data.position, origin or "this table")
    return found


def require_complete(found: Container[Key], shape: Shape, position: Position, origin: str) -> None:
    missing = [] if shape.partial else [key for key in shape.keys if key not in found]
    if missing:
        others = f", nor for {count(len(missing) - 1, 'other entry', 'other entries')}" if missing[1:] else ""
        message = f"{origin} has no value for {entry_name(shape.name, missing[0])}{others}"
        raise ModelError(message, position, "Give every entry a value, even where it is 0.")


def unknown_label(label: Member, shape: Shape, axis: int, position: Position, prefix: str = "") -> ModelError:
    members = shape.axes[axis]
    close = did_you_mean(show(label), map(show, members)) if isinstance(label, str) else ""
    which = f"index {axis + 1} of {shape.name}" if len(shape.axes) > 1 else shape.name
    hint = f"The set is {show_set(members)}. {close}".rstrip()
    return ModelError(f"{prefix}the label {show(label)} is not in the set of {which}", position, hint)


def wrong_length(shape: Shape, key: Key, length: int, position: Position, prefix: str) -> ModelError:
    members = shape.order(len(key))
    message = f"{prefix}{shape.part_name(key)} needs {count(len(members), 'item')}, but is given {length:,}"
    return ModelError(message, position, f"Give one for each of {show_set(members)}.")


@dataclass
class _Spreader:
    shape: Shape
    prefix: str
    found: dict[Key, s.Node]

    def place(self, data: s.Node, key: Key) -> None:
        left = len(self.shape.axes) - len(key)
        nested = isinstance(data, s.ListData | s.TableData)
        if isinstance(data, s.Absent):
            return
        if not left and not nested:
            if self.found.setdefault(key, data) is not data:
                raise self._error(key, "is given twice", data.position, "Remove one of the two.")
        elif not left:
            hint = f"To hold several values, it needs {'another' if key else 'an'} index."
            raise self._error(key, "is one value, but is given a list or table", data.position, hint)
        elif isinstance(data, s.ListData):
            self._list(data, key)
        elif isinstance(data, s.TableData):
            for entry in data.entries:
                self.place(entry.data, self._extended(key, entry))
        else:
            hint = "Nest one list or table for each index."
            raise self._error(key, "needs a list or table, but is given one value", data.position, hint)

    def _list(self, data: s.ListData, key: Key) -> None:
        members = self.shape.order(len(key))
        if len(data.items) != len(members):
            raise wrong_length(self.shape, key, len(data.items), data.position, self.prefix)
        for member, item in zip(members, data.items, strict=True):
            self.place(item, (*key, member))

    def _extended(self, key: Key, entry: s.Entry) -> Key:
        axes = self.shape.axes
        if len(key) + len(entry.labels) > len(axes):
            fault = f"takes {count(len(axes), 'label')}, but is given {len(key) + len(entry.labels)}"
            raise self._error((), fault, entry.position)
        for axis, label in zip(itertools.count(len(key)), entry.labels):
            if not contains(axes[axis], label):
                raise unknown_label(label, self.shape, axis, entry.position, self.prefix)
        return key + entry.labels

    def _error(self, key: Key, fault: str, position: Position, hint: str = "") -> ModelError:
        return ModelError(f"{self.prefix}{self.shape.part_name(key)} {fault}", position, hint)
