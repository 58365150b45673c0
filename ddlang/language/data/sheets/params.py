"""A param's values from a sheet: by a heading if there is one to go by, and otherwise by its layout.

A sheet is tidied only if it does not fit as it is, so nothing that the sets need is ever dropped.
"""

from __future__ import annotations

import contextlib
import dataclasses
from functools import partial

from ddlang.errors import ModelError
from ddlang.language import limits
from ddlang.language.data.labels import is_missing
from ddlang.language.data.request import Request
from ddlang.language.data.shapes import EVERY_ENTRY, Shape, require_complete
from ddlang.language.data.sheets.cells import Cell, Figure, Row, Sheet, require_usable
from ddlang.language.data.sheets.extras import without_extras
from ddlang.language.data.sheets.headers import (
    SAMPLE_ROWS,
    find_column,
    find_heading,
    is_numeric,
    stands_for_value,
    texts,
    usual_width,
)
from ddlang.language.data.sheets.layouts import Table
from ddlang.language.data.sheets.numerals import Numerals, is_amount, is_number
from ddlang.language.data.sheets.records import Placed, Placer, filled_out
from ddlang.language.data.sheets.totals import adds_up, says_summary, without_strays
from ddlang.language.syntax import tree as s
from ddlang.language.values import Key, entry_name, read_number, show

Values = dict[Key, s.Literal | s.Text]


def read_table(sheet: Sheet, shape: Shape, request: Request) -> Values:
    """Numbers, or else text, if a column has nothing that could be meant as a number."""
    placer = Placer(shape, dataclasses.replace(request, warnings=[]))
    text_reader, values = _TextReader(sheet, placer), Values()
    try:
        values = _Reader(sheet, placer).read_tidied() if request.values is None else {}
    except ModelError:
        if not text_reader.applies():
            raise
    if not values and text_reader.applies():
        values = text_reader.read_tidied()
    elif request.values:
        hint = 'Name it: `load("file.csv", "column")`.'
        raise ModelError(f"{request.path} has no column for {shape.name}", request.position, hint)
    if not values and shape.keys and len(sheet.rows) > 1:
        placer.request.warn(
            f"{request.path} has no value for any entry of {shape.name}", request.position, ""
        )
    request.warnings.extend(placer.request.warnings)
    return values


def _content(node: s.Literal | s.Text) -> object:
    return node.value if isinstance(node, s.Literal) else node.text


