"""Arithmetic on numbers that are exact or enclosed. The caller sets the precision.

Nothing is shared with the solver's own arithmetic, so it can judge the solver.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import mpmath
from mpmath import libmp

from ddlang.functions.facts import Function
from ddlang.model import digits
from ddlang.model.digits import TooLarge, Value
from ddlang.model.graph import Expression, Operator

#: An enclosure is tight if its width is 2 to this power of its value, or is below every float.
_TIGHT_BITS, _BELOW_FLOATS = -80, -1100
#: Functions compute with this many more bits, which covers their own errors.
GUARD_BITS = 24
_ZERO = Fraction(0)


class Span(NamedTuple):
    """A number between two of mpmath's raw floats."""

    lower: Any
    upper: Any


Enclosure = Fraction | Span


class Undecided(ArithmeticError):
    """More digits may tell."""


def of_value(value: Value) -> Enclosure:
    """An estimate counts as the very number that it is."""
    return value if isinstance(value, Fraction) else Span(value._mpf_, value._mpf_)


def middle(value: Enclosure) -> Value:
    """Exactly 0 where the enclosure holds 0."""
    if isinstance(value, Fraction):
        return value
    return _ZERO if holds_zero(value) else mpmath.mp.make_mpf(libmp.mpi_mid(value, mpmath.mp.prec))


def rounded(value: Enclosure, bits: int) -> Enclosure:
    return value if isinstance(value, Fraction) else Span(*[libmp.mpi_mid(value, bits)] * 2)


def to_float(value: Enclosure) -> float:
    if type(value) is not Span:
        return digits.to_float(value)
    return 0.0 if holds_zero(value) else float(libmp.to_float(value.lower, rnd=libmp.round_nearest))


def holds_zero(value: Span) -> bool:
    return bool(libmp.mpf_sign(value.lower) <= 0 <= libmp.mpf_sign(value.upper))


def subtract(left: Enclosure, right: Enclosure) -> Enclosure:
    return _sum([left, _negated(right)]) if right else left


def _span(value: Enclosure) -> Span:
    if isinstance(value, Span):
        return value
    (top, bottom), precision = value.as_integer_ratio(), mpmath.mp.prec
    shift = max(0, precision + bottom.bit_length() - top.bit_length())
    whole, rest = divmod(top << shift, bottom)
    lower = libmp.from_man_exp(whole, -shift, precision, "f")
    return Span(lower, libmp.from_man_exp(whole + bool(rest), -shift, precision, "c"))


def _ends(value: Enclosure) -> list[Value]:
    return [value] if isinstance(value, Fraction) else list(map(mpmath.mp.make_mpf, dict.fromkeys(value)))


def _bits_of(number: Any) -> float:
    """Its binary magnitude, for a raw float."""
    return float(min(max(number[2] + number[3], -1e300), 1e300)) if number[1] else -1e301


def width_bits(value: Span) -> float:
    return _bits_of(libmp.mpf_sub(value.upper, value.lower, 10, libmp.round_up))


def is_tight(value: Enclosure) -> bool:
    if isinstance(value, Fraction):
        return True
    return width_bits(value) <= max(_BELOW_FLOATS, _bits_of(value.lower) + _TIGHT_BITS)


def _is_narrow(value: Enclosure, is_periodic: bool) -> bool:
    """Whether a smooth function is straight across it, to the working precision."""
    if isinstance(value, Fraction):
        return True
    return bool(
        width_bits(value) <= (0 if is_periodic else max(0, _bits_of(value.lower))) - mpmath.mp.prec / 2
    )


def _negated(value: Enclosure) -> Enclosure:
    return Span(*map(libmp.mpf_neg, value[::-1])) if isinstance(value, Span) else -value


def _kept(value: Fraction) -> Enclosure:
    return value if digits.is_small(value) else _span(value)


