"""A table with more lines or columns than the sets have members: those that are no member's are left out."""

from __future__ import annotations

from ddlang.language.data.shapes import is_misspelling
from ddlang.language.data.sheets.cells import Cell, Faulty, Row
from ddlang.language.data.sheets.headers import heads_a_counter, texts, usual_width
from ddlang.language.data.sheets.records import Placer, filled_out
from ddlang.language.values import Member, count, show


def without_extras(header: Row, body: list[Row], placer: Placer, column: int | None) -> list[Row] | None:
    """The header, if any, and the members' lines. None if the labels are in doubt, or no line is extra.

    `column` is that of the values, if it is known.
    """
    last, width = len(placer.labels) - 1, max(len(header), usual_width(body))
    across = [cell.text for cell in header[last:]]
    is_grid = last > 0 and column is None and _covers(placer, last, across) > 0
    columns = _label_columns(header, body, placer, last + 1 - is_grid, column, width)
    if not columns:
        return None
    lines: list[Row] = []
    strays: list[Cell] = []
    for row in body:
        labels = [(axis, filled_out(row, width)[i]) for axis, i in enumerate(columns)]
        stray = next((cell for axis, cell in labels if _is_stray(placer, axis, cell)), None)
        if stray is None or len(row) == 1:
            lines.append(row)
        else:
            strays.append(stray)
    unwanted = {i for i in range(last, len(header)) if is_grid and _is_stray(placer, last, header[i])}
    if not (strays or unwanted):
        return None
    for cells, noun in ((strays, "line"), ([header[i] for i in sorted(unwanted)], "column")):
        if cells:
            skipped = f"{count(len(cells), noun)} {'is' if len(cells) == 1 else 'are'} skipped"
            placer.request.warn_of_extras(
                f"{show(cells[0].text)} is not in the set, so {skipped}", cells[0].position
            )
    return [[cell for i, cell in enumerate(row) if i not in unwanted] for row in [header, *lines] if row]


def _is_stray(placer: Placer, axis: int, cell: Cell) -> bool:
    """A blank or an error may stand for a member, so its line stays, to be refused."""
    return bool(cell.text) and not isinstance(cell, Faulty) and not placer.labels[axis].knows(cell.text)


def _covers(placer: Placer, axis: int, labels: list[str]) -> int:
    """How many members the labels name, or 0 if one that they lack must be there or seems misspelt."""
    members, position = placer.shape.axes[axis], placer.request.position
    named = {label: placer.labels[axis].find(label, position) for label in labels}
    found: set[Member | None] = set(named.values()) - {None}
    if len(found) < len(members) and placer.request.extra is None:
        strays = [label for label, member in named.items() if member is None]
        if not placer.shape.partial or is_misspelling(strays, [m for m in members if m not in found]):
            return 0
    return len(found)


def _label_columns(
    header: Row, body: list[Row], placer: Placer, axes: int, column: int | None, width: int
) -> list[int]:
    if placer.request.labels is not None:
        stated = placer.stated_columns(header) if column is not None else []
        return stated if all(_covers(placer, k, texts(body, i)) for k, i in enumerate(stated)) else []
    chosen: list[int] = []
    for axis in range(axes):
        free = [i for i in range(width) if i != column and i not in chosen]
        titled = [i for i in free if i < len(header) and placer.is_title(axis, header[i].text)]
        if not any(isinstance(member, str) for member in placer.shape.axes[axis]):
            # Numbers fit by chance, so only their place or their heading makes them labels.
            is_placed = bool(header) or width == len(placer.labels) + 1
            counters = [i for i in free if i < len(header) and heads_a_counter(header[i].text)]
            free = [i for i in free if i in counters or (i == axis and is_placed)]
        shares = {i: _covers(placer, axis, texts(body, i)) for i in titled or free}
        if not any(shares.values()):
            return []
        chosen.append(axis if shares.get(axis) else max(shares, key=shares.__getitem__))
    return chosen
