"""The flags that several commands share. The solver's own come from the fields of `Options`."""

from __future__ import annotations

import typing
from collections.abc import Callable, Container, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import click

from ddlang.api import make_options, read_percentage
from ddlang.search.options import PRESETS, Options

Command = TypeVar("Command", bound=Callable[..., Any])

_CLICK_TYPES: dict[Any, click.ParamType[Any]] = {
    bool: click.BOOL,
    int: click.INT,
    float: click.FLOAT,
    str: click.STRING,
    tuple[str, ...]: click.STRING,
}


class _Share(click.ParamType[float]):
    name = "float"

    def convert(self, value: Any, flag: click.Parameter | None, context: click.Context | None) -> float:
        return click.FLOAT.convert(read_percentage(value), flag, context)


def option_types() -> dict[str, click.ParamType[Any]]:
    """How the text for each option is read. An option that no text can give is for Python only."""
    hints = typing.get_type_hints(Options)
    types: dict[str, click.ParamType[Any]] = {}
    for option in fields(Options):
        hint = hints[option.name]
        kind = typing.get_args(hint)[0] if type(None) in typing.get_args(hint) else hint
        if choices := option.metadata["choices"]:
            types[option.name] = click.Choice(choices)
        elif option.name == "gap":
            types[option.name] = _Share()
        elif kind in _CLICK_TYPES:
            types[option.name] = _CLICK_TYPES[kind]
    return types


def solver_flags(command: Command, only: Container[str] | None = None) -> Command:
    """Add --preset and a flag for each option, or `only` some. Their values go to `options_from_flags`."""
    types = {name: kind for name, kind in option_types().items() if only is None or name in only}
    command = click.option(
        "--preset",
        type=click.Choice(list(PRESETS)),
        default="default",
        help="A named set of values for the options above, which flags override.",
    )(command)
    for option in reversed([option for option in fields(Options) if option.name in types]):
        flag, kind, default = option.name.replace("_", "-"), types[option.name], option.default
        if kind is click.BOOL:
            spelling, default = f"--{flag}/--no-{flag}", "on" if default else "off"
        else:
            spelling = f"--{flag}"
        meaning = option.metadata["help"] + ("" if default in (None, ()) else f"  [default: {default}]")
        settings = {"type": kind, "metavar": option.metadata["metavar"], "multiple": default == ()}
        command = click.option(spelling, option.name, default=None, help=meaning, **settings)(command)
    return command


def options_from_flags(flags: Mapping[str, Any]) -> Options:
    given = {name: value for name, value in flags.items() if value is not None}
    return make_options(given.pop("preset", "default"), given)


def _read_params(ctx: click.Context, flag: click.Parameter, settings: tuple[str, ...]) -> dict[str, str]:
    params = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not (name and equals and value):
            raise click.BadParameter(f"{setting!r} is not NAME=VALUE.")
        params[name] = value
    return params


#: Whoever opens the file reports what is wrong with it.
FILE = click.Path(path_type=Path, readable=False)
model_argument = click.argument("model", type=FILE)
set_flag = click.option(
    "--set",
    "params",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_read_params,
    help="Give a scalar param, or one entry such as cost[coal], this value. May be repeated.",
)


def change_flags(command: Command) -> Command:
    """--fix, --relax and --objective, which change the model."""
    flags = [
        click.option(
            "--fix",
            multiple=True,
            metavar="NAME=VALUE",
            callback=_read_params,
            help="Hold a variable, or one entry such as on[coal], at this value. May be repeated.",
        ),
        click.option("--relax", is_flag=True, help="Drop integrality."),
        click.option("--objective", metavar="LABEL", help="Take this objective, and not the model's first."),
    ]
    for flag in reversed(flags):
        command = flag(command)
    return command


no_python_flag = click.option(
    "--no-python", is_flag=True, help="Refuse a model that would run a Python file."
)
