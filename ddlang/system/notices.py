"""One-line notices about slow or unusual work, from any depth, for whoever shows the user progress."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SHOW: ContextVar[Callable[[str], None]] = ContextVar("show", default=lambda _: None)


def notice(text: str) -> None:
    _SHOW.get()(text)


@contextmanager
def notices_to(show: Callable[[str], None]) -> Iterator[None]:
    """Each text is shown once, however often it is given."""
    token = _SHOW.set(functools.cache(show))
    try:
        yield
    finally:
        _SHOW.reset(token)
