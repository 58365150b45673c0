"""The two spellings of a .nl file's body. Both hold the same records: an optional letter, then fields."""

from __future__ import annotations

import math
import re
import struct
from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, TypeVar

from ddlang.errors import ModelError, Position, Source
from ddlang.formats.building import CUT_SHORT_HINT, decimal, quoted
from ddlang.language import limits

_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)
_FIELD = re.compile(r"\S+")
#: No more lines of one kind are remembered.
_MOST_MEANINGS = 100_000

Meaning = TypeVar("Meaning")


class Fields(ABC):
    """A cursor over the records."""

    _promised = 0

    @abstractmethod
    def at_end(self) -> bool: ...

    @abstractmethod
    def room(self) -> int:
        """A number of records that what is left of the file cannot exceed."""

    @abstractmethod
    def letter(self) -> str:
        """Start a record that has a letter, and return that."""

    @abstractmethod
    def record(self) -> None:
        """Start a record that has no letter."""

    @abstractmethod
    def integer(self, *, short: bool = False) -> int: ...

    @abstractmethod
    def limit(self) -> Fraction | float:
        """A number, which is a float only if it is infinite."""

    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def position(self) -> Position | None:
        """Where the current record is."""

    @abstractmethod
    def error(self, message: str, hint: str = "") -> ModelError:
        """An error at the field that was read last."""

    def recall(self, meanings: dict[str, Meaning]) -> Meaning | None:
        """Pass over the next record, if it is the same as one that was noted. Most of a large file is."""
        return None

    def note(self, meanings: dict[str, Meaning], meaning: Meaning) -> Meaning:
        """Remember what the current record means, once all its fields are read."""
        return meaning

    def number(self) -> Fraction:
        value = self.limit()
        if isinstance(value, float):
            raise self.error("only a bound may be infinite")
        return value

    def count(self) -> int:
        """How many records follow."""
        count = self.integer()
        if count < 0:
            raise self.error(f"expected a count, found {count}")
        if count > self.room():
            raise self.error(f"the file is too short for the {count:,} entries promised here", CUT_SHORT_HINT)
        self._promised += count
        if self._promised > limits.OPERATORS:
            raise self.error(f"the file lists too many entries; the limit is {limits.OPERATORS:,}")
        return count

    def index(self, size: int, what: str) -> int:
        index = self.integer()
        if not 0 <= index < size:
            raise self.error(f"there is no {what} {index}: the header declares {size}, counted from 0")
        return index


