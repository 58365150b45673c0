"""Nodes that are jointly convex or concave in several others, though no single operation shows it."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.circuit import as_power, exponents_of
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import ZERO, ends, float_above, sign_of
from ddlang.compiler.ir.sums import opened
from ddlang.functions.facts import Curvature
from ddlang.numerics.jit import Matrix
from ddlang.numerics.tape import CALL, PRODUCT, QUOTIENT, UNARY

_MOST_INPUTS = 100
#: Exponents that were meant to add up to 1 may exceed it by their rounding.
_MOST_EXCESS = 1e-11


class Shape(NamedTuple):
    """sign*node is convex in the inputs wherever it is defined and those in `positive` are at least 0.

    With an `excess`, that holds for the node to the power 1/(1 + excess).
    """

    node: Node
    sign: int
    inputs: list[Node]
    positive: list[Node]
    excess: float = 0.0


def _monomial(node: Node) -> Shape | None:
    exponents = exponents_of(node, _MOST_INPUTS)
    rising, total = [e for e in exponents.values() if e > 0], sum(exponents.values())
    if len(exponents) < 2 or any(base.operation in (PRODUCT, QUOTIENT) for base in exponents):
        return None
    if not rising or (len(rising) == 1 and total >= 1):
        return Shape(node, 1, list(exponents), list(exponents))
    return _concave(node, list(exponents), total) if len(rising) == len(exponents) else None


def _concave(node: Node, inputs: list[Node], degree: Fraction | int) -> Shape | None:
    excess = float_above(max(ZERO, Fraction(degree) - 1))
    return Shape(node, -1, inputs, inputs, excess) if excess <= _MOST_EXCESS else None


def _mean(node: Node) -> Shape | None:
    """A power of a sum of monomials, with all exponents of one sign, as in a CES production function.

    Each monomial is a concave one to the power p, their largest degree. For p <= 1 their mean is concave.
    """
    base, root = as_power(node)
    total = opened(base)
    monomials = [exponents_of(term) for term in total.terms]
    inputs = list({inner: None for monomial in monomials for inner in monomial})
    is_positive = ends(total.constant)[0] >= 0 and all(sign_of(c) > 0 for c in total.terms.values())
    if base is node or not is_positive or any(e * root <= 0 for one in monomials for e in one.values()):
        return None
    if len(inputs) < 2 or any(inner.operation in (PRODUCT, QUOTIENT) for inner in inputs):
        return None
    degree = max((sum(monomial.values(), ZERO) for monomial in monomials), key=abs)
    return _concave(node, inputs, degree * root) if degree < 1 else None


def _norm(node: Node) -> Shape | None:
    """(c + the sum of c*u^p)^(1/p), which is a norm for p > 1 and a concave mean below that."""
    base, root = as_power(node)
    total = opened(base)
    powers = [as_power(term) for term in total.terms]
    is_positive = ends(total.constant)[0] >= 0 and all(sign_of(c) > 0 for c in total.terms.values())
    if base is node or not is_positive or any(exponent * root != 1 for _, exponent in powers):
        return None
    inputs, exponent = [inner for inner, _ in powers], 1 / root
    is_even = exponent > 1 and exponent % 2 == 0
    return Shape(node, 1 if exponent > 1 else -1, inputs, [] if is_even else inputs)


def _entropy(node: Node) -> Shape | None:
    """x*(c + k*log(x/y)), or the same with log(y/x)."""
    for x, other in (node.operands, node.operands[::-1]):
        term = opened(other).only_term
        if term is None or not term[0].calls("log"):
            continue
        ratio = term[0].operands[0]
        if ratio.operation == QUOTIENT and x in ratio.operands and sign_of(term[1]):
            sign = sign_of(term[1]) * (1 if ratio.operands[0] is x else -1)
            return Shape(node, sign, list(ratio.operands), list(ratio.operands))
    return None


def perspective_of(t: Node, call: Node) -> Affine | None:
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


def _shape(node: Node) -> Shape | None:
    if node.operation == CALL and node.payload.curvature:
        return Shape(node, -1 if node.payload.curvature == Curvature.CONCAVE else 1, list(node.operands), [])
    if node.operation == PRODUCT and (shape := _entropy(node)):
        return shape
    shape = (
        (_norm(node) or _monomial(node) or _mean(node))
        if node.operation in (UNARY, PRODUCT, QUOTIENT)
        else None
    )
    # In u*u^0.5 with u = x^0.5, u would be an input in one place and a power of x in the other.
    return shape if shape and all(as_power(inner)[0] is inner for inner in shape.inputs) else None


def convex_shapes(bounder: Bounder, box: Matrix) -> Iterator[Shape]:
    for node in bounder.nodes:
        shape = _shape(node)
        if shape is None or len(shape.inputs) > _MOST_INPUTS:
            continue
        if all(box[bounder.index[inner], 0] >= 0 for inner in shape.positive):
            yield shape._replace(inputs=list(dict.fromkeys(shape.inputs)))
