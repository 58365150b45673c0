"""The tables of the web page, as cells of text."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice, repeat
from typing import Any, NamedTuple

from ddlang.errors import Source
from ddlang.language.values import entry_name
from ddlang.model import digits
from ddlang.model.check import check_point
from ddlang.model.exact import evaluate
from ddlang.model.graph import Expression
from ddlang.model.problem import Problem, Row, Variable
from ddlang.model.solution import point_of
from ddlang.reports.summary import let_text, range_texts, slack_text, value_text, violation_rows
from ddlang.reports.text import number
from ddlang.result import Result
from ddlang.runtime.measures import limits_by_name

#: Browsers slow to a crawl on much more than this.
_MOST_LINES = 5000
_MOST_GRID_COLUMNS, _MOST_GRID_CELLS = 60, 20_000
#: A grid of a sparse set is mostly blank. Below this share of cells, a list reads better.
_LEAST_FILL = 0.2
_MOST_QUOTED_CHARACTERS = 160


class Table(NamedTuple):
    lines: list[Sequence[str]]
    total: int


class Grid(NamedTuple):
    name: str
    columns: list[str]
    #: Each starts with its member.
    lines: list[list[str]]


class RangeLine(NamedTuple):
    name: str
    value: str
    least: str
    greatest: str
    #: Of the value on a bar for the range, in percent. None for no bar.
    place: float | None


class RowTables(NamedTuple):
    binding: Table
    others: Table
    #: The rows that come to `0 <= 0`.
    idle: int


def _cut(lines: Iterable[Sequence[str]], total: int) -> Table:
    return Table(list(islice(lines, _MOST_LINES)), total)


def grids(result: Result, names: Iterable[str], text: Callable[[Any], str]) -> dict[str, Grid]:
    """For those of the variables or lets that have two indices and fit."""
    found = {}
    for name in dict.fromkeys(names):
        entries = result._families.get(name, {})
        if entries and all(isinstance(key, tuple) and len(key) == 2 for key in entries):
            down, across = (dict.fromkeys(members) for members in zip(*entries, strict=True))
            most_cells = min(_MOST_GRID_CELLS, len(entries) / _LEAST_FILL)
            if len(across) <= _MOST_GRID_COLUMNS and len(down) * len(across) <= most_cells:
                lines = [
                    [
                        str(i),
                        *(text(entries[i, j]) if (i, j) in entries else "" for j in across),
                    ]
                    for i in down
                ]
                found[name] = Grid(name, list(map(str, across)), lines)
    return found


def variable_table(variables: Sequence[Variable], result: Result) -> Table:
    def line(variable: Variable) -> Sequence[str]:
        x, lower, upper = result[variable.name], _bound(variable.lower, "-inf"), _bound(variable.upper, "inf")
        notes = {
            "integer": variable.integer,
            "fixed": lower == upper,
            "at lower bound": x == lower != upper,
            "at upper bound": x == upper != lower,
        }
        note = ", ".join(words for words, applies in notes.items() if applies)
        return variable.name, value_text(result, x), number(lower), number(upper), note

    return _cut(map(line, variables), len(variables))


def violation_table(result: Result) -> Table:
    return _cut(violation_rows(result), len(result.violations or ()))


def range_lines(result: Result) -> list[RangeLine]:
    def line(name: str, ends: list[float | None]) -> RangeLine:
        value, (least, greatest) = (result.solution or {}).get(name), ends
        if value is None or least == greatest is not None:
            place = None
        elif least is None or greatest is None:
            place = (
                50.0
                if least is greatest
                else 0.0
                if value == least
                else 100.0
                if value == greatest
                else 80.0
                if least is None
                else 20.0
            )
        else:
            place = 100 * (value / 2 - least / 2) / ((greatest / 2 - least / 2) or 1.0)
        text = "-" if value is None else value_text(result, value)
        return RangeLine(name, text, *range_texts(ends), place)

    return [line(*item) for item in islice((result.ranges or {}).items(), _MOST_LINES)]


def _bound(bound: Expression | None, infinity: str) -> float:
    return float(infinity) if bound is None else digits.to_float(evaluate(bound))


def let_table(problem: Problem, result: Result, in_grids: Mapping[str, Any]) -> Table:
    lets = result.lets or {}
    listed = {name: entries for name, entries in problem.lets.items() if lets and name not in in_grids}
    names = [entry_name(name, key) for name, entries in listed.items() for key in entries]
    return _cut(((name, let_text(lets[name])) for name in names), len(names))


def row_tables(problem: Problem, result: Result) -> RowTables:
    found, limits = result.rows or {}, limits_by_name(problem)
    checks = check_point(problem, point_of(problem, result.solution or {})).rows if found else []
    sides: dict[str, list[str]] = {}
    binding, in_use = set(), set()
    for row, check in zip(problem.rows, checks, strict=False):
        if not row.is_helper:
            relation = {"<=": ">=", ">=": "<="}[row.relation] if row.starts_range else row.relation
            limit = check.left if row.starts_range else check.right
            one, value = found[row.name], check.right if row.starts_range else check.left
            # Of a row with `and` or `or`, only the part whose value is shown.
            is_in_force = one.slack is None or check.largest < math.inf
            is_shown = is_in_force and (one.value is None or math.isclose(value, one.value))
            sides.setdefault(row.name, []).extend([f"{relation} {number(limit)}"] * is_shown)
            if check.is_binding or check.miss or found[row.name].dual:
                binding.add(row.name)
            if check.largest or found[row.name].dual:
                in_use.add(row.name)

    def line(name: str, quote: Callable[[Row], str]) -> Sequence[str]:
        one, limit = found[name], ", ".join(sides[name])
        return name, number(one.value), limit, slack_text(one), number(one.dual, 6), quote(limits[name][0])

    def table(names: list[str]) -> Table:
        return _cut(map(line, names, repeat(_quoter())), len(names))

    shown = [name for name in sides if name in in_use]
    # An equation always binds, so the inequalities are the news.
    first = sorted((name for name in shown if name in binding), key=lambda n: limits[n][0].relation == "==")
    others = [name for name in shown if name not in binding]
    return RowTables(table(first), table(others), len(sides) - len(shown))


def _quoter() -> Callable[[Row], str]:
    """The rows of one statement are quoted once."""
    lines: dict[Source, list[str]] = {}
    quoted = set()

    def quote(row: Row) -> str:
        if row.position is None or row.position in quoted:
            return ""
        quoted.add(row.position)
        source, line, _ = row.position
        if source not in lines:
            lines[source] = source.text.split("\n")
        text = "".join(lines[source][line - 1 : line]).expandtabs().strip().removeprefix("subject to ")
        return text if len(text) <= _MOST_QUOTED_CHARACTERS else text[:_MOST_QUOTED_CHARACTERS] + " ..."

    return quote
