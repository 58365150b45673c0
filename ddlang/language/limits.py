"""The limits on a model's size, which keep a mistake from taking all the time or memory there is."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator, Sized
from contextlib import contextmanager

from ddlang.errors import ModelError, Position
from ddlang.system.collecting import without_collecting

FILE_BYTES = 100_000_000
#: Operators, commas and opening brackets in one .ddm file.
OPERATORS = 10_000_000
#: Levels of operators and calls within each other, counting those inside the defs that are called.
NESTING = 2_500
USE_DEPTH = 50
#: Each of: variables, rows, members of a set, entries of a param or let.
ENTRIES = 2_000_000
#: The entries of all indexed params, lets, variables and rows together.
ALL_ENTRIES = 8_000_000
TABLE_CELLS = 5_000_000
#: Distinct numbers, variables and operations in the expanded model.
NODES = 10_000_000
#: Names, numbers and operations evaluated while loops and defs are expanded.
STEPS = 50_000_000
DIGITS = 1_000
ERRORS = 20

_FRAMES = 6 * NESTING + 1000


class LimitError(ModelError):
    """A limit is passed, so reading stops at once."""


def too_large(what: str, limit: int, position: Position | None, hint: str = "") -> LimitError:
    return LimitError(f"{what}; the limit is {limit:,}", position, hint)


def too_deep(position: Position | None, hint: str = "Name some inner parts with `let`.") -> LimitError:
    return too_large("this is nested too deeply", NESTING, position, hint)


def require_room(graph: Sized, position: Position | None) -> None:
    if len(graph) > NODES:
        raise too_large("the model has too many operations", NODES, position)


class _Room:
    """Interpreter settings for reading. They are global, so the last reader to finish restores them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._readers = 0
        self._before = 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._readers:
                self._before = sys.getrecursionlimit()
                sys.setrecursionlimit(max(_FRAMES, self._before))
            self._readers += 1
        try:
            with without_collecting():
                yield
        finally:
            with self._lock:
                self._readers -= 1
                if not self._readers:
                    sys.setrecursionlimit(self._before)


room_to_read = _Room()
