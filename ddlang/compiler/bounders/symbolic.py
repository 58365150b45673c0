"""A term's partial derivatives in factored form, which show signs that interval differentiation misses.

The sign of a derivative gives a direction only on a cell where the term is smooth enough. So the
derivatives share a tape with the term and with the derivative of each function in it, and nothing is
claimed of a cell unless that whole tape is defined on it. No function with a jump takes part.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.calculus.derivatives import is_differentiable
from ddlang.compiler.calculus.templates import Template
from ddlang.compiler.ir.circuit import Circuit, as_power
from ddlang.compiler.ir.lowering import Lowering
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import sign_of
from ddlang.functions.facts import Function
from ddlang.limits.clock import loading
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.numerics.jit import Matrix
from ddlang.numerics.tape import LINEAR, POWER, PRODUCT, QUOTIENT, SAME, VARIABLE

_MOST_NODES = 60
_MOST_INPUTS = 8
# A shared part is written out once for each use, and sympy walks all of that.
_MOST_WRITTEN_PARTS = 120
_MOST_SHAPES_KEPT = 1000


class Derivatives(NamedTuple):
    """Expressions in a template's variables. The partials hold where all `conditions` are defined."""

    partials: list[Expression]
    conditions: list[Expression]


_by_shape: dict[tuple[Any, ...], Derivatives | None] = {}


def _differentiable_way(first: Node, second: Node) -> Node:
    is_opaque = isinstance(first.payload, Function) and not is_differentiable(first.payload)
    return second if is_opaque else first


def _is_worth_trying(expression: Expression) -> bool:
    written: dict[Expression, int] = {}
    for part in reachable([expression]):
        written[part] = 1 + sum(written[operand] for operand in part.operands)
        if part.operator is Operator.CALL and not is_differentiable(part.payload):
            return False
    return written[expression] <= _MOST_WRITTEN_PARTS


def derivatives_of(template: Template) -> Derivatives | None:
    """None if the term is too large, or has a function without a usable derivative formula."""
    if not _is_worth_trying(template.expression):
        return None
    shape = template.shape()
    if shape in _by_shape:
        return _by_shape[shape]
    with loading():
        from ddlang.compiler.calculus.algebra import differentiate

    found = differentiate(template.expression, template.input_count)
    if len(_by_shape) >= _MOST_SHAPES_KEPT:
        _by_shape.clear()
    derivatives = _by_shape[shape] = Derivatives(*found) if found else None
    return derivatives


class SymbolicSlopes:
    """`partials` are expressions in the variables of `template`."""

    def __init__(self, template: Template, derivatives: Derivatives) -> None:
        self.template, self.partials = template, derivatives.partials
        # Integers are continuous here, since the argument runs along the segment between two points.
        circuit = Circuit()
        inputs = [circuit.variable(k) for k in range(template.input_count)]
        values = [*map(Affine.of, inputs), *template.constant_values()]
        lowered = Lowering(circuit).lower([*self.partials, *derivatives.conditions], values.__getitem__)
        outputs = [circuit.node_of(value) for value in lowered[: len(inputs)]]
        self._bounder = Bounder(inputs, outputs + circuit.guards)

    @classmethod
    def of(cls, term: Node, inputs: Sequence[Node]) -> SymbolicSlopes | None:
        if not 0 < len(inputs) <= _MOST_INPUTS or len(nodes_under([term], set(inputs))) > _MOST_NODES:
            return None
        template = Template(term, inputs, _differentiable_way)
        derivatives = derivatives_of(template)
        return cls(template, derivatives) if derivatives else None

    def slopes(self, lows: Matrix, highs: Matrix) -> tuple[Matrix, Matrix]:
        """Enclose the term's difference quotients, for each cell and input."""
        found, count = self._bounder.cells(lows, highs), self._bounder.count
        lower, upper, defined = found.lower[:, :count], found.upper[:, :count], found.defined[:, None]
        return np.where(defined, lower, -np.inf), np.where(defined, upper, np.inf)

    def direction_beside_zero(self, reach: float) -> int:
        """Of a term in one variable on (0, reach]: 1 if it is proven to rise, -1 to fall, and else 0."""
        bounder = self._bounder
        if (box := bounder.box_over(np.array([[0.0, reach]]))) is None:
            return 0
        nonzero: set[Node] = set()
        for node, (lower, upper), is_defined in zip(bounder.nodes, box, bounder.was_defined, strict=True):
            if lower > 0 or upper < 0 or _keeps_from_zero(node, nonzero):
                nonzero.add(node)
            if node.operands and not is_defined:
                operand, exponent = node.operands[node.operation == QUOTIENT], as_power(node)[1]
                is_pole = node.operation == QUOTIENT or (exponent < 0 and exponent.denominator == 1)
                is_edge = node.operation == POWER or exponent != 1 or node.calls("log")
                if operand not in nonzero or not (
                    is_pole or (is_edge and box[bounder.index[operand], 0] >= 0)
                ):
                    return 0
        lower, upper = box[bounder.roots[0]]
        return 1 if lower >= 0 else -1 if upper <= 0 else 0


def _keeps_from_zero(node: Node, nonzero: set[Node]) -> bool:
    """For a variable that is not 0, though its range and the node's may end there."""
    is_multiple = node.operation == LINEAR and len(node.operands) == 1 and node.payload[1] == 0
    if node.operation in (PRODUCT, POWER, QUOTIENT) or as_power(node)[1] != 1:
        return nonzero.issuperset(node.operands[: 2 if node.operation == PRODUCT else 1])
    if node.operation == SAME or (is_multiple and sign_of(node.payload[0][0])):
        return not nonzero.isdisjoint(node.operands)
    return node.operation == VARIABLE or node.calls("exp")
