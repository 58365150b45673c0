"""Python's numbers and containers as data: what JSON and .npy files hold, and what a caller passes."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

from ddlang.errors import ModelError, ModelWarning, Position
from ddlang.language import limits
from ddlang.language.data.labels import Labels, is_called
from ddlang.language.data.shapes import Shape, list_steps, spread
from ddlang.language.syntax import tree as s
from ddlang.language.values import (
    Element,
    Key,
    Member,
    Rational,
    contains,
    entry_name,
    member_named,
    parts_of,
    read_number,
    shorten,
    show,
    whole_if_possible,
    width_of,
)


class Pairs(list[tuple[Any, Any]]):
    """A table's labels and values, in which a label may be repeated by mistake."""


def _number(item: Any, position: Position) -> Rational | float | None:
    """A float counts as the decimal that prints for it, so 0.1 is a tenth, as it is in a model."""
    if type(item).__name__ in ("bool", "bool_"):
        return int(item)
    if isinstance(item, Integral | Fraction):
        if abs(item) >= 2**1024:  # type: ignore[operator]
            raise ModelError("a number is too large", position, "Numbers reach to about 1.8e308.")
        return whole_if_possible(item) if isinstance(item, Fraction) else int(item)
    if isinstance(item, Decimal) and not item.is_nan():
        return read_number(str(item), position) if item.is_finite() else float(item)
    if isinstance(item, Real) and not math.isnan(item):
        return read_number(str(item), position) if math.isfinite(item) else float(item)
    return None


def to_member(item: Any, position: Position, origin: str) -> Member:
    if isinstance(item, str):
        return member_named(str(item))
    if isinstance(item, datetime.date) and item == item:  # pandas' NaT is a date that equals nothing.
        return str(item).removesuffix(" 00:00:00")
    number = _number(item, position)
    if number is None or isinstance(number, float):
        raise ModelError(f"in {origin}, {_described(item)} is not a label", position, "Use numbers or text.")
    return number


def to_members(items: Any, position: Position, origin: str) -> dict[Element, None]:
    """A member that is a list, or a row of a table with several columns, is a tuple."""
    if hasattr(items, "itertuples"):
        items = list(items.itertuples(index=False, name=None))
    if (
        isinstance(items, str | bytes)
        or not isinstance(items, Iterable)
        or getattr(items, "ndim", 1) not in (1, 2)
    ):
        raise ModelError(f"{origin} must be a list of members, not {_described(items)}", position)
    members: dict[Element, None] = {}
    for number, item in enumerate(items):
        if number >= limits.ENTRIES:
            raise limits.too_large(f"{origin} has too many members", limits.ENTRIES, position)
        is_row = (type(item) is list or isinstance(item, tuple) or getattr(item, "ndim", 0) == 1) and len(
            item
        )
        parts = tuple([to_member(part, position, origin) for part in (item if is_row else [item])])
        members[parts if len(parts) > 1 else parts[0]] = None
    if len(widths := {width_of(member): member for member in members}) > 1:
        one, other, *_ = map(show, widths.values())
        raise ModelError(
            f"in {origin}, the members {one} and {other} differ in their number of parts", position
        )
    # Python's sets have no order, and a run should not depend on their hashes.
    if isinstance(items, set | frozenset):
        return dict.fromkeys(
            sorted(members, key=lambda one: [(isinstance(m, str), m) for m in parts_of(one)])
        )
    return members


def to_entries(
    data: Any, shape: Shape, position: Position, origin: str, warnings: list[ModelWarning]
) -> dict[Key, s.Node]:
    """`origin` names the data in messages, which are all placed at `position`."""
    converter, extras = _Converter(shape, position, origin), list[Element]()
    node = converter.convert(data, ())
    # Text among numbers is a note such as n/a.
    if converter.first_text and (converter.has_numbers or not shape.axes):
        raise converter.not_a_number(*converter.first_text)
    entries = spread(node, shape, origin, extras)
    if extras:
        others = f", with {len(extras) - 1:,} more" if extras[1:] else ""
        message = f"in {origin}, {show(extras[0])} is not in the set of {shape.name} and is skipped{others}"
        warnings.append(ModelWarning(message, position, "Pass only the members' values."))
    return entries


def _described(item: Any) -> str:
    if item is None:
        return "empty"
    if isinstance(item, str | Real | Decimal):
        return shorten(repr(item) if isinstance(item, str) else str(item))
    return f"a {type(item).__name__}"


