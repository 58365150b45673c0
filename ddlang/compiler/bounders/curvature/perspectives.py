"""The perspective t*f(u), where t*u is linear. For t >= 0, a line around f gives a plane around it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.sums import opened
from ddlang.numerics.tape import PRODUCT, QUOTIENT, SAME, UNARY


class Perspective(NamedTuple):
    node: Node
    factor: Node
    call: Node
    #: The factor times the call's argument.
    scaled: Affine


def scaled_argument(t: Node, call: Node) -> Affine | None:
    """t*u as a sum, if the call is f(u) and u is a sum of quotients by t."""
    if call.operation != UNARY:
        return None
    argument = opened(call.operands[0])
    if not all(term.operation == QUOTIENT and term.operands[1] is t for term in argument.terms):
        return None
    total = Affine.of(t).scaled(argument.constant)
    for term, coefficient in argument.terms.items():
        total.add(Affine.of(term.operands[0]), coefficient)
    return total


def perspectives_of(node: Node) -> Iterator[Perspective]:
    for t, other in (node.operands, node.operands[::-1]) if node.operation == PRODUCT else ():
        for call in other.operands if other.operation == SAME else (other,):
            if (scaled := scaled_argument(t, call)) is not None:
                yield Perspective(node, t, call, scaled)
