"""`ddlang STUB -AMPL`: the protocol by which AMPL, Pyomo and JuMP call a solver."""

from __future__ import annotations

import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from ddlang import __version__
from ddlang.cli.flags import option_types, options_from_flags
from ddlang.cli.solving import Solving
from ddlang.errors import ModelError
from ddlang.files.inputs import noting_inputs
from ddlang.files.outputs import Outputs
from ddlang.formats.nl.reader import NlModel, read_nl
from ddlang.formats.nl.sol import figures_text, sol_text
from ddlang.reports.progress import progress_display
from ddlang.reports.text import number, printable
from ddlang.result import Result

_SETTING = re.compile(r"""\s*([\w-]+)(?:\s*=\s*|\s+)(?:"([^"]*)"|'([^']*)'|([^\s=]\S*))(?=\s|$)""")
_SPACED_SETTING = re.compile(r"""([\w-]+)=([^\s"']+ +([^\s=]+).*)""")
#: As Pyomo, AMPL's own solvers, BARON and Ipopt spell it, in any letter case.
_OTHER_NAMES = dict.fromkeys(("timelimit", "timelim", "maxtime", "max_wall_time"), "time_limit")
#: Only with these words does JuMP hand out the point of a run that a limit stopped.
_TIME_LIMIT_WITH_POINT = "time limit, feasible solution"


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("stub")
@click.argument("settings", nargs=-1)
def ampl(stub: str, settings: tuple[str, ...]) -> None:
    """Solve STUB.nl and write STUB.sol. SETTINGS, and those in $ddlang_options, are option=value."""
    inherited = os.environ.get("ddlang_options", "")  # noqa: SIM112
    given = _read_settings(inherited, " ".join(map(_quoted, settings)))
    wants_figures = given.pop("bestbound", False)
    options = options_from_flags(given)
    stub = stub.removesuffix(".nl")
    with noting_inputs() as inputs:
        model = read_nl(Path(f"{stub}.nl"))
    model.problem.inputs = inputs
    outputs = Outputs()
    outputs.claim("a solution", Path(f"{stub}.sol"))
    outputs.spare_inputs(inputs)

    def deliver(result: Result) -> None:
        display.close()
        point = None if result.solution is None else list(result.solution.values())[: model.header.variables]
        message = _message(result)
        text = sol_text(model.header, result.status, point, message, _duals(result, model))
        if wants_figures:
            text += figures_text(model.header, result.objective, result.bound)
        outputs.add_text("a solution", lambda: text)
        outputs.deliver(lambda: click.echo(message))

    with progress_display(sys.stderr) as display:
        Solving(display, outputs).solve(lambda: model.problem, options, deliver)


def _duals(result: Result, model: NlModel) -> list[float | None]:
    """A free row is not in the result, and costs nothing."""
    rows = result.rows
    return [] if rows is None else [rows[name].dual if name in rows else 0.0 for name in model.row_names]


def _option_name(word: str) -> str:
    return _OTHER_NAMES.get(word.lower(), word.replace("-", "_"))


def _quoted(argument: str) -> str:
    """Pyomo passes `name=two words` as one argument, without quotes. Others may pass several settings so."""
    match = _SPACED_SETTING.fullmatch(argument)
    if not match or _option_name(match[3]) in (*option_types(), "preset", "wantsol", "bestbound"):
        return argument
    return f"{match[1]}='{match[2]}'" if '"' in match[2] else f'{match[1]}="{match[2]}"'


def _converted(kind: click.ParamType[Any], text: str) -> Any:
    """Callers write a count as a float, such as 1e4 or 10000.0."""
    with suppress(ValueError):
        if kind is click.INT and not text.isdecimal() and float(text).is_integer():
            return int(float(text))
    return kind.convert(text, None, None)


def _read_settings(*texts: str) -> dict[str, Any]:
    """Later settings override earlier ones."""
    types = {**option_types(), "bestbound": click.BOOL}
    settings = {}
    for text in map(str.strip, texts):
        start = 0
        while start < len(text):
            if not (match := _SETTING.match(text, start)):
                raise ModelError(
                    f"cannot read the option {text[start:].strip()!r}", hint="Write option=value."
                )
            name, value, start = _option_name(match[1]), match[match.lastindex or 0], match.end()
            if name == "time_limit" and value == "None":  # Pyomo passes on an option that is not set.
                continue
            try:
                settings[name] = _converted(types[name], value) if name in types else value
            except click.BadParameter as error:
                raise ModelError(f"in the option {name}, {error.message}") from None
    settings.pop("wantsol", None)  # Callers send this to any solver, to ask for the .sol file.
    return settings


def _message(result: Result) -> str:
    figures = {"objective": result.objective, "bound": result.bound, "nodes": result.nodes}
    known = [f"{name} {number(value, 15)}" for name, value in figures.items() if value is not None]
    lines = [f"ddlang {__version__}: {', '.join([result.status, *known])}", result.message]
    if result.status == "time_limit" and result.solution is not None:
        lines.append(_TIME_LIMIT_WITH_POINT)
    lines += [f"Assumes: {assumed}" for assumed in result.assumes]
    return "\n".join(printable(line) for line in lines if line)
