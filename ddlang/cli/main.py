"""The `ddlang` command. It imports a subcommand's module only to run it, so that it starts fast."""

from __future__ import annotations

import atexit
import gc
import importlib
import io
import os
import sys
from contextlib import nullcontext
from typing import Any

import click

from ddlang import __version__
from ddlang.cli.process import INTERRUPTED, describe_failure, owned
from ddlang.reports.text import printable
from ddlang.system.notices import notices_to
from ddlang.system.processes import ONE_THREAD

#: Each is the click command of that name in the module of that name.
_COMMANDS = {
    "run": "Solve a model to global optimality.",
    "check": "Report a model's errors and warnings without solving it.",
    "explain": "Show what the compiler makes of a model.",
    "diagram": "Draw a row's decision diagram.",
    "verify": "Recheck a result's point against the model as typed.",
    "convert": "Write a .nl, .gms, .lp or .mps model as .ddm.",
    "functions": "List the functions and what is known about each.",
    "bench": "Solve every model in a folder and tabulate the results.",
    "lsp": "Serve an editor: messages as you type, hover and completion.",
}
_OBJECTS_BETWEEN_COLLECTIONS = 300_000


def _import_command(name: str) -> click.Command:
    command: click.Command = getattr(importlib.import_module(f"ddlang.cli.{name}"), name)
    return command


class _Commands(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with owned() if not args and kwargs.get("standalone_mode", True) else nullcontext():
            return super().__call__(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _import_command(cmd_name) if cmd_name in _COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if "-AMPL" in args[1:]:
            return "-AMPL", _import_command("ampl"), [word for word in args if word != "-AMPL"]
        if args[0] not in _COMMANDS and os.path.isfile(args[0]):
            ctx.fail(f"To solve a model, type: ddlang run {printable(args[0])}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        _prepare_process()
        try:
            with notices_to(lambda text: click.echo(printable(text), err=True)):
                return super().invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(INTERRUPTED)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except Exception as error:
            complaint, status = describe_failure(error)
        click.echo(complaint, err=True)
        ctx.exit(status)


def _prepare_process() -> None:
    if not any(name in os.environ for name in ONE_THREAD):
        os.environ.update(ONE_THREAD)
    # Imports make few cycles, and hunting for them during start-up and at exit is a quarter of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # A name that the terminal's encoding lacks must not cost the user a finished run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="For AMPL, Pyomo and JuMP: ddlang STUB.nl -AMPL [option=value ...]",
)
@click.version_option(__version__, "-v", "--version", message="ddlang %(version)s")
def main() -> None:
    """A modelling language and a global solver for mixed-integer nonlinear programs."""
