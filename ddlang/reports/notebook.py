"""A result as Python prints it and as a notebook shows it. Whatever a user typed stays text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape

from ddlang.reports.page.tables import grids
from ddlang.reports.summary import (
    figures,
    gap_note,
    range_texts,
    solution_rows,
    summary,
    value_text,
    violation_rows,
)
from ddlang.reports.sweeps import sweep_rows, sweep_summary
from ddlang.reports.text import printable
from ddlang.result import Result

#: A notebook stores its outputs, so they stay short.
_MOST_LINES, _MOST_COLUMNS, _MOST_GRIDS = 40, 24, 6


def result_text(result: Result) -> str:
    """What the command prints, but for its advice to use a flag."""
    text = summary(result) if result.runs is None else sweep_summary(result)
    return text.replace("--output FILE.csv writes them all.", "to_json() has them all.")


def result_html(result: Result) -> str:
    facts = [*figures(result), *([("assumes", ", ".join(result.assumes))] if result.assumes else [])]
    blocks = [_table(*zip(*facts, strict=True), has_names=False)]
    blocks += [_note(text) for text in (result.message, gap_note(result)) if text]
    blocks += [*_reasons(result), *_values(result)]
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def _reasons(result: Result) -> Iterator[str]:
    if changes := violation_rows(result):
        yield _table(["row", "change"], *changes[:_MOST_LINES])
        yield _omitted(len(changes) - _MOST_LINES, "violations")
    if result.obstacles:
        lines = [
            [one.place or "", one.text, f"{one.share:.0%}", one.advice or ""] for one in result.obstacles
        ]
        yield _table(["place", "term", "share of the gap", "advice"], *lines)


def _values(result: Result) -> Iterator[str]:
    solution = result.solution or {}
    if result.runs is not None:
        sweep = sweep_rows(result, _MOST_COLUMNS, _MOST_LINES)
        yield _table(*sweep.lines)
        yield _omitted(len(sweep.note), "runs")
    elif len(result.solutions or ()) > 1:
        (headings, *lines), omitted = solution_rows(result, _MOST_COLUMNS)
        yield _table(headings, *lines[:_MOST_LINES])
        yield _omitted(max(len(lines) - _MOST_LINES, omitted), "solutions")
    elif ranges := result.ranges:
        lines = [
            [name, value_text(result, solution[name]) if solution else "-", *range_texts(ranges[name])]
            for name in list(ranges)[:_MOST_LINES]
        ]
        yield _table(["variable", "value", "least", "greatest"], *lines)
        yield _omitted(len(ranges) - len(lines), "ranges")
    elif solution:
        families = (name.partition("[")[0] for name in solution)
        found = grids(result, families, lambda value: value_text(result, value)).values()
        small = [one for one in found if len(one.lines) <= _MOST_LINES and len(one.columns) <= _MOST_COLUMNS]
        in_grids = {grid.name for grid in small[:_MOST_GRIDS]}
        names = [name for name in solution if name.partition("[")[0] not in in_grids]
        shown = names if len(names) <= _MOST_LINES else [n for n in names if solution[n]][:_MOST_LINES]
        if shown:
            yield _table(["variable", "value"], *([n, value_text(result, solution[n])] for n in shown))
        yield from (_table([grid.name, *grid.columns], *grid.lines) for grid in small[:_MOST_GRIDS])
        yield _omitted(len(names) - len(shown), "solution")


def _omitted(count: int, attribute: str) -> str:
    return _note(f"Not all is shown. The result's {attribute} attribute has the rest.") if count > 0 else ""


def _note(text: str) -> str:
    lines = "<br>".join(escape(printable(line)) for line in text.split("\n"))
    return f"<p>{lines}</p>"


def _table(headings: Sequence[str], *lines: Sequence[str], has_names: bool = True) -> str:
    def row(cells: Sequence[str], headed: int) -> str:
        tags = ["th"] * headed + ["td"] * len(cells)
        return "".join(f"<{tag}>{escape(printable(x))}</{tag}>" for tag, x in zip(tags, cells, strict=False))

    body = "".join(f"<tr>{row(line, has_names)}</tr>" for line in lines)
    return f"<table><thead><tr>{row(headings, len(headings))}</tr></thead><tbody>{body}</tbody></table>"
