"""The functions that a model need not declare, as an editor shows them."""

from __future__ import annotations

import functools
from pathlib import Path

from ddlang.functions import wording
from ddlang.functions.facts import Function
from ddlang.functions.registry import Registry
from ddlang.language.data.decoding import read_source
from ddlang.language.semantics.library import FORMS
from ddlang.language.semantics.sets import SET_FUNCTIONS, YIELDING_FORMS
from ddlang.lsp.document import Document
from ddlang.lsp.outline import Declaration, Outline
from ddlang.reports.text import table

_USAGES = {
    **{name: f"{name}({', '.join(arguments)})" for name, arguments in SET_FUNCTIONS.items()},
    "sum": "sum(term for i in S if condition)",
    "prod": "prod(factor for i in S if condition)",
    "load": 'load("file.csv", "column")',
    "interp": "interp(x, xs, ys), or on a grid interp(x, y, xs, ys, zs)",
}
_MOST_PIECES = 6


@functools.cache
def _registry() -> Registry:
    return Registry()


@functools.cache
def _definitions() -> dict[str, Declaration]:
    documents = [Document(read_source(path).text, path) for path in _registry().definition_files()]
    declared = [one for document in documents for one in Outline(document).declarations.values()]
    return {one.name: one for one in declared if one.is_function}


@functools.cache
def names() -> frozenset[str]:
    return frozenset([*FORMS, *YIELDING_FORMS, *_registry().names(), *_definitions()])


def declaration_of(name: str) -> Declaration | None:
    if name in _definitions() or not (function := _registry().find(name)) or not function.position:
        return _definitions().get(name)
    source, line, _ = function.position
    return Declaration(
        "python", name, Document(source.text, Path(source.name)), (line, 1), (line, 1), (line, line)
    )


def describe(name: str) -> str:
    if name in _definitions():
        return _definitions()[name].quoted()
    if function := _registry().find(name):
        return facts_of(function)
    return _USAGES.get(name, "")


def facts_of(function: Function) -> str:
    details = [(f"  {label}", text) for label, text in wording.list_details(function)]
    if len(function.pieces) > _MOST_PIECES:
        details = [line for line in details if line[0] != "  piece"]
    return f"{wording.show_signature(function)}\n{table(details, '<<')}"
