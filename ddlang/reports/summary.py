"""A finished run, for people and for spreadsheets."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from ddlang.reports.text import csv_text, number, percent, printable, printable_lines, table
from ddlang.result import Result
from ddlang.runtime.measures import RowResult

_MOST_VARIABLES_SHOWN = 40
_MOST_COLUMNS_SHOWN = 10
_CERTIFICATE_NOTE = (
    "The certificate has a search of its own, in one process. Switched off there: presolve, the analysis of\n"
    "whole terms, the box search, block and feasibility diagrams, and all cuts but single operations' lines."
)


def figures(result: Result) -> list[tuple[str, str]]:
    facts: list[tuple[str, str]] = [("status", result.status)]
    if result.objective is not None:
        facts.append(("objective", number(result.objective)))
    if result.bound is not None:
        facts.append(("bound", number(result.bound)))
    if result.gap is not None:
        facts.append(("gap", percent(result.gap)))
    if result.solutions is not None:
        facts.append(
            ("solutions", f"{len(result.solutions):,}, {'and no other' if result.complete else 'or more'}")
        )
    return [*facts, ("nodes", f"{result.nodes:,}"), ("time", f"{result.seconds:.2f} s")]


def summary(result: Result, *, with_rows: bool = False) -> str:
    facts = figures(result)
    facts += [("assumes" if i == 0 else "", assumed) for i, assumed in enumerate(result.assumes)]
    blocks = [table(facts, "<<"), printable_lines(result.message), gap_note(result)]
    blocks += [_violation_table(result), _obstacle_list(result)]
    if len(result.solutions or ()) > 1:
        blocks.append(_solutions_table(result))
    elif result.ranges is None:
        blocks.append(_solution_table(result))
    blocks.append(_range_table(result))
    blocks += [_let_table(result), _row_table(result)] if with_rows else []
    return "\n\n".join(filter(None, blocks))


def gap_note(result: Result) -> str:
    if result._closing_gap is None:
        return ""
    return (
        f"Only the absolute gap of {result._closing_gap:.3g} closed this run. --abs-gap sets a smaller one."
    )


def violation_rows(result: Result) -> list[tuple[str, str]]:
    """The largest first."""
    changes = sorted((result.violations or {}).items(), key=lambda item: -abs(item[1]))
    return [(name, f"{change:+.6g}") for name, change in changes]


def _violation_table(result: Result) -> str:
    lines = violation_rows(result)
    omitted = len(lines) - _MOST_VARIABLES_SHOWN
    note = f"\nRows not shown: {omitted:,}. --output FILE.csv writes them all." if omitted > 0 else ""
    return table([("row", "change"), *lines[:_MOST_VARIABLES_SHOWN]], "<>") + note if lines else ""


def _obstacle_list(result: Result) -> str:
    lines = []
    for one in result.obstacles or ():
        lines.append(f"{one.share:4.0%}  " + printable(f"{one.place}: {one.text}" if one.place else one.text))
        lines += [f"      {printable(one.advice)}"] if one.advice else []
    return "\n".join(["The gap is held by:", *lines]) if lines else ""


def value_text(result: Result, value: float) -> str:
    """Ten digits, unless they could put the point across a pole, a jump or the edge of a domain."""
    return repr(value) if result._is_delicate and float(number(value)) != value else number(value)


def _solution_table(result: Result) -> str:
    """Every variable of a small model; the first nonzero ones of a large one."""
    solution = result.solution or {}
    shown = list(solution.items())
    omitted = []
    if len(shown) > _MOST_VARIABLES_SHOWN:
        nonzero = [(name, value) for name, value in shown if value]
        shown = nonzero[:_MOST_VARIABLES_SHOWN]
        counts = {"nonzero": len(nonzero) - len(shown), "at zero": len(solution) - len(nonzero)}
        omitted = [f"{count:,} {kind}" for kind, count in counts.items() if count]
    lines = [table([(name, value_text(result, value)) for name, value in shown], "<<")] if shown else []
    if omitted:
        lines.append(f"Variables not shown: {', '.join(omitted)}. --output FILE.csv writes them all.")
    return "\n".join(lines)


def range_texts(ends: list[float | None]) -> tuple[str, str]:
    """Rounded outward, to six digits or to four of the width."""
    least, greatest = (None if end is None else Decimal(repr(end)) for end in ends)

    def text(end: Decimal, rounding: str) -> str:
        width = greatest - least if least is not None and greatest is not None else end
        digits = max(6, end.adjusted() - width.adjusted() + 4) if width else 17
        rounded = float(Context(digits, rounding).plus(end))
        return number(rounded, digits) if digits <= 15 else repr(float(end)).removesuffix(".0")

    def exact(end: float | None) -> str:
        return str(end) if isinstance(end, int) else ""

    return (
        exact(ends[0]) or ("-inf" if least is None else text(least, ROUND_FLOOR)),
        exact(ends[1]) or ("inf" if greatest is None else text(greatest, ROUND_CEILING)),
    )


def _range_table(result: Result) -> str:
    """Every variable of a small model; of a large one, the first that are not always 0."""
    ranges, solution = result.ranges or {}, result.solution
    names = list(ranges)
    if len(names) > _MOST_VARIABLES_SHOWN:
        names = [name for name in names if ranges[name] != [0, 0]][:_MOST_VARIABLES_SHOWN]
    lines = [
        (name, value_text(result, solution[name]) if solution else "-", *range_texts(ranges[name]))
        for name in names
    ]
    omitted = len(ranges) - len(names)
    note = f"\nVariables not shown: {omitted:,}. --output FILE.csv writes them all." if omitted else ""
    return table([("variable", "value", "least", "greatest"), *lines], "<>>>") + note if ranges else ""


def solution_rows(result: Result, most_variables: int) -> tuple[list[list[str]], int]:
    """Headings and a line for each solution, and how many variables are left out. Those that differ stay."""
    solutions = result.solutions or []
    names = list(solutions[0])
    if len(names) > most_variables:
        names = [name for name in names if len({one[name] for one in solutions}) > 1][:most_variables]
    lines = [["solution", "objective", *names]]
    for place, (one, objective) in enumerate(zip(solutions, result.objectives or (), strict=True), 1):
        lines.append([str(place), number(objective), *(value_text(result, one[name]) for name in names)])
    return lines, len(solutions[0]) - len(names)


def _solutions_table(result: Result) -> str:
    lines, omitted = solution_rows(result, _MOST_COLUMNS_SHOWN)
    note = f"\nVariables not shown: {omitted:,}. --output FILE.csv writes them all." if omitted else ""
    return table(lines, "<" + ">" * (len(lines[0]) - 1)) + note


def let_text(value: float | str | None) -> str:
    return value if isinstance(value, str) else number(value)


def slack_text(row: RowResult) -> str:
    """What rounding leaves of a row is shown as 0."""
    if row.slack is None:
        return "switched off"
    return number(row.slack if row.slack > 1e-14 * abs(row.value or 0) else 0, 6)


def _let_table(result: Result) -> str:
    lines = [(name, let_text(value)) for name, value in (result.lets or {}).items()]
    return table([("let", "value"), *lines], "<>") if lines else ""


def _row_table(result: Result) -> str:
    lines = [
        (name, number(row.value), slack_text(row), number(row.dual, 6))
        for name, row in (result.rows or {}).items()
    ]
    return table([("row", "value", "slack", "dual"), *lines], "<>>>") if lines else ""


def statistics_rows(result: Result) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for name, part in sorted(result._statistics.items(), key=lambda item: -item[1].seconds):
        share = f"{part.seconds / result.seconds:.0%}" if result.seconds else "-"
        counts = ", ".join(f"{what}: {count:,}" for what, count in part.counts.items())
        rows.append((name, f"{part.seconds:.3f}", share, f"{part.work:.3f}", counts))
    return rows


def statistics_table(result: Result) -> str:
    text = table([("part", "seconds", "share", "work", "counts"), *statistics_rows(result)], "<>>><")
    return f"{text}\n\n{_CERTIFICATE_NOTE}" if "certificate" in result._statistics else text


def solution_csv(result: Result) -> str:
    """An end of a range that has no limit is an empty cell. An infeasible model has its violations."""
    if result.violations:
        return csv_text([("row", "change"), *result.violations.items()])
    columns: dict[str, Mapping[str, float | None]] = {"value": result.solution or {}}
    if result.solutions:
        columns = {f"solution {place}": one for place, one in enumerate(result.solutions, 1)}
    for side, heading in enumerate(("least", "greatest") if result.ranges else ()):
        columns[heading] = {name: ends[side] for name, ends in (result.ranges or {}).items()}
    names = result.solution or result.ranges or {}
    lines = [[name, *(column.get(name) for column in columns.values())] for name in names]
    return csv_text([["variable", *columns], *lines])
