"""Iterators that can be read again, since each path reads them for itself."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ddlang.tracing.arrays import Array, Masked, Maybe
from ddlang.tracing.conditions import Condition
from ddlang.tracing.refusals import Raises, Untraceable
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

    def item(self, tape: Tape) -> Any:
        if isinstance(self.source, Buffer):
            return self.source.item(self.place)
        return tape.current(self.source)[self.place] if self.place < len(self.source) else END


def cursor_over(tape: Tape, value: Any) -> Cursor:
    if isinstance(value, Cursor):
        return value
    if isinstance(value, Stream):
        return Cursor(value.read(may_stop=True))
    if isinstance(value, Array | np.ndarray) or type(value) in (list, tuple, range):
        return Cursor(value)
    return Cursor(items_of(tape, value))


def items_of(tape: Tape, value: Any) -> list[Any]:
    """All that an iterable gives, with a Maybe for what it gives on some paths only."""
    value = tape.current(value)
    if isinstance(value, Masked):
        pairs = zip(value.mask, value.values.cells, strict=True)
        return [cell if where is True else Maybe(where, cell) for where, cell in pairs if where is not False]
    if isinstance(value, Stream):
        return [
            reached(x) if type(x) is Maybe and x.condition is True else x for x in value.read(may_stop=False)
        ]
    if isinstance(value, Iterator):
        raise Untraceable("it keeps state that matters: it reads an iterator that was there before the call")
    return list(value)
