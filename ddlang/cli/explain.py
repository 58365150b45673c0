"""`ddlang explain`: show what the compiler makes of a model."""

from __future__ import annotations

from pathlib import Path

import click

from ddlang.api import read_problem
from ddlang.cli.flags import model_argument, no_python_flag, set_flag
from ddlang.cli.process import stdout_reserved
from ddlang.reports.text import printable_lines


@click.command()
@model_argument
@set_flag
@no_python_flag
def explain(model: Path, params: dict[str, str], no_python: bool) -> None:
    """Show what the compiler makes of MODEL, without solving it.

    That is the inferred bounds, the eliminated variables, and for each term its re-indexed form, the
    direction of each occurrence with the reason, the rule chosen and the resulting range.
    For a model over periods or scenarios it names the stages and their states, or the rows that spoil them.
    Long lists are cut short.
    """
    with stdout_reserved():
        problem = read_problem(model, params, allow_python=not no_python)
        from ddlang.reports.explain import explanation

        text = explanation.explain(problem)
    click.echo(printable_lines(text), nl=False)
