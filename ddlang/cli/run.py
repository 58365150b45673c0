"""`ddlang run`: solve one model."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import click

from ddlang.api import read_problem, report_of
from ddlang.cli.flags import FILE, model_argument, no_python_flag, options_from_flags, set_flag, solver_flags
from ddlang.cli.process import INTERRUPTED, stdout_reserved
from ddlang.cli.solving import Solving
from ddlang.errors import ModelError
from ddlang.model.problem import Problem
from ddlang.outputs import Outputs
from ddlang.reports.page.origin import Origin, origin_of
from ddlang.reports.progress import progress_display
from ddlang.reports.summary import solution_csv, statistics_table, summary
from ddlang.result import Result
from ddlang.search.options import Options


@click.command()
@model_argument
@set_flag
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
    outputs = Outputs()
    _claim(outputs, "a result", output, ".json", ".csv")
    _claim(outputs, "a report", report, ".html", ".htm")
    origin: Origin | None = None

    def read() -> Problem:
        nonlocal origin
        problem = read_problem(model, params, allow_python=not no_python, keeps_tables=True)
        origin = origin_of(problem, model, params) if report else None
        return problem

    def show_answer(result: Result) -> None:
        click.echo(result.to_json() if as_json else summary(result, with_rows=rows))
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
        solving = Solving(display, outputs, with_rows=bool(rows or as_json or output or report))
        solving.solve(read, options, deliver)
    if solving.interrupted:
        sys.exit(INTERRUPTED)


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
    text = solution_csv(result)
    # Spreadsheets take a file for UTF-8 only if it starts with a byte-order mark.
    return text if text.isascii() else f"\ufeff{text}"
