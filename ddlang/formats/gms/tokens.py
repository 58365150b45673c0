"""A cursor over the words, numbers and signs of a GAMS program."""

from __future__ import annotations

import re
from bisect import bisect_right
from enum import Enum
from fractions import Fraction

from ddlang.errors import ModelError, Position, Source
from ddlang.formats.building import decimal, quoted
from ddlang.formats.gms.directives import program_text
from ddlang.language import limits

SCALAR_HINT = "ddlang reads scalar GAMS, which GAMS's CONVERT solver writes from any model."

_TOKEN = re.compile(
    r"""\s*+(?:
        (?P<name>[^\W\d]\w*)
      | (?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<string>"[^"\n]*"|'[^'\n]*')
      | (?P<sign>\*\*|\.\.|=[A-Za-z]=|.)
      | (?P<end>\Z))""",
    re.VERBOSE,
)
_ASSIGNMENT = re.compile(r"\s*+(?:\.\.|(?:\.\w+\s*+)?=)")
_DESCRIPTION = re.compile(r"""[^\S\n]*+(?:"[^"\n]*"|'[^'\n]*'|(?!\.)[^,;/=\n]*|)""")


class Kind(Enum):
    NAME = "name"
    NUMBER = "number"
    STRING = "string"
    SIGN = "sign"
    END = "end"


_KINDS: dict[str | None, Kind] = {kind.value: kind for kind in Kind}


class Tokens:
    """`kind`, `text` and `start` describe the current token. `word` is its text in lower case."""

    def __init__(self, source: Source) -> None:
        self._source = source
        if sum(map(source.text.count, "+-*/,;([{\n")) > limits.OPERATORS:
            start = Position(source, 1, 1)
            raise limits.too_large("this file has too many operators and lines", limits.OPERATORS, start)
        self._program = program_text(source)
        self._line_starts = [0, *(match.end() for match in re.finditer("\n", self._program))]
        self.seek(0)

    def seek(self, offset: int) -> None:
        match = _TOKEN.match(self._program, offset)
        assert match and match.lastgroup
        self.kind = _KINDS[match.lastgroup]
        self.text = match[match.lastgroup]
        self.word = self.text.lower()
        self._previous_end, self._end = offset, match.end()
        self.start = self._end - len(self.text) if self.text else offset

    def advance(self) -> None:
        self.seek(self._end)

    def accept(self, *words: str) -> bool:
        if found := self.word in words:
            self.advance()
        return found

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise self.unexpected(repr(word))

    def take_name(self, what: str) -> str:
        if self.kind is not Kind.NAME:
            raise self.unexpected(what)
        name = self.text
        self.advance()
        return name

    def take_number(self) -> Fraction:
        if self.kind is not Kind.NUMBER:
            raise self.unexpected("a number")
        try:
            value = decimal(self.text)
        except ValueError as fault:
            raise self.error(str(fault)) from None
        self.advance()
        return value

    def starts_line(self) -> bool:
        return self._program.find("\n", self._previous_end, self._end) >= 0

    def starts_assignment(self) -> bool:
        """Whether the current name is followed by `=`, an attribute and `=`, or `..`."""
        return bool(_ASSIGNMENT.match(self._program, self._end))

    def skip_description(self) -> None:
        """Pass the explanatory text after a declared name. It needs no quotes, and ends with its line."""
        description = _DESCRIPTION.match(self._program, self._previous_end)
        assert description
        self.seek(description.end())

    def skip_expression(self) -> None:
        """Go to the next semicolon, or to the end."""
        end = self._program.find(";", self.start)
        self.seek(len(self._program.rstrip()) if end < 0 else end)

    def position(self, offset: int | None = None) -> Position:
        offset = self.start if offset is None else offset
        line = bisect_right(self._line_starts, offset)
        return Position(self._source, line, offset - self._line_starts[line - 1] + 1)

    def error(self, message: str, hint: str = "") -> ModelError:
        return ModelError(message, self.position(), hint)

    def unexpected(self, what: str) -> ModelError:
        if self.kind is Kind.END:
            return self.error(f"expected {what}, but the file ends here", "It seems to be cut short.")
        if self.word == "$":
            return self.error("dollar conditions are not supported", SCALAR_HINT)
        return self.error(f"expected {what}, found {quoted(self.text)}")
