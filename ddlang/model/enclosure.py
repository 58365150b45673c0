"""The model's values at a point, each exact or enclosed. Precision rises until the enclosures are tight.

Nothing here recurses, and nothing is shared with the solver's own arithmetic, so it can judge the solver.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import mpmath
from mpmath import libmp

from ddlang.functions.facts import Function
from ddlang.model import digits
from ddlang.model.digits import TooLarge, Value
from ddlang.model.exact import Undefined, working_precision
from ddlang.model.graph import Expression, Operator

#: The second tells any float from zero, and the third its fourth power.
_DIGITS = (50, 400, 1600)
#: An enclosure is tight if its width is 2 to this power of its value, or is below every float.
_TIGHT_BITS, _BELOW_FLOATS = -80, -1100
#: Functions compute with this many more bits, which covers their own errors.
_GUARD_BITS = 24
_ZERO = Fraction(0)


class Span(NamedTuple):
    """A number between two of mpmath's raw floats."""

    lower: Any
    upper: Any


Enclosure = Fraction | Span
Values = dict[Expression, Enclosure]


class _Undecided(ArithmeticError):
    """More digits may tell."""


def middle(value: Enclosure) -> Value:
    """Exactly 0 where the enclosure holds 0."""
    if isinstance(value, Fraction):
        return value
    return _ZERO if holds_zero(value) else mpmath.mp.make_mpf(libmp.mpi_mid(value, mpmath.mp.prec))


def to_float(value: Enclosure) -> float:
    if isinstance(value, Fraction):
        return digits.to_float(value)
    return 0.0 if holds_zero(value) else float(libmp.to_float(value.lower, rnd=libmp.round_nearest))


def holds_zero(value: Span) -> bool:
    return bool(libmp.mpf_sign(value.lower) <= 0 <= libmp.mpf_sign(value.upper))


def subtract(left: Enclosure, right: Enclosure) -> Enclosure:
    return _sum([left, _negated(right)]) if right else left


def _span(value: Enclosure) -> Span:
    if isinstance(value, Span):
        return value
    top, bottom = value.as_integer_ratio()
    shift = max(0, mpmath.mp.prec + bottom.bit_length() - top.bit_length())
    whole, rest = divmod(top << shift, bottom)
    lower = libmp.from_man_exp(whole, -shift, mpmath.mp.prec, "f")
    return Span(lower, libmp.from_man_exp(whole + bool(rest), -shift, mpmath.mp.prec, "c"))


def _ends(value: Enclosure) -> list[Value]:
    return [value] if isinstance(value, Fraction) else [mpmath.mp.make_mpf(end) for end in value]


def _bits_of(number: Any) -> float:
    """Its binary magnitude, for a raw float."""
    return float(min(max(number[2] + number[3], -1e300), 1e300)) if number[1] else -1e301


def _width_bits(value: Span) -> float:
    return _bits_of(libmp.mpf_sub(value.upper, value.lower, 10, libmp.round_up))


def _is_tight(value: Enclosure) -> bool:
    if isinstance(value, Fraction):
        return True
    return _width_bits(value) <= max(_BELOW_FLOATS, _bits_of(value.lower) + _TIGHT_BITS)


def _is_narrow(value: Enclosure, is_periodic: bool) -> bool:
    """Whether a smooth function is straight across it, to the working precision."""
    if isinstance(value, Fraction):
        return True
    return bool(
        _width_bits(value) <= (0 if is_periodic else max(0, _bits_of(value.lower))) - mpmath.mp.prec / 2
    )


def _negated(value: Enclosure) -> Enclosure:
    return -value if isinstance(value, Fraction) else Span(*map(libmp.mpf_neg, value[::-1]))


def _kept(value: Fraction) -> Enclosure:
    return value if digits.is_small(value) else _span(value)


def _sum(terms: Sequence[Enclosure]) -> Enclosure:
    # Most denominators are the same few, and adding integers is far quicker than adding fractions.
    tops: dict[int, int] = {}
    spans: list[Enclosure] = []
    for term in terms:
        if isinstance(term, Span):
            spans.append(term)
        else:
            tops[term.denominator] = tops.get(term.denominator, 0) + term.numerator
    total: Enclosure = _ZERO
    parts: list[Enclosure] = [Fraction(top, bottom) for bottom, top in tops.items() if top]
    for part in parts + spans:
        if total is _ZERO:
            total = part if isinstance(part, Span) else _kept(part)
        elif isinstance(total, Fraction) and isinstance(part, Fraction):
            total = _kept(total + part)
        else:
            total = Span(*libmp.mpi_add(_span(total), _span(part), mpmath.mp.prec))
    return total


def _product(left: Enclosure, right: Enclosure) -> Enclosure:
    if not left or not right:
        return _ZERO
    if isinstance(left, Fraction) and isinstance(right, Fraction):
        return _kept(left * right)
    return Span(*libmp.mpi_mul(_span(left), _span(right), mpmath.mp.prec))


def _quotient(top: Enclosure, bottom: Enclosure) -> Enclosure:
    if not bottom:
        raise ZeroDivisionError("division by zero")
    if isinstance(bottom, Fraction):
        return _product(top, 1 / bottom)
    if holds_zero(bottom):
        raise _Undecided
    return Span(*libmp.mpi_div(_span(top), bottom, mpmath.mp.prec)) if top else _ZERO


