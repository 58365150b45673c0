"""`ddlang check`: report a model's errors and warnings without solving it."""

from __future__ import annotations

import gc
from pathlib import Path

import click

from ddlang.api import read_quietly
from ddlang.cli.flags import model_argument, no_python_flag, set_flag
from ddlang.cli.process import stdout_reserved
from ddlang.language.limits import room_to_read
from ddlang.language.semantics.advice import advise
from ddlang.language.values import count
from ddlang.model.problem import Problem
from ddlang.model.solution import declared_row_count, declared_variables
from ddlang.reports.text import printable, printable_lines

_WARNINGS_SHOWN = 20


@click.command()
@model_argument
@set_flag
@no_python_flag
def check(model: Path, params: dict[str, str], no_python: bool) -> None:
    """Report MODEL's errors and warnings without solving it.

    The exit status is 2 if there is an error, and 0 if there are only warnings.
    """
    with room_to_read(), stdout_reserved():
        problem = read_quietly(model, params, allow_python=not no_python)
        warnings = advise(problem)
        # The process is about to end, and collecting a large model would take as long as reading it.
        gc.freeze()
    for warning in warnings[:_WARNINGS_SHOWN]:
        click.echo(printable_lines(f"{warning}\n"), err=True)
    verdict = count(len(warnings), "warning") if warnings else "no warnings"
    if len(warnings) > _WARNINGS_SHOWN:
        verdict += f" (the first {_WARNINGS_SHOWN} are shown)"
    click.echo(f"{printable(str(model))}: {_size(problem)}; no errors, {verdict}")


def _size(problem: Problem) -> str:
    declared, rows = declared_variables(problem), count(declared_row_count(problem), "row")
    integers = sum(variable.integer for variable in declared)
    variables = count(len(declared), "variable") + (f" ({integers:,} integer)" if integers else "")
    return f"{variables}, {rows}" + ("" if problem.objective else ", no objective")
