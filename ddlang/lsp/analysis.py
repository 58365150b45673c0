"""A term's range and directions, proven for its variables' declared bounds. The rows may leave less room."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ddlang.compiler.analysis.occurrences import Box, variable_directions
from ddlang.compiler.bounders.term import TermBounder
from ddlang.compiler.calculus.spelling import spell, spell_interval
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.draft import Refuted
from ddlang.compiler.ir.lowering import Lowering
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.scalars import float_above, float_below
from ddlang.errors import ModelError, listed
from ddlang.functions import native
from ddlang.model.graph import Expression, Graph, Operator, reachable
from ddlang.model.problem import Problem, Variable
from ddlang.model.solution import declared_name

_MOST_VARIABLES_LISTED = 8
#: Nodes times variables, which is what the analysis costs.
_MOST_WORK = 500_000
_LABELS = {
    "increasing": "increasing in",
    "decreasing": "decreasing in",
    "constant": "constant in",
    "mixed": "no proven direction in",
}
_UNDEFINED = "range", "none: no point within the bounds gives it a value"


def analyse(term: Expression, problem: Problem) -> list[tuple[str, str]]:
    """Labelled lines."""
    nodes = reachable([term])
    variables = [problem.variables[node.payload] for node in nodes if node.operator is Operator.VARIABLE]
    # A choice is spelled out with a binary for its condition. With that held, a jump would not show.
    has_choice = any(variable.is_helper for variable in variables)
    rows = []
    if not (has_choice or any(variable.listed for variable in variables)):
        rows.append(("term", spell(term, lambda number: problem.variables[number].name)))
    if len(nodes) * len(variables) > _MOST_WORK:
        return [*rows, ("range", f"not worked out, for a term in {len(variables):,} variables")]
    try:
        return rows + _facts(_renumbered(nodes), _box_of(variables), with_directions=not has_choice)
    except Refuted:
        return [*rows, _UNDEFINED]
    except ModelError as error:
        return [*rows, ("range", f"unknown: {error.message}")]


def _facts(term: Expression, box: Box, *, with_directions: bool) -> list[tuple[str, str]]:
    if (box.lows > box.highs).any():
        return [_UNDEFINED]
    circuit = Circuit()
    inputs, lowering = [circuit.variable(k) for k in range(len(box.names))], Lowering(circuit)
    root = circuit.node_of(lowering.lower([term], lambda k: Affine.of(inputs[k]))[0])
    bounder = TermBounder(root, inputs, range(len(inputs)), {})
    bounder.add_symbolic_derivatives()
    (lower,), (upper,) = bounder.ranges(box.lows[None], box.highs[None])
    trends = [trend for trend, _ in variable_directions(term, box)] if with_directions and inputs else []
    native.raise_failures(list(lowering.functions))
    if lower > upper:
        return [_UNDEFINED]
    rows = [("range", spell_interval(lower, upper))]
    for trend, label in _LABELS.items():
        if names := [name for name, found in zip(box.names, trends, strict=False) if found == trend]:
            rows.append((label, listed(names, _MOST_VARIABLES_LISTED)))
    return rows


def _renumbered(nodes: Sequence[Expression]) -> Expression:
    """The last node, with its variables counted from 0."""
    graph, count = Graph(), 0
    copies: dict[Expression, Expression] = {}
    for node in nodes:
        if node.operator is Operator.VARIABLE:
            copies[node] = graph.variable(count)
            count += 1
        else:
            copies[node] = graph.copy(node, [copies[operand] for operand in node.operands])
    return copies[nodes[-1]]


def _box_of(variables: Sequence[Variable]) -> Box:
    lowering = Lowering(Circuit())

    def end(bound: Expression | None, side: int) -> float:
        if bound is None or (value := lowering.lower([bound], lambda _: Affine())[0]).terms:
            return side * math.inf
        return (float_below if side < 0 else float_above)(value.constant)

    lows = np.array([end(variable.lower, -1) for variable in variables], float)
    highs = np.array([end(variable.upper, 1) for variable in variables], float)
    return Box([*map(declared_name, variables)], lows, highs)
