"""`ddlang run`: solve one model."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from ddlang.api import read_problem, report_of
from ddlang.cli.flags import FILE, model_argument, no_python_flag, options_from_flags, set_flag, solver_flags
from ddlang.cli.process import INTERRUPTED, require_writable, stdout_reserved, write_file
from ddlang.cli.solving import Solving
from ddlang.errors import ModelError
from ddlang.model.problem import Problem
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
    _check_destination(output, ".json", ".csv")
    _check_destination(report, ".html", ".htm")
    if options.certificate and Path(options.certificate).resolve() in [
        p.resolve() for p in (output, report) if p
    ]:
        raise ModelError(f"{options.certificate} cannot hold both the result and the certificate")
    origin: Origin | None = None

    def read() -> Problem:
        nonlocal origin
        problem = read_problem(model, params, allow_python=not no_python)
        origin = origin_of(problem, model, params) if report else None
        return problem

    with stdout_reserved(), progress_display(sys.stderr, quiet=quiet) as display:
        solving = Solving(display, with_rows=bool(rows or as_json or output or report))
        result = solving.solve(read, options)
    # Each of these happens, last first, even if another fails: a full disk or a closed pipe loses no more.
    with ExitStack() as deliveries:
        if report and origin and solving.problem:
            deliveries.callback(_save_report, solving.problem, origin, options, result, report)
        if stats:
            deliveries.callback(click.echo, f"\n{statistics_table(result)}", err=as_json)
        deliveries.callback(click.echo, result.to_json() if as_json else summary(result, with_rows=rows))
        if output:
            deliveries.callback(_save, result, output)
    if solving.interrupted:
        sys.exit(INTERRUPTED)


def _check_destination(path: Path | None, *suffixes: str) -> None:
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise ModelError(f"will not write to {path}", hint=f"End its name in {' or '.join(suffixes)}.")
    require_writable(path)


def _save_report(problem: Problem, origin: Origin, options: Options, result: Result, path: Path) -> None:
    with stdout_reserved():
        page = report_of(problem, origin, options, result)
    write_file(path, page)


def _save(result: Result, path: Path) -> None:
    if path.suffix.lower() == ".json":
        write_file(path, result.to_json() + "\n")
    else:
        text = solution_csv(result)
        # Spreadsheets take a file for UTF-8 only if it starts with a byte-order mark.
        write_file(path, text, "utf-8" if text.isascii() else "utf-8-sig")
