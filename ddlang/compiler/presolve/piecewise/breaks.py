"""Solve conditions on one variable exactly: the points at which they change, and their truth in between."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

from ddlang.compiler.ir.circuit import Circuit, as_power
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import ZERO, Scalar, is_definite, reciprocal, sign_of, times
from ddlang.compiler.presolve.piecewise.shapes import difference_under, is_even
from ddlang.numerics.tape import LINEAR, VARIABLE

#: For each condition, 1 or 0.
Truths = tuple[int, ...]


class Unsettled(Exception):
    """The choice keeps its binaries, since something that a piecewise function needs was not proven."""


class Partition(NamedTuple):
    """The line, cut at rising break points. `truths` alternate between open stretches and those points."""

    breaks: list[Scalar]
    truths: list[Truths]


def order_of(first: Scalar, second: Scalar) -> int:
    """The sign of first - second."""
    if first is second or (first == second and is_definite(first)):
        return 0
    if sign := sign_of(first + -second):
        return sign
    raise Unsettled


def partition_by(steps: Sequence[Node]) -> Partition:
    parts = [_solved(step) for step in steps]
    points = sorted((point for part in parts for point in part.breaks), key=functools.cmp_to_key(order_of))
    breaks = [point for k, point in enumerate(points) if not k or order_of(points[k - 1], point)]
    columns = []
    for own, truths in parts:
        column, passed = [truths[0]], 0
        for point in breaks:
            is_own = passed < len(own) and not order_of(own[passed], point)
            column += [truths[2 * passed + is_own], truths[2 * passed + 2 * is_own]]
            passed += is_own
        columns.append(column)
    return Partition(breaks, [sum(row, ()) for row in zip(*columns, strict=True)])


def _solved(step: Node) -> Partition:
    """Pull the step's one break point back through each operation under it."""
    node = difference_under(step)
    if node is None:
        raise Unsettled
    breaks: list[Scalar] = [ZERO]
    truths: list[Truths] = [(int(step.calls("nonzero")),), (0,), (1,)]
    while node.operation != VARIABLE:
        if node.operation == LINEAR and len(node.operands) == 1:
            (slope,), shift = node.payload
            if not (way := sign_of(slope)):
                raise Unsettled
            breaks = [times(point + -shift, reciprocal(slope)) for point in breaks][::way]
            truths = truths[::way]
        elif is_even(node):
            signs = [order_of(point, ZERO) for point in breaks]
            right = [_root(node, point) for point, sign in zip(breaks, signs, strict=True) if sign > 0]
            truths = truths[2 * signs.count(-1) + signs.count(0) :]
            breaks = [-point for point in right[::-1]] + [ZERO] * signs.count(0) + right
            truths = truths[:0:-1] + truths
        else:
            raise Unsettled
        node = node.operands[0]
    return Partition(breaks, truths)


def _root(node: Node, value: Scalar) -> Scalar:
    root = Circuit().power(Affine(None, value), 1 / as_power(node)[1])
    if root.terms:
        raise Unsettled
    return root.constant
