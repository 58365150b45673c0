"""Values for params and sets that come from `--set` or from Python."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import Any

from ddlang.errors import ModelError, Source
from ddlang.language.data.objects import to_entries, to_members
from ddlang.language.data.shapes import Shape, spread
from ddlang.language.semantics.resolver import Resolver
from ddlang.language.syntax import tree as s
from ddlang.language.syntax.parser import parse_value
from ddlang.language.values import Key, Members, shorten


def param_data(
    value: Any, statement: s.Param, shape: Shape, resolver: Callable[[], Resolver]
) -> dict[Key, s.Node]:
    """Text is an expression, as in the model, unless the param holds text."""
    name = statement.name
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str):
        return to_entries(value, shape, statement.position, f"the value given for {name}")
    if shape.axes:
        hint = (
            "Only a scalar param can be set from text. Use `load` in the model, or pass a table from Python."
        )
        raise ModelError(f"{name} is indexed, but is given `{shorten(value)}`", statement.position, hint)
    if isinstance(statement.data, s.Text):
        return spread(s.Text(statement.position, value), shape)
    try:
        node = parse_value(Source(f"<value of {name}>", value))
        (names := resolver()).value(node)
        if not names.errors and not names.blocked:
            return spread(node, shape)
    except ModelError:
        pass
    if statement.data is None and re.search(r"[^\W\d]", value):
        return spread(s.Text(statement.position, value), shape)
    hint = (
        "Write a decimal with a point, as in 1.5." if "," in value else "Give a number, such as 2.5 or 1/3."
    )
    raise ModelError(f"{name} is given `{shorten(value)}`, which is not a number", statement.position, hint)


def set_members(value: Any, statement: s.SetStatement) -> Members:
    if isinstance(value, str):
        hint = f"Write `set {statement.name} = 1..n;` and set the param n, or pass a list from Python."
        raise ModelError(
            f"{statement.name} is a set, but is given `{shorten(value)}`", statement.position, hint
        )
    return to_members(value, statement.position, f"the value given for {statement.name}")
