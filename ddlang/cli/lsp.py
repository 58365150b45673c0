"""`ddlang lsp`: the language server, on standard input and output."""

from __future__ import annotations

import sys
from typing import BinaryIO, cast

import click


@click.command()
@click.option(
    "--allow-python",
    is_flag=True,
    help='Run the files that models name in `use "file.py"`. Only for models that you trust.',
)
@click.option("--stdio", is_flag=True, hidden=True, expose_value=False)  # Some editors add it.
def lsp(allow_python: bool) -> None:
    """Serve an editor by the Language Server Protocol, on standard input and output.

    It gives the messages of `ddlang check` as you type, hover, completion and go to definition.
    An editor starts it; the manual's page on editors shows how.
    """
    if sys.stdin.isatty():
        click.echo("Waiting for an editor's messages on standard input. Ctrl-D ends this.", err=True)
    from ddlang.lsp.worker import private_streams

    requests, replies = private_streams()
    from ddlang.lsp.server import Server

    Server(allow_python=allow_python).start_io(cast(BinaryIO, requests), cast(BinaryIO, replies))
