"""The members of a set, from a column of a sheet.

No set is known to check these labels against, so a line that could be a heading or a member is never silent.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise, takewhile

from ddlang.errors import ModelError
from ddlang.language.data.decoding import STATE_TABLE_ENCODING, guess_of
from ddlang.language.data.labels import folded, is_called, is_missing
from ddlang.language.data.request import Request
from ddlang.language.data.sheets.cells import NOTE, Cell, Row, Sheet, require_usable
from ddlang.language.data.sheets.headers import (
    LABEL_HEADINGS,
    SAMPLE_ROWS,
    are_years,
    find_column,
    find_heading,
    has_number,
    has_numbers_for_headings,
    heads_a_counter,
    is_numeric,
    is_units,
    texts,
    usual_width,
    wider_than_header,
)
from ddlang.language.data.sheets.numerals import is_amount, is_number, is_quantity, rough_value
from ddlang.language.data.sheets.totals import lines_of_members, says_summary
from ddlang.language.values import Element, member_named, show, show_set

_TOP_ROWS = 20
_REMARK_HEADINGS = ("remark", "note", "comment", "description")
#: Amounts, dates and blanks.
_NO_LABEL = re.compile(r"|\W*[0-9]+[-./,][-./,0-9]+.*")
#: What a line of units has in the column of labels.
_NO_UNIT = re.compile(r"\W*|[(\[].*[)\]]|units?:?|einheit(?:en)?|unités?|text|string|name")


def read_members(sheet: Sheet, name: str, request: Request) -> dict[Element, None]:
    """The distinct labels in order. `name` is the set's own, which a header may repeat."""
    rows = sheet.rows
    if request.part is not None:
        place, column = find_heading(sheet, request.part, request)
        body = _below_header(rows, place, column, request)
        others = [_beside(sheet, place, heading, request) for heading in request.columns[1:]]
    else:
        others = []
        start, headed = _top(sheet, name, request)
        column = _column(rows[start] if headed else [], rows[start + headed :], name, request)
        body = _below_header(rows, start, column, request) if headed else rows[start:]
    if not body:
        raise ModelError(f"{sheet.source.name} has no members for {name}", request.position)
    columns, members = [column, *others], dict[Element, None]()
    unproven, model_text = None, request.position.source.text
    # A line with several labels is no total by its numbers alone.
    labels = {text for i in columns for text in texts(body, i)}
    is_plain = others and all(text and not says_summary(text) for text in labels)
    for row in body if is_plain else lines_of_members(body, column, request):
        cells = [row[min(i, len(row) - 1)] for i in columns]
        for i, cell in zip(columns, cells, strict=True):
            if i >= len(row) or not cell.text:
                raise ModelError(f"this line has no member for {name}", cell.position, "Fill in its label.")
            require_usable(cell, f"a member of {name}", is_label=True)
            if unproven is None and not cell.text.isascii() and cell.text not in model_text:
                unproven = cell
        parts = tuple([member_named(cell.text) for cell in cells])
        members[parts if others else parts[0]] = None
    if others:
        _warn_of_spellings((row[i] for row in body for i in columns if i < len(row)), labels, request)
    if unproven and sheet.source.guessed_encoding:
        hint = f"If that is wrong, {STATE_TABLE_ENCODING}."
        request.warn(f"{guess_of(sheet.source)}, which gives {show(unproven.text)}", unproven.position, hint)
    return members


def _warn_of_spellings(cells: Iterable[Cell], labels: set[str], request: Request) -> None:
    """Each label of a network is typed many times, and a second spelling would cut it in two."""
    plain, first = {label: folded(label) for label in labels}, dict[str, str]()
    for text, position in cells:
        if (other := first.setdefault(plain[text], text)) != text and member_named(other) != member_named(
            text
        ):
            message = f"{show(text)} and {show(other)} are taken as different members"
            request.warn(message, position, "If they are one, spell it the same way throughout.")
            return


def _beside(sheet: Sheet, place: int, heading: str, request: Request) -> int:
    """The column of a further part of a tuple, whose heading is in the same line as the first."""
    if (column := find_column(header := sheet.rows[place], heading)) is None:
        hint = f"It has {show_set([cell.text for cell in header])}."
        raise ModelError(f"{sheet.source.name} has no column {show(heading)}", request.position, hint)
    return column


def _top(sheet: Sheet, name: str, request: Request) -> tuple[int, bool]:
    """The first row below the titles, and whether it is a header."""
    rows = sheet.rows
    if request.header is not None or not rows:
        return 0, bool(request.header and rows)
    width = usual_width(rows)
    for heading in _named_elsewhere(request) if width > 1 else ():
        with suppress(ModelError):
            return find_heading(sheet, heading, request)[0], True
    return _top_of_table(rows[:_TOP_ROWS], name, width, request) if width > 1 else _top_of_list(rows, name)


def _loads_for_params(request: Request) -> list[str]:
    """For each indexed param that is loaded from this file, what follows the file's name."""
    pattern = rf"""(?m)(?:^|;)[ \t]*param\b[^;=]*\[[^;]*?["'/]{re.escape(request.path.name)}["']([^;]*)"""
    return re.findall(pattern, request.position.source.text)


