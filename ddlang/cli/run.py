"""`ddlang run`: solve one model."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import click

from ddlang.api import read_quietly
from ddlang.cli.flags import (
    FILE,
    change_flags,
    model_argument,
    no_python_flag,
    options_from_flags,
    set_flag,
    solver_flags,
)
from ddlang.cli.process import INTERRUPTED, stdout_reserved
from ddlang.cli.solving import Solving
from ddlang.errors import ModelError
from ddlang.files.outputs import Outputs
from ddlang.model.problem import Problem
from ddlang.reports.page.origin import Origin, origin_of
from ddlang.reports.page.report import report_of
from ddlang.reports.progress import progress_display
from ddlang.reports.summary import solution_csv, statistics_table, summary
from ddlang.reports.sweeps import sweep_csv, sweep_summary
from ddlang.reports.text import printable_lines
from ddlang.result import Result
from ddlang.search.options import Options
from ddlang.studies.sweep import Sweep
from ddlang.studies.what_if import WhatIf


@click.command()
@model_argument
@set_flag
@change_flags
@click.option(
    "--start", type=FILE, metavar="FILE", help="Start from this result, or this CSV file of values."
)
@click.option(
    "--sweep",
    multiple=True,
    metavar="NAME=VALUES",
    help="Solve for each of a param's values, given as A,B,C or FROM:TO:COUNT. Limits are for each run.",
)
@click.option("--elastic", is_flag=True, help="If infeasible, find the least change that makes it feasible.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@click.option(
    "-o",
    "--output",
    type=FILE,
    metavar="FILE",
    help="Also write the result to FILE.json, or the solution to FILE.csv.",
)
@click.option("--report", type=FILE, metavar="FILE.html", help="Also write the run as one web page.")
@click.option("--rows", is_flag=True, help="Also print each row's value, slack and dual, and each let.")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
@click.option("--stats", is_flag=True, help="Show where the time went and what each part achieved.")
@no_python_flag
@solver_flags
def run(
    model: Path,
    params: dict[str, str],
    fix: dict[str, str],
    relax: bool,
    objective: str | None,
    start: Path | None,
    sweep: tuple[str, ...],
    elastic: bool,
    as_json: bool,
    output: Path | None,
    report: Path | None,
    rows: bool,
    quiet: bool,
    stats: bool,
    no_python: bool,
    **flags: Any,
) -> None:
    """Solve MODEL, a .ddm, .nl, .gms, .lp or .mps file, to global optimality."""
    options = options_from_flags(flags)
    what_if = WhatIf(start, fix or None, relax, objective, elastic)
    series = _sweep_of(sweep, options, model, params) if sweep else None
    outputs = Outputs()
    _claim(outputs, "a result", output, ".json", ".csv")
    _claim(outputs, "a report", report, ".html", ".htm")
    origin: Origin | None = None
    first: Problem | None = None
    warned: set[str] = set()

    def read(swept: Mapping[str, Any]) -> Problem:
        nonlocal origin, first
        problem = read_quietly(
            model,
            {**params, **swept},
            allow_python=not no_python,
            keeps_tables=True,
            objective=objective,
            first=first,
        )
        first = first or problem
        for warning in map(str, problem.warnings):
            if warning not in warned:
                print(printable_lines(f"{warning}\n"), file=sys.stderr)
        warned.update(map(str, problem.warnings))
        origin = origin or (origin_of(problem, model, params) if report else None)
        return problem

    def show_answer(result: Result) -> None:
        as_text = summary if result.runs is None else sweep_summary
        click.echo(result.to_json() if as_json else as_text(result, with_rows=rows))
        if stats:
            click.echo(f"\n{statistics_table(result)}", err=as_json)

    def deliver(result: Result) -> None:
        terminal.close()
        if output:
            outputs.add_text("a result", partial(_result_text, result, output))
        if report and origin and solving.problem:
            outputs.add_text("a report", partial(_report_text, solving.problem, origin, options, result))
        outputs.deliver(partial(show_answer, result))

    with ExitStack() as terminal:
        terminal.enter_context(stdout_reserved())
        display = terminal.enter_context(progress_display(sys.stderr, quiet=quiet))
        with_rows = bool(rows or as_json or output or report or series)
        solving = Solving(display, outputs, with_rows=with_rows, what_if=what_if)
        if series is None:
            solving.solve(partial(read, {}), options, deliver)
        else:
            solving.sweep(series, read, options, deliver)
    if solving.interrupted:
        sys.exit(INTERRUPTED)


def _sweep_of(asked: tuple[str, ...], options: Options, model: Path, params: Mapping[str, str]) -> Sweep:
    if asked[1:]:
        raise ModelError(
            "a run can sweep only one param", hint="Give --sweep once, and --set for the others."
        )
    series = Sweep(asked[0], options)
    if series.name in params:
        raise ModelError(f"{series.name} is both set and swept", hint="Leave out its --set.")
    if model.exists() and not (model.is_file() or model.is_dir()):
        raise ModelError(
            f"a sweep reads the model for each value, and {model} is no file", hint="Save it first."
        )
    return series


def _claim(outputs: Outputs, role: str, path: Path | None, *suffixes: str) -> None:
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise ModelError(f"will not write to {path}", hint=f"End its name in {' or '.join(suffixes)}.")
    outputs.claim(role, path)


def _report_text(problem: Problem, origin: Origin, options: Options, result: Result) -> str:
    with stdout_reserved():
        return report_of(problem, origin, options, result)


def _result_text(result: Result, path: Path) -> str:
    if path.suffix.lower() == ".json":
        return result.to_json() + "\n"
    text = solution_csv(result) if result.runs is None else sweep_csv(result)
    # Spreadsheets take a file for UTF-8 only if it starts with a byte-order mark.
    return text if text.isascii() else f"\ufeff{text}"
