"""Logarithms of exponentials and of tails, in forms that stay finite and show their curvature."""

from __future__ import annotations

from fractions import Fraction

from ddlang.compiler.ir.circuit import Circuit, as_power, exponents_of
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, ZERO, readings, sign_of
from ddlang.compiler.ir.sums import opened
from ddlang.model.rounded import doubt_of
from ddlang.numerics.tape import QUOTIENT

#: Each one more nests the form deeper, and loosens its range.
_MOST_EXPONENTIALS = 8


def _exp_beside_one(node: Node) -> Node | None:
    """exp(u), if the node is 1 + exp(u)."""
    total = opened(node)
    term, coefficient = total.only_term or (None, ZERO)
    return term if term is not None and term.calls("exp") and coefficient == total.constant == 1 else None


def _log_odds(node: Node) -> Affine | None:
    """u, if the node is sigmoid(u), 1/(1 + exp(-u)) or exp(u)/(1 + exp(u))."""
    base, exponent = as_power(node)
    if node.calls("sigmoid"):
        return opened(node.operands[0])
    if exponent == -1 and (growth := _exp_beside_one(base)):
        return opened(growth.operands[0]).scaled(MINUS_ONE)
    if node.operation == QUOTIENT and _exp_beside_one(node.operands[1]) is node.operands[0]:
        return opened(node.operands[0].operands[0])
    return None


def _tail(circuit: Circuit, node: Node, sign: int) -> Affine | None:
    """1 + sign*node as one function, if it is a tail of the normal distribution. That is log-concave."""
    if node.calls("erf"):
        return circuit.built_in("erfc", opened(node.operands[0]).scaled(Fraction(-sign)))
    if node.calls("normcdf") and sign < 0:
        return circuit.built_in("normcdf", opened(node.operands[0]).scaled(MINUS_ONE))
    return None


def by_softplus(circuit: Circuit, total: Affine) -> Affine | None:
    """The logarithm of a positive sum of a few exponentials, and perhaps a constant."""
    node, weight = total.only_term or (None, ZERO)
    if node is not None and node.calls("cosh") and total.constant == 0:
        total = Affine()
        for sign in (ONE, MINUS_ONE):
            total.add(circuit.built_in("exp", opened(node.operands[0]).scaled(sign)), weight * (ONE / 2))
    if not (1 <= len(total.terms) <= _MOST_EXPONENTIALS and all(node.calls("exp") for node in total.terms)):
        return None
    parts = [(opened(node.operands[0]), c) for node, c in total.terms.items()]
    parts += [(Affine(), total.constant)] * (total.constant != 0)
    if not all(sign_of(c) > 0 for _, c in parts):
        return None
    result, *others = (part.add(circuit.built_in("log", Affine(None, c))) for part, c in parts)
    for other in others:
        result = circuit.built_in("softplus", result.minus(other)).add(other)
    return result


def _of_exponentials(circuit: Circuit, total: Affine) -> Affine | None:
    """Later exponents occur twice with softplus, so on an infinite range only the plain form has a bound."""
    found = by_softplus(circuit, total)
    if found is None or (total.only_term and total.only_term[0].calls("exp")):
        return found
    return circuit.same(found, circuit.built_in("log", total))


def logarithm(circuit: Circuit, argument: Affine, name: str = "log") -> Affine:
    """log or log1p."""
    call, a = circuit.built_in, argument.constant + Fraction(name == "log1p")
    if (found := _of_exponentials(circuit, Affine(argument.terms, a))) is not None:
        return found
    node, b = argument.only_term or (None, ZERO)
    if node is None:
        return call(name, argument)
    if isinstance(a, Fraction) and a == -b and a > 0 and (odds := _log_odds(node)):
        return call("log", Affine(None, a)).minus(call("softplus", odds))
    if isinstance(a, Fraction) and a > 0 and b in (a, -a) and (tail := _tail(circuit, node, sign_of(b))):
        return call("log", Affine(None, a)).add(call("log", tail))
    if a == 0 and sign_of(b) > 0 and (found := _of_one_node(circuit, node)) is not None:
        return found.add(call("log", Affine(None, b)))
    return call(name, argument)


def _of_one_node(circuit: Circuit, node: Node) -> Affine | None:
    if node.calls("sigmoid"):
        return circuit.built_in("softplus", opened(node.operands[0]).scaled(MINUS_ONE)).scaled(MINUS_ONE)
    total = Affine()
    for base, exponent in exponents_of(node).items():
        if (found := _of_exponentials(circuit, opened(base))) is None:
            return None
        total.add(found, readings(exponent, doubt_of(exponent)))
    return total