class _Reader:
    _is_text = False

    def __init__(self, sheet: Sheet, placer: Placer) -> None:
        self._sheet, self._placer = sheet, placer
        self._shape, self._request = placer.shape, placer.request

    def read_tidied(self) -> Values:
        """As it is, or else without its totals, or else without what is no member's too."""
        rows, warnings = self._sheet.rows, self._request.warnings
        warnings.clear()
        self._placer.may_stop_early = False
        try:
            return self.read(rows)
        except ModelError as error:
            fault = error
        warnings.clear()
        if (rows := self.without_totals()) != self._sheet.rows:
            skipped = list(warnings)
            try:
                return self.read(rows)
            except ModelError as error:
                fault, warnings[:] = error, skipped
                fault.add_hint(f"Note that {skipped[0].message}." if skipped else "")
        if (fewer := self.without_extras(rows)) is not None:
            return self.read(fewer)
        if self._named(rows) or self._headed(Table(rows, self._placer)):
            self._placer.may_stop_early = True
            try:
                return self.read(rows)
            except ModelError as error:
                fault = fault if error.message == fault.message else error
        raise fault

    def read(self, rows: list[Row]) -> Values:
        if place := self._named(rows):
            return self._column(rows, *place)
        table = Table(rows, self._placer)
        if place := self._headed(table):
            return self._column(rows, *place)
        if self._request.labels is not None:
            hint = 'Name the column of values too: `load("file.csv", "cost", labels="plant")`.'
            raise ModelError("labels needs a named column", self._request.position, hint)
        before = len(self._request.warnings)
        try:
            return self._only_reading(table)
        except ModelError:
            del self._request.warnings[before:]
            if tidy := self._rearranged(table):
                with contextlib.suppress(ModelError):
                    return self._only_reading(Table(tidy, self._placer))
            raise

    def without_totals(self) -> list[Row]:
        rows = self._sheet.rows
        place = self._named(rows)
        table = Table(rows, self._placer)
        if place := place or self._headed(table):
            start = place[0] + 1
            return rows[:start] + without_strays(rows[start:], self._placer.is_member, self._request)
        header, body = self._header(table)
        start = next((i for i, row in enumerate(rows) if body and row is body[0]), len(rows))
        body = without_strays(rows[start:], self._placer.is_member, self._request)
        totals = self._total_columns(header, body)
        kept = ([cell for i, cell in enumerate(row) if i not in totals] for row in rows[:start] + body)
        return [row for row in kept if row]

    def without_extras(self, rows: list[Row]) -> list[Row] | None:
        table = Table(rows, self._placer)
        if place := self._named(rows) or self._headed(table):
            fewer = without_extras(rows[place[0]], rows[place[0] + 1 :], self._placer, place[1])
            return fewer and rows[: place[0]] + fewer
        return without_extras(*self._header(table), self._placer, None)

    def _named(self, rows: list[Row]) -> tuple[int, int] | None:
        """The row and column of the heading that `load` names. For a scalar, that may name a line."""
        name = self._request.part
        if name is None:
            return None
        lines = (row for row in rows if len(row) == 2 and find_column(row[:1], name) == 0)
        if not self._shape.axes and any(is_amount(row[1].text) for row in lines):
            return None
        return find_heading(self._sheet._replace(rows=rows), name, self._request)

    def _headed(self, table: Table) -> tuple[int, int] | None:
        """The column that has the param's name, or the one that is left beside those named for its sets."""
        placer, dimensions = self._placer, len(self._shape.axes)
        if table.width < 2 or self._request.part is not None:
            return None
        for header in table.headings:
            place = next(i for i, row in enumerate(table.above) if row is header)
            column = find_column(header, self._shape.name)
            if column is not None and not any(axis.knows(self._shape.name) for axis in placer.labels[-1:]):
                if column >= dimensions:
                    return place, column
                # In the corner of a grid, the name stands above labels.
                if is_numeric(table.body, column) and not any(map(placer.is_member, header)):
                    if table.share_labelled(1) < 1:
                        return place, column
                    if dimensions == 1:
                        hint = f'If it has the values, name it: `load("file.csv", "{header[0].text}")`.'
                        message = f"the column {show(header[0].text)} is taken as labels"
                        self._request.warn(message, header[0].position, hint)
            titled = [[placer.is_title(axis, cell.text) for cell in header] for axis in range(dimensions)]
            others = [i for i, marks in enumerate(zip(*titled, strict=True)) if not any(marks)]
            is_record = len(header) == dimensions + 1 and all(map(any, titled)) and len(others) == 1
            if is_record and len(table.body) > 1 and not any(map(placer.is_member, header)):
                return place, others[0]
        return None

    def _column(self, rows: list[Row], place: int, column: int) -> Values:
        return self._values(self._placer.column(rows[place], rows[place + 1 :], column))

    def _only_reading(self, table: Table) -> Values:
        fits: list[tuple[str, Values]] = []
        errors: list[ModelError] = []
        for layout in sorted(table.layouts(), key=lambda layout: -layout.likelihood):
            before = len(self._request.warnings)
            try:
                fits.append((layout.description, self._values(layout.place())))
            except ModelError as error:
                del self._request.warnings[before:]
                # A layout that an option would put right is the one that was meant.
                is_meant = "decimal mark" in error.hint or "header=" in error.hint
                errors.insert(0 if is_meant else len(errors), error)
        if not fits:
            errors[0].add_hint(self._advice(table, errors[0]))
            raise errors[0]
        (description, values), *others = fits
        for other, rival in others:
            if rival.keys() != values.keys() or any(
                _content(rival[key]) != _content(values[key]) for key in values
            ):
                message = f"{self._request.path} can be read as {description} or as {other}"
                hint = "Write one `label, ..., value` record a line, under a header."
                raise ModelError(message, self._request.position, hint)
        return values

    def _advice(self, table: Table, error: ModelError) -> str:
        lines = (",".join(cell.text for cell in row) for row in table.body)
        is_bare = table.width > 1 and not table.headings
        if is_bare and self._sheet.delimiter == "," and all(map(is_amount, lines)):
            return "If each line is one number, make `sep=;` the file's first line."
        if len(self._shape.axes) != 1 or not table.headings or "name it" in error.hint:
            return ""
        if table.width > 2 or (table.width == 2 and table.share_labelled(1) < 1):
            return 'To take a column, name it: `load("file.csv", "column")`.'
        return ""

    def _values(self, placed: Placed) -> Values:
        shape, request = self._shape, self._request
        cells: dict[Key, Cell] = {}
        for key, cell in placed:
            if key in cells:
                message = f"{entry_name(shape.name, key)} is given twice"
                raise ModelError(message, cell.position, f"It is also in line {cells[key].position.line}.")
            cells[key] = cell
        wanted = {key: cells[key] for key in shape.keys if key in cells}
        for key, cell in wanted.items():
            if type(cell) not in (Cell, Figure):
                require_usable(cell, f"the value for {entry_name(shape.name, key)}", is_label=self._is_text)
            if not (cell.text or shape.partial):
                raise ModelError(
                    f"the cell for {entry_name(shape.name, key)} is empty", cell.position, EVERY_ENTRY
                )
        values = self._contents({key: cell for key, cell in wanted.items() if cell.text})
        require_complete(values, shape, request.position, str(request.path))
        unwanted = (
            key
            for key, cell in cells.items()
            if key not in wanted and cell.text and not is_missing(cell.text)
        )
        if strays := [key for key in unwanted if shape.stray_tuple(key)]:
            others = f", with {len(strays) - 1:,} more" if strays[1:] else ""
            message = (
                f"{show(shape.stray_tuple(strays[0]) or ())} is not in the set, so it is skipped{others}"
            )
            request.warn_of_extras(message, cells[strays[0]].position)
        return values

    def _contents(self, cells: dict[Key, Cell]) -> Values:
        written = (cell for cell in cells.values() if not isinstance(cell, Figure))
        numerals = Numerals(written, self._sheet.delimiter, self._request)
        values: Values = {}
        for key, cell in cells.items():
            entry = partial(entry_name, self._shape.name, key)
            value = read_number(*cell) if isinstance(cell, Figure) else numerals.read(*cell, entry)
            values[key] = s.Literal(cell.position, value)
        numerals.warn(cell for row in self._sheet.rows for cell in row[1:] if not isinstance(cell, Figure))
        return values

    def _header(self, table: Table) -> tuple[Row, list[Row]]:
        """The row that best names the columns, which may be one of numbers, and the body below it."""
        is_member = self._placer.is_member
        for row in table.body[:1]:
            is_corner = not is_amount(row[0].text) and not is_member(row[0])
            is_grid = len(self._shape.axes) > 1 and sum(map(is_member, row)) > 1
            if is_corner and is_grid and not table.headings:
                return row, table.body[1:]
        ranked = sorted(table.headings, key=lambda row: (sum(map(is_member, row)), len(row)))
        return (ranked[-1] if ranked else []), table.body

    def _total_columns(self, header: Row, body: list[Row]) -> list[int]:
        """In a grid, the columns that are no member's and that say or show that they sum up the others."""
        is_member = self._placer.is_member
        if not body or len(header) * len(body) > limits.TABLE_CELLS:
            return []
        columns = [
            list(cells) for cells in zip(*(filled_out(row, len(header)) for row in body), strict=False)
        ]
        parts = [columns[i] for i, cell in enumerate(header) if is_member(cell)]
        totals = []
        for i, cell in enumerate(header):
            if not i or is_member(cell) or is_number(cell.text):
                continue
            worded = says_summary(cell.text)
            if parts:
                is_total = worded or adds_up(columns[i], parts)
            else:
                is_grid = len(self._shape.axes) == 2 and i > 2
                is_total = worded and is_grid and adds_up(columns[i], columns[1:i], True)
            if is_total:
                totals.append(i)
                message = f"the column {show(cell.text)} is skipped as a total"
                self._request.warn(
                    message, cell.position, "Remove the column, or make it a member of the set."
                )
        return totals

    def _rearranged(self, table: Table) -> list[Row] | None:
        """The table with its labels first and without remarks. None if it is so already, or in any doubt."""
        (header, body), labels = self._header(table), self._placer.labels
        width = len(header) or table.width
        if not body or not labels or any(len(row) > width for row in body):
            return None
        if width * len(body) > limits.TABLE_CELLS:
            return None
        shares = [[sum(map(axis.knows, texts(body, i))) / len(body) for i in range(width)] for axis in labels]
        across = [i for i, cell in enumerate(header) if labels[-1].knows(cell.text)]
        order: list[int] = []
        for axis in range(len(labels) - bool(across)):
            fitting = [i for i, share in enumerate(shares[axis]) if share == 1 and i not in (*across, *order)]
            # Numbers fit by chance, so it takes a header to move them.
            fitting = [i for i in fitting if header or not is_numeric(body, i)]
            if axis in fitting:
                order.append(axis)
            # A usual column that is mostly labels has a mistake in it, and another column must not stand in.
            elif len(fitting) == 1 and (axis >= width or axis in across or shares[axis][axis] < 0.5):
                order += fitting
            else:
                return None
        rest = [i for i in range(width) if i not in order]
        plain = [i for i in rest if i in across or any(map(is_number, texts(body, i)))]
        order += plain or [i for i in rest if any(map(is_amount, texts(body, i)))]
        if order == [*range(width)] or not order:
            return None
        return [[row[i] for i in order] for row in (filled_out(row, width) for row in [header, *body] if row)]


