"""Split a sum into terms, keeping together what depends on the same few variables."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Container, Sequence
from fractions import Fraction

from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import ONE, Scalar, nearest_float, reciprocal, sign_of, times
from ddlang.numerics.tape import LINEAR, VARIABLE


def variables_under(node: Node) -> frozenset[Node]:
    if node.support is not None:
        return node.support
    return frozenset(inner for inner in nodes_under([node]) if inner.operation == VARIABLE)


def opened(node: Node) -> Affine:
    """A sum's own terms, or else the node."""
    if node.operation != LINEAR:
        return Affine.of(node)
    total = Affine(dict(zip(node.operands, node.payload[0], strict=True)), node.payload[1])
    if len(total.terms) == len(node.operands):
        return total
    # An operand may repeat, since a coefficient that no float can hold becomes a product node.
    total.terms.clear()
    for operand, coefficient in zip(node.operands, node.payload[0], strict=True):
        total.add(Affine({operand: coefficient}))
    return total


def common_divisor(numbers: Sequence[Fraction]) -> Fraction:
    """The greatest one, of which all are whole multiples."""
    ratios = set(map(Fraction.as_integer_ratio, numbers))
    return Fraction(math.gcd(*(top for top, _ in ratios)), math.lcm(*(bottom for _, bottom in ratios)))


def ratio_of_terms(top: Affine, bottom: Affine) -> Scalar | None:
    """k, if top - k*bottom is a constant."""
    if not bottom.terms or len(top.terms) != len(bottom.terms):
        return None
    node, last = next(iter(bottom.terms)), next(reversed(bottom.terms))
    if node not in top.terms or last not in top.terms:
        return None
    above, below = top.terms[node], bottom.terms[node]
    a, b, c, d = map(nearest_float, (above, below, top.terms[last], bottom.terms[last]))
    if not sign_of(below) or abs(a * d - b * c) > 1e-6 * abs(a * d):
        return None
    ratio = ONE if above == below else times(above, reciprocal(below))
    return None if top.minus(bottom.scaled(ratio)).terms else ratio


def flattened(node: Node, kept: Container[Node] = ()) -> Affine:
    """The node as a sum of nodes that are not sums themselves, or are to be `kept`."""
    total, pending = Affine({node: ONE}), [(-node.serial, node)]
    while pending:
        # The outermost comes first, so that each is opened once.
        inner = heapq.heappop(pending)[1]
        if inner.operation == LINEAR and inner in total.terms and inner not in kept:
            total.add(opened(inner), total.terms.pop(inner))
            for operand in inner.operands:
                if operand.operation == LINEAR:
                    heapq.heappush(pending, (-operand.serial, operand))
    return total


def group_by_support(total: Affine) -> list[tuple[frozenset[Node], Affine]]:
    """Parts that add up to the sum. A summand joins the first part whose variables include its own."""
    groups: list[tuple[frozenset[Node], Affine]] = []
    holders: dict[Node, list[int]] = {}
    summands = [(variables_under(node), node, coefficient) for node, coefficient in total.terms.items()]
    summands.sort(key=lambda summand: -len(summand[0]))
    for _, alike in itertools.groupby(summands, lambda summand: len(summand[0])):
        # A part of the same size must have the very same variables, so only larger ones are searched.
        larger, homes = len(groups), dict[frozenset[Node], int]()
        for support, node, coefficient in alike:
            if support not in homes:
                lists = (holders.get(variable, []) for variable in support)
                candidates = min(lists, key=len, default=range(larger)) if larger else ()
                homes[support] = next((k for k in candidates if support <= groups[k][0]), len(groups))
                if homes[support] == len(groups):
                    groups.append((support, Affine()))
            groups[homes[support]][1].terms[node] = coefficient
        for number in range(larger, len(groups)):
            for variable in groups[number][0]:
                holders.setdefault(variable, []).append(number)
    if not groups:
        groups.append((frozenset(), Affine()))
    groups[0][1].constant = total.constant
    return groups
