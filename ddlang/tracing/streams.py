"""Iterators that can be read again, since each path reads them for itself."""

from __future__ import annotations

import itertools
from collections.abc import Callable, ItemsView, Iterator, ValuesView
from typing import Any, NamedTuple

import numpy as np

from ddlang.tracing.arrays import Array, Masked, Maybe
from ddlang.tracing.conditions import Condition
from ddlang.tracing.refusals import Raises, Untraceable, refuse_unknown_text
from ddlang.tracing.tape import Tape

END: Any = object()
_MOST_ITEMS = 2_000_000


class Stream:
    """Stands for an iterator, which a path may read once.

    Its items are all there before they are asked for. So an exception is an item too, a `Maybe` of a
    `Raises`, which counts only for a reader that gets as far.
    """

    def __init__(self, tape: Tape, produce: Callable[[bool], Any]) -> None:
        """`produce` gives a list or a Buffer. It is told whether the reader may stop before the end."""
        self._tape, self._produce = tape, produce
        #: Where it has been read, by the visit to the instruction that did.
        self._readings: dict[object, Condition] = {}

    def read(self, may_stop: bool) -> list[Any] | Buffer:
        tape = self._tape
        for visit, gate in self._readings.items():
            if visit is not tape.visit and tape.logic.both(gate, tape.gate) is not False:
                raise Untraceable("it reads one iterator in several steps", "Make a list of it first.")
        self._readings[tape.visit] = tape.logic.either(self._readings.get(tape.visit, False), tape.gate)
        return self._produce(may_stop)  # type: ignore[no-any-return]

    def __iter__(self) -> Iterator[Any]:
        """A library may read on while another path runs, so this path settles its items now."""
        items = self.read(may_stop=True)
        if isinstance(items, list):
            items = [item for item in items if type(item) is not Maybe or self._tape.decide(item.condition)]
        return map(reached, items)


class Buffer:
    """What a library's iterator has given. It is asked for no more than is needed, as it may have no end."""

    def __init__(self, source: Iterator[Any]) -> None:
        self._source, self._items = source, list[Any]()

    def item(self, place: int) -> Any:
        if place > _MOST_ITEMS:
            raise Untraceable("it reads an iterator that does not end")
        try:
            self._items += itertools.islice(self._source, max(place + 1 - len(self._items), 0))
        except Raises as raised:
            self._items.append(Maybe(True, raised))
        return self._items[place] if place < len(self._items) else END

    def __iter__(self) -> Iterator[Any]:
        return itertools.takewhile(lambda item: item is not END, map(self.item, itertools.count()))


class _Lookups(Buffer):
    """Each path looks an item up when it gets there, since its loop may write to what it reads."""

    def __init__(self, look_up: Callable[[int], Any]) -> None:
        self._look_up = look_up

    def item(self, place: int) -> Any:
        return self._look_up(place)


def buffer_for(
    tape: Tape, function: Any, values: list[Any], options: dict[str, Any], result: Iterator[Any]
) -> Buffer:
    """For the iterator that a library's function has made of these values."""
    sources = values if function is zip else values[:1]
    if (
        function not in (zip, enumerate, reversed)
        or not sources
        or not all(isinstance(x, Array | np.ndarray) or type(x) in (list, tuple, range) for x in sources)
    ):
        return Buffer(result)
    cursors, last = [cursor_over(tape, x) for x in sources], len(sources[0]) - 1

    def look_up(place: int) -> Any:
        if function is reversed and (place := last - place) < 0:
            return END
        items = tuple(cursor._replace(place=place).item(tape) for cursor in cursors)
        if ended := sum(item is END for item in items):
            is_uneven = options.get("strict") and ended < len(items)
            return Maybe(True, Raises(ValueError("zip() arguments differ in length"))) if is_uneven else END
        if function is enumerate:
            return (values[1] if values[1:] else options.get("start", 0)) + place, items[0]
        return items if function is zip else items[0]

    return _Lookups(look_up)


def reached(item: Any) -> Any:
    """The value of an item that the path has."""
    value = item.value if type(item) is Maybe else item
    if isinstance(value, Raises):
        raise value
    return value


class Cursor(NamedTuple):
    """How far a `for` loop has come."""

    source: Any
    place: int = 0
    #: The list that it reads, or has a copy of, and how often that had changed when the loop began.
    watched: tuple[list[Any], int] | None = None

    def advanced(self) -> Cursor:
        return Cursor(self.source, self.place + 1, self.watched)

    def item(self, tape: Tape) -> Any:
        if isinstance(self.source, Buffer):
            return self.source.item(self.place)
        if isinstance(self.source, ValuesView | ItemsView):
            return next(itertools.islice(self.source, self.place, None), END)
        has_changed = self.watched and tape.heap.changes[id(self.watched[0])] != self.watched[1]
        if has_changed and Maybe in map(type, self.source):
            reason = "it changes a list while it loops over it, and the length depends on the arguments"
            raise Untraceable(reason, "Loop over a copy.")
        return tape.current(self.source)[self.place] if self.place < len(self.source) else END


def cursor_over(tape: Tape, value: Any) -> Cursor:
    if isinstance(value, Cursor):
        return value
    if isinstance(value, Stream):
        return Cursor(value.read(may_stop=True))
    if type(value) is list:
        # Items that some paths lack change their places when the list is settled or merged.
        source = value.copy() if Maybe in map(type, value) else value
        return Cursor(source, 0, (value, tape.heap.changes[id(value)]))
    if isinstance(value, Array | np.ndarray | ValuesView | ItemsView) or type(value) in (tuple, range):
        return Cursor(value)
    return Cursor(items_of(tape, value))


def items_of(tape: Tape, value: Any) -> list[Any]:
    """All that an iterable gives, with a Maybe for what it gives on some paths only."""
    value = tape.current(value)
    refuse_unknown_text(value)
    if isinstance(value, Masked):
        pairs = zip(value.mask, value.values.cells, strict=True)
        return [cell if where is True else Maybe(where, cell) for where, cell in pairs if where is not False]
    if isinstance(value, Stream):
        return [
            reached(x) if type(x) is Maybe and x.condition is True else x for x in value.read(may_stop=False)
        ]
    if isinstance(value, Iterator):
        raise Untraceable("it keeps state that matters: it reads an iterator that was there before the call")
    iterator = tape.by_own_method(value, "iter")
    if isinstance(iterator, Stream):
        return items_of(tape, iterator)
    return list(value if iterator is NotImplemented else iterator)
