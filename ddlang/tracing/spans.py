"""The range of each traced operation, which shows the branches that no point takes.

Rounding to nearest is monotone, so these ranges hold the floats that the function itself computes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from ddlang.functions.calls import unchecked
from ddlang.functions.facts import Function, Piece

#: Covers the error of a built-in function, as a share of its value.
_MARGIN = 1e-9


class Span(NamedTuple):
    lower: float = -inf
    upper: float = inf
    #: Every value is a whole number.
    whole: bool = False

    def holds(self, x: float) -> bool:
        return self.lower <= x <= self.upper


def _around(values: Sequence[float], whole: bool = False) -> Span:
    return Span(whole=whole) if any(map(math.isnan, values)) else Span(min(values), max(values), whole)


def hull(one: Span, other: Span) -> Span:
    return Span(min(one.lower, other.lower), max(one.upper, other.upper), one.whole and other.whole)


def add(a: Span, b: Span) -> Span:
    return _around((a.lower + b.lower, a.upper + b.upper), a.whole and b.whole)


def multiply(a: Span, b: Span) -> Span:
    return _around([x * y if x and y else 0.0 for x in a[:2] for y in b[:2]], a.whole and b.whole)


def divide(a: Span, b: Span) -> Span:
    if not b.holds(0):
        return _around([x / y for x in a[:2] for y in b[:2]])
    return Span(0.0, inf) if a.lower >= 0 and b.lower >= 0 else Span()


def _raised(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except (OverflowError, ValueError):
        return inf


def power(base: Span, exponent: Span) -> Span:
    is_fixed, whole = exponent.lower == exponent.upper, base.whole and exponent.whole and exponent.lower >= 0
    is_signed = base.lower < 0 and (exponent.whole or not is_fixed)
    least = max(base.lower, -base.upper if is_signed else 0.0, 0.0)
    greatest = max(base.upper, -base.lower if is_signed else 0.0, 0.0)
    sizes = _around([_raised(x, y) for x in (least, greatest) for y in exponent[:2]], whole)
    if not is_signed or (is_fixed and exponent.lower % 2 == 0):
        return sizes
    return Span(-sizes.upper, sizes.upper, whole)


def call(function: Function, arguments: Sequence[Span]) -> Span:
    keeps_whole = function.built_in and function.name in ("abs", "min", "max", "relu", "mod", "fmod")
    whole = function.integer_valued or (keeps_whole and all(span.whole for span in arguments))
    least, greatest = function.value_range
    try:
        values = _extremes(function, arguments) if function.built_in else []
    except (ArithmeticError, ValueError):
        values = []
    if not values:
        return Span(least, greatest, whole)
    lower, upper, _ = _around(values)
    if not (whole or keeps_whole):
        lower, upper = (
            lower * (1 - math.copysign(_MARGIN, lower)),
            upper * (1 + math.copysign(_MARGIN, upper)),
        )
    return Span(max(lower, least), min(upper, greatest), whole)


def _extremes(function: Function, arguments: Sequence[Span]) -> list[float]:
    """Values among which are the least and the greatest, or none if the facts do not tell."""
    if function.name == "mod":
        return [0.0, *arguments[1][:2]]
    if function.period:
        return []
    if not function.pieces:
        pairs = [(function.argument(k), span) for k, span in enumerate(arguments)]
        if not all(fact.direction and all(map(fact.contains, span[:2])) for fact, span in pairs):
            return []
        return [unchecked(function, *(span[f.direction == way] for f, span in pairs)) for way in (-1, 1)]
    values = []
    for piece in function.pieces:
        lower, upper = max(piece.lower, arguments[0].lower), min(piece.upper, arguments[0].upper)
        if lower <= upper:
            if not piece.direction:
                return []
            values += [_value_at(function, piece, lower), _value_at(function, piece, upper)]
    return values


def _value_at(function: Function, piece: Piece, x: float) -> float:
    for end, limit in ((piece.lower, piece.lower_limit), (piece.upper, piece.upper_limit)):
        if x == end and limit is not None:
            return limit
    try:
        return unchecked(function, x)
    except OverflowError:
        return math.copysign(inf, piece.direction * x)


def may_leave_domain(function: Function, arguments: Sequence[Span]) -> bool:
    if function.built_in and function.name in ("mod", "fmod"):
        return arguments[1].holds(0)
    if function.has_holes or (function.formula and len(arguments) > 1 and not function.associative):
        return True
    for k, span in enumerate(arguments):
        fact = function.argument(k)
        if not all(math.isinf(end) or fact.contains(end) for end in span[:2]):
            return True
        if span.lower < fact.lower or span.upper > fact.upper:
            return True
    return False
