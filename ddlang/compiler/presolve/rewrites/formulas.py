"""Build a row's result in a circuit, from the very text that its property test evaluates."""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable, Mapping
from fractions import Fraction

from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.logarithms import logarithm
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE

Values = Mapping[str, Affine | list[Affine]]
#: It gets the circuit, the letters' values, and the place in their lists.
Formula = Callable[[Circuit, Values, int], Affine]

_OPERATIONS: dict[type, Callable[[Circuit, Affine, Affine], Affine]] = {
    ast.Add: lambda _, left, right: Affine(dict(left.terms), left.constant).add(right),
    ast.Sub: lambda _, left, right: left.minus(right),
    ast.Mult: Circuit.multiply,
    ast.Div: Circuit.divide,
    ast.Pow: Circuit.general_power,
}


@functools.cache
def formula(text: str) -> Formula:
    return _compiled(ast.parse(text.replace("^", "**"), mode="eval").body)


def _compiled(tree: ast.expr) -> Formula:
    match tree:
        case ast.Constant(value=int(number)):
            return lambda *_: Affine(None, Fraction(number))
        case ast.Name(id=letter):
            return lambda _, values, k: one[k] if isinstance(one := values[letter], list) else one
        case ast.UnaryOp(op=ast.USub()):
            operand = _compiled(tree.operand)
            return lambda *place: operand(*place).scaled(MINUS_ONE)
        case ast.BinOp():
            join, left, right = _OPERATIONS[type(tree.op)], _compiled(tree.left), _compiled(tree.right)
            return lambda *place: join(place[0], left(*place), right(*place))
        case ast.Call(func=ast.Name(id="sum" | "prod" as name), args=[body]):
            return _over_lists(body, name == "sum")
        case ast.Call(func=ast.Name(id="log"), args=[body]):
            argument = _compiled(body)
            return lambda *place: logarithm(place[0], argument(*place))
        case ast.Call(func=ast.Name(id=name), args=[body]):
            argument = _compiled(body)
            return lambda *place: place[0].built_in(name, argument(*place))
    raise ValueError(f"a rewrite cannot have {ast.unparse(tree)}")


def _over_lists(tree: ast.expr, is_sum: bool) -> Formula:
    body, names = _compiled(tree), [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]

    def joined(circuit: Circuit, values: Values, _: int) -> Affine:
        total = Affine() if is_sum else Affine(None, ONE)
        for k in range(next(len(one) for name in names if isinstance(one := values.get(name), list))):
            part = body(circuit, values, k)
            total = total.add(part) if is_sum else circuit.multiply(total, part)
        return total

    return joined
