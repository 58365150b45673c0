"""Values for params and sets that come from `--set` or from Python."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import Any

from ddlang.errors import ModelError, ModelWarning, Source
from ddlang.language.data.labels import Labels
from ddlang.language.data.objects import to_entries, to_member, to_members
from ddlang.language.data.shapes import Shape, unknown_label
from ddlang.language.semantics.resolver import Resolver
from ddlang.language.syntax import tree as s
from ddlang.language.syntax.parser import parse_value
from ddlang.language.values import Elements, Key, count, entry_name, member_named, shorten

_ENTRY = re.compile(r"\s*(\w+)\s*\[(.*)\]\s*")
_LABEL = re.compile(r"""\s*(?:"((?:[^"]|"")*)"|'([^']*)'|([^,]*?))\s*(?:,|$)""")


def param_data(
    value: Any,
    statement: s.Param,
    shape: Shape,
    resolver: Callable[[], Resolver],
    warnings: list[ModelWarning],
) -> dict[Key, s.Node]:
    name = statement.name
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str):
        return to_entries(value, shape, statement.position, f"the value given for {name}", warnings)
    if shape.axes:
        example = entry_name(name, shape.keys[0]) if shape.keys else f"{name}[...]"
        hint = (
            f'Set one entry, as in `--set "{example}=3"`. For all, use `load`, or pass a table from Python.'
        )
        raise ModelError(f"{name} is indexed, but is given `{shorten(value)}`", statement.position, hint)
    return {(): entry_data(name, value, statement.data or statement.default, statement, resolver)}


def entry_data(
    name: str, value: Any, old: s.Node | None, statement: s.Param, resolver: Callable[[], Resolver]
) -> s.Node:
    """Text is an expression, as in the model, unless the `old` value is text."""
    position = statement.position
    if not isinstance(value, str):
        return to_entries(value, Shape(name, (), [()]), position, f"the value given for {name}", [])[()]
    if isinstance(old, s.Text):
        return s.Text(position, value)
    try:
        node = parse_value(Source(f"<value of {name}>", value))
        (names := resolver()).value(node)
        if not names.errors and not names.blocked:
            return node
    except ModelError:
        pass
    if old is None and re.search(r"[^\W\d]", value):
        return s.Text(position, value)
    hint = (
        "Write a decimal with a point, as in 1.5." if "," in value else "Give a number, such as 2.5 or 1/3."
    )
    raise ModelError(f"{name} is given `{shorten(value)}`, which is not a number", position, hint)


def entry_of(text: object) -> str:
    """The param that `cost[coal]` is an entry of, or "" for a plain name."""
    return match[1] if (match := _ENTRY.fullmatch(str(text))) else ""


def key_of(text: str, statement: s.Param, shape: Shape) -> Key:
    """The key that `flow[1,oil]` names. A label may be in quotes."""
    position, inside = statement.position, text.strip().partition("[")[2][:-1]
    found = [match for match in _LABEL.finditer(inside) if match[0]]
    labels = [match[1].replace('""', '"') if match[1] else match[2] or match[3] or "" for match in found]
    if len(shape.axes) == 1 < len(labels):
        labels = [inside.strip()]
    if len(labels) != len(shape.axes) or not labels:
        wanted = count(len(shape.axes), "index", "indices") if shape.axes else "no index"
        raise ModelError(f"{shorten(text)} is set, but {shape.name} takes {wanted}", position)
    key = []
    for axis, label in enumerate(labels):
        if (member := Labels(shape.axes[axis]).find(label, position)) is None:
            raise unknown_label(member_named(label), shape, axis, position, f"{shorten(text)} is set, but ")
        key.append(member)
    if tuple(key) not in shape.keys:
        raise ModelError(
            f"{shorten(text)} is set, but the declaration of {shape.name} leaves it out", position
        )
    return tuple(key)


def set_table(value: Any, statement: s.SetStatement) -> s.Node:
    """For an indexed set: the members for each key of a mapping."""
    position, origin = statement.position, f"the value given for {statement.name}"
    if not hasattr(value, "items"):
        hint = "From Python, pass a dict with a list of members for each key."
        raise ModelError(
            f"{statement.name} is an indexed set, but is given `{shorten(str(value))}`", position, hint
        )
    entries = [
        s.Entry(
            tuple(to_member(part, position, origin) for part in (key if isinstance(key, tuple) else [key])),
            s.ListedSet(position, to_members(members, position, f"an entry of {origin}")),
            position,
        )
        for key, members in value.items()
    ]
    return s.TableData(position, entries)


def set_members(value: Any, statement: s.SetStatement) -> tuple[Elements, tuple[str, ...]]:
    """The members, and the names that pandas has for their parts."""
    if isinstance(value, str):
        hint = f"Write `set {statement.name} = 1..n;` and set the param n, or pass a list from Python."
        raise ModelError(
            f"{statement.name} is a set, but is given `{shorten(value)}`", statement.position, hint
        )
    names = getattr(value, "columns", getattr(value, "names", ()))
    headings = tuple(name if isinstance(name, str) else "" for name in names)
    return to_members(value, statement.position, f"the value given for {statement.name}"), headings
