"""Iterators that can be read again, since each path reads them for itself."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ddlang.tracing.arrays import Array, Masked, Maybe, settled_items
from ddlang.tracing.conditions import Condition
from ddlang.tracing.refusals import Untraceable
from ddlang.tracing.tape import Tape

END: Any = object()
_MOST_ITEMS = 2_000_000


class Stream:
    """Stands for a generator or another iterator, and keeps what that has given. A path may read it once."""

    def __init__(self, tape: Tape, items: list[Any], source: Iterator[Any] | None = None) -> None:
        self._tape, self.items, self._source = tape, items, source or iter(())
        #: Where it has been read, by the visit to the instruction that did.
        self._readings: dict[object, Condition] = {}

    @property
    def has_gaps(self) -> bool:
        return Maybe in map(type, self.items)

    def claim(self) -> Stream:
        tape = self._tape
        for visit, gate in self._readings.items():
            if visit is not tape.visit and tape.logic.both(gate, tape.gate) is not False:
                raise Untraceable("it reads one iterator in several steps", "Make a list of it first.")
        self._readings[tape.visit] = tape.logic.either(self._readings.get(tape.visit, False), tape.gate)
        return self

    def item(self, place: int) -> Any:
        self.items += itertools.islice(self._source, max(place + 1 - len(self.items), 0))
        return self.items[place] if place < len(self.items) else END

    def __iter__(self) -> Iterator[Any]:
        self.claim()
        items = itertools.takewhile(lambda item: item is not END, map(self.item, itertools.count()))
        return (kept for item in items for kept in settled_items(self._tape, [item]))


class Cursor(NamedTuple):
    """How far a `for` loop has come."""

    source: Any
    place: int = 0

    def item(self, tape: Tape) -> Any:
        if isinstance(self.source, Stream):
            return self.source.item(self.place)
        return tape.current(self.source)[self.place] if self.place < len(self.source) else END


def cursor_over(tape: Tape, value: Any) -> Cursor:
    if isinstance(value, Cursor):
        return value
    if isinstance(value, Stream):
        return Cursor(value.claim())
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
        if value.claim().item(_MOST_ITEMS) is not END:
            raise Untraceable("it reads an iterator that does not end")
        return list(value.items)
    if isinstance(value, Iterator):
        raise Untraceable("it keeps state that matters: it reads an iterator that was there before the call")
    return list(value)
