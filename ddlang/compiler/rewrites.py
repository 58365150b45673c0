"""Equal forms of an expression in which a variable occurs less often, and which so bound better."""

from __future__ import annotations

from ddlang.compiler.circuit import Circuit
from ddlang.compiler.nodes import Affine, Node
from ddlang.compiler.scalars import ONE, Scalar, reciprocal, sign_of, times
from ddlang.functions.facts import Function
from ddlang.functions.registry import Registry
from ddlang.numerics.tape import LINEAR, PRODUCT, UNARY


def opened(node: Node) -> Affine:
    """A sum's own terms, or else the node."""
    if node.operation != LINEAR:
        return Affine.of(node)
    total = Affine(None, node.payload[1])
    for operand, coefficient in zip(node.operands, node.payload[0], strict=True):
        total.add(Affine({operand: coefficient}))
    return total


def _ratio_of_terms(top: Affine, bottom: Affine) -> Scalar | None:
    """k, if top - k*bottom is a constant."""
    if not bottom.terms or top.terms.keys() != bottom.terms.keys():
        return None
    node = next(iter(bottom.terms))
    above, below = top.terms[node], bottom.terms[node]
    if not sign_of(below):
        return None
    ratio = ONE if above == below else times(above, reciprocal(below))
    return None if top.minus(bottom.scaled(ratio)).terms else ratio


def quotient(circuit: Circuit, top: Affine, bottom: Affine) -> Affine:
    """(k*x + r)/x is also k + r/x."""
    plain, ratio = circuit.divide(top, bottom), _ratio_of_terms(top, bottom)
    if ratio is None:
        return plain
    rest = circuit.divide(top.minus(bottom.scaled(ratio)), bottom)
    return circuit.same(plain, rest.add(Affine(None, ratio)))


def with_factors_gathered(circuit: Circuit, total: Affine) -> Affine:
    """f(u)*x + f(u)*y is f(u)*(x + y) where u has x and y in it, and u*log(u) is one function of u."""
    groups: dict[Node, list[tuple[Node, Node]]] = {}
    for node in total.terms:
        for factor, other in (node.operands, node.operands[::-1]) if node.operation == PRODUCT else ():
            is_call = factor.operation == UNARY and isinstance(factor.payload, Function)
            if is_call and factor.support and other.support and other.support <= factor.support:
                groups.setdefault(factor, []).append((node, other))
                break
    if not groups:
        return total
    result, registry = total.scaled(ONE), Registry()
    for factor, members in groups.items():
        cofactor, argument = Affine(), opened(factor.operands[0])
        for node, other in members:
            cofactor.add(opened(other), result.terms.pop(node))
        ratio, xlogx = _ratio_of_terms(cofactor, argument), registry.get("xlogx")
        if ratio is not None and xlogx is not None and factor.payload is registry.get("log"):
            result.add(circuit.call(xlogx, [argument]), ratio)
            cofactor = cofactor.minus(argument.scaled(ratio))
        result.add(circuit.multiply(Affine.of(factor), cofactor))
    return result
