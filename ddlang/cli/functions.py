"""`ddlang functions`: list functions with their facts, or check the declarations in a file."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path

import click

from ddlang.cli.flags import FILE
from ddlang.cli.process import CHECK_FAILED, stdout_reserved
from ddlang.errors import ModelError, did_you_mean
from ddlang.functions import wording
from ddlang.functions.facts import Function
from ddlang.functions.registry import Registry, load_entry_points
from ddlang.reports.text import printable, printable_lines, table


@click.command()
@click.argument("subjects", nargs=-1, metavar="[NAME | FILE.py]...")
@click.option(
    "--check",
    "checked",
    type=FILE,
    metavar="FILE.py",
    help="Test this file's declarations on thousands of points. Exit status 1 means that one is false.",
)
def functions(subjects: tuple[str, ...], checked: Path | None) -> None:
    """List every function with its domain and facts, or show all that is known of a NAME.

    With a Python file, run it and show the functions that it declares.
    """
    registry = Registry()
    if checked is not None:
        if subjects:
            raise click.UsageError("--check takes one file, and no names beside it.")
        _check(_declared_in(registry, checked, check=False))
    elif subjects:
        with stdout_reserved():
            shown = [text for subject in subjects for text in _details(registry, subject)]
        click.echo("\n\n".join(shown))
    else:
        _list_all(registry)


def _list_all(registry: Registry) -> None:
    with stdout_reserved():
        found = [function for name in registry.names() if (function := registry.find(name))]
    rows = []
    for function in found:
        summary = function.summary or f"Declared at {function.position}."
        facts = f"{wording.show_domain(function)}: {wording.show_facts(function)}"
        rows += [(wording.show_signature(function), summary), ("", facts)]
    rows += [(signature, f"Defined in {path.name}.") for _, signature, path in _definitions(registry)]
    click.echo(table(rows, "<<"))
    for failure in load_entry_points():
        click.echo(f"warning: {printable(failure)}", err=True)


def _definitions(registry: Registry) -> Iterator[tuple[str, str, Path]]:
    """The name, signature and file of each def in stdlib/."""
    for path in registry.definition_files():
        from ddlang.language.data.decoding import read_source
        from ddlang.language.syntax.parser import parse_statements
        from ddlang.language.syntax.tree import Def

        for statement in parse_statements(read_source(path)):
            if isinstance(statement, ModelError):
                raise statement
            if isinstance(statement, Def):
                arguments = ", ".join(token.text for token in statement.arguments)
                yield statement.name, f"{statement.name}({arguments})", path


def _details(registry: Registry, subject: str) -> list[str]:
    if not subject.isidentifier():
        return [_show(function) for function in _declared_in(registry, Path(subject), check=True)]
    if function := registry.get(subject):
        return [_show(function)]
    definitions = {
        name: f"{signature}\n  defined in {path}" for name, signature, path in _definitions(registry)
    }
    if subject not in definitions:
        hint = did_you_mean(subject, [*registry.names(), *definitions]) or "`ddlang functions` lists them."
        raise ModelError(f"there is no function {subject}", hint=hint)
    return [printable_lines(definitions[subject])]


def _show(function: Function) -> str:
    rows = [(f"  {label}", text) for label, text in wording.list_details(function)]
    return f"{wording.show_signature(function)}\n{table(rows, '<<')}"


def _declared_in(registry: Registry, path: Path, check: bool) -> list[Function]:
    if path.suffix.lower() != ".py":
        raise ModelError(f"{path} is not a Python file", hint="For a .ddm file, use `ddlang check`.")
    declared = registry.load_python(path, check=check)
    if not declared:
        raise ModelError(f"{path} declares no function", hint="Put @ddlang.function(...) above each def.")
    return declared


def _check(declared: list[Function]) -> None:
    from ddlang.functions import native
    from ddlang.functions.checking.audit import audit

    passed = 0
    for function in declared:
        try:
            with stdout_reserved():
                audit(function)
                speed = "compiled" if native.runs_natively(function) else "called through Python"
        except ModelError as error:
            click.echo(printable_lines(str(error)))
        else:
            passed += 1
            click.echo(f"{function.name}: no counterexample found; {speed}")
    if passed < len(declared):
        sys.exit(CHECK_FAILED)