class TextFields(Fields):
    """A record is a line, and `#` starts a comment."""

    def __init__(self, source: Source) -> None:
        self._source, self._text = source, source.text
        self._end = len(source.text.rstrip())
        self._offset = 0
        self._line_number = 0
        self._line = self._whole_line = ""
        self._start = 0
        self._fields: Sequence[str] = ()
        self._taken = 0
        self.has_comments = False

    def at_end(self) -> bool:
        self._require_line_used_up()
        return self._offset >= self._end

    def room(self) -> int:
        return (len(self._text) - self._offset) // 2

    def letter(self) -> str:
        self._next_line()
        self._start = len(self._line) - len(self._line.lstrip()) + 1
        letter = self._line[self._start - 1]
        self._fields = self._line[self._start :].split()
        return letter

    def record(self) -> None:
        self._next_line()
        self._fields = self._line.split()

    def recall(self, meanings: dict[str, Meaning]) -> Meaning | None:
        text, start = self._text, self._offset
        end = text.find("\n", start)
        if end < 0 or self._taken < len(self._fields) or (meaning := meanings.get(text[start:end])) is None:
            return None
        self._offset, self._fields, self._taken = end + 1, (), 0
        self._line_number += 1
        return meaning

    def note(self, meanings: dict[str, Meaning], meaning: Meaning) -> Meaning:
        if self._taken == len(self._fields) and len(meanings) < _MOST_MEANINGS:
            meanings[self._whole_line] = meaning
        return meaning

    def has_field(self) -> bool:
        return self._taken < len(self._fields)

    def skip_line(self) -> None:
        self._taken = len(self._fields)

    def integer(self, *, short: bool = False) -> int:
        if not _INTEGER.fullmatch(text := self._field("a whole number")):
            raise self.error(f"expected a whole number, found {quoted(text)}")
        return int(text)

    def limit(self) -> Fraction | float:
        text = self._field("a number")
        try:
            return decimal(text)
        except ValueError as fault:
            if _INFINITY.fullmatch(text):
                return float(text)
            raise self.error(str(fault)) from None

    def name(self) -> str:
        return self._field("a name")

    def position(self) -> Position:
        # A named tuple's own constructor takes three times as long.
        return tuple.__new__(Position, (self._source, self._line_number, 1))

    def error(self, message: str, hint: str = "") -> ModelError:
        column = 1
        for _, field in zip(range(self._taken), _FIELD.finditer(self._line, self._start), strict=False):
            column = field.start() + 1
        return ModelError(message, Position(self._source, max(self._line_number, 1), column), hint)

    def _field(self, what: str) -> str:
        if self._taken == len(self._fields):
            raise self.error(f"expected {what} before the end of this line")
        self._taken += 1
        return self._fields[self._taken - 1]

    def _require_line_used_up(self) -> None:
        if self._taken < len(self._fields):
            raise self.error(f"expected the end of the line, found {quoted(self.name())}")

    def _next_line(self) -> None:
        text = self._text
        while True:
            if (self._taken < len(self._fields) or self._offset >= self._end) and self.at_end():
                raise self.error("the file ends here, but more should follow", CUT_SHORT_HINT)
            end = text.find("\n", self._offset)
            self._whole_line = text[self._offset : len(text) if end < 0 else end]
            self._line, comment, _ = self._whole_line.partition("#")
            self._offset, self._line_number = end + 1, self._line_number + 1
            self._fields, self._start, self._taken = (), 0, 0
            if end < 0:
                # What is left of a number that was cut in two is still a number.
                hint = f"{CUT_SHORT_HINT} If it is whole, end it with a line break."
                raise self.error("the file ends in the middle of a line", hint)
            if comment:
                self.has_comments = True
            if self._line and not self._line.isspace():
                return


class BinaryFields(Fields):
    """Fields follow each other as machine numbers, with nothing between records."""

    def __init__(self, name: str, data: bytes, offset: int, *, big_endian: bool) -> None:
        self._name = name
        self._data = data
        self._offset = self._last = offset
        self._letter, self._short, self._integer, self._double = (
            struct.Struct("<>"[big_endian] + code) for code in "Bhid"
        )

    def at_end(self) -> bool:
        return self._offset == len(self._data)

    def room(self) -> int:
        return len(self._data) - self._offset

    def letter(self) -> str:
        return chr(self._unpack(self._letter))

    def record(self) -> None:
        return

    def integer(self, *, short: bool = False) -> int:
        return int(self._unpack(self._short if short else self._integer))

    def limit(self) -> Fraction | float:
        value: float = self._unpack(self._double)
        if math.isnan(value):
            raise self.error("expected a number, found NaN")
        # The shortest decimal is what the text form holds, so both forms give one model.
        return value if math.isinf(value) else decimal(repr(value))

    def name(self) -> str:
        length = self.count()
        self._offset += length
        return self._data[self._offset - length : self._offset].decode(errors="replace")

    def position(self) -> None:
        return None

    def error(self, message: str, hint: str = "") -> ModelError:
        return ModelError(f"{self._name}, at byte {self._last}: {message}", hint=hint)

    def _unpack(self, layout: struct.Struct) -> Any:
        self._last = self._offset
        if layout.size > self.room():
            raise self.error("the file ends here, but more should follow", CUT_SHORT_HINT)
        self._offset += layout.size
        return layout.unpack_from(self._data, self._last)[0]
