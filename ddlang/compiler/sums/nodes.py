"""Makes the nodes of a sum's tape, shares equal ones, and works out at once what depends only on data."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from ddlang.model.tables import Irregular
from ddlang.numerics.sums.curves import INF, ROUNDING, Array
from ddlang.numerics.sums.forward import Known, range_of
from ddlang.numerics.sums.tape import SHARED, Node, Op

#: Coefficients by node, none of them zero. The constant's key is None.
Affine = dict[Any, Fraction]

ONE = Fraction(1)
_MOST_NODES = 3000
_LARGEST = 10**100


def constant(number: Fraction | int) -> Affine:
    return {None: Fraction(number)} if number else {}


def combined(parts: Iterable[tuple[Affine, Fraction | int]]) -> Affine:
    total: Affine = {}
    for part, factor in parts:
        for node, coefficient in part.items():
            total[node] = total.get(node, 0) + factor * coefficient
    return {node: coefficient for node, coefficient in total.items() if coefficient}


def scaled(value: Affine, factor: Fraction | int) -> Affine:
    return combined([(value, factor)])


def added(*values: Affine) -> Affine:
    return combined((value, 1) for value in values)


def minus(left: Affine, right: Affine) -> Affine:
    return combined([(left, 1), (right, -1)])


def terms_of(value: Affine) -> list[Node]:
    return sorted(filter(None, value), key=lambda node: node.serial)


def number_of(value: Affine) -> Fraction | None:
    return None if any(value) else value.get(None, Fraction(0))


def is_data(value: Affine) -> bool:
    return all(node is None or node.op is Op.DATA for node in value)


def hull_of(value: Affine) -> tuple[float, float]:
    """Its range on the whole box. An end that is exactly 0 stays so."""
    ends = []
    for side in (-1, 1):
        pairs = [(c, 1 if n is None else n.most if c * side > 0 else n.least) for n, c in value.items()]
        if not all(math.isfinite(end) for _, end in pairs):
            ends.append(side * INF)
            continue
        exact = sum(c * Fraction(end) for c, end in pairs)
        ends.append(float(exact) if float(exact) == exact else math.nextafter(float(exact), side * INF))
    return ends[0], ends[1]


def _hull_of_product(x: Node, y: Node) -> tuple[float, float]:
    corners = [
        (a * b if a and b else 0.0, bool(a and b)) for a in (x.least, x.most) for b in (y.least, y.most)
    ]
    least = min(math.nextafter(value, -INF) if is_rounded else value for value, is_rounded in corners)
    most = max(math.nextafter(value, INF) if is_rounded else value for value, is_rounded in corners)
    return max(least, 0.0) if min(x.least, y.least) >= 0 else least, most


class Nodes:
    def __init__(self) -> None:
        self.made: dict[Hashable, Node] = {}
        #: What each node that stands for a linear combination was made of.
        self.sums: dict[Node, Affine] = {}
        #: The coordinates that a node depends on, or for data the columns that it comes from.
        self.sources: dict[Node, frozenset[Any]] = {}

    def coordinate(self, number: int, least: float, most: float) -> Node:
        return self._new((Op.COORDINATE, number), Op.COORDINATE, (), number, SHARED, least, most, {number})

    def data(
        self, key: Hashable, table: int, lower: Array, upper: Array, sources: Iterable[Any] = ()
    ) -> Node:
        ends = np.atleast_2d(lower), np.atleast_2d(upper)
        least, most = float(ends[0].min()), float(ends[1].max())
        if not -1e200 < least <= most < 1e200:
            raise Irregular
        return self._new(key, Op.DATA, (), ends, table, least, most, sources)

    def number(self, value: Fraction, doubt: float = 0.0) -> Node:
        error = doubt + (1e-3 * ROUNDING * abs(value) + 5e-324 if doubt or float(value) != value else 0.0)
        return self.data((value, doubt), SHARED, float(value) - 2 * error, float(value) + 2 * error)

    def node_of(self, value: Affine) -> Node:
        """A sum's data make one operand."""
        terms, shift = terms_of(value), value.get(None, Fraction(0))
        if not all(1 < abs(c) * _LARGEST < _LARGEST**2 for c in value.values()):
            raise Irregular
        if not terms:
            node = self.number(shift)
        elif len(value) == 1 and value[terms[0]] == 1:
            return terms[0]
        else:
            data = {node: c for node, c in value.items() if node is None or node.op is Op.DATA}
            parts = value
            if 1 < len(data) < len(value):
                parts, shift = minus(value, data) | {self.node_of(data): ONE}, Fraction(0)
                terms = terms_of(parts)
            node = self.operation(
                Op.LINEAR, terms, (tuple(parts[term] for term in terms), shift), hull_of(value)
            )
        self.sums[node] = value
        return node

    def opened(self, node: Node) -> Affine:
        return self.sums.get(node, {node: ONE})

    def operation(
        self, op: Op, operands: Iterable[Node], payload: Any = None, hull: tuple[float, float] = (-INF, INF)
    ) -> Node:
        operands = tuple(operands)
        if (key := (op, operands, payload)) in self.made:
            return self.made[key]
        if op is Op.PRODUCT:
            hull = _hull_of_product(*operands)
        elif op is Op.CURVE:
            hull = max(hull[0], payload.least), payload.most
        elif op is Op.TOTAL:
            hull = 0.0 if operands[0].least >= 0 else -INF, 0.0 if operands[0].most <= 0 else INF
        table = SHARED if op is Op.TOTAL else max(operand.table for operand in operands)
        sample = Node(op, operands, payload, -1, table, *hull)
        if all(operand.op is Op.DATA for operand in operands):
            if op is Op.CURVE and payload.is_one_sided and operands[0].least < 0:
                raise Irregular
            known = range_of(sample, [Known(*operand.payload) for operand in operands], 1.0)
            columns = frozenset().union(*map(self.sources.__getitem__, operands))
            return self.data(key, table, known.lower, known.upper, columns if table != SHARED else ())
        hulls = [Known(np.array([[operand.least]]), np.array([[operand.most]])) for operand in operands]
        known = range_of(sample, hulls, payload)
        sources = frozenset().union(*(self.sources[one] for one in operands if one.op is not Op.DATA))
        return self._new(key, op, operands, payload, table, known.lower.item(), known.upper.item(), sources)

    def _new(
        self,
        key: Hashable,
        op: Op,
        operands: tuple[Node, ...],
        payload: Any,
        table: int,
        least: float,
        most: float,
        sources: Iterable[Any],
    ) -> Node:
        if key not in self.made:
            if len(self.made) > _MOST_NODES:
                raise Irregular
            node = self.made[key] = Node(op, operands, payload, len(self.made), table, least, most)
            self.sources[node] = frozenset(sources)
        return self.made[key]
