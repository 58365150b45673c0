"""`ddlang functions`: list functions with their facts, or check the declarations in a file."""

from __future__ import annotations

import contextlib
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from ddlang.cli.flags import FILE
from ddlang.cli.process import CHECK_FAILED, stdout_reserved
from ddlang.errors import ModelError, did_you_mean, listed
from ddlang.functions import wording
from ddlang.functions.facts import Function
from ddlang.functions.registry import Registry, load_entry_points
from ddlang.reports.text import printable, printable_lines, table

_UNPROVEN = """\
# These facts are unproven: samples support them, and can miss a narrow feature.
# A bound is only as true as the facts, so keep those that you know to hold."""


@click.command()
@click.argument("subjects", nargs=-1, metavar="[NAME | FILE.py]...")
@click.option(
    "--check",
    "checked",
    type=FILE,
    metavar="FILE.py",
    help="Test this file's declarations on thousands of points. Exit status 1 means that one is false.",
)
@click.option(
    "--suggest",
    "sampled",
    type=FILE,
    metavar="FILE.py",
    help="Print unproven declarations that samples support, for this file's functions or those named.",
)
@click.option(
    "--domain",
    "ranges",
    multiple=True,
    metavar="LOW:HIGH",
    callback=lambda _context, _option, texts: [*map(_read_range, texts)],
    help="Where --suggest samples: once for all arguments, or once for each.",
)
def functions(
    subjects: tuple[str, ...], checked: Path | None, sampled: Path | None, ranges: list[tuple[float, float]]
) -> None:
    """List every function with its domain and facts, or show all that is known of a NAME.

    With a Python file, run it and show the functions that it declares.
    """
    registry = Registry()
    if (sampled and checked) or (ranges and not sampled):
        raise click.UsageError("--domain goes with --suggest, and --check with neither.")
    if sampled is not None:
        _suggest(registry, sampled, subjects, ranges)
    elif checked is not None:
        if subjects:
            raise click.UsageError("--check takes one file, and no names beside it.")
        _check(registry, _declared_in(registry, checked, check=False))
    elif subjects:
        with stdout_reserved():
            shown = [text for subject in subjects for text in _details(registry, subject)]
        click.echo("\n\n".join(shown))
    else:
        _list_all(registry)


def _read_range(text: str) -> tuple[float, float]:
    with contextlib.suppress(ValueError):
        low, high = map(float, text.split(":"))
        if 0 < high - low < math.inf:
            return low, high
    raise click.BadParameter(f"{text!r} is not two finite numbers in order, such as 0:10.")


def _suggest(registry: Registry, path: Path, names: Sequence[str], ranges: list[tuple[float, float]]) -> None:
    from ddlang.functions.suggestions import parameters_of, suggest

    _require_python(path)
    declared = {function.name: function for function in registry.load_python(path, check=False)}
    found = {name: code for name, code in registry.python_functions().items() if parameters_of(code)}
    if unknown := [name for name in names if name not in found]:
        raise ModelError(f"{path} defines no function {unknown[0]}", hint=did_you_mean(unknown[0], found))
    if not (names := names or [name for name in found if not name.startswith("_")]):
        raise ModelError(f"{path} defines no function with an argument")
    click.echo(_UNPROVEN)
    for name in names:
        own = [(one.lower, one.upper) for one in declared[name].arguments] if name in declared else []
        trial = ranges or (own if all(high - low < math.inf for low, high in own) else [])
        try:
            with stdout_reserved(), warnings.catch_warnings(action="ignore"):
                facts, points, blind = suggest(name, found[name], trial)
        except ModelError as error:
            click.echo(f"\n# {name}: no suggestion, as {printable(error.message)}")
            continue
        lines = [f"\n# {name}: unproven, from {points:,} samples."]
        if not trial:
            lines += [
                "# The domain is a guess, and points outside it are infeasible. Give yours with --domain."
            ]
        if isinstance(facts["domain"], list) and len(trial) < 2:
            lines += ["# The length of the array is a guess. Give --domain once for each entry."]
        if blind:
            lines += [f"# The samples support no fact for {listed(blind)}."]
        if len(facts) > 1:
            lines += ["@ddlang.function(", *(f"    {fact}={value!r}," for fact, value in facts.items()), ")"]
            lines += [f"def {name}({', '.join(parameters_of(found[name]))}): ..."]
        click.echo("\n".join(lines).replace("'", '"'))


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
    if function := registry.find(subject):
        registry.check(function)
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


def _require_python(path: Path) -> None:
    if path.suffix.lower() != ".py":
        raise ModelError(f"{path} is not a Python file", hint="For a .ddm file, use `ddlang check`.")


def _declared_in(registry: Registry, path: Path, check: bool) -> list[Function]:
    _require_python(path)
    declared = registry.load_python(path, check=check)
    if not declared:
        raise ModelError(f"{path} declares no function", hint="Put @ddlang.function(...) above each def.")
    return declared


def _check(registry: Registry, declared: list[Function]) -> None:
    from ddlang.functions import native
    from ddlang.functions.checking.audit import audit

    passed = 0
    for function in declared:
        if function.is_traced:
            passed += 1
            click.echo(
                f"{function.name}: no facts to check; it is traced, and checked, where a model calls it"
            )
            continue
        try:
            with stdout_reserved():
                for part in (parts := registry.parts_of(function)):
                    audit(part)
                speed = "compiled" if all(map(native.runs_natively, parts)) else "called through Python"
        except ModelError as error:
            click.echo(printable_lines(str(error)))
        else:
            passed += 1
            click.echo(f"{function.name}: no counterexample found; {speed}")
            if blind := function.blind_arguments:
                click.echo(
                    f"warning: {wording.show_blindness(function, blind)}, which a model must fix", err=True
                )
    if passed < len(declared):
        sys.exit(CHECK_FAILED)
