"""`load`: tables and sets from CSV, TSV, .xlsx, JSON and .npy files."""

from __future__ import annotations

import io
import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any

from ddlang.errors import ModelError, ModelWarning, Position, Source, did_you_mean
from ddlang.language import limits
from ddlang.language.data.decoding import STATE_TABLE_ENCODING, guess_of, read_bytes, read_source
from ddlang.language.data.objects import Pairs, to_entries, to_members
from ddlang.language.data.request import Request
from ddlang.language.data.shapes import Shape
from ddlang.language.data.sheets.cells import Sheet, read_sheet
from ddlang.language.data.sheets.headings import read_headings
from ddlang.language.data.sheets.members import read_members
from ddlang.language.data.sheets.params import read_table
from ddlang.language.data.sheets.totals import TOTAL_WORDS
from ddlang.language.data.sheets.workbook import WORKBOOK, read_workbook
from ddlang.language.syntax import tree as s
from ddlang.language.values import Elements, Key, Members, show


def load_table(request: Request, shape: Shape) -> Mapping[Key, s.Node]:
    path, position = request.path, request.position
    _refuse_options(request, ["row"], "a set")
    if _is_sheet(path):
        with _sheet(request, shape.axes, spaces=True) as sheet:
            return read_table(sheet, shape, request)
    data, warnings = _object(request), list[ModelWarning]()
    if shape.axes and not isinstance(data, list) and not getattr(data, "ndim", 0):
        raise ModelError(f"{path} holds one value, but {shape.name} needs a table", position)
    entries = to_entries(data, shape, position, str(path), warnings)
    for warning in warnings:
        request.warn_of_extras(warning.message, position)
    return entries


def load_set(request: Request, name: str) -> Elements:
    path, position = request.path, request.position
    _refuse_options(request, ["extra", "values"], "a param")
    if request.row and request.columns:
        raise ModelError("a set comes from a row or from columns", position, "Remove one of the two.")
    if _is_sheet(path):
        with _sheet(request, (), spaces=False) as sheet:
            return (read_headings if request.row else read_members)(sheet, name, request)
    if len(request.columns) > 1:
        hint = "Name one key, and make each tuple an array."
        raise ModelError("several columns are for CSV, TSV and .xlsx files only", position, hint)
    data = _object(request)
    if isinstance(data, Pairs):
        data = [label for label, _ in data]
    return to_members(data, position, str(path))


def _is_sheet(path: Path) -> bool:
    return path.suffix.lower() not in (".json", ".npy") or bool(WORKBOOK.fullmatch(path.name))


def _refuse_options(request: Request, options: Sequence[str], purpose: str) -> None:
    for option in options:
        if getattr(request, option) is not None:
            raise ModelError(f"{option} is for {purpose} only", request.position, "Remove it.")


def _source(request: Request, sets: Sequence[Members] = ()) -> Source:
    names = (member for members in sets if isinstance(members, dict) for member in members)
    expected = chain([request.position.source.text, TOTAL_WORDS], map(str, names))
    return read_source(request.path, request.position, request.encoding, expected)


@contextmanager
def _sheet(request: Request, sets: Sequence[Members], *, spaces: bool) -> Iterator[Sheet]:
    if WORKBOOK.fullmatch(request.path.name):
        yield read_workbook(request)
        return
    source = _source(request, sets)
    try:
        yield read_sheet(source, request, spaces=spaces)
    except ModelError as error:
        if source.guessed_encoding and not (error.message + error.hint).isascii():
            error.add_hint(f"{guess_of(source)}: {STATE_TABLE_ENCODING}.")
        raise


def _object(request: Request) -> Any:
    path, part, position = request.path, request.part, request.position
    options = ("decimal", "percent", "header", "footer", "labels", "row", "values")
    _refuse_options(request, options, "CSV, TSV and .xlsx files")
    data = _json(_source(request), position) if path.suffix.lower() == ".json" else _array(path, position)
    if part is None:
        return data
    pairs = data if isinstance(data, Pairs) else []
    values = [value for key, value in pairs if key == part]
    if len(values) != 1:
        fault = "more than once" if values else "nowhere at its top level"
        hint = did_you_mean(part, [key for key, _ in pairs])
        raise ModelError(f"{path} has the key {show(part)} {fault}", position, hint)
    return values[0]


def _json(source: Source, position: Position) -> Any:
    path = source.name
    if sum(map(source.text.count, ",[{")) > limits.TABLE_CELLS:
        raise limits.too_large(f"{path} has too many values", limits.TABLE_CELLS, position)
    try:
        return json.loads(
            source.text, parse_float=Decimal, parse_int=Decimal, object_pairs_hook=Pairs, strict=False
        )
    except json.JSONDecodeError as fault:
        raise ModelError(
            f"this is not JSON: {fault.msg}", Position(source, fault.lineno, fault.colno)
        ) from None
    except RecursionError:
        raise ModelError(f"{path} is nested too deeply", position, "Nest one level for each index.") from None
    except ArithmeticError:
        raise ModelError(f"{path} has a number that is too large", position) from None


def _array(path: Path, position: Position) -> Any:
    from numpy.lib import format as npy

    file = io.BytesIO(read_bytes(path, position))
    try:
        with warnings.catch_warnings(action="ignore"):
            # The header is checked first, since numpy would allocate whatever it claims.
            read_header = (
                npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            )
            dimensions, _, kind = read_header(file)
            if (cells := math.prod(max(size, 1) for size in dimensions)) > limits.TABLE_CELLS:
                raise limits.too_large(f"{path} has too many values", limits.TABLE_CELLS, position)
            if kind.kind not in "biufU" or cells * kind.itemsize > limits.FILE_BYTES:
                hint = "Save an array of real numbers. Pickled objects are never loaded."
                raise ModelError(f"{path} holds values of type {kind}", position, hint)
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)
    except ModelError:
        raise
    except Exception as fault:  # A damaged header raises whatever Python's own parser does.
        raise ModelError(
            f"{path} is not a whole .npy file: {fault}", position, "Save it again with numpy.save."
        ) from None
