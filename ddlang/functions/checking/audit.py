"""The thorough check of a declaration, behind `ddlang functions --check` and the standard library's test.

It runs the spot checks on more points. Given `exact`, it also compares the Python code, the compiled
code, the limits and the formulas with mpmath, out to the ends of the floats.
"""

from __future__ import annotations

import functools
import math
import random
import sys
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import mpmath

from ddlang.errors import ModelError
from ddlang.functions import calls, native
from ddlang.functions.calls import Role
from ddlang.functions.checking.formulas import formula_value
from ddlang.functions.checking.probes import UNDERFLOW, slope_error
from ddlang.functions.checking.spot_checks import spot_check
from ddlang.functions.facts import Curvature, Function, Piece
from ddlang.functions.samples import Point, domain_points, piece_points

_BITS = 256
#: Enough to see a slope of 1e-308 beside a value of 1e308.
_MOST_BITS = 2400
_STEP = Fraction(1, 2**80)


def audit(function: Function, count: int = 100) -> None:
    """Raise a ModelError for the first fact that turns out false."""
    has_exact = function.exact is not None
    spot_check(function, count if has_exact else 20 * count, extreme=has_exact)
    if not has_exact:
        _compare_with_compiled(function, domain_points(function, 20 * count))
        return
    with mpmath.workprec(_BITS):
        for point in domain_points(function, count, extreme=True):
            if (truth := _exact(function, point)) is not None:
                _check_value(function, point, truth)
                _check_derivative(function, point, truth)
        for point in _formula_points(function, count):
            _check_formulas(function, point)
        for piece in function.pieces:
            _check_limits(function, piece)
        for piece, places in piece_points(function, count, extreme=True) if function.derivative else ():
            _check_slopes(function, piece, places)


def _show(value: Any) -> str:
    return "undefined" if value is None else str(mpmath.nstr(value, 20))


def _exact(function: Function, point: Any) -> Any:
    """The true value, or None where it is undefined."""
    assert function.exact is not None
    try:
        given = [*map(Fraction, point)]
        value = functools.reduce(function.exact, given) if function.associative else function.exact(*given)
    except (ArithmeticError, ValueError):
        return None
    except Exception as fault:
        raise function.refusal(f"exact= of {function.show_call(point)} raised {fault!r}") from fault
    if isinstance(value, mpmath.mpc):
        raise function.refusal(f"exact= of {function.show_call(point)} is complex: {value}")
    return mpmath.mpmathify(value)


def _compare_with_compiled(function: Function, points: list[Point]) -> None:
    for point in points if native.runs_natively(function) else ():
        for source, (value,) in list(_computed(function, Role.VALUE, point))[:1]:
            (compiled,) = native.call_address(function, Role.VALUE, point)
            if abs(value - compiled) > function.error_of(value):
                message = f"{function.show_call(point)} is {value!r} {source} and {compiled!r} when compiled"
                raise function.refusal(message, "Pass native=False to @function.")


def _computed(function: Function, role: Role, point: Point) -> Iterator[tuple[str, list[float]]]:
    """What Python computes, unless it overflows, and then what a kernel gets."""
    try:
        results = calls.call(function, role, point)
    except ModelError as error:
        if not calls.is_overflow(error) and function.formula is None:
            raise
        results = [math.nan]
    if not (is_unknown := any(map(math.isnan, results))):
        yield "in Python", results
    if function.built_in or not is_unknown:
        results = native.call_address(function, role, point)
        native.raise_failures([function])
        yield "when compiled", results


def _is_within(value: float, least: Any, greatest: Any, absolute: float, relative: float) -> bool:
    """Whether a computed value fits some true one in this range. An infinite one stands for an overflow."""
    if math.isinf(value):
        return bool(greatest > sys.float_info.max / 2 if value > 0 else least < -sys.float_info.max / 2)
    error = mpmath.mpf(absolute + relative * abs(value) + UNDERFLOW)
    return bool(least - error <= value <= greatest + error)


def _check_value(function: Function, point: Point, truth: Any) -> None:
    call = function.show_call(point)
    for source, (value,) in _computed(function, Role.VALUE, point):
        if not _is_within(value, truth, truth, function.absolute_error, function.relative_error):
            raise function.refusal(
                f"{call} is {value!r} {source} and exactly {_show(truth)}: beyond the stated error"
            )
    least, greatest = function.value_range
    if not least <= truth <= greatest or (function.integer_valued and not mpmath.isint(truth)):
        raise function.refusal(f"{call} is exactly {_show(truth)}, which is not among its declared values")


def _chords(function: Function, point: Point, axis: int, shrink: Fraction = _STEP) -> list[Any]:
    """The slopes of tiny chords to either side, which bracket the derivative."""
    x = point[axis]
    step = shrink * Fraction(min(1.0, function.room_around(x) if function.pieces else abs(x) or 1.0))
    truth = _exact(function, point)
    moved = (
        (s, _exact(function, (*point[:axis], Fraction(x) + s, *point[axis + 1 :]))) for s in (-step, step)
    )
    return [(value - truth) / mpmath.mpmathify(change) for change, value in moved if value is not None]


