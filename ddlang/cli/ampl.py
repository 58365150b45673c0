"""`ddlang STUB -AMPL`: the protocol by which AMPL, Pyomo and JuMP call a solver."""

from __future__ import annotations

import os
import re
import sys
from pathlib import Path
from typing import Any

import click

from ddlang import __version__
from ddlang.cli.flags import option_types, options_from_flags
from ddlang.cli.process import require_writable, write_file
from ddlang.cli.solving import Solving
from ddlang.errors import ModelError
from ddlang.formats.nl.reader import read_nl
from ddlang.formats.nl.sol import sol_text
from ddlang.reports.progress import progress_display
from ddlang.reports.text import number, printable
from ddlang.result import Result

_SETTING = re.compile(r"""\s*([\w-]+)(?:\s*=\s*|\s+)(?:"([^"]*)"|'([^']*)'|([^\s=]+))(?=\s|$)""")


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("stub")
@click.argument("settings", nargs=-1)
def ampl(stub: str, settings: tuple[str, ...]) -> None:
    """Solve STUB.nl and write STUB.sol. SETTINGS, and those in $ddlang_options, are option=value."""
    options = options_from_flags(_read_settings(os.environ.get("ddlang_options", ""), " ".join(settings)))  # noqa: SIM112
    stub = stub.removesuffix(".nl")
    model = read_nl(Path(f"{stub}.nl"))
    answer = Path(f"{stub}.sol")
    require_writable(answer)
    with progress_display(sys.stderr) as display:
        result = Solving(display).solve(lambda: model.problem, options)
    point = None if result.solution is None else list(result.solution.values())
    message = _message(result)
    write_file(answer, sol_text(model.header, result.status, point, message))
    click.echo(message)


def _read_settings(*texts: str) -> dict[str, Any]:
    """Later settings override earlier ones."""
    types = option_types()
    settings = {}
    for text in map(str.strip, texts):
        start = 0
        while start < len(text):
            if not (match := _SETTING.match(text, start)):
                raise ModelError(
                    f"cannot read the option {text[start:].strip()!r}", hint="Write option=value."
                )
            name, value, start = match[1].replace("-", "_"), match[match.lastindex or 0], match.end()
            try:
                settings[name] = types[name].convert(value, None, None) if name in types else value
            except click.BadParameter as error:
                raise ModelError(f"in the option {name}, {error.message}") from None
    settings.pop("wantsol", None)  # Callers send this to any solver, to ask for the .sol file.
    return settings


def _message(result: Result) -> str:
    figures = {"objective": result.objective, "bound": result.bound, "nodes": result.nodes}
    known = [f"{name} {number(value, 15)}" for name, value in figures.items() if value is not None]
    lines = [f"ddlang {__version__}: {', '.join([result.status, *known])}", result.message]
    lines += [f"Assumes: {assumed}" for assumed in result.assumes]
    return "\n".join(printable(line) for line in lines if line)
