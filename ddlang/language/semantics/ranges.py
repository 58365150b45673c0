"""A rough range for each expression, from the variables' declared bounds.

It rounds to nearest and calls no user's function: it is for warnings, and proves nothing.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ddlang.functions.facts import Function, Piece
from ddlang.model.digits import to_float
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem


class Span(NamedTuple):
    lower: float
    upper: float
    #: Every value is a whole number.
    whole: bool = False


_TINY = 1e-150
_ANYTHING = Span(-math.inf, math.inf)


def rough_ranges(problem: Problem, roots: Iterable[Expression]) -> dict[Expression, Span]:
    """For the roots and the variables' bounds. Where one is partly undefined, its range is of the rest."""
    bounds = [bound for v in problem.variables for bound in (v.lower, v.upper) if bound is not None]
    spans: dict[Expression, Span] = {}
    # The terms of a large model are mostly alike.
    range_of = functools.lru_cache(maxsize=4096)(_range)
    constants = [part for hull in problem.hulls.values() for part in hull if part.is_constant]
    for node in [*reachable(bounds + constants), *reachable(roots)]:
        operands = node.operands
        if hull := problem.hulls.get(node):
            lowers, uppers, wholes = zip(*[spans[part] for part in hull], strict=True)
            span = Span(min(lowers), max(uppers), all(wholes))
        elif node.operator is Operator.PRODUCT and operands[0] is operands[1]:
            span = _power(spans[operands[0]], Span(2, 2, True))
        elif operands or node.payload is None:
            span = range_of(node.operator, node.payload, *[spans[operand] for operand in operands])
        elif node.is_constant:
            span = Span(value := to_float(node.payload), value, node.payload.denominator == 1)
        else:
            variable = problem.variables[node.payload]
            lower = spans[variable.lower].lower if variable.lower else -math.inf
            upper = spans[variable.upper].upper if variable.upper else math.inf
            span = _whole(lower, upper) if variable.integer else Span(lower, upper)
        spans[node] = span if span.lower <= span.upper else _ANYTHING
    return spans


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
    if not function.built_in:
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
    return [function.evaluate(*(span[fact.direction == way] for fact, span in pairs)) for way in (-1, 1)]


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
        return function.evaluate(x)
    except OverflowError:
        return math.copysign(math.inf, piece.direction * x)