def _fits_slope(function: Function, point: Point, axis: int, slope: float) -> bool:
    errors = function.derivative_absolute_error, function.derivative_relative_error + 2.0**-60
    for bits in (_BITS, _MOST_BITS):
        with mpmath.workprec(bits):
            chords = _chords(function, point, axis)
            if not chords or _is_within(slope, min(chords), max(chords), *errors):
                return True
    # A vertical tangent: the chords get steeper as they get shorter.
    shorter = _chords(function, point, axis, _STEP**2)
    return math.isinf(slope) and math.copysign(1, slope) * (shorter[0] - chords[0]) > 1


def _check_derivative(function: Function, point: Point, truth: Any) -> None:
    if function.derivative is None or abs(truth) > sys.float_info.max:
        return
    gradients = {tuple(results): source for source, results in _computed(function, Role.DERIVATIVE, point)}
    for gradient, source in gradients.items():
        for axis, slope in enumerate(gradient):
            if not _fits_slope(function, point, axis, slope):
                raise function.refusal(
                    f"the derivative of {function.show_call(point)} in {function.arguments[axis].name} is "
                    f"{slope!r} {source} and exactly {_show(_chords(function, point, axis)[0])}",
                )


def _check_slopes(function: Function, piece: Piece, places: list[float]) -> None:
    """Next to a misplaced turn or bend the values hardly differ, but the slopes give it away."""
    previous = None
    for x in places:
        (slope,) = calls.gradient_at(function, (x,))
        if x in (piece.lower, piece.upper) or not math.isfinite(slope):
            continue
        error = slope_error(function, slope)
        is_wrong = piece.direction * slope < -error or abs(slope) > function.arguments[0].lipschitz + error
        if previous is not None and piece.curvature:
            rise = slope - previous[0]
            rise = -abs(rise) if piece.curvature == Curvature.LINEAR else piece.curvature * rise
            is_wrong = is_wrong or rise < -error - previous[1]
        if is_wrong:
            raise function.refusal(
                f"the derivative of {function.show_call((x,))} is {slope!r}, against the direction, "
                f"curvature or Lipschitz constant declared from {piece.lower!r} to {piece.upper!r}",
            )
        previous = slope, error


def _check_limits(function: Function, piece: Piece) -> None:
    # The end of a period is only within a rounding of the true one.
    exponents = (1000, 2000) if function.period is None else (20, 40)
    for end, limit, inward in ((piece.lower, piece.lower_limit, 1), (piece.upper, piece.upper_limit, -1)):
        if limit is None or math.isnan(limit):
            continue
        near, nearer = (
            _exact(function, (-inward * 2**k if math.isinf(end) else Fraction(end) + Fraction(inward, 2**k),))
            for k in exponents
        )
        if near is None or nearer is None:
            fits = False
        elif math.isinf(limit):
            fits = math.copysign(1, limit) * (nearer - near) > 1e-3
        else:
            fits = abs(nearer - limit) <= abs(nearer - near) + (limit != int(limit)) * math.ulp(limit)
        if not fits:
            raise function.refusal(
                f"{function.name} is declared with the limit {limit!r} at {end!r}, "
                f"but its values go from {_show(near)} to {_show(nearer)} on the way there",
            )


def _formula_points(function: Function, count: int) -> list[Point]:
    """Points in the domain, on its edges and outside it."""
    if function.formula is None and function.derivative_formula is None:
        return []
    generator, plain = random.Random(0), [0.0, 1.0, -1.0, 0.5, -0.5, 2.0, -2.0, 3.0, -3.0, 6.0, 7.25, -7.25]
    size = len(function.arguments)
    sizes = [size + k % 3 * function.variadic for k in range(3 * count)]
    outside = {tuple(generator.choices(plain, k=size)) for size in sizes}
    inside = [point for point in domain_points(function, count // 2) if max(map(abs, point)) < 30]
    return inside + sorted(outside)


def _against_formula(function: Function, what: str, truth: Any, value: Any) -> ModelError:
    return function.refusal(f"{what} is exactly {_show(truth)}, but by its formula {_show(value)}")


def _check_formulas(function: Function, point: Point) -> None:
    call, truth = function.show_call(point), _exact(function, point)
    if function.formula is not None:
        value = formula_value(function, point)
        is_defined = truth is not None
        if (value is not None) != is_defined or (is_defined and not mpmath.almosteq(value, truth, 1e-40)):
            raise _against_formula(function, call, truth, value)
    if truth is not None and function.variadic and not function.associative:
        value = calls.value_at(function, point) if abs(truth) < 1e300 else math.inf
        if value < math.inf and abs(value - truth) > function.error_of(value):
            raise function.refusal(f"{call} is {value!r} in Python and exactly {_show(truth)}")
    if function.derivative_formula is not None and truth is not None:
        slope = formula_value(function, point, "derivative_formula")
        chords = _chords(function, point, 0)
        if slope is None:
            fits = function.is_piece_end(point[0])
        else:
            fits = min(chords) - 1e-20 * (1 + abs(slope)) <= slope <= max(chords) + 1e-20 * (1 + abs(slope))
        if not fits:
            raise _against_formula(function, f"the derivative of {call}", chords[0], slope)
