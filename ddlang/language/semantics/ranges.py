"""A rough range for each expression, from the variables' declared bounds.

It rounds to nearest and calls no user's function, so it proves nothing. It guides warnings, and the choice
between two forms of one value.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ddlang.functions.calls import unchecked
from ddlang.functions.facts import Function, Piece
from ddlang.model.digits import to_float
from ddlang.model.graph import Expression, Operator
from ddlang.model.problem import Problem


class Span(NamedTuple):
    lower: float
    upper: float
    #: Every value is a whole number.
    whole: bool = False


_TINY = 1e-150
_ANYTHING = Span(-math.inf, math.inf)


class RoughRanges(dict[Expression, Span]):
    """Each range is worked out when it is first asked for. That of a partly undefined one is of the rest."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # The terms of a large model are mostly alike.
        self._range = functools.lru_cache(maxsize=4096)(_range)

    def __missing__(self, root: Expression) -> Span:
        pending = [root]
        while pending:
            if (node := pending.pop()) in self:
                continue
            if missing := [part for part in self._problem.hulls.get(node, node.operands) if part not in self]:
                pending += [node, *missing]
            else:
                span = self._span(node)
                self[node] = span if span.lower <= span.upper else _ANYTHING
        return self[root]

    def _span(self, node: Expression) -> Span:
        operands = node.operands
        if hull := self._problem.hulls.get(node):
            lowers, uppers, wholes = zip(*[self[part] for part in hull], strict=True)
            return Span(min(lowers), max(uppers), all(wholes))
        if node.operator is Operator.PRODUCT and operands[0] is operands[1]:
            return _power(self[operands[0]], Span(2, 2, True))
        if operands or node.payload is None:
            return self._range(node.operator, node.payload, *[self[operand] for operand in operands])
        if node.is_constant:
            return Span(value := to_float(node.payload), value, node.payload.denominator == 1)
        variable = self._problem.variables[node.payload]
        lower = self[variable.lower].lower if variable.lower else -math.inf
        upper = self[variable.upper].upper if variable.upper else math.inf
        return _whole(lower, upper) if variable.integer else Span(lower, upper)


def _whole(lower: float, upper: float) -> Span:
    lower = float(math.ceil(lower)) if math.isfinite(lower) else lower
    return Span(lower, float(math.floor(upper)) if math.isfinite(upper) else upper, True)


def _range(operator: Operator, function: Function, *operands: Span) -> Span:
    match operator:
        case Operator.PRODUCT:
            return _product(*operands)
        case Operator.SUM:
            lowers, uppers, wholes = zip(*operands, strict=True)
            return Span(sum(lowers), sum(uppers), all(wholes))
        case Operator.NEGATE:
            return Span(-operands[0].upper, -operands[0].lower, operands[0].whole)
        case Operator.QUOTIENT:
            return _product(operands[0], _reciprocal(operands[1]))
        case Operator.POWER:
            return _power(*operands)
        case Operator.CALL:
            return _call(function, operands)
        case _:
            return Span(math.pi, math.pi)


def _product(left: Span, right: Span) -> Span:
    corners = [a * b if a and b else 0.0 for a in left[:2] for b in right[:2]]
    return Span(min(corners), max(corners), left.whole and right.whole)


def _reciprocal(span: Span) -> Span:
    if span.lower < 0 < span.upper:
        return _ANYTHING
    return Span(1 / span.upper if span.upper else -math.inf, 1 / span.lower if span.lower else math.inf)


def _raised(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except (OverflowError, ValueError):
        return math.inf


def _power(base: Span, exponent: Span) -> Span:
    sizes = (max(base.lower, -base.upper, 0.0), max(base.upper, -base.lower))
    signed = exponent.whole and base.lower < 0
    ends = sizes if signed else (max(base.lower, 0.0), max(base.upper, 0.0))
    corners = [_raised(end, power) for end in ends for power in exponent[:2]]
    whole = base.whole and exponent.whole and exponent.lower >= 0
    fixed = exponent.lower == exponent.upper
    if not signed or (fixed and exponent.lower % 2 == 0):
        return Span(min(corners), max(corners), whole)
    if fixed and (exponent.lower > 0 or base.upper < 0):
        values = [math.copysign(_raised(abs(end), exponent.lower), end) for end in base[:2]]
        return Span(min(values), max(values), whole)
    return Span(-max(corners), max(corners), whole)


def _call(function: Function, arguments: Sequence[Span]) -> Span:
    anywhere = Span(*function.value_range, function.integer_valued)
    if not function.built_in or (function.is_stepwise and function.bounds):
        return anywhere
    try:
        values = (
            _values_on_pieces(function, arguments[0]) if function.pieces else _corners(function, arguments)
        )
    except (ArithmeticError, ValueError):
        return anywhere
    if not values or any(map(math.isnan, values)):
        return anywhere
    return Span(max(min(values), anywhere.lower), min(max(values), anywhere.upper), anywhere.whole)


def _corners(function: Function, arguments: Sequence[Span]) -> list[float]:
    pairs = [(function.argument(i), span) for i, span in enumerate(arguments)]
    if not all(fact.direction or span.lower == span.upper for fact, span in pairs):
        return []
    return [unchecked(function, *(span[fact.direction == way] for fact, span in pairs)) for way in (-1, 1)]


def within_one_period(function: Function, span: Span) -> list[Span]:
    """The parts of the span, each moved to where the function's pieces are."""
    if function.period is None:
        return [span]
    start, period = function.pieces[0].lower, function.period
    if not span.upper - span.lower < period:
        return [Span(start, start + period)]
    lower = start + (span.lower - start) % period
    upper = lower + (span.upper - span.lower)
    wrapped = [Span(start, upper - period)] if upper >= start + period else []
    return [Span(lower, min(upper, start + period)), *wrapped]


def _values_on_pieces(function: Function, argument: Span) -> list[float]:
    values = []
    for part in within_one_period(function, argument):
        for piece in function.pieces:
            lower, upper = max(piece.lower, part.lower), min(piece.upper, part.upper)
            if lower < upper and not piece.direction:
                return []
            if lower <= upper:
                values += [_value_at(function, piece, lower), _value_at(function, piece, upper)]
    return values


def _value_at(function: Function, piece: Piece, x: float) -> float:
    for end, limit in ((piece.lower, piece.lower_limit), (piece.upper, piece.upper_limit)):
        if x == end and limit is not None:
            # exp(x) comes close to zero, but 1/exp(x) is no cause for a warning.
            inward = piece.direction if end == piece.lower else -piece.direction
            return limit or inward * _TINY
    try:
        return unchecked(function, x)
    except OverflowError:
        return math.copysign(math.inf, piece.direction * x)
