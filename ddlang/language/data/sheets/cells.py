"""Splits a CSV or TSV file into cells that know their place."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ddlang.errors import ModelError, Position, Source
from ddlang.language import limits
from ddlang.language.data.request import Request
from ddlang.language.data.sheets.numerals import is_amount
from ddlang.language.syntax.tokens import INVISIBLE
from ddlang.language.values import shorten

_DECLARED = re.compile(r'"?sep=(.)"?[;,]*(?:\n|$)', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_NUMBERS = re.compile(r"(?:\S++ ++)+[-+.]*+[0-9][-+.0-9eE]*+")
_GROUPED_BY_SPACES = re.compile(r"[-+]?[0-9]{1,3}(?: [0-9]{3})+(?:\.[0-9]+)?")
NOTE = re.compile(
    r"(?i)[*†©]|\(c\)|(?:(?:data )?sources?|notes?|n\.?b\.?|quellen?|anmerkung(?:en)?|hinweis|stand|fuentes?"
    r"|fontes?|notas?|bron|källa|źródło|zdroj"
    r"|источник|примечание|πηγή|出典|出所|資料|(?:资料|数据)?来源|注) ?[:\uff1a]"
)
_SAMPLE_LINES = 200
#: A table of one column has no delimiter, and no text has this character.
ONE_COLUMN = "\0"


class Cell(NamedTuple):
    text: str
    position: Position


class Figure(Cell):
    """A workbook's number, so its point is a decimal one whatever the file's text has."""

    __slots__ = ()


class Faulty(Cell):
    """A workbook's error, such as #DIV/0!, or a formula that was never computed."""

    __slots__ = ()


class Merged(Cell):
    """It lies under a merged cell, and repeats its text."""

    __slots__ = ()


Row = list[Cell]


def require_usable(cell: Cell, role: str, *, is_label: bool) -> None:
    if isinstance(cell, Faulty) and cell.text.startswith("="):
        hint = "Open the file in a spreadsheet program and save it, which stores each formula's value."
        message = f"{role} is the formula `{shorten(cell.text)}`, which has not been computed"
        raise ModelError(message, cell.position, hint)
    if isinstance(cell, Faulty):
        raise ModelError(f"{role} is the error `{shorten(cell.text)}`", cell.position, "Correct the cell.")
    if isinstance(cell, Merged) and not is_label:
        hint = "Its number could hold for each entry, or for all together. Give each its own cell."
        raise ModelError(f"{role} is in a merged cell", cell.position, hint)


class Sheet(NamedTuple):
    """No row or column is blank throughout, and no row ends with a blank cell.

    A workbook's sheet has no delimiter and no text, and its positions count rows and columns of cells.
    """

    source: Source
    delimiter: str
    rows: list[Row]


def read_sheet(source: Source, request: Request, *, spaces: bool) -> Sheet:
    """The rows from a stated header to a stated footer. `spaces` says that a space may be the delimiter."""
    declared = _DECLARED.match(source.text)
    delimiter = declared[1] if declared else _delimiter(source, request, spaces)
    if source.text.count(delimiter) + source.text.count("\n") > limits.TABLE_CELLS:
        raise limits.too_large(f"{source.name} has too many cells", limits.TABLE_CELLS, None)
    return tidy_sheet(source, delimiter, _rows(source, delimiter, declared.end() if declared else 0), request)


def tidy_sheet(source: Source, delimiter: str, lines: Iterable[Row], request: Request) -> Sheet:
    rows = []
    for row in lines:
        while row and not row[-1].text:
            row.pop()
        if row:
            rows.append(row)
    if rows and ("#" in source.text or not source.text):
        rows = list(_without_comments(rows, delimiter))
    if request.header:
        rows = [row for row in rows if row[0].position.line >= request.header]
        if not rows or rows[0][0].position.line != request.header:
            message = f"{source.name} has no header in line {request.header}"
            raise ModelError(message, request.position, "Lines count from 1, with the blank ones.")
    del rows[max(len(rows) - (request.footer or 0), 0) :]
    filled = {column for row in rows for column, cell in enumerate(row) if cell.text}
    if len(filled) <= max(filled, default=0):
        rows = [[cell for column, cell in enumerate(row) if column in filled] for row in rows]
    return Sheet(source, delimiter, rows)


