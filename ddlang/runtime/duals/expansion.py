"""Expressions expanded to second order at a point, with sparse derivatives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ddlang.limits.deadline import in_time
from ddlang.model.graph import Expression, Operator
from ddlang.runtime.duals.slopes import Jet, jet_of

Floats = NDArray[np.float64]
#: A sum of expressions, each with a factor.
Form = Sequence[tuple[float, Expression]]

#: Long recurrences and squares of long sums have too many derivatives to write out.
_MOST_ENTRIES = 3_000_000
#: A larger product of a slope and a size comes of an infinite slope, which says nothing of a size.
_LARGEST_SIZE = 1e20


class NoDuals(Exception):
    """The point is not shown to be a regular stationary one."""


class Expansion:
    """`order` has the expressions that move with the variables, operands first. The others keep their
    `constants`. An expression's size is what its variables contribute to it, each by its own size.
    """

    def __init__(
        self, order: Sequence[Expression], constants: Mapping[Expression, float], x: Floats, sizes: Floats
    ) -> None:
        self.order, self.values = order, dict(constants)
        self.sizes: dict[Expression, float] = {}
        self.jets: dict[Expression, Jet] = {}
        point, own_sizes = x.tolist(), sizes.tolist()
        for node in in_time(order):
            if node.operator is Operator.VARIABLE:
                self.values[node], self.sizes[node] = point[node.payload], own_sizes[node.payload]
                continue
            inner = [self.sizes.get(operand) for operand in node.operands]
            jet = self.jets[node] = jet_of(node, [self.values[operand] for operand in node.operands], inner)
            parts = (abs(slope) * size for slope, size in zip(jet.slopes, inner, strict=True) if size)
            self.values[node] = jet.value
            self.sizes[node] = sum(part for part in parts if part < _LARGEST_SIZE)

    def value_of(self, form: Form) -> float:
        return sum(factor * self.values[node] for factor, node in form)

    def size_of(self, form: Form) -> float:
        return sum(abs(f) * max(abs(self.values[node]), self.sizes.get(node, 0.0)) for f, node in form)


class Derivatives:
    """`columns` numbers the expressions that count as variables, and only those in `free` can move."""

    def __init__(
        self, expansion: Expansion, columns: Mapping[Expression, int], free: NDArray[np.bool_]
    ) -> None:
        self._expansion, self._columns, self._width = expansion, columns, len(free)
        self._gradients: dict[Expression, dict[int, float]] = {}
        #: In the free variables: 0 for a constant, 1 for a straight expression and 2 for a curved one.
        self._degrees: dict[Expression, int] = {}
        entries = 0
        for node in in_time(expansion.order):
            if (column := columns.get(node)) is not None:
                self._gradients[node], self._degrees[node] = {column: 1.0}, int(free[column])
                continue
            self._gradients[node] = self._gradient(
                zip(expansion.jets[node].slopes, node.operands, strict=True)
            )
            self._degrees[node] = self._degree(node)
            if (entries := entries + len(self._gradients[node])) > _MOST_ENTRIES:
                raise NoDuals

    def _gradient(self, form: Iterable[tuple[float, Expression]]) -> dict[int, float]:
        total: dict[int, float] = {}
        for factor, node in form:
            if factor and node in self._gradients:
                for column, slope in self._gradients[node].items():
                    total[column] = total.get(column, 0.0) + factor * slope
        return total

    def _degree(self, node: Expression) -> int:
        jet, degrees = self._expansion.jets[node], [self._degrees.get(one, 0) for one in node.operands]
        if any(degrees[j] and degrees[k] for j, k, _ in jet.bends):
            return 2
        return max((degree for degree, slope in zip(degrees, jet.slopes, strict=True) if slope), default=0)

    def is_curved(self, form: Form) -> bool:
        return any(factor and self._degrees.get(node) == 2 for factor, node in form)

    def jacobian(self, forms: Iterable[Form]) -> sparse.csr_array:
        starts, columns, slopes = [0], list[int](), list[float]()
        for gradient in map(self._gradient, forms):
            columns += gradient
            slopes += gradient.values()
            starts.append(len(columns))
        if not all(map(math.isfinite, slopes)):
            raise NoDuals
        return sparse.csr_array((slopes, columns, starts), shape=(len(starts) - 1, self._width), dtype=float)

    def hessian(self, form: Form) -> sparse.csr_array:
        """Only its entries among the free variables are complete."""
        weights: dict[Expression, float] = {}
        for factor, node in form:
            weights[node] = weights.get(node, 0.0) + factor
        lefts, rights, entries = list[Form](), list[Form](), 0
        for node in reversed(self._expansion.order):
            if self._degrees[node] == 2 and (weight := weights.get(node)):
                jet = self._expansion.jets[node]
                for slope, operand in zip(jet.slopes, node.operands, strict=True):
                    weights[operand] = weights.get(operand, 0.0) + weight * slope
                for j, k, bend in jet.bends:
                    left, right = node.operands[j], node.operands[k]
                    if self._degrees.get(left) and self._degrees.get(right):
                        lefts.append([(weight * bend * (0.5 if j == k else 1.0), left)])
                        rights.append([(1.0, right)])
                        entries += len(self._gradients[left]) * len(self._gradients[right])
        if entries > _MOST_ENTRIES:
            raise NoDuals
        if not lefts:
            return sparse.csr_array((self._width, self._width))
        half = self.jacobian(lefts).T @ self.jacobian(rights)
        return sparse.csr_array(half + half.T)
