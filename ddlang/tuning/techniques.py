"""What all plug-ins share: a name by which each is counted and switched off, and a test of its use."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable
from typing import Any, ClassVar, TypeVar

from ddlang.tuning import thresholds

Kind = TypeVar("Kind", bound="type[Technique]")


class Technique:
    """Each kind of technique has one table. Whoever reads a table also times and counts its members."""

    name: ClassVar[str]

    @staticmethod
    def applies(subject: Any) -> bool:
        """Whether it is of use to this model. `subject` is what the constructor would get."""
        return True


@functools.lru_cache(maxsize=256)
def plain_name(name: str) -> str:
    """Names match whatever their case, and with hyphens or underscores for spaces."""
    return " ".join(name.lower().replace("-", " ").replace("_", " ").split())


def in_use(table: Iterable[Kind], disabled: Collection[str], subject: Any) -> list[Kind]:
    return [kind for kind in table if plain_name(kind.name) not in disabled and kind.applies(subject)]


class Pace:
    """For a step that may not pay: it rests twice as long after each failure."""

    def __init__(self) -> None:
        self._rest = self._left = 0

    def is_due(self) -> bool:
        self._left -= 1
        return self._left < 0

    def note(self, has_paid: bool) -> None:
        longer = min(2 * self._rest + 1, thresholds.LONGEST_REST)
        self._left = self._rest = self._rest // 4 if has_paid else longer
