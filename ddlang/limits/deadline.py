"""Lets a time limit cut work short from any depth: the compiling of a large model, or a slow black box."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_ITEMS_BETWEEN_LOOKS = 512
_IS_UP: ContextVar[Callable[[], bool] | None] = ContextVar("is_up", default=None)


class OutOfTime(Exception):
    pass


@contextmanager
def giving_up_when(is_up: Callable[[], bool]) -> Iterator[None]:
    token = _IS_UP.set(is_up)
    try:
        yield
    finally:
        _IS_UP.reset(token)


def has_deadline() -> bool:
    return _IS_UP.get() is not None


def stop_if_late() -> None:
    if (is_up := _IS_UP.get()) is not None and is_up():
        raise OutOfTime


def in_time(items: Iterable[Item]) -> Iterable[Item]:
    """The items, unless time runs out among them. A short run of items is always finished."""
    is_short = isinstance(items, (list, tuple)) and len(items) < _ITEMS_BETWEEN_LOOKS
    return items if is_short else _watched(items)


def _watched(items: Iterable[Item]) -> Iterator[Item]:
    for count, item in enumerate(items, 1):
        if count % _ITEMS_BETWEEN_LOOKS == 0:
            stop_if_late()
        yield item
