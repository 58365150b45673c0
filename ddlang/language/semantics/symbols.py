"""What a model has declared so far."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ddlang.errors import ModelError, Position, did_you_mean
from ddlang.language.symbol import Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import Key, Member, Value, contains, count, entry_name, show, show_set
from ddlang.model.graph import Graph


class AlreadyReported(Exception):
    """A statement rests on one that had an error, so there is nothing new to say about it."""


@dataclass(slots=True, eq=False)
class Definition:
    """A def, with its body's size and depth, and the calls that have been expanded."""

    name: str
    position: Position
    arguments: list[str]
    body: s.Node | None
    size: int = 0
    depth: int = 0
    results: dict[tuple[object, ...], Value] = field(default_factory=dict)
    #: By the place of each argument that is an array: its number of indices, or None if that is open.
    arrays: dict[int, int | None] = field(default_factory=dict)


@dataclass
class Namespace:
    """Values and functions are apart, since a name before `(` is a function."""

    symbols: dict[str, Symbol]
    definitions: dict[str, Definition] = field(default_factory=dict)
    #: A file failed to load, so an unknown name may well be one of its own.
    incomplete: bool = False

    @classmethod
    def predefined(cls, graph: Graph) -> Namespace:
        constants: dict[str, Value] = {"pi": graph.pi(), "inf": math.inf}
        return cls({name: Symbol("param", name, None, {(): value}) for name, value in constants.items()})


def where(scope: Mapping[str, object]) -> str:
    """The indices' values, for the end of a message."""
    known = [f"{name} = {show(m)}" for name, m in scope.items() if name and isinstance(m, Member | tuple)]
    return f" (where {', '.join(known)})" if known else ""


def no_such_entry(node: s.Subscript, symbol: Symbol, key: Key, scope: Mapping[str, object]) -> ModelError:
    """For an argument that is a row of an array, the key starts with that row's."""
    if symbol.dimensions not in (None, len(key)):
        wanted = count(symbol.dimensions or 0, "index", "indices")
        message = f"{symbol.name} takes {wanted}, but has {len(key)}"
        return ModelError(message, node.position, f"It is declared at {symbol.position}.")
    places = [index.position for index in node.indices] if len(node.indices) == len(key) else []
    for position, member, axis in zip(places, key, symbol.axes, strict=False):
        if not contains(axis, member):
            message = f"the index {show(member)} is outside the set of {symbol.name}{where(scope)}"
            close = did_you_mean(show(member), map(show, axis)) if isinstance(member, str) else ""
            hint = close or ("Leave this case out with `if`." if scope else "")
            return ModelError(message, position, f"The set is {show_set(axis)}. {hint}".rstrip())
    hint = f"The declaration at {symbol.position} leaves it out, or comes to it only later."
    if symbol.kind == "array":
        hint = f"The loop at {symbol.position} leaves it out."
    elif symbol.is_waiting:
        hint += " Coupled entries are made in order, and none can rest on itself."
    return ModelError(f"there is no {entry_name(symbol.name, key)}{where(scope)}", node.position, hint)
