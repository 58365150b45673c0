"""One sheet of an .xlsx file, as the cells that its CSV export would have.

python-calamine reads the values. It takes an error or an uncomputed formula for a blank or a 0, and makes
room for every cell between the first and the last, so the sheet's XML is surveyed before that.
"""

from __future__ import annotations

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from ddlang.errors import ModelError, Position, Source, did_you_mean
from ddlang.language import limits
from ddlang.language.data.decoding import read_bytes
from ddlang.language.data.request import Request
from ddlang.language.data.sheets.cells import Cell, Faulty, Figure, Merged, Row, Sheet, tidy_sheet
from ddlang.language.syntax.tokens import INVISIBLE
from ddlang.language.values import show, show_set

WORKBOOK = re.compile(r"(.*?\.xls[xm])(?:#(.*))?", re.IGNORECASE | re.DOTALL)

_REFERENCE = re.compile(r"([A-Z]{1,3})([1-9][0-9]{0,6})")
_SAVE_AGAIN = "Open it in a spreadsheet program, and save it again as .xlsx or CSV."
#: The row and the column, from 0.
_Place = tuple[int, int]


def read_workbook(request: Request) -> Sheet:
    try:
        import python_calamine
    except ImportError:
        hint = "Install it with `pip install python-calamine`."
        raise ModelError("reading .xlsx needs the package python-calamine", request.position, hint) from None
    match, position = WORKBOOK.fullmatch(request.path.name), request.position
    assert match
    if request.percent == 1:
        hint = "A cell that shows 21% holds 0.21. Multiply by 100 in the model."
        raise ModelError("`percent=1` is for CSV and TSV files only", position, hint)
    path = request.path.with_name(match[1])
    data = read_bytes(path, position)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError(f"{path} has a password, or is in the older .xls format", position, _SAVE_AGAIN)
    with _blaming(path, position):
        name, survey = _surveyed(zipfile.ZipFile(io.BytesIO(data)), match[2], path, position)
        workbook = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = workbook.get_sheet_by_name(name, load_merged_cells=True)
        values, corner, merged = sheet.to_python(), sheet.start or (0, 0), sheet.merged_cell_ranges or []
    source = Source(f"{path}#{name}", "")
    cells = {
        (row, column): _cell(value, Position(source, row + 1, column + 1))
        for row, line in enumerate(values, corner[0])
        for column, value in enumerate(line, corner[1])
        if value != ""
    }
    cells |= {at: Faulty(text, Position(source, at[0] + 1, at[1] + 1)) for at, text in survey.faults.items()}
    for row, column in survey.spills[:1]:
        message = "this formula has not been computed, and any further cells that it fills are read as blank"
        request.warn(message, Position(source, row + 1, column + 1), _SAVE_AGAIN)
    return tidy_sheet(source, "", _rows(cells, merged, source), request)


