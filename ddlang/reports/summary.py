"""A finished run, for people and for spreadsheets."""

from __future__ import annotations

from ddlang.reports.text import csv_text, number, percent, printable_lines, table
from ddlang.result import Result

_MOST_VARIABLES_SHOWN = 40


def figures(result: Result) -> list[tuple[str, str]]:
    facts: list[tuple[str, str]] = [("status", result.status)]
    if result.objective is not None:
        facts.append(("objective", number(result.objective)))
    if result.bound is not None:
        facts.append(("bound", number(result.bound)))
    if result.gap is not None:
        facts.append(("gap", percent(result.gap)))
    return [*facts, ("nodes", f"{result.nodes:,}"), ("time", f"{result.seconds:.2f} s")]


def summary(result: Result, *, with_rows: bool = False) -> str:
    facts = figures(result)
    facts += [("assumes" if i == 0 else "", assumed) for i, assumed in enumerate(result.assumes)]
    blocks = [table(facts, "<<"), printable_lines(result.message), gap_note(result), _solution_table(result)]
    blocks += [_let_table(result), _row_table(result)] if with_rows else []
    return "\n\n".join(filter(None, blocks))


def gap_note(result: Result) -> str:
    if result._closing_gap is None:
        return ""
    return (
        f"Only the absolute gap of {result._closing_gap:.3g} closed this run. --abs-gap sets a smaller one."
    )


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


def let_rows(result: Result) -> list[tuple[str, str]]:
    return [(name, x if isinstance(x, str) else number(x)) for name, x in (result.lets or {}).items()]


def _let_table(result: Result) -> str:
    return table([("let", "value"), *let_rows(result)], "<>") if result.lets else ""


def _row_table(result: Result) -> str:
    lines = [
        (name, number(row.value), number(row.slack, 6), number(row.dual, 6))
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
    return table([("part", "seconds", "share", "work", "counts"), *statistics_rows(result)], "<>>><")


def solution_csv(result: Result) -> str:
    return csv_text([("variable", "value"), *(result.solution or {}).items()])
