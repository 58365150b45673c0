"""Numbers and tables as text. Whatever a user typed stays text, in a terminal and in a spreadsheet."""

from __future__ import annotations

import csv
import io
import unicodedata
from collections.abc import Iterable, Sequence

from ddlang.errors import width

_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """The text on one line, with control characters spelled out so that a terminal does not obey them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text)


def printable_lines(text: str) -> str:
    return "\n".join(printable(line.expandtabs()) for line in text.split("\n"))


def number(value: float | None, digits: int = 10) -> str:
    if value is None:
        return "-"
    return str(value) if isinstance(value, int) and abs(value) < 10**16 else f"{value:.{digits}g}"


def percent(gap: float | None) -> str:
    return "-" if gap is None else f"{100 * gap:.3g}%"


def table_line(cells: Sequence[str], widths: Sequence[int], alignment: str) -> str:
    """`alignment` has a `<` or a `>` for each column."""
    padded = []
    for cell, room, side in zip(map(printable, cells), widths, alignment, strict=True):
        padding = " " * (room - width(cell))
        padded.append(cell + padding if side == "<" else padding + cell)
    return "  ".join(padded).rstrip()


def table(rows: Sequence[Sequence[str]], alignment: str) -> str:
    widths = [max(width(printable(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return "\n".join(table_line(row, widths, alignment) for row in rows)


def csv_text(rows: Iterable[Sequence[str | float | None]]) -> str:
    """Numbers keep every digit, None is empty, and no text cell is a formula to a spreadsheet."""
    buffer = io.StringIO()
    cells = ([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(buffer, lineterminator="\n").writerows(cells)
    return buffer.getvalue()


def _inert(cell: str) -> str:
    cell = printable(cell)
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell
