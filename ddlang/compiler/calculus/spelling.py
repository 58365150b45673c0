"""Expressions and intervals as short text for people. Numbers are rounded, so it is not for reading back."""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Sequence

from ddlang.compiler.ir.scalars import Scalar, nearest_float
from ddlang.language.values import count
from ddlang.model.graph import Expression, Operator

_DIGITS = 6
_SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(5)
_BINDING = {
    Operator.SUM: _SUM,
    Operator.PRODUCT: _PRODUCT,
    Operator.QUOTIENT: _PRODUCT,
    Operator.NEGATE: _PRODUCT,
    Operator.POWER: _POWER,
}

#: Text, or an expression with the binding below which it needs brackets.
_Piece = str | tuple[Expression, int]


def spell_number(value: Scalar) -> str:
    return f"{nearest_float(value):.{_DIGITS}g}"


def spell_interval(lower: float, upper: float) -> str:
    """Rounded outward, so that what is printed is still true."""
    if lower > upper:
        return "empty"
    return f"[{_rounded(lower, decimal.ROUND_FLOOR)}, {_rounded(upper, decimal.ROUND_CEILING)}]"


def _rounded(value: float, rounding: str) -> str:
    if not math.isfinite(value):
        return str(value)
    return f"{float(decimal.Context(_DIGITS, rounding).create_decimal(repr(float(value)))) + 0.0:.{_DIGITS}g}"


def spell(expression: Expression, name: Callable[[int], str], room: int = 100) -> str:
    """The expression, cut off with ... after about `room` characters. The time depends on `room` alone."""
    text = ""
    pending: list[_Piece] = [(expression, _SUM)]
    while pending:
        piece = pending.pop()
        if isinstance(piece, str):
            if len(text) > room:
                return text + "..."
            text += piece
            continue
        part, needed = piece
        pieces = _pieces(part, name, room)
        is_negative = part.operator is Operator.NUMBER and part.payload < 0
        binding = _PRODUCT if is_negative else _BINDING.get(part.operator, _ATOM)
        pending += reversed(["(", *pieces, ")"] if binding < needed else pieces)
    return text


def _pieces(part: Expression, name: Callable[[int], str], room: int) -> list[_Piece]:
    operands = part.operands[:room]
    match part.operator:
        case Operator.NUMBER:
            return [spell_number(part.payload)]
        case Operator.PI:
            return ["pi"]
        case Operator.VARIABLE:
            return [name(part.payload)]
        case Operator.NEGATE:
            return ["-", (operands[0], _PRODUCT)]
        case Operator.PRODUCT:
            return [(operands[0], _PRODUCT), "*", (operands[1], _PRODUCT)]
        case Operator.QUOTIENT:
            return [(operands[0], _PRODUCT), "/", (operands[1], _SIGNED)]
        case Operator.POWER:
            return [(operands[0], _ATOM), "^", (operands[1], _POWER)]
        case Operator.SUM:
            return [(operands[0], _SUM), *(piece for term in operands[1:] for piece in _summand(term))]
        case _:
            listed: list[_Piece] = [piece for operand in operands for piece in (", ", (operand, _SUM))]
            return [f"{part.payload.name}(", *listed[1:], f"){part.payload.suffix}"]


def _summand(term: Expression) -> list[_Piece]:
    if term.operator is Operator.NEGATE:
        return [" - ", (term.operands[0], _PRODUCT)]
    if term.operator is Operator.NUMBER and term.payload < 0:
        return [" - ", spell_number(-term.payload)]
    return [" + ", (term, _SUM)]


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def shortened(lines: list[str], total: int, noun: str) -> list[str]:
    """The lines of a list's first entries, and a last line that counts the others."""
    return [*lines, f"and {count(total - len(lines), f'more {noun}')}"] if total > len(lines) else lines
