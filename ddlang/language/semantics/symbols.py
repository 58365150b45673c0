"""What a model has declared so far."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ddlang.errors import Position
from ddlang.language.symbol import Symbol
from ddlang.language.syntax.tree import Node
from ddlang.language.values import Member, Value, show
from ddlang.model.graph import Graph


class AlreadyReported(Exception):
    """A statement rests on one that had an error, so there is nothing new to say about it."""


@dataclass(slots=True, eq=False)
class Definition:
    """A def, with its body's size and depth, and the calls that have been expanded."""

    name: str
    position: Position
    arguments: list[str]
    body: Node | None
    size: int = 0
    depth: int = 0
    results: dict[tuple[Value | None, ...], Value] = field(default_factory=dict)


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
