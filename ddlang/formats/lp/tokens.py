"""A cursor over the names, numbers and signs of an .lp file."""

from __future__ import annotations

import re

from ddlang.errors import ModelError, Position, Source
from ddlang.formats.building import quoted

_COMMENT = re.compile(r"\\[^\n]*")
COLON = re.compile(r"\s*+:")
TOKEN = re.compile(
    r"""\s*+(?:
        (?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)
      | (?P<sign><->|->|[-+*^:\[]|\](?:\s*+/)?)
      | (?P<relation>[<>]=?|=[<>=]?)
      | (?P<name>(?:[^-+*^:<>=\[\]\s]|\[[^\[\]\s]*+\])++)
      | (?P<end>\Z))""",
    re.VERBOSE,
)
#: A name or a number, with all that is joined to it up to a space, a colon or a relation.
WORD = re.compile(r"[^-+*^\s:<>=\[\]](?:->|[^\s:<>=\[\]]|\[[^\[\]\s]*+\])*+")


class Tokens:
    """`kind`, `text`, `start` and `line` describe the current token. `program` is without comments."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.program = _COMMENT.sub("", source.text).rstrip()
        self.start = self._line_start = 0
        self.line = 1
        #: Words that are one name, though they hold an operator or start with a digit.
        self.whole_names: set[str] = set()
        #: Likewise, but only before a colon.
        self.joined_labels: set[str] = set()
        self.seek(0)
        self.starts_line = True

    def seek(self, offset: int) -> None:
        """Go forward to the first token from here."""
        match = TOKEN.match(self.program, offset)
        assert match and match.lastgroup
        self.kind: str = match.lastgroup
        self.text: str = match[self.kind]
        previous, self.start, self.end = self.start, match.start(self.kind), match.end()
        if (self.whole_names or self.joined_labels) and (word := WORD.match(self.program, self.start)):
            is_label = word[0] in self.joined_labels and COLON.match(self.program, word.end())
            if is_label or word[0] in self.whole_names:
                self.kind, self.text, self.end = "name", word[0], word.end()
        if breaks := self.program.count("\n", previous, self.start):
            self.line += breaks
            self._line_start = self.program.rfind("\n", previous, self.start) + 1
        self.starts_line = breaks > 0

    def take(self, kind: str, what: str) -> str:
        if self.kind != kind:
            raise self.unexpected(what)
        text = self.text
        self.seek(self.end)
        return text

    def accept(self, text: str) -> bool:
        if found := self.text.lower() == text:
            self.seek(self.end)
        return found

    def is_before(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.match(self.program, self.end))

    def is_indented(self) -> bool:
        return self.start > self._line_start

    def is_among_indented_lines(self) -> bool:
        before = self.program.rfind("\n", 0, max(self._line_start - 1, 0))
        return any(self.program.startswith(("\n ", "\n\t"), place) for place in (before, self.end))

    def position(self) -> Position:
        return Position(self.source, self.line, self.start - self._line_start + 1)

    def unexpected(self, what: str, hint: str = "") -> ModelError:
        found = quoted(self.text) if self.text else "the end of the file"
        return ModelError(f"expected {what}, found {found}", self.position(), hint)
