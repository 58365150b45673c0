"""Fits lists and tables to the sets that index a param."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from ddlang.errors import ModelError, Position, did_you_mean
from ddlang.language.syntax import tree as s
from ddlang.language.values import (
    Element,
    Elements,
    Key,
    Member,
    Members,
    contains,
    count,
    entry_name,
    show,
    show_set,
)

EVERY_ENTRY = "Give every entry a value, even where it is 0, or end the param with `default 0`."
_STRAYS_TRIED = 10


@dataclass(frozen=True)
class Shape:
    """What some data is for. A condition may leave `keys` with only some of the axes' combinations."""

    name: str
    axes: tuple[Members, ...]
    keys: Sequence[Key]
    #: Start values, and a param with a default, may leave entries out.
    partial: bool = False
    #: For each axis, the names of its set and its index, which a table's header may repeat.
    titles: tuple[tuple[str, ...], ...] = ()
    #: Each set of tuples among the indices, by the axis of its first part.
    tuples: Mapping[int, Elements] = field(default_factory=dict)

    @property
    def is_full(self) -> bool:
        """Whether every combination of members needs a value."""
        return not self.partial and len(self.keys) == math.prod(map(len, self.axes))

    def order(self, axis: int) -> Members:
        """The members that values without labels belong to, in turn."""
        return [key[0] for key in self.keys] if len(self.axes) == 1 else self.axes[axis]

    @property
    def is_one_set(self) -> bool:
        return len(self.axes) == 1 or any(len(member) == len(self.axes) for member in self._first_tuples(0))

    def steps(self, axis: int) -> Sequence[Key] | None:
        """What the items of a list add to the key, in turn. None inside a tuple, which has no order."""
        if self.is_one_set:
            return None if axis else self.keys
        if any(start < axis < start + len(m) for start in self.tuples for m in self._first_tuples(start)):
            return None
        return list(self.tuples[axis]) if axis in self.tuples else [(member,) for member in self.axes[axis]]

    def stray_tuple(self, key: Key) -> Key | None:
        """The part of a whole key that should be in a set of tuples, and is not."""
        for start, members in self.tuples.items():
            for member in self._first_tuples(start):
                if (part := key[start : start + len(member)]) not in members:
                    return part
        return None

    def _first_tuples(self, start: int) -> Iterator[Key]:
        return itertools.islice(self.tuples.get(start, ()), 1)

    def part_name(self, key: Key) -> str:
        return entry_name(self.name, (*key, "...") if 0 < len(key) < len(self.axes) else key)


def spread(
    data: s.Node, shape: Shape, origin: str = "", extras: list[Element] | None = None
) -> dict[Key, s.Node]:
    """The expression for each key. `origin` names data that is not in the model's own text.

    With `extras`, a label outside the sets goes there, if the rest of the table will do.
    """
    if not isinstance(data, s.ListData | s.TableData | s.Absent):
        return dict.fromkeys(shape.keys, data)
    found: dict[Key, s.Node] = {}
    spreader = _Spreader(shape, f"in {origin}, " if origin else "", found, [], extras is not None)
    spreader.place(data, ())
    if strays := [label for label, _ in spreader.strays]:
        missing = [member for key in shape.keys if key not in found for member in key]
        if missing and not (shape.partial and found and not is_misspelling(strays, missing)):
            raise spreader.strays[0][1]()
    require_complete(found, shape, data.position, origin or "this table")
    if extras is not None:
        extras += strays
    return {key: found[key] for key in shape.keys if key in found}


def is_misspelling(strays: Sequence[Element], missing: Sequence[Member]) -> bool:
    """Whether a label outside the set looks like a member that has no value."""
    names = [member for member in dict.fromkeys(missing) if isinstance(member, str)]
    return any(did_you_mean(label, names) for label in strays[:_STRAYS_TRIED] if isinstance(label, str))


