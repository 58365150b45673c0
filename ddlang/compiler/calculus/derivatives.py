"""Derivatives and common denominators of nodes in one variable, built as nodes themselves."""

from __future__ import annotations

import itertools
import math
from fractions import Fraction

from ddlang.compiler.ir.circuit import Circuit, as_power
from ddlang.compiler.ir.logarithms import logarithm
from ddlang.compiler.ir.lowering import Lowering
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import ONE
from ddlang.functions.facts import Function
from ddlang.language.reader import read_expression
from ddlang.model.graph import Graph
from ddlang.numerics.tape import CONSTANT, LINEAR, POWER, PRODUCT, QUOTIENT, SAME, VARIABLE

Ratio = tuple[Affine, Affine]


def is_differentiable(function: Function) -> bool:
    """Whether it has a derivative formula, and its facts rule out a jump."""
    if function.derivative_formula is None or len(function.arguments) > 1:
        return False
    pieces = [*function.pieces, *function.pieces[: 1 if function.period else 0]]
    jumps = any((a.upper_limit is None) != (b.lower_limit is None) for a, b in itertools.pairwise(pieces))
    is_continuous = function.arguments[0].lipschitz < math.inf or all(piece.curvature for piece in pieces)
    return is_continuous and not jumps


def _partials(circuit: Circuit, node: Node) -> list[Affine] | None:
    operands, own, one = [*map(Affine.of, node.operands)], Affine.of(node), Affine(None, ONE)
    if node.operation in (LINEAR, CONSTANT):
        return [Affine(None, coefficient) for coefficient in node.payload[0]] if operands else []
    if node.operation == PRODUCT:
        return operands[::-1]
    if node.operation == QUOTIENT:
        return [circuit.divide(one, operands[1]), circuit.divide(own, operands[1]).scaled(-ONE)]
    if node.operation == POWER:
        factors = circuit.divide(*operands[::-1]), logarithm(circuit, operands[0])
        return [circuit.multiply(own, factor) for factor in factors]
    if isinstance(node.payload, Fraction):
        return [circuit.power(operands[0], node.payload - 1).scaled(node.payload)]
    if node.payload is None or not is_differentiable(node.payload):
        return None
    graph, name = Graph(), node.payload.arguments[0].name
    formula = read_expression(node.payload.derivative_formula, graph, {name: graph.variable(0)})
    return Lowering(circuit).lower([formula], operands.__getitem__)


def derivative(circuit: Circuit, total: Affine, variable: Node | None = None) -> Affine | None:
    """It holds where all the circuit's guards are defined. None if some function may jump."""
    root = circuit.node_of(total)
    slopes: dict[Node, Affine | None] = {}
    for node in nodes_under([root]):
        inner = [slopes[operand] for operand in node.operands]
        if node.operation == SAME:
            slopes[node] = inner[0] or inner[1]
        elif node.operation == VARIABLE:
            slopes[node] = Affine(None, ONE) if variable in (None, node) else Affine()
        elif None in inner or (partials := _partials(circuit, node)) is None:
            slopes[node] = None
        else:
            slopes[node] = slope = Affine()
            for partial, change in zip(partials, filter(None, inner), strict=True):
                slope.add(circuit.multiply(partial, change))
    return slopes[root]


def as_ratio(circuit: Circuit, term: Node, variable: Affine) -> Ratio:
    """A term of another circuit over one denominator, which is not 0 where the term is defined."""
    one, times = Affine(None, ONE), circuit.multiply
    ratios: dict[Node, Ratio] = {}
    needed = {term}
    for node in reversed(nodes_under([term])):
        needed.update(node.operands[: 1 if node.operation == SAME else None] if node in needed else ())
    for node in sorted(needed, key=lambda node: node.serial):
        parts, exponent = (
            [ratios[operand] for operand in node.operands if operand in needed],
            as_power(node)[1],
        )
        if node.operation in (VARIABLE, SAME):
            ratios[node] = parts[0] if parts else (variable, one)
        elif node.operation == LINEAR:
            top, bottom = Affine(None, node.payload[1]), one
            for (above, below), coefficient in zip(parts, node.payload[0], strict=True):
                top, bottom = times(top, below).add(times(above, bottom), coefficient), times(bottom, below)
            ratios[node] = top, bottom
        elif node.operation in (PRODUCT, QUOTIENT):
            (a, b), (c, d) = parts[0], parts[1] if node.operation == PRODUCT else parts[1][::-1]
            ratios[node] = times(a, c), times(b, d)
        elif exponent != 1 and exponent.denominator == 1:
            a, b = parts[0] if exponent > 0 else parts[0][::-1]
            ratios[node] = circuit.power(a, abs(exponent)), circuit.power(b, abs(exponent))
        else:
            ratios[node] = circuit.like(node, [circuit.divide(*part) for part in parts]), one
    return ratios[term]
