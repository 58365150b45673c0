"""`%%ddm`: a cell that is a model."""

from __future__ import annotations

import keyword
import shlex
import warnings
from collections.abc import MutableMapping
from pathlib import Path
from typing import Any

import click

from ddlang.api import Model, parse
from ddlang.cli.flags import FILE, change_flags, no_python_flag, set_flag, solver_flags
from ddlang.errors import ModelError, ModelWarning, Source
from ddlang.language.data.decoding import clean_text
from ddlang.language.limits import room_to_read
from ddlang.language.syntax.parser import parse_statements
from ddlang.language.syntax.tree import Param, SetStatement
from ddlang.reports.text import printable_lines
from ddlang.result import Result


class CellError(ModelError):
    """IPython shows it without a traceback, which would be of ddlang and not of the model."""

    def __init__(self, cause: ModelError) -> None:
        super().__init__(cause.message, cause.position, cause.hint)
        self._text = printable_lines(str(cause))

    def _render_traceback_(self) -> list[str]:
        return self._text.split("\n")


def _python_name(context: click.Context, flag: click.Parameter, name: str | None) -> str | None:
    if name is not None and (not name.isidentifier() or keyword.iskeyword(name)):
        raise click.BadParameter(f"{name!r} cannot be the name of a Python variable.")
    return name


@click.command(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.argument("name", required=False, callback=_python_name)
@click.option("--model", metavar="NAME", callback=_python_name, help="Keep the model in this variable.")
@click.option("--no-solve", is_flag=True, help="Only read the model.")
@set_flag
@change_flags
@click.option("--start", metavar="NAME | FILE", help="Start from the result in this variable or file.")
@click.option("--sweep", metavar="NAME=VALUES", help="Solve for each of A,B,C or FROM:TO:COUNT.")
@click.option("--elastic", is_flag=True, help="If infeasible, find the least change that makes it feasible.")
@click.option("--report", type=FILE, metavar="FILE.html", help="Also write the run as one web page.")
@click.option("--verbose", is_flag=True, help="Show progress.")
@no_python_flag
@solver_flags
@click.pass_obj
def _cell(
    given: tuple[str, MutableMapping[str, Any]],
    /,
    name: str | None,
    model: str | None,
    no_solve: bool,
    params: dict[str, str],
    start: str | None,
    report: Path | None,
    verbose: bool,
    no_python: bool,
    **flags: Any,
) -> Model | Result:
    """Solve the model in this cell, show the result, and keep it in the variable NAME.

    A param or set that is declared without a value takes that of the notebook's variable of its name.
    """
    text, variables = given
    if name and no_solve:
        raise click.UsageError(f"With --no-solve there is no result. For the model, write --model {name}.")
    data = {wanted: variables[wanted] for wanted in _without_values(text) if wanted in variables}
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        read = parse(text, data | params, allow_python=not no_python)
    for warning in read.warnings:
        click.echo(printable_lines(f"{warning}\n"), err=True)
    if model:
        variables[model] = read
    if no_solve:
        return read
    options = {flag: value for flag, value in flags.items() if value not in (None, (), {})}
    if start is not None:
        options["start"] = variables.get(start, start)
    result = read.solve(report=report, verbose=verbose, **options)
    if name:
        variables[name] = result
    return result


def _without_values(text: str) -> list[str]:
    with room_to_read():
        return [
            one.name
            for one in parse_statements(Source("<model>", clean_text(text)))
            if (isinstance(one, Param) and one.data is None and one.default is None)
            or (isinstance(one, SetStatement) and one.members is None)
        ]


def register(shell: Any) -> None:
    from IPython.core.error import UsageError

    def ddm(line: str, cell: str) -> Model | Result | None:
        words = shlex.shlex(line, posix=True)
        # A backslash is part of a Windows path.
        words.whitespace_split, words.escape = True, ""
        try:
            arguments = list(words)
        except ValueError:
            raise UsageError("a quote on the first line is not closed") from None
        try:
            # With a line in place of the `%%ddm`, messages count lines as the notebook does.
            found = _cell.main(arguments, "%%ddm", standalone_mode=False, obj=(f"\n{cell}", shell.user_ns))
        except click.ClickException as error:
            raise UsageError(error.format_message()) from None
        except click.Abort:
            raise KeyboardInterrupt from None
        except ModelError as error:
            raise CellError(error) from None
        return found if isinstance(found, Model | Result) else None

    ddm.__doc__ = _cell.get_help(click.Context(_cell, info_name="%%ddm"))
    shell.register_magic_function(ddm, "cell")
