"""The top of a table: which line is its header, what that calls each column, and what lies just below."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from ddlang.errors import ModelError, did_you_mean
from ddlang.language.data.labels import folded, is_missing
from ddlang.language.data.request import Request
from ddlang.language.data.sheets.cells import Cell, Row, Sheet
from ddlang.language.data.sheets.numerals import is_amount, is_number, is_quantity
from ddlang.language.values import count, show, show_set

SAMPLE_ROWS = 50
#: Headings that any column of labels may have.
LABEL_HEADINGS = ("id", "index", "label", "member", "name")
_COUNTER_HEADINGS = re.compile(
    r"|#|[ijknt]|n[or]\.?|(?:.*[ _])?(?:id|index|number)|row|item|run|trial|sample|step|stage"
    r"|period"
)
_TIME_HEADINGS = ("time", "hour", "day", "week", "month", "quarter", "year")
_YEAR = re.compile(r"19[0-9][0-9]|20[0-9][0-9]|2100")


def stands_for_value(cell: Cell) -> bool:
    return is_quantity(cell.text) or is_missing(cell.text)


def has_number(row: Row) -> bool:
    return any(is_amount(cell.text) for cell in reversed(row))


def usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(row) for row in rows[-SAMPLE_ROWS:] if has_number(row)) or Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def texts(rows: Iterable[Row], column: int) -> list[str]:
    return [row[column].text if column < len(row) else "" for row in rows]


def is_numeric(rows: Sequence[Row], column: int) -> bool:
    """Whether most of the column's filled cells hold values."""
    filled = [text for text in texts(rows[:SAMPLE_ROWS], column) if text]
    return 2 * sum(map(is_amount, filled)) > len(filled)


def heads_a_counter(heading: str) -> bool:
    return bool(_COUNTER_HEADINGS.fullmatch(folded(heading))) or measures_time(heading)


def measures_time(heading: str) -> bool:
    return folded(heading) in _TIME_HEADINGS


def are_years(cells: Sequence[str]) -> bool:
    """Whether these are years, in rising or falling order."""
    in_order = list(cells) in (sorted(set(cells)), sorted(set(cells), reverse=True))
    return bool(cells) and in_order and all(map(_YEAR.fullmatch, cells))


def has_numbers_for_headings(row: Row, below: Sequence[Row]) -> bool:
    """Whether its numbers are years, or amounts such as 10%, of a kind that the lines below do not have."""
    columns = [i for i, cell in enumerate(row) if is_amount(cell.text)]
    under = [text for i in columns for text in texts(below[:SAMPLE_ROWS], i) if is_amount(text)]
    if columns and all(_YEAR.fullmatch(row[i].text) for i in columns):
        return not all(map(_YEAR.fullmatch, under)) if under else len(columns) > 1
    has_symbols = not any(is_number(cell.text) for cell in row)
    return has_symbols and len(columns) > 1 and bool(under) and all(map(is_number, under))


def is_units(row: Row, below: Sequence[Row]) -> bool:
    """Whether a line under the header has words where the lines below it have values."""
    words = [cell.text for i, cell in enumerate(row) if cell.text and is_numeric(below, i)]
    has_unit = any(not is_missing(word) for word in words)
    is_record = row[0].text[:1].isdigit() or (row[0].text[:1].isalpha() and any(map(is_quantity, words)))
    return has_unit and not is_record and not has_number(row)


def wider_than_header(row: Row, header: Row) -> ModelError:
    message = f"this line has {count(len(row), 'cell')}, but the header has {len(header)}"
    hint = "Head every column, and put quotes around a number or a text that holds the delimiter."
    return ModelError(message, row[len(header)].position, hint)


def find_column(header: Row, name: str) -> int | None:
    columns = [i for i, cell in enumerate(header) if cell.text == name]
    columns = columns or [i for i, cell in enumerate(header) if folded(cell.text) == folded(name)]
    if len(columns) > 1:
        raise ModelError(f"two columns are headed {show(name)}", header[columns[1]].position, "Rename one.")
    return columns[0] if columns else None


def find_heading(sheet: Sheet, name: str, request: Request) -> tuple[int, int]:
    """The row and the column of a heading that the model names. A title may have the same word."""
    top, width = sheet.rows[: 1 if request.header else SAMPLE_ROWS], usual_width(sheet.rows)
    end = next((i for i, row in enumerate(top) if len(row) >= width and has_number(row)), len(top))
    places = sorted(range(len(top)), key=lambda i: (i > end, len(top[i]) < width))
    for i in places:
        # Below the top of the table, a number is a value.
        if (i <= end or not has_number(top[i])) and (column := find_column(top[i], name)) is not None:
            return i, column
    names = [cell.text for i in places[:1] for cell in top[i]]
    has_header = not all(map(is_amount, names)) or are_years(names)
    hint = did_you_mean(name, names) or (f"It has {show_set(names)}." if has_header else "It has no header.")
    raise ModelError(f"{sheet.source.name} has no column {show(name)}", request.position, hint)
