"""The messages of `ddlang check`, and those of them that show before any data is read."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from ddlang.errors import ModelError, ModelWarning, did_you_mean
from ddlang.language import limits
from ddlang.language.reader import read_text
from ddlang.language.semantics.advice import advise
from ddlang.language.syntax import tree as s
from ddlang.language.syntax.parser import parse_statements
from ddlang.language.values import shorten
from ddlang.lsp import built_ins
from ddlang.lsp.document import Document, Place
from ddlang.lsp.outline import Outline
from ddlang.lsp.walking import parts

_MOST_WARNINGS = 200
_NOT_RUN = (
    "This file is not run, so what calls its functions is not checked, and the model gets no warnings.\n"
    "If you trust the models that you open, start the server as `ddlang lsp --allow-python`."
)


class Remark(NamedTuple):
    """An error or a warning without its source, which may be a long table."""

    severity: Literal["error", "warning", "note"]
    text: str
    file: str = ""
    place: Place = (1, 1)


def _remark(found: ModelError | ModelWarning) -> Remark:
    text = "\n".join(filter(None, [found.message, found.hint]))
    remark = Remark("error" if isinstance(found, ModelError) else "warning", text)
    if found.position is None:
        return remark
    source, line, column = found.position
    return remark._replace(file=source.name, place=(line, column))


def check(text: str, path: Path | None, allow_python: bool) -> list[Remark]:
    document = Document(text, path)
    try:
        with limits.room_to_read():
            problem = read_text(
                text, name=document.source.name, folder=document.folder, allow_python=allow_python
            )
            return [*map(_remark, advise(problem)[:_MOST_WARNINGS])]
    except ModelError as fault:
        return [
            _remark(error)._replace(severity="note", text=_NOT_RUN)
            if "allow_python=False" in error.hint
            else _remark(error)
            for error in fault.errors
        ]


def glance(outline: Outline) -> list[Remark]:
    """Errors of syntax, and names that are declared nowhere. The time does not depend on the data."""
    try:
        with limits.room_to_read():
            return [*map(_remark, islice(_plain_errors(outline), limits.ERRORS))]
    except ModelError as error:
        return [_remark(error)]


def _plain_errors(outline: Outline) -> Iterator[ModelError]:
    values = {"pi", "inf", *(name for name, is_function in outline.declarations if not is_function)}
    functions = {*built_ins.names(), *(name for name, is_function in outline.declarations if is_function)}
    for statement in parse_statements(outline.document.source):
        if isinstance(statement, ModelError):
            yield statement
            continue
        found = list(parts(statement))
        # The only names that a tree keeps as tokens are those that it binds.
        bound = {part.text for part in found if type(part) is s.Token}
        unknown: dict[str, ModelError] = {}
        for part in found:
            if isinstance(part, s.Name | s.Subscript) and not (part.name in values or part.name in bound):
                message, known = f"{shorten(part.name)} is not declared", values
            # Only running a file shows all the functions that it declares.
            elif isinstance(part, s.Call) and part.name not in functions and not outline.uses:
                message, known = f"there is no function {shorten(part.name)}", functions
            else:
                continue
            if message in unknown or len(unknown) < limits.ERRORS:
                hint = unknown[message].hint if message in unknown else did_you_mean(part.name, sorted(known))
                unknown[message] = ModelError(message, part.position, hint)
        yield from reversed(unknown.values())
