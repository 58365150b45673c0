"""Evaluates a declared formula in mpmath, to compare it with the function's own values.

Arithmetic in .ddm is Python's with ^ for **, so Python's parser reads it. That keeps this check
independent of the model reader, whose result it vouches for.
"""

from __future__ import annotations

import ast
import functools
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mpmath

from ddlang.functions import calls
from ddlang.functions.catalog import special_files, standard_functions
from ddlang.functions.facts import Function


def _power(base: Any, exponent: Any) -> Any:
    if base < 0 and not mpmath.isint(exponent):
        raise ValueError("a negative number to a fractional power")
    return base**exponent


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class _BadFormula(Exception):
    pass


@functools.lru_cache(maxsize=256)
def _parse(text: str) -> ast.expr:
    try:
        return ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body
    except (SyntaxError, ValueError):
        raise _BadFormula("is not an expression") from None


def _call(function: Function, arguments: list[Any]) -> Any:
    count = len(function.arguments)
    if len(arguments) < count or (len(arguments) > count and not function.variadic):
        raise _BadFormula(f"gives {function.name} {len(arguments)} argument(s), and it takes {count}")
    if function.exact is not None:
        return mpmath.mpmathify(function.exact(*arguments))
    point = [float(argument) for argument in arguments]
    if not function.is_defined_at(point):
        raise ValueError("outside the domain")
    return mpmath.mpf(calls.value_at(function, point))


def _evaluate(node: ast.expr, names: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number) if math.isfinite(number):
            return mpmath.mpf(repr(number + 0))
        case ast.Name(id=name) if name in names:
            return +names[name]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_evaluate(operand, names))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_evaluate(left, names), _evaluate(right, names))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if (
            callee := standard_functions().get(name)
        ):
            return _call(callee, [_evaluate(argument, names) for argument in arguments])
        case ast.Call(func=ast.Name(id=name)) if name in special_files():
            raise _BadFormula(f"calls {name}, which a formula cannot, since a model may have its own")
    raise _BadFormula(f"has {ast.unparse(node)}, which is not arithmetic on arguments and built-ins")


def formula_value(function: Function, point: Sequence[float], fact: str = "formula") -> Any:
    """The formula's value at the working precision, or None where it is undefined."""
    text = getattr(function, fact)
    names = [argument.name for argument in function.arguments]
    if function.variadic:
        text, names = text(len(point)), [f"x{k + 1}" for k in range(len(point))]
    scope = {"pi": mpmath.pi} | {name: mpmath.mpf(x) for name, x in zip(names, point, strict=True)}
    if fact == "formula" and re.search(rf"\b{function.name}\s*\(", text):
        raise function.refusal(f"the formula of {function.name} calls {function.name} itself")
    try:
        return _evaluate(_parse(text), scope)
    except _BadFormula as fault:
        raise function.refusal(f"the {fact} of {function.name}, {text!r}, {fault}") from None
    except (ArithmeticError, ValueError):
        return None


def formula_float(function: Function, point: Sequence[float], fact: str = "formula") -> float:
    """The same as a float, with NaN for undefined."""
    with mpmath.workprec(200):
        value = formula_value(function, point, fact)
    return math.nan if value is None else float(value)
