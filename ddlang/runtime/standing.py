"""The outcome that a search stands by, should the watchdog cut it short."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from ddlang.limits.watchdog import Cut
from ddlang.search.outcome import Outcome

#: It is called from another thread, between any two lines of the search, so it reads only settled values.
Standing = Callable[[Cut], Outcome]

_TAKE: ContextVar[Callable[[Standing], None]] = ContextVar("take", default=lambda _: None)


def stand_by(standing: Standing) -> None:
    _TAKE.get()(standing)


@contextmanager
def standings_to(take: Callable[[Standing], None]) -> Iterator[None]:
    token = _TAKE.set(take)
    try:
        yield
    finally:
        _TAKE.reset(token)


def standings_amended(amend: Callable[[Outcome], Outcome]) -> AbstractContextManager[None]:
    take = _TAKE.get()
    return standings_to(lambda standing: take(lambda cut: amend(standing(cut))))