def _named_elsewhere(request: Request) -> list[str]:
    """The headings that params take from this file. They show its header, and the columns of values."""
    matches = (re.match(r"""\s*,\s*(["'])(.+?)\1""", rest) for rest in _loads_for_params(request))
    return [folded(match[2]) for match in matches if match]


def _top_of_list(rows: list[Row], name: str) -> tuple[int, bool]:
    cells = [row[0] for row in rows[:_TOP_ROWS]]
    for i, cell in enumerate(cells):
        if _is_heading(cell.text, name):
            return i, True
        if " " not in cell.text:
            break
    if len(cells) > 2 and not is_number(cells[0].text) and all(is_number(row[0].text) for row in rows[1:]):
        return 0, True
    gaps = [below.position.line > above.position.line + 1 for above, below in pairwise(cells)]
    if gaps and gaps[0] and not all(gaps) and " " in cells[0].text:
        raise _doubt(cells[0], name)
    return 0, False


def _top_of_table(top: list[Row], name: str, width: int, request: Request) -> tuple[int, bool]:
    first = next((i for i, row in enumerate(top) if len(row) >= width), 0)
    # Values with units, such as 21 kg, mark the lines of data where there are no plain ones.
    is_value = is_amount if any(map(has_number, top)) else is_quantity
    worded = [not any(is_value(cell.text) for cell in row) and not _lacks_a_value(row) for row in top]
    for i, row in enumerate(top):
        is_below_header = i > first and worded[first] and len({cell.text for cell in top[first]}) >= width
        is_corner = not row[0].text and not is_below_header
        if len(row) >= width and (is_corner or _is_heading(row[0].text, name)):
            above_units = i > first and worded[i - 1] and is_units(row, top[i + 1 :])
            return i - above_units, True
        if i >= first and has_number(row):
            break
    row, below = top[first], top[first + 1 :]
    if worded[first] and (not all(worded) or any(is_called(cell.text, name) for cell in row[1:])):
        for other, _ in takewhile(lambda pair: pair[1], zip(below[:2], worded[first + 1 :], strict=False)):
            if len(other) >= width and not all(worded) and _has_label(other, below):
                raise _doubt(other[0], name, "a line of units")
        return first, True
    for other, is_worded in zip(below[:1], worded[first + 1 :], strict=False):
        if is_worded and len(other) >= width and _has_label(other, below):
            raise _doubt(other[0] if has_number(row) else row[0], name)
    has_corner = not is_number(row[0].text) or (
        len(row) > 2 and not all(is_amount(cell.text) for cell in row)
    )
    if has_corner and _is_header_of_numbers(row, below, name, request):
        return first, True
    for title, under in pairwise(top[: first + 1]):
        set_off = under[0].position.line > title[0].position.line + 1 or " " in title[0].text
        if len(title) > 1 and not set_off and len(under) > len(title):
            raise wider_than_header(under, title)
        if len(title) > 1 or not set_off:
            raise _doubt(title[0], name)
    if all(worded) or (below and _counts_up(row) and not any(map(_counts_up, below))):
        raise _doubt(row[0], name)
    return first, False


def _lacks_a_value(row: Row) -> bool:
    return any(is_missing(cell.text) for cell in row[1:])


def _is_header_of_numbers(row: Row, below: list[Row], name: str, request: Request) -> bool:
    """2019 and 2024 above small numbers are years. 2000 may be an amount, as may 2024 above 1800."""
    numbers = [cell.text for cell in row if is_amount(cell.text)]
    if not has_numbers_for_headings(row, below):
        is_above_numbers = len(below) > 1 and all(map(is_number, texts(below, 0)))
        is_scale = are_years(numbers) or (_rises(row) and not any(map(_rises, below)))
        if is_number(row[0].text) or not below or not (is_above_numbers or is_scale):
            return False
        is_header = is_sure = False
    elif not is_number(numbers[0]):
        is_header = is_sure = True
    else:
        is_near = any(re.fullmatch("[1-3][0-9]{3}", cell.text) for other in below for cell in other[1:])
        is_round = not any(int(year) % 50 for year in numbers)
        if len(numbers) == 1:
            is_header, is_sure = 2000 < int(numbers[0]) < 2050 and not is_near, False
        else:
            is_header = not is_round and (are_years(numbers) or not is_near)
            is_sure = is_header and are_years(numbers) and not is_near
    if not is_sure:
        label, position = row[0]
        taken, other = ("a header", f"a member of {name}")[:: 1 if is_header else -1]
        hint = f"Add `header={position.line}` to load if it is a header, or `header=0` if it is not."
        request.warn(f"the line {show(label)} is taken as {taken}, but could be {other}", position, hint)
    return is_header


def _rises(row: Row) -> bool:
    """Whether its numbers could be a scale that heads the columns, such as 0.5, 1, 2."""
    values = [value for cell in row[1:] if (value := rough_value(cell.text, ".")) is not None]
    return len(values) == len(row) - 1 > 2 and values == sorted(set(values))