def _sum(terms: Sequence[Enclosure]) -> Enclosure:
    # Most denominators are the same few, and adding integers is far quicker than adding fractions.
    tops: dict[int, int] = {}
    spans: list[Span] = []
    for term in terms:
        if isinstance(term, Span):
            spans.append(term)
        else:
            top, bottom = term.as_integer_ratio()
            tops[bottom] = tops.get(bottom, 0) + top
    above, below = 0, 1
    for bottom, top in tops.items():
        common = math.gcd(below, bottom)
        above, below = above * (bottom // common) + top * (below // common), below * (bottom // common)
        if (abs(above) | below).bit_length() > digits.EXACT_BITS:
            if not digits.is_small(total := Fraction(above, below)):
                spans.append(_span(total))
                total = _ZERO
            above, below = total.as_integer_ratio()
    total = Fraction(above, below) if above else _ZERO
    if not spans:
        return total
    spans += [_span(total)] if total else []
    # Largest first, so that terms which cancel do so before they can swallow the small ones.
    result, *others = sorted(spans, key=lambda span: -_bits_of(span.upper)) if len(spans) > 2 else spans
    for span in others:
        result = libmp.mpi_add(result, span, mpmath.mp.prec)
    return Span(*result)


def _product(left: Enclosure, right: Enclosure) -> Enclosure:
    if not left or not right:
        return _ZERO
    if isinstance(left, Span) or isinstance(right, Span):
        return Span(*libmp.mpi_mul(_span(left), _span(right), mpmath.mp.prec))
    (a, b), (c, d) = left.as_integer_ratio(), right.as_integer_ratio()
    top, bottom = a * c, b * d
    product = Fraction(top, bottom)
    return product if (abs(top) | bottom).bit_length() <= digits.EXACT_BITS else _kept(product)


def _quotient(top: Enclosure, bottom: Enclosure) -> Enclosure:
    if not bottom or bottom == (libmp.fzero, libmp.fzero):
        raise ZeroDivisionError("division by zero")
    if isinstance(bottom, Fraction):
        return _product(top, 1 / bottom)
    if holds_zero(bottom):
        raise Undecided
    return Span(*libmp.mpi_div(_span(top), bottom, mpmath.mp.prec)) if top else _ZERO


def _hull(compute: Callable[..., Value], points: Iterable[Sequence[Value]], stretch: int = 0) -> Enclosure:
    """Of the values at some points, which are good to the working precision less `stretch` bits."""
    found, faults = [], []
    with mpmath.extraprec(GUARD_BITS + stretch):
        for point in points:
            try:
                found.append(compute(*point))
            except (TooLarge, OverflowError):
                raise
            except (ArithmeticError, ValueError) as fault:
                faults.append(fault)
    if faults:
        raise Undecided if found else faults[0]
    if all(type(value) is Fraction and value == found[0] for value in found):
        return _kept(found[0])
    spans = [_span(value) if type(value) is Fraction else _around(value._mpf_) for value in found]
    lower, upper = spans[0]
    for low, high in spans[1:]:
        lower, upper = (
            low if libmp.mpf_lt(low, lower) else lower,
            high if libmp.mpf_gt(high, upper) else upper,
        )
    return Span(lower, upper)


def _around(number: Any) -> Span:
    precision = mpmath.mp.prec
    error = libmp.mpf_shift(libmp.mpf_abs(number), -precision)
    return Span(libmp.mpf_sub(number, error, precision, "f"), libmp.mpf_add(number, error, precision, "c"))


def _power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    """It is monotone in each argument on either side of 0, so its extremes are at corners or there."""
    bases, exponents = _ends(base), _ends(exponent)
    if isinstance(base, Span) and holds_zero(base):
        bases.append(_ZERO)
    if len(exponents) > 1 and bases[0] < 0:
        has_integer = mpmath.ceil(exponents[0]) <= exponents[1]
        raise Undecided if has_integer or bases[-1] >= 0 else ValueError(digits.NEGATIVE_BASE)
    # A large power magnifies the rounding of its base and of its logarithm.
    sizes = [_bits_of(_span(side).upper) for side in (base, exponent)] if base and exponent else [0.0, 0.0]
    stretch = int(min(max(0.0, sizes[1]), 5000)) + int(min(abs(sizes[0]), 1e30)).bit_length()
    return _hull(digits.power, itertools.product(bases, exponents), stretch)


def _call(function: Function, arguments: Sequence[Enclosure]) -> Enclosure:
    def compute(*point: Value) -> Value:
        return digits.call(function, point)

    if function.exact is None:
        if not all(map(is_tight, arguments)):
            raise Undecided
        return Fraction(compute(*map(middle, arguments)))
    if not all(_is_narrow(argument, function.period is not None) for argument in arguments):
        raise Undecided
    ends = [_ends(argument) for argument in arguments]
    lows, highs = [end[0] for end in ends], [end[-1] for end in ends]
    vague = [k for k, end in enumerate(ends) if len(end) > 1]
    points = [lows, highs] if vague else [lows]
    if len(vague) > 1:
        points += [[*lows[:k], highs[k], *lows[k + 1 :]] for k in vague]
        points += [[*highs[:k], lows[k], *highs[k + 1 :]] for k in vague]
    elif vague and len(arguments) == 1 and function.is_piece_end(x := float(middle(arguments[0]))):
        points += [[Fraction(x)]] if lows[0] < x < highs[0] else []
    if len(arguments) > 1 and any(lows[k] < 0 < highs[k] for k in vague):
        # A norm is least at 0, and a remainder has no value there.
        points += [[_ZERO if low < 0 < high else low for low, high in zip(lows, highs, strict=True)]]
    value = _hull(compute, points)
    if isinstance(value, Fraction):
        return value
    if function.period and function.has_holes and not _is_narrow(value, False):
        raise Undecided
    least, most = map(libmp.from_float, function.value_range)
    return Span(
        least if libmp.mpf_lt(value.lower, least) else value.lower,
        most if libmp.mpf_gt(value.upper, most) else value.upper,
    )


def apply(node: Expression, operands: list[Enclosure]) -> Enclosure:
    """It raises ValueError or ArithmeticError unless the operation is proven to be defined."""
    match node.operator:
        case Operator.PRODUCT:
            return _product(*operands)
        case Operator.SUM:
            return _sum(operands)
        case Operator.NEGATE:
            return _negated(operands[0])
        case Operator.QUOTIENT:
            return _quotient(*operands)
        case Operator.POWER:
            return _power(*operands)
        case Operator.CALL:
            return _call(node.payload, operands)
        case Operator.PI:
            return Span(*(libmp.mpf_pi(mpmath.mp.prec, way) for way in "fc"))
        case _:
            number: Fraction = node.payload
            return number
