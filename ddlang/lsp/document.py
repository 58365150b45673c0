"""An editor's text, and places in it as the editor counts them and as the reader does."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

from ddlang.errors import Source
from ddlang.language.data.decoding import clean_text

#: A line and a column. The reader counts characters from 1, and an editor counts code units from 0.
Place = tuple[int, int]
#: The code units that a text takes, in the encoding that the editor counts in.
Units = Callable[[str], int]

_EDITORS_LINE_END = re.compile(r"\r\n|[\r\n]")
#: What `clean_text` makes one line ending of.
_READERS_LINE_END = re.compile("\r{0,3}\n|[\r\x85\u2028\u2029]")


class Document:
    """One version of a text. It has no path until it is first saved."""

    def __init__(self, text: str, path: Path | None = None) -> None:
        self.text, self.path = text, path
        self.source = Source(str(path) if path else "<model>", clean_text(text))

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    @cached_property
    def lines(self) -> list[str]:
        """As the reader has them."""
        return self.source.text.split("\n")

    @cached_property
    def _editors_starts(self) -> list[int]:
        return [0, *(end.end() for end in _EDITORS_LINE_END.finditer(self.text))]

    @cached_property
    def _readers_starts(self) -> list[int]:
        marks = len(self.text) - len(self.text.lstrip("\ufeff"))
        return [marks, *(end.end() for end in _READERS_LINE_END.finditer(self.text))]

    def to_editor(self, place: Place, units: Units) -> Place:
        line = min(max(place[0], 1), len(self.lines)) - 1
        offset = self._readers_starts[line] + min(max(place[1] - 1, 0), len(self.lines[line]))
        row = bisect_right(self._editors_starts, offset) - 1
        return row, units(self.text[self._editors_starts[row] : offset])

    def from_editor(self, place: Place, units: Units) -> Place:
        """A place beyond the end of its line, or of the text, is at that end."""
        row, left = place
        offset = self._editors_starts[row] if row < len(self._editors_starts) else len(self.text)
        while offset < len(self.text) and self.text[offset] not in "\r\n":
            if (left := left - units(self.text[offset])) < 0:
                break
            offset += 1
        line = max(bisect_right(self._readers_starts, offset), 1)
        return line, max(offset - self._readers_starts[line - 1], 0) + 1
