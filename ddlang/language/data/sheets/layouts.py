"""Guesses how a sheet is laid out, from the sets that its labels must belong to.

Every layout that could fit is tried. Where two fit and disagree, the file is refused.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from ddlang.errors import ModelError
from ddlang.language.data.labels import folded
from ddlang.language.data.sheets.cells import Row
from ddlang.language.data.sheets.headers import (
    SAMPLE_ROWS,
    has_number,
    has_numbers_for_headings,
    is_units,
    usual_width,
)
from ddlang.language.data.sheets.numerals import is_amount, is_number, is_quantity, not_a_number
from ddlang.language.data.sheets.records import Placed, Placer, is_counting
from ddlang.language.data.sheets.totals import says_summary
from ddlang.language.values import Member, show


class Layout(NamedTuple):
    #: The share of its labels that are members. The likeliest layout's error is the one to report.
    likelihood: float
    description: str
    place: Callable[[], Placed]


class Table:
    """A sheet's rows as headings and a body."""

    def __init__(self, rows: list[Row], placer: Placer) -> None:
        self._placer, self._shape, self._labels = placer, placer.shape, placer.labels
        self._request = placer.request
        self._dimensions = len(self._labels)
        width = usual_width(rows)
        if self._request.header is None:
            start = next((i for i, row in enumerate(rows) if not self._is_heading(row, width)), len(rows))
            numbered = start < len(rows) and self._is_numbered_header(rows[start], rows[start + 1 :])
        else:
            start, numbered = 0, bool(self._request.header and rows)
        above, start = rows[:start], start + numbered
        while numbered and start < len(rows) and self._is_heading(rows[start], 0):
            start += 1
        end = len(rows)
        while end > start and len(rows[end - 1]) == 1 and self._is_heading(rows[end - 1], width):
            end -= 1
        self.above, self.body = rows[:start], rows[start:end]
        self.width = usual_width(self.body)
        #: Rows of headings above the values, less the titles.
        self.headings = [row for row in above if len(row) >= min(self.width, 2) and not has_number(row)]
        self.headings += [rows[len(above)]] if numbered else []

    def _is_heading(self, row: Row, width: int) -> bool:
        first = row[0]
        if is_number(first.text) or (len(row) == 1 and has_number(row)):
            return False
        if has_number(row):
            return len(row) < width and bool(first.text) and not self._placer.is_member(first)
        if not self._labels or not self._labels[0].knows(first.text):
            return True
        return len(row) > 1 and all(self._labels[-1].knows(cell.text) for cell in row[1:])

    def _is_numbered_header(self, row: Row, below: list[Row]) -> bool:
        if not self._labels or not below:
            return False
        if is_amount(row[0].text):
            # Without a corner, only a line too many shows that years are not the first values.
            one_more = self._dimensions == 2 and len(below) == len(self._shape.axes[0])
            has_corner = len(row) > 2 and not all(is_amount(c.text) or self._placer.is_member(c) for c in row)
            return (one_more or has_corner) and has_numbers_for_headings(row, below)
        if self._labels[0].knows(row[0].text):
            return False
        above_units = is_units(below[0], below[1:]) and not self._placer.is_member(below[0][0])
        return above_units or has_numbers_for_headings(row, below)

    def layouts(self) -> Iterator[Layout]:
        dimensions, body = self._dimensions, self.body
        if not body and self._shape.keys and not self._shape.partial:
            if cell := next((row[-1] for row in self.above if is_quantity(row[-1].text)), None):
                raise not_a_number(*cell, self._shape.name)
            raise ModelError(f"{self._request.path} has no numbers", self._request.position)
        if not dimensions:
            yield Layout(1, "one value", self._scalar)
            return
        labelled = self.share_labelled(dimensions)
        is_dated = dimensions > 1 and any(map(has_number, self.headings))
        wide = self.width == dimensions + 1 and not is_dated
        if wide or dimensions > 2 or (dimensions == 1 and self.width > 2 and len(body) > 1):
            yield Layout(0.1 + 1.3 * labelled**2, "records", self._records)
        headed = False
        unmarked = body[:1] if self._request.header is None and not is_dated else []
        for header, rows in [(row, body) for row in self.headings] + [(row, body[1:]) for row in unmarked]:
            for layout in self._labelled_grids(header, rows):
                headed = headed or rows is body
                yield layout
        # The parts of tuples have no order of their own, so they always need labels.
        if (
            not (headed or self._shape.tuples)
            and dimensions <= 2
            and not (wide and labelled == 1 and self.headings)
        ):
            yield from self._unheaded_grids()
        yield Layout(0, "records", self._refuse)

    def share_labelled(self, labels: int) -> float:
        cells = [pair for row in self.body[:SAMPLE_ROWS] for pair in enumerate(row[:labels])]
        return sum(self._labels[axis].knows(cell.text) for axis, cell in cells) / max(len(cells), 1)

    def _labelled_grids(self, header: Row, rows: list[Row]) -> Iterator[Layout]:
        """A header holds members of the last set, or for two sets, of either."""
        last, width = self._dimensions - 1, usual_width(rows)
        is_text = rows is self.body
        if not rows or (not last and (len(rows) > 1 or (self.headings and not is_text))):
            return
        for axes in ([*range(last + 1)], [1, 0]) if last == 1 else ([*range(last + 1)],):
            known = [self._labels[axes[-1]].knows(cell.text) for cell in header]
            # Some programs write no corner above the row labels.
            cornerless = known[0] and len(header) == width - last
            choices = [(last, 0 if cornerless else last)]
            if last == 1 and axes[0] == 0 and known[0] and not (cornerless or self._shape.tuples):
                choices.append((0, 0))
            for labels, first in choices:
                share = sum(known[first:]) / max(len(known) - first, 1)
                numeric_corner = labels and not cornerless and is_number(header[0].text)
                if share and not (numeric_corner and self._shape.partial):
                    sure = is_text or not any(is_number(cell.text) for cell in header[: 1 if last else None])
                    rank = share * (1.3 if sure else 0.55) - 0.01 * axes[0] - 0.02 * (labels < last)
                    place = partial(self._grid, header[first:], rows, labels, axes)
                    yield Layout(rank, "a grid with labels", place)
            # Where the header fits either set, the usual way round wins, unless the sizes rule it out.
            sizes = [len(header) - 1, len(rows)]
            is_turned = sizes[0] != sizes[1] and sizes == [len(axis) for axis in self._shape.axes]
            if all(known[last:]) and not (is_turned and self._shape.is_full):
                return

    def _unheaded_grids(self) -> Iterator[Layout]:
        last = self._shape.axes[-1]
        is_named = any(isinstance(member, str) for member in last)
        is_dated = any(map(has_number, self.headings)) and not is_counting(last)
        if self.headings and self.width > 1 and (is_named or is_dated):
            # The header should name the members, so its order must not be taken on trust.
            labels = min(self._dimensions - 1, int(not is_number(self.body[0][0].text))) if self.body else 0
            place = partial(
                self._grid, self.headings[-1][labels:], self.body, labels, range(self._dimensions)
            )
            yield Layout(0.15, "a grid with labels", place)
            return
        numeric = all(is_amount(row[0].text) for row in self.body[:1])
        fitting = self.width in (len(last), 1)
        yield Layout((0.7 if fitting else 0.1) if numeric else 0.05, "a bare grid", self._bare)
        if self._dimensions == 2 and self.width == len(last) + 1:
            place = partial(self._grid, None, self.body, 1, [0, 1])
            yield Layout(0.15 + 0.6 * self.share_labelled(1), "a grid with row labels", place)

    def _in_turn(self, rows: list[Row]) -> Iterator[tuple[Member, Row]]:
        return self._placer.in_turn(rows, self.headings[-1][0] if self.headings else None)

    def _records(self) -> Placed:
        hint = 'To take one of several columns, name it: `load("file.csv", "column")`.'
        if not self.headings or len(self.headings[-1]) <= self._dimensions + 1:
            hint = f"Put quotes around a number that holds the delimiter. {hint}"
        for row in self.body:
            *labels, value = self._placer.padded(row, self._dimensions + 1, hint)
            yield tuple([self._placer.member(*pair) for pair in enumerate(labels)]), value

    def _grid(self, header: Row | None, rows: list[Row], labels: int, axes: Sequence[int]) -> Placed:
        placer = self._placer
        across = (
            self._shape.order(axes[-1]) if header is None else [placer.member(axes[-1], c) for c in header]
        )
        in_turn = labels < self._dimensions - 1
        for turn, row in self._in_turn(rows) if in_turn else zip(itertools.repeat(0), rows):
            row = placer.padded(row, labels + len(across))
            key = (turn,) if in_turn else tuple(map(placer.member, axes[:labels], row))
            for member, cell in zip(across, row[labels:], strict=True):
                yield (member, *key) if axes[0] else (*key, member), cell
        if header is None and rows:
            self._check_unheaded(rows, labels)

    def _check_unheaded(self, rows: list[Row], labels: int) -> None:
        """Columns that are taken in turn have nothing to vouch for them, so look for signs against that."""
        last, first, request = self._shape.axes[-1], rows[0], self._request
        if self.headings:
            header = max(self.headings, key=len)[-len(last) :]
            numbers = [" ".join(re.findall("[0-9]+", cell.text)) for cell in header]
            named = [self._labels[-1].find(text, request.position) for text in numbers]
            is_shuffled = set(named) == set(last) and named != list(last)
            if is_shuffled or (len(header) > 2 and says_summary(header[-1].text)):
                message = f"the columns are taken in turn, so {show(header[-1].text)} is the last member"
                request.warn(message, header[-1].position, "Head each column with its member.")
        elif request.header is None and len(rows) > 1 and len(last) > 1:
            is_members = {self._labels[-1].find(*cell) for cell in first[labels:]} == set(last)
            hint = (
                f"Add `header={first[0].position.line}` to each load of the file if so, or `header=0` if not."
            )
            if is_members and not is_counting(last):
                message = f"this line holds the members of a set, but {self._shape.name} needs it as values"
                raise ModelError(message, first[0].position, f"Is it a header? {hint}")
            if not labels and has_numbers_for_headings(first, rows[1:]):
                request.warn("this line is taken as values, but could be a header", first[0].position, hint)

    def _bare(self) -> Placed:
        if self._dimensions == 2:
            return self._grid(None, self.body, 0, [0, 1])
        rows = [[cell] for cell in self.body[0]] if len(self.body) == 1 else self.body
        return (((member,), self._placer.padded(row, 1)[0]) for member, row in self._in_turn(rows))

    def _scalar(self) -> Placed:
        name = folded(self._request.part or self._shape.name)
        rows = [row[1:] for row in self.body if len(row) == 2 and folded(row[0].text) == name]
        for row in rows or self.body:
            yield (), self._placer.padded(row, 1, "Give one number, or a line `name, value`.")[0]

    def _refuse(self) -> Placed:
        hint = "A table is a bare grid, a grid with labels, or one `label, ..., value` record a line."
        message = f"the layout of {self._request.path} does not fit {self._shape.name}"
        raise ModelError(message, self._request.position, hint)
