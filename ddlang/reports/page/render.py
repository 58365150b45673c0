"""A finished run as one web page that needs no other file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import fields
from datetime import datetime
from functools import partial
from importlib import resources

import jinja2

from ddlang import __version__
from ddlang.model.problem import Problem
from ddlang.model.solution import declared_variables
from ddlang.reports.page import tables
from ddlang.reports.page.history_chart import history_chart
from ddlang.reports.page.origin import Origin
from ddlang.reports.page.sweep_chart import sweep_chart
from ddlang.reports.summary import figures, gap_note, let_text, solution_rows, statistics_rows, value_text
from ddlang.reports.sweeps import sweep_rows
from ddlang.reports.text import number, printable, printable_lines
from ddlang.result import Result
from ddlang.search.options import Options
from ddlang.search.outcome import Progress

#: Browsers slow to a crawl on much more than these.
_MOST_CHARACTERS = 500_000
_MOST_COLUMNS, _MOST_RUNS = 60, 1000
#: These name the sender's machines and folders.
_PRIVATE_OPTIONS = ("scheduler", "checkpoint", "resume", "certificate", "known_point")


def report_page(
    origin: Origin, problem: Problem, options: Options, result: Result, analysis: str,
    fits: Sequence[tuple[str, str]] = (),
) -> str:  # fmt: skip
    """`fits` has an <svg> element and a caption for each picture of a fit."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"printable": printable, "printable_lines": printable_lines}
    # The page tells nothing of the sender's folders.
    environment.filters["file_name"] = os.path.basename
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    variables, has_point = declared_variables(problem), result.solution is not None
    variable_grids = tables.grids(
        result, (variable.family for variable in variables), partial(value_text, result)
    )
    let_grids = tables.grids(result, problem.lets, let_text)
    listed = [variable for variable in variables if has_point and variable.family not in variable_grids]
    last_state = Progress(result.objective, result.bound, result.gap, result.nodes, result.seconds)
    return environment.from_string(template).render(
        origin=origin,
        version=__version__,
        date=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M UTC%z"),
        settings=_settings(options) + _changes(result),
        sweep=None if result.runs is None else sweep_rows(result, _MOST_COLUMNS, _MOST_RUNS),
        curve="" if result.runs is None else sweep_chart(result, problem.objective_name),
        violations=tables.violation_table(result),
        problem=problem,
        variable_count=len(variables),
        integer_count=sum(variable.integer for variable in variables),
        row_count=len({row.name for row in problem.rows if not row.is_helper}),
        result=result,
        figures=figures(result),
        gap_note=gap_note(result),
        chart=history_chart([*result.history, last_state]),
        fits=fits,
        delta=number(options.ranges),
        ranges=tables.range_lines(result),
        solutions=solution_rows(result, _MOST_COLUMNS) if len(result.solutions or ()) > 1 else None,
        variables=tables.variable_table(listed, result),
        variable_grids=variable_grids.values(),
        lets=tables.let_table(problem, result, let_grids),
        let_grids=let_grids.values(),
        rows=tables.row_tables(problem, result),
        statistics=statistics_rows(result),
        analysis=analysis,
        most_characters=_MOST_CHARACTERS,
    )


def _changes(result: Result) -> list[str]:
    changes = result.changes or {}
    found = [f"{name} = {value}" for name, value in changes.items() if name != "fix"]
    return found + [f"fix {name} = {number(value)}" for name, value in changes.get("fix", {}).items()]


def _settings(options: Options) -> list[str]:
    """Those that are not the default."""
    return [
        f"{option.name} = {', '.join(value) if isinstance(value, tuple) else value}"
        for option in fields(options)
        if (value := getattr(options, option.name)) != option.default and option.name not in _PRIVATE_OPTIONS
    ]