def require_complete(found: Container[Key], shape: Shape, position: Position, origin: str) -> None:
    missing = [] if shape.partial else [key for key in shape.keys if key not in found]
    if missing:
        others = f", nor for {count(len(missing) - 1, 'other entry', 'other entries')}" if missing[1:] else ""
        message = f"{origin} has no value for {entry_name(shape.name, missing[0])}{others}"
        raise ModelError(message, position, EVERY_ENTRY)


def unknown_label(label: Member, shape: Shape, axis: int, position: Position, prefix: str = "") -> ModelError:
    members = shape.axes[axis]
    close = did_you_mean(show(label), map(show, members)) if isinstance(label, str) else ""
    which = f"index {axis + 1} of {shape.name}" if len(shape.axes) > 1 else shape.name
    hint = f"The set is {show_set(members)}. {close}".rstrip()
    return ModelError(f"{prefix}the label {show(label)} is not in the set of {which}", position, hint)


def list_steps(shape: Shape, key: Key, length: int, position: Position, prefix: str) -> Sequence[Key]:
    """What each item of a list of this length adds to the key."""
    name, steps = shape.part_name(key), shape.steps(len(key))
    if steps is None:
        raise ModelError(f"{prefix}{name} needs labels, but is given a list", position, "Key it by member.")
    if length != len(steps):
        members = show_set(steps if len(key) in shape.tuples else shape.order(len(key)))
        message = f"{prefix}{name} needs {count(len(steps), 'item')}, but is given {length:,}"
        raise ModelError(message, position, f"Give one for each of {members}.")
    return steps


@dataclass
class _Spreader:
    shape: Shape
    prefix: str
    found: dict[Key, s.Node]
    #: The labels that were passed over, each with what makes its error.
    strays: list[tuple[Element, Callable[[], ModelError]]]
    is_lenient: bool

    def place(self, data: s.Node, key: Key) -> None:
        left = len(self.shape.axes) - len(key)
        nested = isinstance(data, s.ListData | s.TableData)
        if isinstance(data, s.Absent):
            return
        if not left and not nested:
            if stray := self.shape.stray_tuple(key):
                fault = f"{self.prefix}{show(stray)} is not in the set of {self.shape.name}"
                self._pass_over(stray, partial(ModelError, fault, data.position))
            elif self.found.setdefault(key, data) is not data:
                raise self._error(key, "is given twice", data.position, "Remove one of the two.")
        elif not left:
            hint = f"To hold several values, it needs {'another' if key else 'an'} index."
            raise self._error(key, "is one value, but is given a list or table", data.position, hint)
        elif isinstance(data, s.ListData):
            self._list(data, key)
        elif isinstance(data, s.TableData):
            for entry in data.entries:
                if not isinstance(entry.data, s.Absent) and self._is_known(key, entry):
                    self.place(entry.data, key + entry.labels)
        else:
            hint = "Nest one list or table for each index."
            raise self._error(key, "needs a list or table, but is given one value", data.position, hint)

    def _list(self, data: s.ListData, key: Key) -> None:
        steps = list_steps(self.shape, key, len(data.items), data.position, self.prefix)
        for step, item in zip(steps, data.items, strict=True):
            self.place(item, key + step)

    def _pass_over(self, label: Element, error: Callable[[], ModelError]) -> None:
        if not self.is_lenient:
            raise error()
        self.strays.append((label, error))

    def _is_known(self, key: Key, entry: s.Entry) -> bool:
        axes = self.shape.axes
        if len(key) + len(entry.labels) > len(axes):
            fault = f"takes {count(len(axes), 'label')}, but is given {len(key) + len(entry.labels)}"
            raise self._error((), fault, entry.position)
        for axis, label in zip(itertools.count(len(key)), entry.labels):
            if not contains(axes[axis], label):
                self._pass_over(
                    label, partial(unknown_label, label, self.shape, axis, entry.position, self.prefix)
                )
                return False
        return True

    def _error(self, key: Key, fault: str, position: Position, hint: str = "") -> ModelError:
        return ModelError(f"{self.prefix}{self.shape.part_name(key)} {fault}", position, hint)
