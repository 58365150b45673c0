"""The members of a set from a line of a sheet: the headings of a grid's columns."""

from __future__ import annotations

from ddlang.errors import ModelError
from ddlang.language.data.labels import is_called
from ddlang.language.data.request import Request
from ddlang.language.data.sheets.cells import Row, Sheet, require_usable
from ddlang.language.data.sheets.headers import (
    SAMPLE_ROWS,
    are_years,
    find_column,
    has_number,
    heads_a_counter,
    is_numeric,
    texts,
)
from ddlang.language.data.sheets.numerals import is_amount
from ddlang.language.data.sheets.records import filled_out
from ddlang.language.data.sheets.totals import adds_up, says_summary
from ddlang.language.values import Member, member_named, show, show_set


def read_headings(sheet: Sheet, name: str, request: Request) -> dict[Member, None]:
    """The cells of the line that `row` names, less those above labels, remarks and totals."""
    place = next((i for i, row in enumerate(sheet.rows) if row[0].position.line == request.row), None)
    if place is None:
        message = f"{sheet.source.name} has nothing in line {request.row}"
        raise ModelError(message, request.position, "Lines count from 1, with the blank ones.")
    header, body = sheet.rows[place], [row for row in sheet.rows[place + 1 :] if has_number(row)]
    if request.labels is None:
        columns = _above_values(header, body, name, request)
    else:
        stated = [heading.strip() for heading in request.labels.split(",") if heading.strip()]
        labels = [find_column(header, heading) for heading in stated]
        if None in labels:
            message = f"{sheet.source.name} has no column {show(stated[labels.index(None)])}"
            raise ModelError(message, request.position, f"It has {show_set([cell.text for cell in header])}.")
        columns = [i for i, cell in enumerate(header) if i not in labels and cell.text]
    members: dict[Member, None] = {}
    for i in columns:
        require_usable(cell := header[i], f"a member of {name}", is_label=True)
        if not cell.text:
            raise ModelError(f"this column has no member for {name}", cell.position, "Fill in its heading.")
        members[member_named(cell.text)] = None
    if not members:
        raise ModelError(f"{sheet.source.name} has no members for {name}", request.position)
    return members


def _above_values(header: Row, body: list[Row], name: str, request: Request) -> list[int]:
    if not body:
        return [i for i, cell in enumerate(header) if i or (cell.text and not is_called(cell.text, name))]
    if header[0].text and all(len(row) == len(header) + 1 for row in body):
        return [*range(len(header))]  # Some programs write no corner above the row labels.
    columns = [i for i in range(len(header)) if is_numeric(body, i) or not any(texts(body, i))]
    if columns[:1] == [0] and _is_corner(header, body, request):
        del columns[0]
    if len(columns) > 2 and says_summary((last := header[columns[-1]]).text):
        lines = [filled_out(row, len(header)) for row in body[:SAMPLE_ROWS]]
        *parts, total = ([row[i] for row in lines] for i in columns)
        is_total = adds_up(total, parts, True)
        fate = "is skipped as a total" if is_total else "is taken as a member, but could be a total"
        hint = "List the headings that are no members with `labels=` in load."
        request.warn(f"the column {show(last.text)} {fate}", last.position, hint)
        return columns[: len(columns) - is_total]
    return columns


def _is_corner(header: Row, body: list[Row], request: Request) -> bool:
    """Whether the numbers in the first column label the lines."""
    (heading, position), first = header[0], texts(body, 0)
    if not heading or (not is_amount(heading) and all(is_amount(cell.text) for cell in header[1:])):
        return True
    is_counting = any(first == [str(k + start) for k in range(len(first))] for start in (0, 1))
    is_corner, is_headed = is_counting or are_years(first), heads_a_counter(heading)
    if not (is_corner and is_headed):
        taken = "the heading of the labels" if is_corner or is_headed else "a member"
        hint = f'Add `labels="{heading}"` to load if its column labels the lines, or `labels=""` if not.'
        request.warn(f"{show(heading)} is taken as {taken}", position, hint)
    return is_corner or is_headed
