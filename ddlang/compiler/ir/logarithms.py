"""Logarithms of exponentials, in forms that are finite where the exponent is, and show their curvature."""

from __future__ import annotations

from fractions import Fraction

from ddlang.compiler.ir.circuit import Circuit, as_power
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import MINUS_ONE, ZERO, reciprocal, sign_of, times
from ddlang.compiler.ir.sums import opened
from ddlang.numerics.tape import QUOTIENT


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


def logarithm(circuit: Circuit, argument: Affine, name: str = "log") -> Affine:
    """log or log1p. It knows a + b*exp(u) for a >= 0 and b > 0, b*sigmoid(u) and a*(1 - sigmoid(u))."""
    call, a = circuit.built_in, argument.constant + Fraction(name == "log1p")
    node, b = argument.only_term or (None, ZERO)
    if node is None or not (a == 0 or sign_of(a) > 0):
        return call(name, argument)
    if (sign_of(b) > 0 if a == 0 else isinstance(a, Fraction) and a == -b) and (odds := _log_odds(node)):
        loss = call("softplus", odds.scaled(MINUS_ONE) if a == 0 else odds)
        return call("log", Affine(None, b if a == 0 else a)).minus(loss)
    if not node.calls("exp") or sign_of(b) <= 0:
        return call(name, argument)
    exponent = Affine.of(node.operands[0])
    if a == 0:
        return exponent.add(call("log", Affine(None, b)))
    exponent.add(call("log", Affine(None, times(b, reciprocal(a)))))
    return call("softplus", exponent).add(call("log", Affine(None, a)))
