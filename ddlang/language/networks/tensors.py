"""Arithmetic on arrays of expressions. Shapes and indices are arrays of integers."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ddlang.functions.catalog import standard_functions
from ddlang.model.graph import Expression, Graph, Operator

Tensor: TypeAlias = NDArray[Any]
#: What a formula takes for an operand.
Term: TypeAlias = Expression | Fraction | float

#: ONNX's numbers for float32 and float64.
SINGLE, DOUBLE = REAL_TYPES = (1, 11)
MOST_OPERATIONS = 1_000_000
#: A longer fraction stays in the graph as the operations that make it.
_MOST_BITS = 500


class Unsupported(Exception):
    """A legal use of an operator, which ddlang cannot spell out."""


class Algebra:
    """If it `folds`, operations on numbers alone are done at once, so that all rows of data get one shape.

    Dense networks are read without: their checkpoints and certificates depend on every operation.
    """

    def __init__(self, *, folds: bool) -> None:
        self._folds = folds
        self.graph = Graph()
        self._operations = 0

    def spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > MOST_OPERATIONS:
            raise Unsupported(f"the network has too many operations; the limit is {MOST_OPERATIONS:,}")

    def numbers(self, values: Any) -> Tensor:
        array = finite(values)
        self.spend(array.size)
        return np.asarray(np.frompyfunc(self.node, 1, 1)(array), object)

    def node(self, term: Term) -> Expression:
        """A weight is the very float that the file holds, however many digits that has."""
        return term if isinstance(term, Expression) else self.graph.number(Fraction(term), doubt=0.0)

    def _can_fold(self, x: Expression) -> bool:
        is_known = self._folds and x.operator is Operator.NUMBER
        return is_known and max(part.bit_length() for part in x.payload.as_integer_ratio()) <= _MOST_BITS

    def elementwise(self, formula: Callable[..., Expression]) -> Callable[..., Tensor]:
        """The formula takes an element of each tensor, and the attributes."""

        def apply(*tensors: Tensor, **attributes: Any) -> Tensor:
            require_reals(*tensors)
            self.spend(len(tensors) * math.prod(np.broadcast_shapes(*(x.shape for x in tensors))))
            each = np.frompyfunc(functools.partial(formula, **attributes), len(tensors), 1)
            return np.asarray(each(*tensors), object)

        return apply

    def reduced(self, formula: Callable[..., Expression], x: Tensor, axes: Iterable[int]) -> Tensor:
        """The formula takes all the elements along the axes, which keep a size of 1."""
        require_reals(x)
        axes = np.lib.array_utils.normalize_axis_tuple([*map(int, axes)], x.ndim)
        shape = [1 if axis in axes else size for axis, size in enumerate(x.shape)]
        rows = np.moveaxis(x, axes, range(x.ndim - len(axes), x.ndim)).reshape(math.prod(shape), -1)
        self.spend(x.size)
        return np.array([formula(*row) for row in rows], object).reshape(shape)

    def matmul(self, a: Tensor, b: Tensor) -> Tensor:
        require_reals(a, b)
        if b.ndim > 2:
            raise Unsupported("its second factor has more than two dimensions")
        if a.shape[-1] != b.shape[0]:
            raise ValueError(f"the shapes {a.shape} and {b.shape} do not fit")
        rows, columns = a.reshape(-1, len(b)), b.reshape(len(b), -1).T
        self.spend(rows.size * len(columns))
        sums = [self.add(*map(self.times, column, row)) for row in rows for column in columns]
        return np.array(sums, object).reshape(a.shape[:-1] + b.shape[1:])

    def call(self, name: str, *arguments: Term) -> Expression:
        function, nodes = standard_functions()[name], [*map(self.node, arguments)]
        if function.associative:
            return functools.reduce(lambda a, b: self.graph.call(function, [a, b]), nodes)
        return self.graph.call(function, nodes)

    def add(self, *terms: Term) -> Expression:
        nodes = [node for node in map(self.node, terms) if not (self._folds and is_number(node, 0))]
        if all(map(self._can_fold, nodes)):
            return self.node(sum(node.payload for node in nodes))
        return self.graph.sum(nodes)

    def mean(self, *terms: Term) -> Expression:
        return self.over(self.add(*terms), len(terms))

    def negate(self, x: Expression) -> Expression:
        return self.node(-x.payload) if self._can_fold(x) else self.graph.negate(x)

    def minus(self, a: Term, b: Term) -> Expression:
        """A centre of 0 stays, so that its distance is spelled like the others."""
        terms = [self.node(a), self.negate(self.node(b))]
        return self.add(*terms) if all(map(self._can_fold, terms)) else self.graph.sum(terms)

    def times(self, *factors: Term) -> Expression:
        product, *others = map(self.node, factors)
        for x in others:
            if self._can_fold(product) and self._can_fold(x):
                product = self.node(product.payload * x.payload)
            elif not is_number(x, 1):
                product = x if is_number(product, 1) else self.graph.product(product, x)
        return product

    def over(self, top: Term, bottom: Term) -> Expression:
        a, b = self.node(top), self.node(bottom)
        if self._can_fold(a) and self._can_fold(b) and b.payload:
            return self.node(a.payload / b.payload)
        return a if is_number(b, 1) else self.graph.quotient(a, b)

    def power(self, base: Term, exponent: Term) -> Expression:
        a, b = self.node(base), self.node(exponent)
        return a if is_number(b, 1) else self.graph.power(a, b)

    def sum_of_squares(self, *terms: Term) -> Expression:
        return self.add(*(self.power(term, 2) for term in terms))


def finite(values: Any) -> NDArray[np.float64]:
    if not np.isfinite(array := np.asarray(values, np.float64)).all():
        raise ValueError("a weight is infinite or NaN")
    return array


def is_number(x: Expression, number: int) -> bool:
    return x.operator is Operator.NUMBER and x.payload == number


def require_reals(*tensors: Tensor) -> None:
    if any(not isinstance(tensor, np.ndarray) or tensor.dtype != object for tensor in tensors):
        raise Unsupported("it computes with integers or truth values")