def _has_label(row: Row, body: list[Row]) -> bool:
    return not is_numeric(body, 0) and not _has_no_label(row, 0)


def _has_no_label(row: Row, column: int) -> bool:
    return bool(_NO_UNIT.fullmatch(folded(texts([row], column)[0])))


def _below_header(rows: list[Row], place: int, column: int, request: Request) -> list[Row]:
    """The lines of data, without a line of units or a second header."""
    header, body = rows[place], rows[place + 1 :]
    if len(body) < 2:
        return body
    row, below = body[0], body[1:SAMPLE_ROWS]
    spans = len(header) < len(row) or len({cell.text for cell in header[1:]} - {""}) < len(header) - 1
    if spans and len(row) > 2 and not is_number(row[0].text) and has_numbers_for_headings(row, below):
        return _below_header(rows, place + 1, column, request)
    if is_units(row, below):
        if _has_no_label(row, column) or is_numeric(below, column) or not header[0].text:
            return body[1:]
        message = f"{show(row[column].text)} is taken as a member, but its line could hold units"
        request.warn(message, row[column].position, "If it does, leave this cell empty.")
    return body[1:] if not texts([row], column)[0] and not has_number(row) else body


def _column(header: Row, body: list[Row], name: str, request: Request) -> int:
    """The first column, unless that holds values and the heading of another says that it has the members."""
    if not body or (header and (not header[0].text or is_called(header[0].text, name))):
        return 0
    body = [row for row in body[:SAMPLE_ROWS] if len(row) > 1 and not NOTE.match(row[0].text)]
    body = body[bool(body) and is_units(body[0], body[1:]) :]
    first, width = texts(body, 0), len(header) or usual_width(body)
    worded = [i for i in range(1, width) if not is_numeric(body, i) and all(texts(body[:-1], i))]
    called = [i for i, cell in enumerate(header) if is_called(cell.text, name) and len(name) > 1]
    has_values, repeats = is_numeric(body, 0), len(set(first)) < len(first)
    is_key = bool(header) and heads_a_counter(header[0].text) and not repeats
    is_key = is_key or (width > 2 and _count(first))
    is_remark = bool(header) and any(is_called(header[0].text, word) for word in _REMARK_HEADINGS)
    is_unfit = is_remark or any(map(_NO_LABEL.fullmatch, first[:-1]))
    named = _named_elsewhere(request)
    unnamed = [i for i, cell in enumerate(header) if folded(cell.text) not in named]
    if len(unnamed) == 1 and unnamed[0] and has_values and not is_key and not called:
        other = unnamed[0]
        if other in worded:
            return other
    elif called:
        other = called[0]
        numbers = [text for text in texts(body, other) if is_amount(text)]
        is_labels = other in worded or _count(numbers) or are_years(sorted(set(numbers)))
        is_better = repeats or (is_labels and (is_unfit or has_values))
        if not any(map(has_number, body)) or (is_better and not is_key):
            return other
        if not (has_values or is_labels or is_unfit):
            return 0
    else:
        worded = [i for i in worded if len(set(texts(body, i))) == len(body)]
        shortened = [i for i, cell in enumerate(header) if folded(cell.text).startswith(folded(name))]
        may_be_values = has_values or is_remark or (is_unfit and not set(shortened).isdisjoint(worded))
        if not may_be_values or is_key or not worded:
            return 0
        other = next((i for i in shortened if i in worded), worded[0])
        # Where a param reads two columns, the only numbers are its values.
        is_taken = has_number(header[:1]) or (width == 2 and _loads_for_params(request))
        if has_values and (shortened == [other] or is_taken):
            return other
        if 0 in shortened:
            return 0
    example = (
        f'`load("{request.path.name}", "{header[other].text}")`' if header else "in a header and in load"
    )
    message = f"{name} is taken from the first column, but column {other + 1} could hold its members"
    request.warn(message, (header or body[0])[0].position, f"Name the column that is meant: {example}.")
    return 0


def _count(cells: list[str]) -> bool:
    return cells == [str(i + 1) for i in range(len(cells))]


def _is_heading(text: str, name: str) -> bool:
    if len(text) == 1:
        # The set S may well have a member s.
        return text == name
    return is_called(text, name) or folded(text).removesuffix("s") in LABEL_HEADINGS


def _counts_up(row: Row) -> bool:
    """Whether this looks like a header of numbered columns: 1, 2 or 10, 20, 30."""
    cells = [cell.text for cell in row[1:]]
    if is_number(row[0].text) or not all(re.fullmatch("[0-9]{1,8}", text) for text in cells):
        return False
    steps = {int(right) - int(left) for left, right in pairwise(cells)}
    return steps == {1} or (len(cells) > 2 and len(steps) == 1 and min(steps) > 0)


def _doubt(cell: Cell, name: str, other: str = "a heading") -> ModelError:
    hint = (
        f'Head the column `{name}`, or name the heading: `load("file.csv", "heading")`. '
        "For a file without a header, add `header=0` to load."
    )
    return ModelError(f"{show(cell.text)} could be {other} or a member of {name}", cell.position, hint)
