"""Where the file rounds to float32. That is ignored, except on the way to a tree, where it decides the leaf.

Casts and scalers keep the order of values, so a test of their rounded result is a test of their input against
some other float. Bisection with the runtime's own arithmetic finds it.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddlang.functions.facts import Argument, Function
from ddlang.language.networks.tensors import Algebra, Tensor
from ddlang.model.graph import Expression, Graph, Operator, reachable

_MARK = Function("single", (Argument("x"),), float)
_LARGEST = np.finfo(np.float64).max


def as_single(algebra: Algebra, x: Tensor) -> Tensor:
    """Each element, with a mark that it is rounded."""

    def marked(element: Expression) -> Expression:
        if element.operator is Operator.NUMBER:
            with np.errstate(over="ignore"):
                return algebra.numbers(np.float32(element.payload)).item()  # type: ignore[no-any-return]
        return element if element.payload is _MARK else algebra.graph.call(_MARK, [element])

    return algebra.elementwise(marked)(x)


def without_marks(graph: Graph, roots: Sequence[Expression]) -> list[Expression]:
    plain: dict[Expression, Expression] = {}
    for node in reachable(roots):
        operands = [plain[operand] for operand in node.operands]
        plain[node] = operands[0] if node.payload is _MARK else graph.copy(node, operands)
    return [plain[root] for root in roots]


def _moving_operand(node: Expression) -> Expression | None:
    """The one operand that is no number, if the operation is a rounding, a shift, a scaling or a clip."""
    others = [operand for operand in node.operands if operand.operator is not Operator.NUMBER]
    is_monotone = node.operator in (Operator.SUM, Operator.NEGATE, Operator.PRODUCT)
    is_monotone |= (
        node.operator is Operator.QUOTIENT and bool(node.operands[1].payload) and node.operands[0] in others
    )
    is_monotone |= node.operator is Operator.CALL and node.payload.name in (_MARK.name, "min", "max")
    is_zero = node.operator is Operator.PRODUCT and any(
        not x.payload for x in node.operands if x not in others
    )
    return others[0] if is_monotone and len(others) == 1 and not is_zero else None


def _computed(node: Expression, x: NDArray[np.float64]) -> Any:
    """Rounding a result of float64 to float32 gives just what float32's own arithmetic does."""
    values = [float(one.payload) if one.operator is Operator.NUMBER else x for one in node.operands]
    if node.payload is _MARK:
        return x.astype(np.float32).astype(np.float64)
    if node.operator is Operator.NEGATE:
        return -x
    if node.operator is Operator.CALL:
        return functools.reduce(np.minimum if node.payload.name == "min" else np.maximum, values)
    joins = {Operator.SUM: np.add, Operator.PRODUCT: np.multiply, Operator.QUOTIENT: np.divide}
    return functools.reduce(joins[node.operator], values)


def _float_at(places: NDArray[np.int64]) -> NDArray[np.float64]:
    """Floats in rising order, counted from 0."""
    return np.copysign(np.abs(places).view(np.float64), places)


class Feature:
    """What a tree tests, as rounded steps that lead up from a `source`. That is mostly an input."""

    def __init__(self, expression: Expression) -> None:
        self._steps: list[Expression] = []
        while (inner := _moving_operand(expression)) is not None:
            self._steps.insert(0, expression)
            expression = inner
        self.source = expression
        lowest, highest = self._at(np.array([-_LARGEST, _LARGEST]))
        self.rises = bool(lowest <= highest)

    @np.errstate(over="ignore")
    def _at(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        for step in self._steps:
            x = _computed(step, x)
        return x

    def cuts(self, levels: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each level, the last float of the source before `feature <= level` changes.

        It is infinite if the test never changes.
        """
        infinity = int(np.float64(np.inf).view(np.int64))
        before, after = np.full(len(levels), -infinity), np.full(len(levels), infinity)
        for _ in range(64):
            middle = (before >> 1) + (after >> 1) + (before & after & 1)
            is_before = ((self._at(_float_at(middle)) <= levels) == self.rises) | (middle == before)
            before, after = np.where(is_before, middle, before), np.where(is_before, after, middle)
        return np.where(after == infinity, np.inf, _float_at(before))
