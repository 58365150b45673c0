"""Takes one column of a table with a header, and finds the columns that label its lines."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from ddlang.errors import ModelError
from ddlang.language.data.labels import Labels, is_called
from ddlang.language.data.request import Request
from ddlang.language.data.shapes import Shape, unknown_label
from ddlang.language.data.sheets.cells import Cell, Row, require_usable
from ddlang.language.data.sheets.headers import (
    SAMPLE_ROWS,
    find_column,
    has_number,
    heads_a_counter,
    is_numeric,
    is_units,
    measures_time,
    stands_for_value,
    texts,
    usual_width,
    wider_than_header,
)
from ddlang.language.data.sheets.totals import refuse_a_total
from ddlang.language.values import Key, Member, Members, count, member_named, parts_of, show, show_set

Placed = Iterator[tuple[Key, Cell]]


def is_counting(members: Members) -> bool:
    """Whether the set only numbers things, so that a column of values may match it by chance."""
    return any(all(member == i for i, member in enumerate(members, first)) for first in (0, 1))


class Placer:
    """Gives each cell the key that its labels or its place stand for."""

    def __init__(self, shape: Shape, request: Request) -> None:
        self.shape, self.request = shape, request
        self.labels = [Labels(axis) for axis in shape.axes]
        #: Whether lines that are taken in turn may go on past the last member.
        self.may_stop_early = False

    def is_member(self, cell: Cell) -> bool:
        return any(axis.knows(cell.text) for axis in self.labels)

    def is_title(self, axis: int, heading: str) -> bool:
        return any(is_called(heading, name) for name in self.shape.titles[axis])

    def member(self, axis: int, cell: Cell) -> Member:
        member = self.labels[axis].find(*cell)
        if member is None:
            require_usable(cell, "this label", is_label=True)
        if member is None and not cell.text:
            raise ModelError(
                "this label is empty", cell.position, "Repeat the label in each row that it covers."
            )
        if member is None:
            raise unknown_label(member_named(cell.text), self.shape, axis, cell.position)
        return member

    def padded(self, row: Row, width: int, hint: str = "") -> Row:
        if len(row) > width:
            message = f"this line has {count(len(row), 'cell')}, but {self.shape.name} needs {width}"
            raise ModelError(message, row[width].position, hint or "Check the delimiters and the sets.")
        return filled_out(row, width)

    def in_turn(self, rows: list[Row], heading: Cell | None = None) -> Iterator[tuple[Any, Row]]:
        """`heading` is a cell that was skipped, and may have been meant as a value."""
        members = self.shape.keys if self.shape.tuples else self.shape.order(0)
        if heading:
            require_usable(heading, "this value", is_label=True)
        if len(rows) != len(members):
            found = count(len(rows), "value" if len(self.labels) == 1 else "row")
            message = f"{self.request.path} has {found}, but {self.shape.name} needs {len(members):,}"
            hint = f"Without labels, give one for each of {show_set(members)}."
            if heading and len(rows) < len(members):
                place = f"{show(heading.text)} in line {heading.position.line}"
                hint += f" {place} is not a number, and was taken for a heading."
            elif len(rows) == len(members) + 1:
                hint += " If the last line is a total, add `footer=1` to load."
            raise ModelError(message, self.request.position, hint)
        return zip(members, rows, strict=True)

    def column(self, header: Row, below: list[Row], column: int) -> Placed:
        """The values in a column. No other column matters, unless it holds their labels."""
        body, skipped = below, None
        while body and self._is_subheading(body[0], body[1:SAMPLE_ROWS]):
            body, skipped = body[1:], body[0][min(column, len(body[0]) - 1)]
        end = len(body)
        while end and len(body[end - 1]) == 1 and self._is_note(body[end - 1][0]):
            end -= 1
        body = [self._fitted(row, header, column) for row in body[:end]]
        label_columns = self._label_columns(header, body, column)
        if len(label_columns) < len(self.labels):
            body = self._first_lines(body, skipped)
            turns = self.in_turn(body, skipped)
            refuse_a_total(body, self.request)
            return ((parts_of(member), row[column]) for member, row in turns)
        axes = list(enumerate(label_columns))
        return ((tuple([self.member(axis, row[i]) for axis, i in axes]), row[column]) for row in body)

    def _first_lines(self, body: list[Row], skipped: Cell | None) -> list[Row]:
        """For 1..n, the first n. If the line above may have been a value, too many lines could hide that."""
        members = self.shape.axes[0]
        is_numbering = members == range(1, len(self.shape.keys) + 1)
        if not (self.may_stop_early and is_numbering and len(body) > len(members)):
            return body
        if skipped and (not skipped.text or stands_for_value(skipped)):
            return body
        message = f"{self.shape.name} takes the first {len(members):,} of {count(len(body), 'line')}"
        self.request.warn_of_extras(message, body[len(members)][0].position)
        return body[: len(members)]

    def _is_subheading(self, row: Row, below: Sequence[Row]) -> bool:
        if any(map(self.is_member, row)):
            return False
        is_caption = len(row) == 1 < usual_width(below) and not row[0].text[0].isdigit()
        return is_units(row, below) or (not has_number(row) and (is_caption or not row[0].text))

    def _is_note(self, cell: Cell) -> bool:
        """A line of one cell at the end. A date or a missing value there is a record that lacks its value."""
        is_record = stands_for_value(cell) or self.is_member(cell)
        return not is_record and any(map(str.isalpha, cell.text))

    def _fitted(self, row: Row, header: Row, column: int) -> Row:
        """A remark at the end may hold the delimiter. Any other extra cell has shifted the values."""
        width = len(header)
        if len(row) > width and (column == width - 1 or has_number(row[width - 1 :])):
            raise wider_than_header(row, header)
        return filled_out(row, width)

    def _label_columns(self, header: Row, body: list[Row], column: int) -> list[int]:
        """One for each index, or none where the lines of a single index are to be taken in turn."""
        if self.request.labels is not None:
            return self.stated_columns(header)
        chosen: list[int] = []
        for axis, labels in enumerate(self.labels):
            free = [i for i in range(len(header)) if i != column and i not in chosen]
            sample = body[:SAMPLE_ROWS]
            share = {i: sum(map(labels.knows, texts(sample, i))) / max(len(sample), 1) for i in free}
            # A titled or usual column that is mostly labels may have a mistake, and no other must stand in.
            likely = [i for i in free if share[i] >= 0.5]
            titled = [
                i for i in (free if self.shape.tuples else likely) if self.is_title(axis, header[i].text)
            ]
            ranked = [*titled, *(i for i in likely if i == axis), *sorted(free, key=lambda i: -share[i])]
            if len(self.labels) == 1 and not titled:
                if is_counting(self.shape.axes[0]):
                    return self._counter(header, body, likely)
                if not likely and self._lacks_labels(header, body, column):
                    return []
            if not ranked:
                message = (
                    f"{self.request.path} has no column of labels for index {axis + 1} of {self.shape.name}"
                )
                raise ModelError(message, header[0].position, "Give each index a column.")
            chosen.append(ranked[0])
        return chosen

    def stated_columns(self, header: Row) -> list[int]:
        stated, position = self.request.labels or "", self.request.position
        names = [stated] if len(self.labels) == 1 else stated.split(",")
        if not stated and (not self.labels or self.shape.is_one_set):
            return []
        if len(names) != len(self.labels):
            message = f"{self.shape.name} needs {count(len(self.labels), 'column')} of labels"
            raise ModelError(message, position, 'List one heading for each index: `labels="from, to"`.')
        columns = [find_column(header, name.strip()) for name in names]
        if None in columns:
            message = f"{self.request.path} has no column {show(names[columns.index(None)].strip())}"
            raise ModelError(message, position, f"It has {show_set([cell.text for cell in header])}.")
        return [column for column in columns if column is not None]

    def _counter(self, header: Row, body: list[Row], likely: list[int]) -> list[int]:
        """For 1..n. Measurements can be 3, 1, 2 too, so only the first column or a heading makes labels."""
        order = list(self.shape.order(0))
        for i in sorted(likely, key=lambda i: not heads_a_counter(header[i].text)):
            members = [self.labels[0].find(*row[i]) for row in body]
            if None in members or len(set(members)) < len(members):
                continue
            heading, position = header[i]
            is_headed = heads_a_counter(heading) or any(
                heading.casefold().startswith(name.casefold()) for name in self.shape.titles[0]
            )
            # Further right, a column such as `day` or `time` is as likely to be measured as to count.
            is_sure = is_headed and (i == 0 or not measures_time(heading))
            is_taken = is_sure or i == 0 or (is_headed and len(header) == 2)
            if members != order and not is_sure and (is_headed or i < 2) and len(members) == len(order):
                message = (
                    f"the lines are put in the order of the column {show(heading)}"
                    if is_taken
                    else f"the lines are taken in turn, though the column {show(heading)} could number them"
                )
                hint = f'Add `labels="{heading}"` to load if it numbers them, or `labels=""` if it does not.'
                self.request.warn(message, position, hint)
            if is_taken:
                return [i]
        return []

    def _lacks_labels(self, header: Row, body: list[Row], column: int) -> bool:
        """Where no column holds the members: whether none was meant to, as far as can be told."""
        is_named = any(isinstance(member, str) for member in self.shape.axes[0])
        rivals = [
            cell
            for i, cell in enumerate(header)
            if i != column and is_numeric(body, i) != is_named and all(texts(body, i))
        ]
        if rivals and column == 0 and (is_named or heads_a_counter(rivals[0].text)):
            message = f"the lines are taken in turn, since {show(rivals[0].text)} does not hold the members"
            hint = 'Spell the labels as the set does, or add `labels=""` to load.'
            self.request.warn(message, rivals[0].position, hint)
        return column == 0 or (is_named and not rivals)


def filled_out(row: Row, width: int) -> Row:
    if len(row) >= width:
        return row
    text, position = row[-1]
    gap = len(text) if position.source.text else 1
    return row + [Cell("", position._replace(column=position.column + gap))] * (width - len(row))
