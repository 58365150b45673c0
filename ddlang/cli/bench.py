"""`ddlang bench`: solve every model in a folder."""

from __future__ import annotations

import functools
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import click

from ddlang.api import MODEL_SUFFIXES, model_suffix, read_problem
from ddlang.cli.flags import no_python_flag, options_from_flags, solver_flags
from ddlang.cli.process import INTERRUPTED, describe_failure, stdout_reserved
from ddlang.cli.solving import Solving
from ddlang.errors import ModelError, width
from ddlang.files.outputs import Outputs
from ddlang.reports.progress import Display
from ddlang.reports.text import csv_text, number, percent, printable, table_line
from ddlang.result import Result

_DEFAULT_TIME_LIMIT = 60.0
_HEADINGS = ("model", "status", "objective", "bound", "gap", "nodes", "seconds")


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV with every digit, in place of the table.")
@no_python_flag
@solver_flags
def bench(folder: Path, as_csv: bool, no_python: bool, **flags: Any) -> None:
    """Solve each model file in FOLDER, for 60 s at most unless --time-limit is given."""
    if flags["time_limit"] is None:
        flags["time_limit"] = _DEFAULT_TIME_LIMIT
    options = options_from_flags(flags)
    if options.certificate is not None:
        raise ModelError(
            "one file cannot hold the certificates of a folder", hint="Use `ddlang run` on each model."
        )
    paths = sorted(path for path in folder.iterdir() if model_suffix(path) in MODEL_SUFFIXES)
    if not paths:
        raise ModelError(f"{folder} holds no .ddm, .nl, .gms, .lp or .mps file")
    widths = (max(5, *(width(printable(path.name)) for path in paths)), 11, 15, 15, 9, 10, 8)
    aligned = functools.partial(table_line, widths=widths, alignment="<<>>>>>")
    click.echo(",".join(_HEADINGS) if as_csv else aligned(_HEADINGS))
    solving = Solving(Display(sys.stderr), Outputs(), with_rows=False)
    statuses: Counter[str] = Counter()
    exit_status = 0
    for path in paths:
        result, read = None, functools.partial(read_problem, path, allow_python=not no_python)
        try:
            with stdout_reserved():
                result = solving.solve(read, options)
        except Exception as error:
            complaint, status_of_failure = describe_failure(error)
            exit_status = max(exit_status, status_of_failure)
            click.echo(complaint, err=True)
        status = result.status if result else "error"
        statuses[status] += 1
        if as_csv:
            figures = (getattr(result, heading, None) for heading in _HEADINGS[2:])
            click.echo(csv_text([(path.name, status, *figures)]), nl=False)
        else:
            click.echo(aligned((path.name, status, *_readable_figures(result))))
        if solving.interrupted:
            sys.exit(INTERRUPTED)
    if not as_csv:
        click.echo("\n" + ", ".join(f"{count} {status}" for status, count in statuses.most_common()))
    sys.exit(exit_status)


def _readable_figures(result: Result | None) -> tuple[str, ...]:
    if result is None:
        return ("-",) * len(_HEADINGS[2:])
    values = (number(result.objective, 8), number(result.bound, 8), percent(result.gap))
    return (*values, f"{result.nodes:,}", f"{result.seconds:.2f}")
