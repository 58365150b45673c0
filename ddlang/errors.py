"""Errors in what a user gave us, with the place they refer to, and the helpers that word them."""

from __future__ import annotations

import difflib
import itertools
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

#: The characters shown on each side of the caret, where a line is long.
_CONTEXT = 60
_MOST_CANDIDATES = 5000


@dataclass(frozen=True, eq=False)
class Source:
    """The decoded text of one input, and the name to show for it."""

    name: str
    text: str = field(repr=False)
    #: The encoding that was guessed, where the bytes were not Unicode and none was stated.
    guessed_encoding: str = ""


class Position(NamedTuple):
    """A place in a source. Lines and columns count from 1."""

    source: Source
    line: int
    column: int

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"


class _Remark(Exception):
    _severity: str

    def __init__(self, message: str, position: Position | None = None, hint: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.position = position
        self.hint = hint

    def __str__(self) -> str:
        """`file:line:column: severity: message`, then the line with a caret, then what to do."""
        head = f"{self._severity}: {self.message}"
        lines = [f"{self.position}: {head}", *_excerpt(self.position)] if self.position else [head]
        return "\n".join([*lines, self.hint] if self.hint else lines)


class ModelError(_Remark):
    """Bad input: a model, its data, or one of its functions."""

    _severity = "error"

    @property
    def errors(self) -> Sequence[ModelError]:
        """Every error that was found, starting with the one that this describes."""
        return (self,)

    def add_hint(self, sentence: str) -> None:
        self.hint = f"{self.hint} {sentence}".strip()


class ModelWarning(_Remark, UserWarning):
    """Legal input that may not say what its author meant. The hint tells how to say it outright."""

    _severity = "warning"


class SeveralErrors(ModelError):
    """The errors of one reading. Its own message, position and hint are those of the first."""

    def __init__(self, errors: Sequence[ModelError], *, complete: bool = True) -> None:
        super().__init__(errors[0].message, errors[0].position, errors[0].hint)
        self._errors = tuple(errors)
        self._complete = complete

    @property
    def errors(self) -> Sequence[ModelError]:
        return self._errors

    def __reduce__(self) -> tuple[Any, ...]:
        return SeveralErrors, (self._errors,), self.__dict__

    def __str__(self) -> str:
        count = f"{len(self._errors)} errors"
        return "\n\n".join([*map(str, self._errors), count if self._complete else f"stopped after {count}"])


def _excerpt(position: Position) -> list[str]:
    lines = position.source.text.split("\n", max(position.line, 1))
    if not position.source.text or not 1 <= position.line <= len(lines):
        return []
    line, split = lines[position.line - 1].rstrip(), max(position.column - 1, 0)
    before, after = line[:split], line[split:]
    if len(line) > 2 * _CONTEXT:
        before = "..." + before[-_CONTEXT:] if len(before) > _CONTEXT else before
        after = after[:_CONTEXT] + "..." if len(after) > _CONTEXT else after
    before, after = _visible(before), _visible(after)
    gutter = f" {position.line} "
    return [f"{gutter}| {before}{after}", f"{' ' * len(gutter)}| {' ' * width(before)}^"]


def _visible(text: str) -> str:
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text.replace("\t", "    "))


def width(text: str) -> int:
    """The terminal cells that the text takes."""
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def listed(words: Sequence[str], most: int = 12, between: str = ", ", last: str = " and ") -> str:
    """Such as "a, b and c", or "a, b and 7 more"."""
    if len(words) > most:
        return f"{between.join(words[:most])} and {len(words) - most} more"
    return last.join(filter(None, [between.join(words[:-1]), *words[-1:]]))


def did_you_mean(word: str, candidates: Iterable[str]) -> str:
    """A hint that names the closest candidate, or "" if none is close."""
    folded = {c.casefold(): c for c in itertools.islice(candidates, _MOST_CANDIDATES) if c != word}
    close = difflib.get_close_matches(word.casefold(), folded, 1) if len(word) <= 100 else []
    return f"Did you mean {folded[close[0]]}?" if close else ""