class _Converter:
    def __init__(self, shape: Shape, position: Position, origin: str) -> None:
        self._shape, self._position, self._origin = shape, position, origin
        self._labels = [Labels(axis) for axis in shape.axes]
        self._wanted = set(shape.keys)
        self.has_numbers = False
        self.first_text: tuple[str, Key] | None = None

    def convert(self, data: Any, key: Key) -> s.Node:
        """`key` is the part of the index that the containers around `data` stand for."""
        if getattr(data, "ndim", None) == 0 and hasattr(data, "flat") and not isinstance(data, Real):
            data = data.flat[0]
        if isinstance(data, str | bytes) or (
            not isinstance(data, Sequence | Mapping) and not getattr(data, "ndim", 0)
        ):
            return self._leaf(data, key)
        if len(key) >= len(self._labels):
            return s.ListData(self._position, [])
        if hasattr(data, "iloc"):
            data = self._from_pandas(data, len(key))
        elif hasattr(data, "ndim") and hasattr(data, "A"):
            data = data.A  # The rows of a numpy matrix are matrices again.
        if isinstance(data, Pairs | Mapping):
            pairs = data.items() if isinstance(data, Mapping) else data
            return s.TableData(self._position, [self._entry(label, item, key) for label, item in pairs])
        steps = list_steps(self._shape, key, len(data), self._position, f"in {self._origin}, ")
        items = [self.convert(item, key + step) for step, item in zip(steps, data, strict=True)]
        return s.ListData(self._position, items)

    def _leaf(self, item: Any, key: Key) -> s.Node:
        number = _number(item, self._position)
        if number is not None:
            self.has_numbers = True
            return s.Literal(self._position, number)
        is_entry = len(key) == len(self._labels)
        blank = item is None or isinstance(item, Real | Decimal) or type(item).__name__ == "NAType"
        if is_entry and ((blank and self._shape.partial) or key not in self._wanted):
            return s.Absent(self._position)
        if is_entry and isinstance(item, str) and item.strip():
            self.first_text = self.first_text or (item, key)
            return s.Text(self._position, str(item))
        raise self.not_a_number(item, key)

    def not_a_number(self, item: Any, key: Key) -> ModelError:
        name = entry_name(self._shape.name, key)
        return ModelError(f"in {self._origin}, {name} is {_described(item)}, not a number", self._position)

    def _entry(self, label: Any, item: Any, key: Key) -> s.Entry:
        labels: list[Member] = []
        for part in label if isinstance(label, tuple) else (label,):
            member, axis = to_member(part, self._position, self._origin), len(key) + len(labels)
            if isinstance(part, str) and axis < len(self._labels):
                found = self._labels[axis].find(str(part), self._position)
                member = member if found is None else found
            labels.append(member)
        if not labels:
            raise ModelError(f"in {self._origin}, a label is empty", self._position)
        return s.Entry(tuple(labels), self.convert(item, (*key, *labels)), self._position)

    def _from_pandas(self, data: Any, axis: int) -> Any:
        left = len(self._labels) - axis
        numbered = self._is_numbered(data.index, axis)
        if data.ndim == 1:
            if data.index.nlevels == left > 1:
                data = data.reorder_levels(self._in_order(list(data.index.names), axis))
            return data.to_numpy() if numbered else Pairs(zip(data.index, data.to_numpy(), strict=True))
        width = len(data.columns)
        columns = [data.iloc[:, i].to_numpy() for i in range(width)]
        if width == 1 and (data.index.nlevels == left or (numbered and self._shape.is_one_set)):
            return self._from_pandas(data.iloc[:, 0], axis)
        if not axis and (column := self._own_column(data)) is not None:
            return self._from_pandas(column, axis)
        if (
            self._has_no_labels(data.index, axis)
            and width == left + 1
            and not self._names_members(data.columns)
        ):
            labels = [data.iloc[:, i] for i in self._in_order(list(data.columns[:-1]), axis)]
            return Pairs(zip(zip(*labels, strict=True), columns[-1], strict=True))
        if left == 1:
            hint = "Pass one of its columns."
            raise ModelError(f"{self._origin} has {width} columns, for one index", self._position, hint)
        in_turn = self._is_numbered(data.columns, len(self._labels) - 1)
        cells = zip(*columns, strict=True)
        rows = [list(row) if in_turn else Pairs(zip(data.columns, row, strict=True)) for row in cells]
        return rows if numbered else Pairs(zip(data.index, rows, strict=False))

    def _titled(self, names: list[Any], axis: int) -> list[int] | None:
        """For each index from this one on, the place of its title. None unless all have one."""
        places: list[int] = []
        for titles in self._shape.titles[axis:]:
            found = [i for i, name in enumerate(names) if any(is_called(str(name), one) for one in titles)]
            places += found if len(found) == 1 else []
        return places if len(set(places)) == len(self._labels) - axis else None

    def _in_order(self, names: list[Any], axis: int) -> list[int]:
        """Labels that the set names, such as `from` and `to`, go by those names and not by their places."""
        return (self._shape.tuples and self._titled(names, axis)) or [*range(len(names))]

    def _own_column(self, frame: Any) -> Any:
        """The column with the param's name as a Series, if the labels of its lines are beyond doubt."""
        names = list(frame.columns)
        if names.count(self._shape.name) != 1 or self._labels[-1].knows(self._shape.name):
            return None
        others = [name for name in names if name != self._shape.name]
        if not self._has_no_labels(frame.index, 0):
            return frame[self._shape.name] if frame.index.nlevels == len(self._labels) else None
        places = [*range(len(others))] if len(others) == len(self._labels) else self._titled(others, 0)
        return frame.set_index([others[i] for i in places])[self._shape.name] if places else None

    def _has_no_labels(self, index: Any, axis: int) -> bool:
        """Sorting or filtering a table leaves pandas' own numbers behind, in any order."""
        is_named = all(isinstance(member, str) for member in self._shape.axes[axis])
        return _is_default(index) or (is_named and index.name is None and index.dtype.kind == "i")

    def _is_numbered(self, index: Any, axis: int) -> bool:
        """pandas' own 0, 1, 2, ... are places and not labels, unless the set has just those members."""
        members = self._shape.axes[axis]
        return _is_default(index) and not all(contains(members, place) for place in range(len(index)))

    def _names_members(self, columns: Any) -> bool:
        if _is_default(columns):
            return len(columns) == len(self._shape.axes[-1]) and len(self._labels) > 1
        return all(self._labels[-1].knows(str(column)) for column in columns)


def _is_default(index: Any) -> bool:
    return (
        type(index).__name__ == "RangeIndex" and index.start == 0 and index.step == 1 and index.name is None
    )
