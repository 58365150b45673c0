"""Which files a model is read from, so that no output replaces one of them."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_NOTED: ContextVar[list[Path] | None] = ContextVar("noted", default=None)


@contextlib.contextmanager
def noting_inputs() -> Iterator[list[Path]]:
    noted: list[Path] = []
    token = _NOTED.set(noted)
    try:
        yield noted
    finally:
        _NOTED.reset(token)


def note_input(path: Path) -> None:
    if (noted := _NOTED.get()) is not None:
        noted.append(path.absolute())


@functools.cache
def note_what_python_opens() -> None:
    """A user's code reads files of its own. The hook cannot be removed, so it is added only for such code."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or _NOTED.get() is None:
        return
    file, _, flags = arguments
    if not isinstance(file, int) and not flags & (os.O_WRONLY | os.O_TRUNC):
        # An error here would be one of the user's `open`.
        with contextlib.suppress(OSError, ValueError, TypeError):
            name = os.fsdecode(file)
            note_input(Path(importlib.util.source_from_cache(name) if name.endswith(".pyc") else name))
