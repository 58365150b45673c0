"""A finished run as one web page that needs no other file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from importlib import resources
from typing import NamedTuple

import jinja2

from ddlang import __version__
from ddlang.model import digits
from ddlang.model.check import check_point
from ddlang.model.exact import evaluate
from ddlang.model.graph import Expression
from ddlang.model.problem import Problem, Row, Variable
from ddlang.model.solution import declared_variables, point_of
from ddlang.reports.page.history_chart import history_chart
from ddlang.reports.summary import figures, statistics_rows, value_text
from ddlang.reports.text import number, printable, printable_lines
from ddlang.result import Result
from ddlang.search.outcome import Progress

#: Browsers slow to a crawl on much more than these.
_MOST_TABLE_ROWS = 5000
_MOST_ANALYSIS_CHARACTERS = 500_000
_MOST_QUOTED_CHARACTERS = 160


class _Table(NamedTuple):
    rows: list[tuple[str, ...]]
    total: int


def report_page(title: str, problem: Problem, result: Result, analysis: str) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"printable": printable, "printable_lines": printable_lines}
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    point = None if result.solution is None else point_of(problem, result.solution)
    declared, values = declared_variables(problem), list((result.solution or {}).values())
    last_state = Progress(result.objective, result.bound, result.gap, result.nodes, result.seconds)
    return environment.from_string(template).render(
        title=title,
        version=__version__,
        problem=replace(problem, variables=declared, rows=[row for row in problem.rows if not row.is_helper]),
        integers=sum(variable.integer for variable in declared),
        result=result,
        figures=figures(result),
        chart=history_chart([*result.history, last_state]),
        variables=None if point is None else _variable_table(declared, values, result),
        binding=None if point is None else _binding_table(problem, point),
        statistics=statistics_rows(result),
        analysis=analysis[:_MOST_ANALYSIS_CHARACTERS],
        analysis_is_cut=len(analysis) > _MOST_ANALYSIS_CHARACTERS,
    )


def _variable_table(variables: Sequence[Variable], point: Sequence[float], result: Result) -> _Table:
    rows: list[tuple[str, ...]] = []
    for variable, x in zip(variables[:_MOST_TABLE_ROWS], point, strict=False):
        lower, upper = _bound(variable.lower, "-inf"), _bound(variable.upper, "inf")
        notes = {
            "integer": variable.integer,
            "fixed": lower == upper,
            "at lower bound": x == lower != upper,
            "at upper bound": x == upper != lower,
        }
        note = ", ".join(words for words, applies in notes.items() if applies)
        rows.append((variable.name, value_text(result, x), number(lower), number(upper), note))
    return _Table(rows, len(variables))


def _bound(bound: Expression | None, infinity: str) -> float:
    return float(infinity) if bound is None else digits.to_float(evaluate(bound))


def _binding_table(problem: Problem, point: Sequence[float]) -> _Table:
    # An equation always binds, so the inequalities are the news.
    rows_and_checks = zip(problem.rows, check_point(problem, point).rows, strict=False)
    binding = [
        (row, found.left, found.right) for row, found in rows_and_checks if found.is_binding or found.miss
    ]
    binding = [found for found in binding if not found[0].is_helper]
    binding.sort(key=lambda found: found[0].relation == "==")
    shown = binding[:_MOST_TABLE_ROWS]
    lines = {
        source: source.text.split("\n") for source in {r.position.source for r, *_ in shown if r.position}
    }

    def quote(row: Row) -> str:
        if row.position is None:
            return ""
        source, line, _ = row.position
        text = "".join(lines[source][line - 1 : line]).expandtabs().strip()
        return text if len(text) <= _MOST_QUOTED_CHARACTERS else text[:_MOST_QUOTED_CHARACTERS] + " ..."

    rows: list[tuple[str, ...]] = [
        (row.name, number(left), row.relation, number(right), quote(row)) for row, left, right in shown
    ]
    return _Table(rows, len(binding))
