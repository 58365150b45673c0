"""What a call of `load` asks for, and what it states outright about its file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from ddlang.errors import ModelError, ModelWarning, Position, did_you_mean
from ddlang.language.data.decoding import is_encoding
from ddlang.language.values import Member, show

CONFIRM_EXTRAS = 'To confirm that, add `extra="skip"` to load.'


def _is_count(value: Member) -> bool:
    return isinstance(value, int) and value >= 0


#: For each option: whether a value will do, and what is wanted.
_OPTIONS: dict[str, tuple[Callable[[Member], bool], str]] = {
    "encoding": (lambda value: is_encoding(str(value)), 'a name such as "cp1251" or "shift_jis"'),
    "decimal": (lambda value: value in (".", ","), '"." or ","'),
    "percent": (lambda value: value in (1, Fraction(1, 100)), "0.01 or 1"),
    "header": (_is_count, "the header's line number, or 0 for none"),
    "footer": (_is_count, "the number of lines to skip at the end"),
    "row": (lambda value: _is_count(value) and value != 0, "the number of the line that has the members"),
    "extra": (lambda value: value == "skip", '"skip"'),
    "values": (lambda value: value == "text", '"text"'),
    "labels": (lambda value: isinstance(value, str), 'the headings of the labels, or "" for none'),
}


@dataclass(frozen=True)
class Request:
    path: Path
    #: The headings of columns, or a key of a JSON object.
    columns: tuple[str, ...]
    #: Where the model names the file.
    position: Position
    warnings: list[ModelWarning]
    encoding: str | None = None
    decimal: str | None = None
    percent: int | Fraction | None = None
    header: int | None = None
    footer: int | None = None
    labels: str | None = None
    row: int | None = None
    extra: str | None = None
    values: str | None = None

    @property
    def part(self) -> str | None:
        return self.columns[0] if self.columns else None

    def warn_of_extras(self, message: str, position: Position) -> None:
        if self.extra is None:
            self.warn(message, position, CONFIRM_EXTRAS)

    def warn(self, message: str, position: Position, hint: str) -> None:
        self.warnings.append(ModelWarning(message, position, hint))


def checked_options(given: Mapping[str, tuple[Member, Position]]) -> dict[str, Any]:
    for name, (value, position) in given.items():
        if name not in _OPTIONS:
            hint = did_you_mean(name, _OPTIONS) or f"Its options are: {', '.join(_OPTIONS)}."
            raise ModelError(f"load has no option {name}", position, hint)
        accepts, wanted = _OPTIONS[name]
        if not accepts(value):
            raise ModelError(f"{name} cannot be {show(value)}", position, f"Give {wanted}.")
    return {name: str(value) if name == "encoding" else value for name, (value, _) in given.items()}
