"""Arithmetic on values that are exact Fractions while they can be, and mpmath floats after that.

An operation outside its domain raises ValueError or ArithmeticError. The caller sets the precision.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from numbers import Integral
from operator import truediv
from typing import Any, TypeAlias

import mpmath
from mpmath import libmp

from ddlang.functions import calls
from ddlang.functions.facts import Function
from ddlang.functions.hangs import calls_user
from ddlang.limits.deadline import stop_if_late

#: A Fraction or an mpmath.mpf.
Value: TypeAlias = Any

#: A Fraction with more bits than this is rounded. Any product of three floats fits.
EXACT_BITS = 4096
#: The cost of exp, sin or a power grows with the argument's binary exponent, so that has a limit.
_LARGEST_EXPONENT = 4096
NEGATIVE_BASE = "a negative number to a fractional power"


class TooLarge(ArithmeticError):
    """The value exists, but no machine could hold it."""


def to_value(number: Any) -> Value:
    if type(number) is Fraction or isinstance(number, mpmath.mpf):
        return number
    return Fraction(int(number) if isinstance(number, Integral) else float(number))


def to_mpf(value: Value) -> Any:
    if type(value) is not Fraction:
        return value
    rounded = libmp.from_rational(value.numerator, value.denominator, mpmath.mp.prec, libmp.round_nearest)
    return mpmath.mp.make_mpf(rounded)


def to_float(value: Value) -> float:
    """The nearest float, which is infinite beyond the floats' range."""
    try:
        return float(truediv(*value.as_integer_ratio()) if type(value) is Fraction else value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def is_integer(value: Value) -> bool:
    return bool(value.denominator == 1 if type(value) is Fraction else mpmath.isint(value))


def _bits(value: Fraction) -> int:
    top, bottom = value.as_integer_ratio()
    return (abs(top) | bottom).bit_length()


def is_small(value: Fraction) -> bool:
    return _bits(value) <= EXACT_BITS


def _kept_small(value: Fraction) -> Value:
    return value if is_small(value) else to_mpf(value)


def _is_huge(value: Value) -> bool:
    if type(value) is Fraction:
        return value.numerator.bit_length() - value.denominator.bit_length() > _LARGEST_EXPONENT
    return bool(value and mpmath.mag(value) > _LARGEST_EXPONENT)


def subtract(left: Value, right: Value) -> Value:
    if type(left) is Fraction and type(right) is Fraction:
        return left - right
    return to_mpf(left) - to_mpf(right)


def power(base: Value, exponent: Value) -> Value:
    """Any base for an integer exponent, else none below zero; and no zero base for a negative one."""
    if not exponent or base == 1:
        return Fraction(1)
    if not base:
        if exponent < 0:
            raise ZeroDivisionError("zero to a negative power")
        return Fraction(0)
    if base < 0 and not is_integer(exponent):
        raise ValueError(NEGATIVE_BASE)
    if _is_huge(exponent):
        raise TooLarge
    if type(base) is Fraction and type(exponent) is Fraction:
        root = _exact_root(base, exponent.denominator)
        if root is not None and (root == -1 or _bits(root) * abs(exponent.numerator) <= EXACT_BITS):
            return root**exponent.numerator
    size = abs(to_mpf(base))
    if abs(to_mpf(exponent)) < 2**32 and abs(mpmath.mag(size)) < 2**32:
        magnitude = size ** to_mpf(exponent)
    elif _is_huge(logarithm := to_mpf(exponent) * mpmath.log(size)):
        raise TooLarge
    else:
        magnitude = mpmath.exp(logarithm)
    return -magnitude if base < 0 and int(exponent) % 2 else magnitude


def _exact_root(base: Fraction, degree: int) -> Fraction | None:
    """The root if it is a small rational, so that floor(8^(1/3)) is 2."""
    if degree == 1:
        return base
    if degree > 64 or _bits(base) > 1000:
        return None
    root = Fraction(round(base.numerator ** (1 / degree)), round(base.denominator ** (1 / degree)))
    return root if root**degree == base else None


@calls_user("arguments")
def call(function: Function, arguments: Sequence[Value]) -> Value:
    if function.associative and len(arguments) > 2:
        return functools.reduce(lambda old, new: call(function, [old, new]), arguments)
    if function.exact is None:
        return _call_black_box(function, [to_float(argument) for argument in arguments])
    if any(map(_is_huge, arguments)):
        arguments = _within_reach(function, arguments)
    try:
        value = function.exact(*arguments)
    except OverflowError:
        raise
    except (ArithmeticError, ValueError):
        raise _outside_domain(function, arguments) from None
    if isinstance(value, mpmath.mpc) or (type(value) is not Fraction and not mpmath.isfinite(value)):
        raise _outside_domain(function, arguments)
    value = to_value(value)
    return _kept_small(value) if type(value) is Fraction else value


def _within_reach(function: Function, arguments: Sequence[Value]) -> Sequence[Value]:
    """Arguments that give the same value, where the function is tame far out.

    log, tanh and max are tame. exp, sin and mod are not, and raise TooLarge.
    """
    if function.period is not None or function.integer_valued:
        is_tame = function.period is None and all(map(math.isfinite, function.value_range))
    elif len(arguments) > 1:
        is_tame = function.associative
    else:
        side = 1 if arguments[0] > 0 else -1
        try:
            far, farther = (calls.unchecked(function, side * x) for x in (1e150, 1e300))
        except (ArithmeticError, ValueError):
            raise TooLarge from None
        is_tame = 0 < abs(farther) < math.inf
        if is_tame and far == farther:
            # It has levelled off, and its formula may hold an exp that could not be computed.
            return [mpmath.ldexp(side, _LARGEST_EXPONENT)]
    if not is_tame:
        raise TooLarge
    return arguments


def _outside_domain(function: Function, arguments: Sequence[Value]) -> ValueError:
    return ValueError(f"{_show_call(function, arguments)} is outside the domain")


def _show_call(function: Function, arguments: Sequence[Value]) -> str:
    return f"{function.name}({', '.join(repr(to_float(argument)) for argument in arguments)})"


def _call_black_box(function: Function, arguments: list[float]) -> Fraction:
    if not all(map(math.isfinite, arguments)):
        raise TooLarge
    if not function.is_defined_at(arguments):
        raise _outside_domain(function, arguments)
    stop_if_late()
    if not math.isfinite(value := calls.value_at(function, arguments)):
        raise TooLarge
    return Fraction(value)