@contextmanager
def _blaming(path: Path, position: Position) -> Iterator[None]:
    try:
        yield
    except (ModelError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as fault:  # A panic in Rust is no Exception.
        cause = "a part of it is missing" if isinstance(fault, KeyError | StopIteration) else fault
        raise ModelError(f"{path} is damaged, or is no .xlsx file: {cause}", position, _SAVE_AGAIN) from None


def _surveyed(
    archive: zipfile.ZipFile, wanted: str | None, path: Path, position: Position
) -> tuple[str, _Survey]:
    """The name of the sheet that is meant, and what its XML shows."""
    parts = [part for part in archive.infolist() if part.filename.lower().endswith((".xml", ".rels"))]
    if sum(part.file_size for part in parts) > limits.FILE_BYTES:
        hint = "Save the sheet that is needed by itself, or as CSV."
        raise limits.too_large(f"{path} has too many bytes once unpacked", limits.FILE_BYTES, position, hint)
    contents = {}
    for part in parts:
        with archive.open(part) as file:
            contents[part.filename.replace("\\", "/").lower()] = file.read(part.file_size + 1)
    main = next(iter(_targets(contents, "", "/officeDocument").values()))
    book, targets = ElementTree.fromstring(contents[main]), _targets(contents, main, "/worksheet")
    sheets = {
        sheet.attrib["name"]: (targets[value], sheet.get("state", "visible"))
        for sheet in book.iterfind("{*}sheets/{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id") and value in targets
    }
    if wanted is None:
        name = next(name for name, (_, state) in sheets.items() if state == "visible")
    elif not (name := next((name for name in sheets if name.casefold() == wanted.casefold()), "")):
        hint = did_you_mean(wanted, sheets) or f"It has {show_set(sheets)}."
        raise ModelError(f"{path} has no sheet {show(wanted)}", position, hint)
    # A program that cannot compute formulas writes 0 for them, and asks the next one to compute them all.
    is_stale = any(one.get("fullCalcOnLoad") in ("1", "true") for one in book.iterfind("{*}calcPr"))
    return name, _Survey(contents[sheets[name][0]], is_stale, f"{path}#{name}", position)


def _targets(contents: dict[str, bytes], part: str, kind: str) -> dict[str, str]:
    """By their ids, the parts of one kind that this part refers to."""
    folder, file = posixpath.split(part)
    links = ElementTree.fromstring(contents[posixpath.join(folder, "_rels", f"{file}.rels")])
    return {
        link.attrib["Id"]: posixpath.normpath(posixpath.join(folder, link.attrib["Target"]))
        .lstrip("/")
        .lower()
        for link in links
        if link.get("Type", "").endswith(kind)
    }


class _Survey:
    """Finds the cells that have no usable value, and refuses a sheet whose cells lie too far apart."""

    def __init__(self, xml: bytes, is_stale: bool, name: str, position: Position) -> None:
        self.faults: dict[_Place, str] = {}
        self._is_stale, self._name, self._position = is_stale, name, position
        self._row = self._column = -1
        self._box: list[int] = []
        self._kind = self._open = ""
        #: The text of each element in the cell at hand.
        self._texts: dict[str, str] = {}
        #: The cells of array formulas that have not come yet. Only the first of each holds the formula.
        self._unfilled: dict[_Place, str] = {}
        self._room, self._span, self._may_spill = limits.TABLE_CELLS, "", False
        #: Formulas that were never computed, and that may fill more cells than the file tells.
        self.spills: list[_Place] = []
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        parser.Parse(xml, True)
        self.faults = self._unfilled | self.faults

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open = tag = tag.rpartition(":")[2]
        if tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        elif tag == "c":
            reference = attributes.get("r")
            self._row, self._column = _place(reference) if reference else (self._row, self._column + 1)
            self._kind, self._texts = attributes.get("t", "n"), {}
            self._span, self._may_spill = "", "cm" in attributes
        else:
            self._texts[tag] = ""
            if tag == "f" and attributes.get("t") in ("array", "dataTable"):
                self._span = attributes.get("ref", "")

    def _text(self, text: str) -> None:
        if self._open in ("f", "v"):
            self._texts[self._open] += text

    def _end(self, tag: str) -> None:
        self._open = ""
        if tag.rpartition(":")[2] != "c" or not self._texts:
            return
        row, column, value = self._row, self._column, self._texts.get("v", "").strip()
        formula = self._unfilled.pop((row, column), "")
        if "f" in self._texts:
            formula = f"={self._texts['f'] or '...'}"
            self._expect_span(formula)
        if self._kind == "e" and (value or not formula):
            self.faults[row, column] = value or "#N/A"
        elif formula and not self._is_computed(value):
            self.faults[row, column] = formula
            self.spills += [(row, column)] if self._may_spill and ":" not in self._span else []
        top, bottom, left, right = self._box or (row, row, column, column)
        top, bottom, left, right = min(top, row), max(bottom, row), min(left, column), max(right, column)
        self._box = [top, bottom, left, right]
        if (bottom - top + 1) * (right - left + 1) > limits.TABLE_CELLS:
            hint = f"They reach to row {bottom + 1:,} and column {right + 1:,}. Clear those that are far out."
            raise limits.too_large(
                f"{self._name} spans too many cells", limits.TABLE_CELLS, self._position, hint
            )

    def _is_computed(self, value: str) -> bool:
        if "is" in self._texts:
            return True
        if self._is_stale:
            return not re.fullmatch(r"(0(\.0*)?)?", value)
        # A formula may give empty text, which is stored as an empty value.
        return bool(value) or (self._kind == "str" and "v" in self._texts)

    def _expect_span(self, formula: str) -> None:
        if ":" not in self._span:
            return
        (top, left), (bottom, right) = map(_place, self._span.replace("$", "").split(":"))
        down, across = range(top, bottom + 1), range(left, right + 1)
        self._room -= len(down) * len(across)
        if self._room < 0:
            message = f"the array formulas of {self._name} span too many cells"
            raise limits.too_large(message, limits.TABLE_CELLS, self._position)
        self._unfilled |= {(row, column): formula for row in down for column in across}
        self._unfilled.pop((self._row, self._column), None)


def _place(reference: str) -> _Place:
    if not (match := _REFERENCE.fullmatch(reference.upper())):
        raise ValueError(f"there is no cell {show(reference)}")
    column = 0
    for letter in match[1]:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(match[2]) - 1, column - 1


def _cell(value: Any, position: Position) -> Cell:
    if isinstance(value, bool):
        return Cell(str(value).upper(), position)
    if isinstance(value, int | float):
        number = Decimal(repr(value + 0))
        if not number.is_finite():
            return Faulty("#NUM!", position)
        return Figure(f"{number.normalize() + 0:f}" if abs(number.adjusted()) < 30 else repr(value), position)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return Cell(str(value).strip().strip(INVISIBLE).strip(), position)


def _rows(cells: dict[_Place, Cell], merged: list[tuple[_Place, _Place]], source: Source) -> list[Row]:
    """A merged cell repeats its text, unless it is alone in its row, as a title is."""
    filled: dict[int, int] = {}
    for row, _ in cells:
        filled[row] = filled.get(row, 0) + 1
    rows, columns = sorted(filled), sorted({column for _, column in cells})
    room = limits.TABLE_CELLS
    for (top, left), (bottom, right) in merged:
        if (first := cells.get((top, left))) is None or (filled[top] == 1 and left < right):
            continue
        down, across = range(top, min(bottom, rows[-1]) + 1), range(left, min(right, columns[-1]) + 1)
        if (room := room - len(down) * len(across)) < 0:
            raise limits.too_large(f"{source.name} has too many merged cells", limits.TABLE_CELLS, None)
        kind = Faulty if isinstance(first, Faulty) else Merged
        covered = [(row, column) for row in down for column in across][1:]
        cells |= {at: kind(first.text, Position(source, at[0] + 1, at[1] + 1)) for at in covered}
    return [
        [cells.get((row, column)) or Cell("", Position(source, row + 1, column + 1)) for column in columns]
        for row in rows
    ]
