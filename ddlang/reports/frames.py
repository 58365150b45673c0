"""A result's tables as pandas objects. pandas is optional."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any


def _pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("This needs pandas. Install it with: pip install pandas", name="pandas") from None
    return pandas


def series(name: str, entries: Mapping[Any, Any]) -> Any:
    """Tuples become the levels of the index."""
    pandas = _pandas()
    return pandas.Series(list(entries.values()), index=pandas.Index(list(entries)), name=name)


def grid(name: str, entries: Mapping[Any, Any]) -> Any:
    """The last index goes across. Unlike with `unstack`, members keep the model's order."""
    pandas, keys = _pandas(), list(entries)
    if not keys or not isinstance(keys[0], tuple):
        return series(name, entries).to_frame()
    columns: dict[Any, dict[Any, Any]] = {}
    lines: dict[Any, None] = {}
    for (*start, last), value in entries.items():
        line = tuple(start) if len(start) > 1 else start[0]
        lines[line], columns.setdefault(last, {})[line] = None, value
    cells = [[column.get(line, float("nan")) for column in columns.values()] for line in lines]
    return pandas.DataFrame(cells, index=pandas.Index(list(lines)), columns=list(columns))


def records(entries: Mapping[Any, Sequence[float | None]], columns: Sequence[str]) -> Any:
    pandas = _pandas()
    return pandas.DataFrame(list(entries.values()), pandas.Index(list(entries)), list(columns), dtype=float)
