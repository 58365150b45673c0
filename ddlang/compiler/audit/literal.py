"""The model as typed, laid out as a tape operation by operation. Nothing is shared, folded or dropped."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ddlang.compiler.bounders.bounder import Boxes, boxes_over
from ddlang.compiler.ir.lowering import formula_of, periodic_domain
from ddlang.compiler.ir.scalars import ONE, PI, ZERO, Scalar, float_above, float_below, readings
from ddlang.compiler.ir.tables import FunctionTables, is_plain_exponent
from ddlang.functions.facts import Function
from ddlang.limits.deadline import in_time
from ddlang.model import exact
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Cube
from ddlang.numerics.tape import (
    CALL,
    CONSTANT,
    LINEAR,
    NODE,
    OPERAND,
    POWER,
    PRODUCT,
    QUOTIENT,
    UNARY,
    VARIABLE,
    Tape,
    make_workspace,
)

#: An enum's members are slow to look up.
_VARIABLE, _NEGATE = Operator.VARIABLE, Operator.NEGATE
_PLAIN = {Operator.PRODUCT: PRODUCT, Operator.SUM: LINEAR, _NEGATE: LINEAR, Operator.QUOTIENT: QUOTIENT}


def _fraction(expression: Expression) -> Fraction | None:
    """Its value, if that is one exact number."""
    if expression.operator is Operator.NUMBER:
        return None if expression.doubt else expression.payload
    if not expression.is_constant:
        return None
    if any(node.doubt or node.operator is Operator.CALL for node in reachable([expression])):
        return None
    try:
        value = exact.evaluate(expression)
    except exact.Undefined:
        return None
    return value if isinstance(value, Fraction) else None


class _Layout:
    def __init__(self, count: int) -> None:
        self.nodes: list[tuple[Any, ...]] = [(0.0, 0.0, 1.0, VARIABLE, 0, 0, 0, False)] * count
        self.operands: list[int] = []
        #: The places among those whose coefficient is -1, and not 1.
        self.subtracted: list[int] = []
        self.tables = FunctionTables()

    def add(
        self, operation: int, operands: Sequence[int], function: Function | Fraction | None = None
    ) -> int:
        first = len(self.operands)
        self.operands += operands
        number = 0 if function is None else self.tables.number_of(function)
        self.nodes.append((0.0, 0.0, 1.0, operation, first, len(self.operands), number, False))
        return len(self.nodes) - 1

    def less(self, others: Sequence[int], subtracted: int) -> int:
        node = self.add(LINEAR, [*others, subtracted])
        self.subtracted.append(len(self.operands) - 1)
        return node

    def constant(self, value: Scalar) -> int:
        self.nodes.append((float_below(value), float_above(value), 1.0, CONSTANT, 0, 0, 0, False))
        return len(self.nodes) - 1

    def lay_out(
        self, roots: Sequence[Expression], variables: Sequence[int], order: Sequence[Expression] = ()
    ) -> list[int]:
        places: dict[Expression, int] = {}
        nodes, operands, place_of = self.nodes, self.operands, places.__getitem__
        for node in in_time(order or reachable(roots)):
            if (operation := _PLAIN.get(node.operator)) is not None:
                places[node], first = len(nodes), len(operands)
                operands += map(place_of, node.operands)
                nodes.append((0.0, 0.0, 1.0, operation, first, len(operands), 0, False))
                if node.operator is _NEGATE:
                    self.subtracted.append(first)
            elif node.operator is _VARIABLE:
                places[node] = variables[node.payload]
            else:
                places[node] = self._operation(node, [*map(place_of, node.operands)])
        return [places[root] for root in roots]

    def _operation(self, node: Expression, operands: list[int]) -> int:
        match node.operator:
            case Operator.NUMBER:
                return self.constant(readings(node.payload, node.doubt))
            case Operator.POWER:
                exponent = _fraction(node.operands[1])
                if exponent is not None and exponent != 1 and is_plain_exponent(exponent):
                    return self.add(UNARY, operands[:1], exponent)
                return self.add(POWER, operands)
            case Operator.CALL:
                return self._call(node.payload, operands)
        return self.constant(PI)

    def _call(self, function: Function, arguments: list[int]) -> int:
        if function.associative and len(arguments) > 2:
            return functools.reduce(lambda old, new: self._call(function, [old, new]), arguments)
        if function.period:
            self.lay_out(periodic_domain(function), arguments)
        if function.formula is not None:
            return self.lay_out([formula_of(function, len(arguments))], arguments)[0]
        return self.add(UNARY if len(arguments) == 1 else CALL, arguments, function)


class LiteralTape:
    """`outputs` are each row's left side less its right, and then the objective to minimize."""

    def __init__(self, problem: Problem) -> None:
        count = len(problem.variables)
        layout = _Layout(count)
        places, outputs = layout.lay_out(problem.expressions(), range(count), problem.nodes()), []
        for number, row in in_time(enumerate(problem.rows)):
            body = layout.less([places[2 * number]], places[2 * number + 1])
            if row.indicator:
                switch, value = row.indicator
                is_on = switch if value else layout.less([layout.constant(ONE)], switch)
                body = layout.add(PRODUCT, [is_on, body])
            outputs.append(body)
        objective = places[-1] if problem.objective else layout.constant(ZERO)
        self.outputs = np.array([*outputs, layout.less([], objective) if problem.maximize else objective])
        nodes, operands = np.array(layout.nodes, NODE), np.zeros(len(layout.operands), OPERAND)
        operands["node"], operands["coefficient"] = layout.operands, 1.0
        operands["coefficient"][layout.subtracted] = -1.0
        self.tape = Tape(nodes, operands, *layout.tables.arrays(), count)
        self._space = make_workspace(self.tape)

    def over(self, cells: Cube) -> Boxes:
        """The outputs' ranges on each cell of the problem's variables."""
        found = boxes_over(self.tape, self._space, cells)
        return found._replace(ranges=found.ranges[:, self.outputs])
