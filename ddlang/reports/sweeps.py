"""A sweep as a table with a line for each value, for people and for spreadsheets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ddlang.reports.summary import let_text, summary, value_text
from ddlang.reports.text import csv_text, number, percent, printable, table
from ddlang.result import Result

_MOST_COLUMNS_SHOWN = 6
#: Values that agree to so many digits count as the same.
_DIGITS = 6


class SweepRows(NamedTuple):
    #: The headings, and then a line for each run.
    lines: list[list[str]]
    note: str


def _names(runs: Sequence[Result], part: Callable[[Result], Mapping[str, Any] | None]) -> list[str]:
    """A sweep of a size gives its runs different variables."""
    return list(dict.fromkeys(name for run in runs for name in part(run) or ()))


def values_of(run: Result) -> dict[str, Any]:
    return {**(run.lets or {}), **(run.solution or {})}


def moving_names(runs: Sequence[Result]) -> list[str]:
    """The variables and lets that differ between runs. Those without an index come first."""
    points = [values_of(run) for run in runs if run.solution is not None]
    names = _names(runs, lambda run: run.solution) + _names(runs, lambda run: run.lets)
    moving = [name for name in names if len({_cell(point.get(name)) for point in points}) > 1]
    return sorted(moving, key=lambda name: "[" in name)


def _cell(value: float | str | None) -> str:
    return value if isinstance(value, str) else number(value, _DIGITS)


def sweep_rows(result: Result, most_columns: int, most_runs: int | None = None) -> SweepRows:
    runs = result.runs or []
    names = _names(runs, lambda run: run.solution) + _names(runs, lambda run: run.lets)
    shown = names if len(names) <= most_columns else moving_names(runs)[:most_columns]
    lines = [[result.sweep or "", "status", "objective", "bound", "gap", "seconds", *shown]]
    for run in runs[:most_runs]:
        figures = [number(run.objective), number(run.bound), percent(run.gap), f"{run.seconds:.2f}"]
        values = [values_of(run).get(name) for name in shown]
        cells = [
            value_text(run, x) if run._is_delicate and isinstance(x, float) else _cell(x) for x in values
        ]
        lines.append([let_text(run.value), run.status, *figures, *cells])
    counts = {"variables and lets": len(names) - len(shown), "runs": len(runs) + 1 - len(lines)}
    omitted = " and ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    return SweepRows(lines, omitted and f"Not shown: {omitted}. --output FILE.csv writes them all.")


def sweep_summary(result: Result, *, with_rows: bool = False) -> str:
    """With rows, each run follows in full."""
    lines, note = sweep_rows(result, _MOST_COLUMNS_SHOWN)
    blocks = ["\n".join(filter(None, [table(lines, "<<" + ">" * (len(lines[0]) - 2)), note]))]
    notes = [f"The bounds assume the declared facts of {', '.join(result.assumes)}."] * bool(result.assumes)
    for run in result.runs or ():
        heading = f"{result.sweep} = {let_text(run.value)}"
        if with_rows:
            blocks.append(f"{printable(heading)}\n{summary(run, with_rows=True)}")
        elif run.message:
            notes.append(f"{heading}: {run.message}")
    blocks.append("\n".join(map(printable, filter(None, [*notes, result.message]))))
    return "\n\n".join(filter(None, blocks))


def sweep_csv(result: Result) -> str:
    """A cell is empty where a run has no such value."""
    runs = result.runs or []
    figures = ("status", "objective", "bound", "gap", "seconds")
    names = _names(runs, lambda run: run.solution) + _names(runs, lambda run: run.lets)
    ranged, changed = _names(runs, lambda run: run.ranges), _names(runs, lambda run: run.violations)
    headings = [result.sweep, *figures, *names]
    headings += [f"{end} {name}" for name in ranged for end in ("least", "greatest")]
    lines: list[list[Any]] = [[*headings, *(f"change of {name}" for name in changed)]]
    for run in runs:
        values, ranges, violations = values_of(run), run.ranges or {}, run.violations or {}
        line = [run.value, *(getattr(run, figure) for figure in figures), *map(values.get, names)]
        line += [end for name in ranged for end in ranges.get(name, (None, None))]
        lines.append([*line, *map(violations.get, changed)])
    return csv_text(lines)