class _TextReader(_Reader):
    """No numbers show the layout, so the text must be in a column: a named one, or the last of a record."""

    _is_text = True

    def __init__(self, sheet: Sheet, placer: Placer) -> None:
        rows, width = sheet.rows, len(placer.labels) + 1
        first = next((i for i, row in enumerate(rows) if len(row) >= width), None)
        if first is not None and placer.request.part is None and placer.is_member(rows[first][0]):
            # Records without a header get a blank one.
            rows = [[Cell("", rows[first][0].position)] * width, *rows[first:]]
        super().__init__(sheet._replace(rows=rows), placer)

    def applies(self) -> bool:
        if not (place := self._named(self._sheet.rows)):
            return False
        filled = [row[place[1]] for row in self._sheet.rows[place[0] + 1 :] if place[1] < len(row)]
        is_text = any(cell.text for cell in filled) and not any(map(stands_for_value, filled))
        return is_text or self._request.values is not None

    def _named(self, rows: list[Row]) -> tuple[int, int] | None:
        if self._request.part is not None:
            return super()._named(rows)
        dimensions = len(self._shape.axes)
        for place, row in enumerate(rows[:SAMPLE_ROWS]):
            if any(map(self._placer.is_member, row)):
                break
            if len(row) > dimensions and (column := find_column(row, self._shape.name)) is not None:
                return place, column
        if (
            not dimensions
            or usual_width(rows) != dimensions + 1
            or not any(self._placer.is_member(row[0]) for row in rows)
        ):
            return None
        return next(i for i, row in enumerate(rows) if len(row) > dimensions), dimensions

    def _contents(self, cells: dict[Key, Cell]) -> Values:
        return {key: s.Text(position, text) for key, (text, position) in cells.items()}