def _hull(compute: Callable[..., Value], points: Iterable[Sequence[Value]], stretch: int = 0) -> Enclosure:
    """Of the values at some points, which are good to the working precision less `stretch` bits."""
    found, faults = [], []
    with mpmath.extraprec(_GUARD_BITS + stretch):
        for point in points:
            try:
                found.append(compute(*point))
            except (TooLarge, OverflowError):
                raise
            except (ArithmeticError, ValueError) as fault:
                faults.append(fault)
    if faults:
        raise _Undecided if found else faults[0]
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
    if isinstance(exponent, Span) and bases[0] < 0:
        has_integer = mpmath.ceil(exponents[0]) <= exponents[1]
        raise _Undecided if has_integer or bases[-1] >= 0 else ValueError(digits.NEGATIVE_BASE)
    # A large power magnifies the rounding of its base and of its logarithm.
    sizes = [_bits_of(_span(side).upper) for side in (base, exponent)] if base and exponent else [0.0, 0.0]
    stretch = int(min(max(0.0, sizes[1]), 5000)) + int(min(abs(sizes[0]), 1e30)).bit_length()
    return _hull(digits.power, itertools.product(bases, exponents), stretch)


def _call(function: Function, arguments: Sequence[Enclosure]) -> Enclosure:
    def compute(*point: Value) -> Value:
        return digits.call(function, point)

    if function.exact is None:
        if not all(map(_is_tight, arguments)):
            raise _Undecided
        return Fraction(compute(*map(middle, arguments)))
    if not all(_is_narrow(argument, function.period is not None) for argument in arguments):
        raise _Undecided
    ends = [_ends(argument) for argument in arguments]
    lows, highs = [end[0] for end in ends], [end[-1] for end in ends]
    vague = [k for k, end in enumerate(ends) if len(end) > 1]
    points = [lows, highs] if vague else [lows]
    if len(vague) > 1:
        points += [[*lows[:k], highs[k], *lows[k + 1 :]] for k in vague]
        points += [[*highs[:k], lows[k], *highs[k + 1 :]] for k in vague]
    elif vague and len(arguments) == 1 and function.is_piece_end(x := float(middle(arguments[0]))):
        points += [[Fraction(x)]] if lows[0] < x < highs[0] else []
    value = _hull(compute, points)
    if isinstance(value, Fraction):
        return value
    if function.period and function.has_holes and not _is_narrow(value, False):
        raise _Undecided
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


def _exact_logarithm(quotient: Expression, values: Values) -> Fraction | None:
    """log(8)/log(2) is 3, which no number of digits can show."""
    top, bottom = quotient.operands
    function = top.payload
    if top.operator is not Operator.CALL or function is not bottom.payload or not function.built_in:
        return None
    x, base = values[top.operands[0]], values[bottom.operands[0]]
    if function.name not in ("log", "log2", "log10") or not (
        isinstance(x, Fraction) and isinstance(base, Fraction)
    ):
        return None
    guess = Fraction(max(-2000.0, min(to_float(values[quotient]), 2000.0))).limit_denominator(12)
    is_near = abs(guess - to_float(values[quotient])) < 1e-9 and digits.is_small(x) and abs(guess) < 1100
    return guess if is_near and x**guess.denominator == base**guess.numerator else None


def _branch_taken(total: Expression, values: Values) -> Expression | None:
    """A choice b + z*(a - b) is exactly a where z is 1, though b's enclosure would not cancel."""
    match total.operands:
        case (b, Expression(operator=Operator.PRODUCT, operands=(z, change))) if values[z] == 1:
            match change.operator, change.operands:
                case Operator.SUM, (a, Expression(operator=Operator.NEGATE, operands=(same,))) if same is b:
                    return a
    return None


def _values(order: Sequence[Expression], point: Sequence[Fraction | Expression]) -> Values:
    values: Values = {}
    for node in order:
        if node.operator is Operator.VARIABLE:
            x = point[node.payload]
            values[node] = x if isinstance(x, Fraction) else values[x]
            continue
        if node.operator is Operator.SUM and (branch := _branch_taken(node, values)):
            values[node] = values[branch]
            continue
        try:
            values[node] = apply(node, [values[operand] for operand in node.operands])
            if node.operator is Operator.QUOTIENT:
                values[node] = _exact_logarithm(node, values) or values[node]
        except (TooLarge, OverflowError, MemoryError):
            raise Undefined(node, "a number is too large to evaluate") from None
        except _Undecided:
            raise Undefined(node, "") from None
        except (ArithmeticError, ValueError) as fault:
            raise Undefined(node, str(fault)) from None
    return values


def enclose(
    order: Sequence[Expression],
    point: Sequence[Fraction | Expression],
    pairs: Sequence[tuple[Expression, Expression | None]],
) -> tuple[Values, list[Enclosure]]:
    """Every expression's value, and the difference of each pair, which is tight.

    `order` has operands first. A coordinate may be a constant expression that comes early in it.
    """
    for count in _DIGITS:
        with working_precision(count):
            try:
                values = _values(order, point)
            except Undefined as fault:
                if fault.reason:
                    raise
                culprit = fault.expression
                continue
            differences = [values[a] if b is None else subtract(values[a], values[b]) for a, b in pairs]
            loose = [pair[0] for pair, value in zip(pairs, differences, strict=True) if not _is_tight(value)]
            if not loose:
                return values, differences
            culprit = loose[0]
    raise Undefined(culprit, f"{count} digits cannot tell on which side of a jump or pole it is")