def _without_comments(rows: list[Row], delimiter: str) -> Iterator[Row]:
    """numpy writes its header as a comment, so one that has a word for each column below it is kept."""
    for row, below in zip(rows, [*rows[1:], []], strict=True):
        first = row[0]
        if delimiter == " " and first.text == "#":
            words = row[1:]
        elif first.text.startswith("# ") and (len(row) == 1 or not row[-1].text[-1].isdigit()):
            words = [Cell(first.text[2:].strip(), first.position), *row[1:]]
        else:
            yield row
            continue
        if len(words) == len(below) > 1:
            yield words


def _delimiter(source: Source, request: Request, spaces: bool) -> str:
    """Judged on the last lines with numbers, since a title or a note may hold any punctuation."""
    sample = source.text.rstrip().rsplit("\n", _SAMPLE_LINES)[-_SAMPLE_LINES:]
    every = [re.sub(r"([,;])\t+", r"\1", line).strip() for line in sample if line.strip(' \t,;"')]
    notes = {line for line in every if NOTE.match(line.lstrip('"'))}
    every = [line for line in every if line not in notes] or every
    numbered = [line for line in every if re.search("[0-9]", line)]
    ending = [line for line in numbered if line.rstrip(' \t,;"')[-1].isdigit()]
    lines = ending if 2 * len(ending) > len(numbered) else numbered or every
    one_column = request.decimal == "," and all(is_amount(line) or "," not in line for line in every)
    lines, every = ([_QUOTED.sub(_stand_in, line) for line in part] for part in (lines, every))
    candidates = "\t;" if one_column or request.path.suffix.lower() == ".tsv" else "\t;|,"
    found = [mark for mark in candidates if 2 * sum(mark in line for line in lines) >= max(len(lines), 1)]
    found = found or [
        mark for mark in candidates if 3 * sum(mark in line for line in every) >= 2 * len(every) > 4
    ]
    if found:
        # Remarks may have semicolons in every line, but no values between them.
        return max(found, key=lambda mark: any(is_amount(p.strip()) for x in lines for p in x.split(mark)))
    if not (spaces and lines and all(map(_SPACED_NUMBERS.fullmatch, lines))):
        return ONE_COLUMN
    if not all(map(_GROUPED_BY_SPACES.fullmatch, lines)):
        return " "
    hint = "Put commas between columns, and no spaces inside numbers."
    position = Position(source, source.text.count("\n", 0, source.text.find(lines[0])) + 1, 1)
    # A program that sets columns apart by spaces writes no source note, but a spreadsheet's user does.
    if not notes:
        raise ModelError(f"in {source.name}, `{lines[0]}` could be one number or several", position, hint)
    request.warn(f"`{lines[0]}` is read as one number, but could be several", position, hint)
    return ONE_COLUMN


def _stand_in(quoted: re.Match[str]) -> str:
    return "0" if is_amount(quoted[0][1:-1]) else "_"


def _rows(source: Source, delimiter: str, start: int) -> Iterator[Row]:
    text, mark = source.text, re.escape(delimiter)
    blanks = " *+" if delimiter == "\t" else "[ \t]*+"
    after = "" if delimiter == " " else blanks
    # A quote that is not closed, or that is not all of its cell, is ordinary text.
    cell = re.compile(rf'{blanks}(?:("(?:[^"]++|"")*+"){after}|([^\n{mark}]*+))(?:{mark}|(\n|\Z))')
    line, line_start = 1 + text.count("\n", 0, start), start
    row: list[Cell] = []
    new = tuple.__new__
    for match in cell.finditer(text, start):
        quoted, plain, ending = match.groups()
        position = new(Position, (source, line, match.start(1 if quoted else 2) - line_start + 1))
        content = (quoted[1:-1].replace('""', '"') if quoted else plain).strip()
        row.append(new(Cell, (content if content.isascii() else content.strip(INVISIBLE).strip(), position)))
        if quoted and "\n" in quoted:
            line, line_start = line + quoted.count("\n"), text.rfind("\n", 0, match.end(1)) + 1
        if ending is not None:
            yield row
            row, line, line_start = [], line + 1, match.end()
