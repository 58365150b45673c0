"""The functions that a model need not define: the registry's, then the defs of the standard library."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path

from ddlang.functions.catalog import special_files
from ddlang.functions.facts import Function
from ddlang.functions.registry import Registry
from ddlang.functions.variants import may_take_array
from ddlang.language.data.decoding import read_source
from ddlang.language.semantics.black_boxes import BlackBox
from ddlang.language.semantics.symbols import Definition
from ddlang.language.semantics.traced import Traced
from ddlang.language.syntax import tree as s
from ddlang.language.syntax.parser import parse_statements

#: Written like calls, but part of the language.
FORMS = ("sum", "prod", "load")


class Library:
    """A file of defs is read when one of them is first called. Its params and sets stay its own."""

    def __init__(self, registry: Registry, read: Callable[[Path, dict[str, Definition]], None]) -> None:
        self._registry = registry
        self._read = read
        self._definitions: dict[Path, dict[str, Definition]] = {}
        self._traced: dict[Function, Traced] = {}

    def find(self, name: str) -> Function | Definition | None:
        function = self._registry.find(name)
        if function and function.position and function.is_traced:
            traced = Traced(name, function.position, [], None, function=function, registry=self._registry)
            return self._traced.setdefault(function, traced)
        if function and function.position and function in self._registry.refuted:
            # It has been reported. A def without a body silences whatever calls it.
            return Definition(name, function.position, [], None)
        if function and not (name in special_files() and function.built_in and name in self._defining_files):
            self._registry.check(function)
            return function
        if (path := self._defining_files.get(name)) is None:
            return None
        if path not in self._definitions:
            self._read(path, self._definitions.setdefault(path, {}))
        return self._definitions[path].get(name)

    def for_call(self, function: Function, call: s.Call) -> Function | BlackBox:
        """The function itself, unless the call passes an array or picks a result, or should."""
        registry = self._registry
        is_special = function.takes_array or function in registry.array_functions
        is_special |= function in registry.result_counts or (bool(call.loops) and may_take_array(function))
        return (
            BlackBox(function.name, call.position, [], None, function=function, registry=registry)
            if is_special
            else function
        )

    def undeclared_hint(self, name: str) -> str:
        if (position := self._registry.undeclared(name)) is None:
            return ""
        return (
            f"{name} is defined at {position}, but not declared under that name. "
            "Put `@ddlang.function` above it. If it cannot be traced, add a fact such as `lipschitz=`."
        )

    def names(self) -> list[str]:
        return [*self._registry.names(), *self._defining_files]

    @functools.cached_property
    def _defining_files(self) -> dict[str, Path]:
        return {
            statement.name: path
            for path in self._registry.definition_files()
            for statement in parse_statements(read_source(path))
            if isinstance(statement, s.Def | s.Unreadable)
        }
