"""A problem as bytes for a worker, which needs none of the files that it was read from."""

from __future__ import annotations

import pickle
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle

from ddlang.errors import ModelError
from ddlang.functions.facts import Function
from ddlang.model.graph import Expression, Graph
from ddlang.model.problem import Problem, Row
from ddlang.runtime.state.identity import all_expressions, black_boxes

_INSTALLED = {"site-packages", "dist-packages"}
#: cloudpickle has one list of modules for all threads.
_LOCK = threading.Lock()


def pack_problem(problem: Problem) -> bytes:
    """The graph goes as a flat list, as pickle would recurse once for each level of it."""
    expressions = all_expressions(problem)
    number: dict[Expression | None, int] = {node: k for k, node in enumerate(expressions)}
    number[None] = -1
    flat = (
        [(one.operator, [number[k] for k in one.operands], one.payload, one.doubt) for one in expressions],
        [
            (replace(one, lower=None, upper=None, position=None), number[one.lower], number[one.upper])
            for one in problem.variables
        ],
        [
            (
                row.name,
                number[row.left],
                row.relation,
                number[row.right],
                row.indicator,
                row.is_helper,
                row.ties_selectors,
            )
            for row in problem.rows
        ],
        [number[guard] for guard in problem.guards],
        (number[problem.objective], problem.objective_name, problem.maximize),
    )
    functions = black_boxes(expressions)
    with _LOCK, _neighbours_by_value(functions):
        try:
            return bytes(cloudpickle.dumps(flat))
        except Exception:
            for function in functions:
                _require_sendable(function)
            raise


def _require_sendable(function: Function) -> None:
    try:
        cloudpickle.dumps(function)
    except Exception as fault:
        raise ModelError(
            f"the function {function.name} cannot be sent to workers: {fault}",
            function.position,
            "Let it refer to no open file, lock or connection, or move it into an installed package.",
        ) from None


@contextmanager
def _neighbours_by_value(functions: Sequence[Function]) -> Iterator[None]:
    """Modules that lie beside a function's file are sent too. Workers must have the installed ones."""
    files = [Path(function.position.source.name) for function in functions if function.position]
    folders = {file.absolute().parent.resolve() for file in files}
    known, neighbours = cloudpickle.list_registry_pickle_by_value(), []
    for name, module in list(sys.modules.items()) if folders else ():
        if "." in name or name in (*known, "ddlang") or getattr(module, "__name__", None) != name:
            continue
        places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
        homes = {Path(place).resolve().parent for place in places if isinstance(place, str)}
        if any(_INSTALLED.isdisjoint(home.parts) for home in homes & folders):
            neighbours.append(module)
            cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in neighbours:
            cloudpickle.unregister_pickle_by_value(module)


def unpack_problem(packed: bytes) -> Problem:
    nodes, variables, rows, guards, (objective, objective_name, maximize) = pickle.loads(packed)
    graph, made = Graph(), list[Any]()
    for operator, operands, payload, doubt in nodes:
        made.append(graph.node(operator, tuple(made[k] for k in operands), payload, None, doubt))
    made.append(None)  # Number -1.
    return Problem(
        graph,
        [replace(variable, lower=made[lower], upper=made[upper]) for variable, lower, upper in variables],
        [
            Row(name, made[left], relation, made[right], None, on, is_helper=is_helper, ties_selectors=ties)
            for name, left, relation, right, on, is_helper, ties in rows
        ],
        made[objective],
        objective_name,
        maximize,
        [made[guard] for guard in guards],
    )
