"""A walk over any syntax tree, by its nodes' fields, so that new syntax needs nothing here."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator

from ddlang.errors import Position
from ddlang.language.syntax import tree as s


@functools.cache
def _fields(kind: type) -> tuple[str, ...]:
    """None of what the resolver ties a name to, which lies elsewhere in the text."""
    is_syntax = dataclasses.is_dataclass(kind) and kind.__module__ == s.__name__
    return tuple(field.name for field in dataclasses.fields(kind)) if is_syntax else ()


def parts(root: object) -> Iterator[object]:
    """The root and all within it: nodes, binders, tokens and positions."""
    pending = [root]
    while pending:
        yield (part := pending.pop())
        if isinstance(part, list | tuple):
            pending += () if isinstance(part, Position) else part
        else:
            kind: type = type(part)
            pending += [getattr(part, name, None) for name in _fields(kind)]
