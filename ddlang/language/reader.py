"""Reads a .ddm model, with the files that it names, into a problem."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ddlang.errors import ModelError, Source
from ddlang.functions.registry import Registry
from ddlang.language import limits
from ddlang.language.data.decoding import clean_text, read_source
from ddlang.language.semantics.expansion import Expander
from ddlang.language.semantics.statements import Reading, raise_all
from ddlang.language.symbol import Symbol
from ddlang.language.syntax.parser import parse_value
from ddlang.model.graph import Expression, Graph, Operator
from ddlang.model.problem import Problem
from ddlang.model.tables import is_estimate


def read_file(
    path: Path | str,
    params: Mapping[str, Any] | None = None,
    *,
    allow_python: bool = True,
    keeps_tables: bool = False,
    objective: str | None = None,
    registry: Registry | None = None,
) -> Problem:
    """`params` replace the model's values of params and sets. See `Problem.expanded` for `keeps_tables`.

    `objective` is the label of the objective to use in place of the first.
    With the `registry` of an earlier reading, the model's Python files are not run and checked again.
    """
    path = Path(path)
    return _read(
        read_source(path), path.parent, path, params, allow_python, keeps_tables, objective, registry
    )


def read_text(
    text: str,
    params: Mapping[str, Any] | None = None,
    *,
    name: str = "<model>",
    folder: Path | None = None,
    allow_python: bool = True,
    keeps_tables: bool = False,
    objective: str | None = None,
    registry: Registry | None = None,
) -> Problem:
    """`name` is for messages. Files are found from `folder`, which is the working folder unless given."""
    if len(text) > limits.FILE_BYTES:
        raise limits.too_large(f"{name} has too many characters", limits.FILE_BYTES, None)
    source = Source(name, clean_text(text))
    return _read(source, folder or Path(), None, params, allow_python, keeps_tables, objective, registry)


def read_expression(
    text: str, graph: Graph, names: Mapping[str, Expression], registry: Registry | None = None
) -> Expression:
    """One expression over `names`, made in `graph`."""

    def variable_name(index: int) -> str:
        matches = (n for n, e in names.items() if e.operator is Operator.VARIABLE and e.payload == index)
        return next(matches, f"number {index + 1}")

    expander = Expander(Problem(graph), variable_name)
    reading = Reading(expander, registry or Registry(), {}, allow_python=False)
    reading.namespace.symbols |= {name: Symbol("let", name, None, {(): node}) for name, node in names.items()}
    with limits.room_to_read():
        node = parse_value(Source("<expression>", clean_text(text)))
        resolver = reading.resolver()
        resolver.value(node)
        raise_all(resolver.errors)
        return expander.evaluator.expression(node, {})


def _read(
    source: Source,
    folder: Path,
    path: Path | None,
    params: Mapping[str, Any] | None,
    allow_python: bool,
    keeps_tables: bool,
    objective: str | None,
    registry: Registry | None,
) -> Problem:
    registry = registry or Registry()
    expander = Expander(Problem(registry=registry, text=source.text))
    expander.keeps_tables = keeps_tables
    reading = Reading(expander, registry, params or {}, allow_python=allow_python, objective=objective)
    with limits.room_to_read(), contextlib.suppress(MemoryError):
        reading.read_model(source, folder, path)
        if expander.problem.has_tables and not is_estimate(expander.problem):
            expander.problem.expanded()
        expander.add_guards()
        expander.start_helpers()
        return expander.problem
    del expander, reading
    gc.collect()
    raise ModelError(f"there is not enough memory to read {source.name}", hint="Make its sets smaller.")
