"""Lay nodes out as a tape."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ddlang.compiler.ir.nodes import Node, nodes_under
from ddlang.compiler.ir.scalars import (
    ONE,
    Enclosed,
    Scalar,
    distance_above,
    float_above,
    float_below,
    key_of,
    nearest_float,
)
from ddlang.compiler.ir.tables import FunctionTables
from ddlang.limits.deadline import in_time
from ddlang.numerics.jit import Matrix
from ddlang.numerics.tape import CALL, CONSTANT, LINEAR, NODE, OPERAND, UNARY, VARIABLE, Tape

Limits = Mapping[Node, tuple[float, float]]
InFloats = tuple[float, float, int, list[tuple[float, float]]]

_LARGEST_EXACT_INTEGER = 2**53
_NO_LIMIT, _UNIT = (-math.inf, math.inf), (1.0, 0.0)
#: Rows of one shape have the same numbers, which are turned into floats once.
_LONGEST_REMEMBERED, _MOST_REMEMBERED = 16, 4096
_remembered: dict[Hashable, InFloats] = {}


def _common_denominator(coefficients: Sequence[Scalar], constant: Scalar) -> int:
    """A divisor that makes every coefficient a float exactly, or 1. Exact sums keep integers off jumps."""
    if Enclosed in map(type, coefficients):
        return 1
    exact = set(map(key_of, coefficients))
    for values in (exact | {key_of(constant)}, exact) if type(constant) is Fraction else (exact,):
        divisor = 1
        for _, bottom in values:
            divisor = math.lcm(divisor, bottom)
            if divisor > _LARGEST_EXACT_INTEGER:
                break
        else:
            if divisor & (divisor - 1) == 0:
                return 1
            if all(abs(top) * (divisor // bottom) <= _LARGEST_EXACT_INTEGER for top, bottom in exact):
                return divisor
    return 1


def _coefficient_and_error(value: Scalar) -> tuple[float, float]:
    if value is ONE:
        return _UNIT
    if type(value) is Fraction:
        top, bottom = ratio = value.as_integer_ratio()
        stored = top / bottom
        is_exact = stored.as_integer_ratio() == ratio
        return stored, 0.0 if is_exact else math.ulp(stored) / 2
    stored = nearest_float(value)
    return stored, distance_above(value, stored)


def in_floats(coefficients: Sequence[Scalar], constant: Scalar) -> InFloats:
    """A sum times a divisor: the ends of its constant, that divisor, and each coefficient with its error."""
    if len(coefficients) > _LONGEST_REMEMBERED:
        return _in_floats(coefficients, constant)
    key = key_of(constant), *map(key_of, coefficients)
    if (found := _remembered.get(key)) is None:
        if len(_remembered) > _MOST_REMEMBERED:
            _remembered.clear()
        found = _remembered[key] = _in_floats(coefficients, constant)
    return found


def _in_floats(coefficients: Sequence[Scalar], constant: Scalar) -> InFloats:
    divisor = _common_denominator(coefficients, constant)
    if divisor == 1:
        return (
            float_below(constant),
            float_above(constant),
            1,
            list(map(_coefficient_and_error, coefficients)),
        )
    pairs = [(float(top * (divisor // bottom)), 0.0) for top, bottom in map(key_of, coefficients)]
    constant *= Fraction(divisor)
    return float_below(constant), float_above(constant), divisor, pairs


class Assembly:
    """A tape for some roots. `inputs` become its variables, whatever kind of node they are."""

    def __init__(self, inputs: Sequence[Node], roots: Iterable[Node]) -> None:
        given = set(inputs)
        under = nodes_under(roots, given if any(node.operands for node in given) else ())
        ids = set(map(id, inputs))
        self.nodes = [*inputs, *[node for node in under if id(node) not in ids]]
        self.index = dict(zip(self.nodes, itertools.count()))
        tables = FunctionTables()
        rows: list[tuple[Any, ...]] = [(0.0, 0.0, 1.0, VARIABLE, 0, 0, 0, node.integral) for node in inputs]
        numbers: list[tuple[float, float]] = []
        operands: list[Node] = []
        for node in in_time(self.nodes[len(inputs) :]):
            assert node.operation != VARIABLE, "every variable must be an input"
            first, divisor, lower, upper = len(operands), 1, 0.0, 0.0
            if node.operation == LINEAR:
                lower, upper, divisor, pairs = node.in_floats = node.in_floats or in_floats(*node.payload)
                numbers += pairs
            elif node.operation == CONSTANT:
                lower, upper = float_below(node.payload), float_above(node.payload)
            else:
                numbers += [_UNIT] * len(node.operands)
            operands += node.operands
            function = tables.number_of(node.payload) if node.operation in (UNARY, CALL) else 0
            rows.append(
                (lower, upper, divisor, node.operation, first, len(operands), function, node.integral)
            )
        index = self.index
        entries = [(a, b, index[node]) for (a, b), node in zip(numbers, operands, strict=True)]
        self.tape = Tape(np.array(rows, NODE), np.array(entries, OPERAND), *tables.arrays(), len(inputs))

    @property
    def kinds(self) -> Hashable:
        """What its nodes do, without their numbers."""
        return tuple(
            (node.operation, node.payload if node.operation in (UNARY, CALL) else None)
            for node in self.nodes[self.tape.variable_count :]
        )

    def box(self, limits: Limits) -> Matrix:
        ends = itertools.chain.from_iterable(map(limits.get, self.nodes, itertools.repeat(_NO_LIMIT)))
        return np.fromiter(ends, float, 2 * len(self.nodes)).reshape(-1, 2)
