"""A weighted sum of one positive definite kernel at many centres, as a Gaussian process's mean is.

Fitted weights are huge and cancel, so a bound that adds up the terms' errors is useless. The sum's norm in
the kernel's Hilbert space is modest, and by Cauchy and Schwarz it bounds every derivative, everywhere. On a
box, the sum is therefore its Taylor polynomial, give or take the norm times a power of the box's radius.

Lengths are in the kernel's own unit, and q is a squared distance. Kernels call this by address, with the
sum's data.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ddlang.numerics import pairs
from ddlang.numerics.intervals import Interval, centre_and_radius
from ddlang.numerics.jit import Floats, Record, compiled_apart, routine
from ddlang.numerics.pairs import Pair
from ddlang.numerics.pointers import array_at, on_stack
from ddlang.numerics.quadratic_bounds import least_on_cube
from ddlang.numerics.rounding import EPSILON, INF, NAN, TINY
from ddlang.numerics.tape import ARGUMENT, FUNCTION, Arguments

#: exp(-q); (1 + q/shape)^-shape; and for r = sqrt(q), (1 + r)*exp(-r) and (1 + r + q/3)*exp(-r).
GAUSSIAN, RATIONAL, MATERN_3, MATERN_5 = range(4)
#: The data start with these. TOTAL is the sum of the weights' sizes. SHAPE and its inverse are pairs of
#: floats, and so is all that follows: each axis's factor in q, and then each term's weight and centre.
COUNT, AXES, KIND, NORM, TOTAL, IS_PRECISE, SHAPE = range(7)
INVERSE_SHAPE, FACTORS = SHAPE + 2, SHAPE + 4
#: The error of a value in pairs, as a share of TOTAL.
PRECISE_ERROR = 1e-20

_THIRD = 1 / 3, 1.850371707708594e-17
_FARTHEST = 1e200
#: Past the first radius of a box, the terms' own ranges may be the better bound. Past the second they are.
_WIDE, _TOO_WIDE = 0.8, 3.0
#: Where TOTAL is this many times the norm, the terms' own remainders are no use on a box that is not wide.
_CANCELLING = 100.0
#: A value is computed again in pairs if its error in floats is this share of the box's other errors.
_NOISY = 0.05
_LEAST_BLAME = 1e-6


def plain_error(axes: int) -> float:
    """Of a value in floats, as a share of TOTAL. q has axes + 6 roundings, and no q*kernel'(q) is above 1."""
    return (axes + 12) * EPSILON


_plain_error = routine(plain_error)


@routine
def _kernel(data: Floats, q: float) -> tuple[float, float, float, float]:
    """The value, and the first three derivatives by q."""
    kind, q = data[KIND], min(q, _FARTHEST)
    if kind == GAUSSIAN:
        value = math.exp(-q)
        return value, -value, value, -value
    if kind == RATIONAL:
        inverse = data[INVERSE_SHAPE]
        value, step = math.exp(-data[SHAPE] * math.log1p(q * inverse)), 1 / (1 + q * inverse)
        bend = value * (1 + inverse) * step * step
        return value, -value * step, bend, -bend * (1 + 2 * inverse) * step
    r = math.sqrt(q)
    decay, inverse = math.exp(-r), 1 / max(r, 1e-80)
    if kind == MATERN_3:
        return (1 + r) * decay, -0.5 * decay, 0.25 * decay * inverse, -0.125 * (1 + r) * decay * inverse**3
    return (1 + r + q / 3) * decay, -(1 + r) * decay / 6, decay / 12, -decay * inverse / 24


@routine
def _precise_kernel(data: Floats, q: Pair) -> Pair:
    kind, exponent, factor = data[KIND], q, (1.0, 0.0)
    if kind == RATIONAL:
        u = pairs.times(q, (data[INVERSE_SHAPE], data[INVERSE_SHAPE + 1]))
        exponent = pairs.times((data[SHAPE], data[SHAPE + 1]), pairs.log1p(u))
    elif kind != GAUSSIAN:
        exponent = pairs.root(q)
        factor = pairs.plus(
            pairs.plus(factor, exponent), pairs.times(q, _THIRD) if kind == MATERN_5 else (0.0, 0.0)
        )
    return pairs.times(factor, pairs.plus(pairs.expm1(pairs.negated(exponent)), (1.0, 0.0)))


@routine
def _row(data: Floats, term: int) -> int:
    axes = int(data[AXES])
    return FACTORS + 2 * axes + term * (2 + 2 * axes)


@routine
def _precise_value(data: Floats, point: Floats) -> float:
    total = 0.0, 0.0
    for term in range(int(data[COUNT])):
        row, q = _row(data, term), (0.0, 0.0)
        for j in range(len(point)):
            step = pairs.plus((point[j], 0.0), (-data[row + 2 + 2 * j], -data[row + 3 + 2 * j]))
            factor = data[FACTORS + 2 * j], data[FACTORS + 2 * j + 1]
            q = pairs.plus(q, pairs.times(factor, pairs.times(step, step)))
        if not q[0] < _FARTHEST:
            return NAN
        total = pairs.plus(total, pairs.times((data[row], data[row + 1]), _precise_kernel(data, q)))
    return total[0]


@routine
def _offset(data: Floats, row: int, j: int, x: float, roots: Floats) -> float:
    """From a term's centre along an axis, in the kernel's unit."""
    return float(roots[j] * (x - data[row + 2 + 2 * j] - data[row + 3 + 2 * j]))


@routine
def _plain_value(data: Floats, point: Floats, roots: Floats) -> float:
    total = 0.0, 0.0
    for term in range(int(data[COUNT])):
        row, q = _row(data, term), 0.0
        for j in range(len(point)):
            q += _offset(data, row, j, point[j], roots) ** 2
        total = pairs.plus(total, (data[row] * _kernel(data, q)[0] if q < _FARTHEST else NAN, 0.0))
    return total[0]


@routine
def _range_by_terms(data: Floats, arguments: Arguments, roots: Floats) -> Interval:
    """Each kernel falls with the distance."""
    lower = upper = 0.0
    for term in range(int(data[COUNT])):
        row, near, far = _row(data, term), 0.0, 0.0
        for j in range(len(roots)):
            low, high = (
                _offset(data, row, j, arguments[j].low, roots),
                _offset(data, row, j, arguments[j].high, roots),
            )
            near, far = near + max(low, -high, 0.0) ** 2, far + max(-low, high) ** 2
        weight, least, most = (
            data[row],
            _kernel(data, far)[0] if far < _FARTHEST else 0.0,
            _kernel(data, near)[0],
        )
        lower += weight * (least if weight > 0 else most)
        upper += weight * (most if weight > 0 else least)
    error = (_plain_error(len(roots)) + data[COUNT] * EPSILON) * data[TOTAL]
    return lower - error, upper + error


@routine
def _beyond(data: Floats, q: float, radius: float) -> tuple[float, float]:
    """Bounds on a kernel's third and fourth derivative along any line, at this squared distance or more.

    One is 0: the third for a term whose cubic is to be added up, and else the fourth.
    """
    if data[KIND] == MATERN_3:
        r = math.sqrt(q)
        third, fourth = max(2.0, r), 3 / r + r
        return (
            (0.0, fourth * math.exp(-r))
            if fourth * radius < 4 * third and r > 1e-30
            else (third * math.exp(-r), 0.0)
        )
    if data[KIND] == MATERN_5:
        return 0.0, _kernel(data, q)[0]
    # Cramer's inequality for Hermite functions. A rational kernel is a mixture of Gaussians.
    return 0.0, min(12 * (1 + data[INVERSE_SHAPE]), 19.6 * _kernel(data, 0.5 * q)[2])


@routine
def _add_term(
    taylor: Floats, steps: Floats, slope: float, bend: float, twist: float, has_cubic: bool
) -> None:
    """`taylor` has the gradient, the Hessian by rows, and the third derivatives for j >= k >= i."""
    axes = len(steps)
    place = axes * (axes + 1)
    for j in range(axes):
        taylor[j] += slope * steps[j]
        taylor[axes * (j + 1) + j] += slope
        for k in range(j + 1):
            product = steps[j] * steps[k]
            taylor[axes * (j + 1) + k] += bend * product
            if has_cubic:
                weight = twist * product + (bend if k == j else 0.0)
                for i in range(k + 1):
                    taylor[place + i] += weight * steps[i]
                taylor[place + k] += bend * steps[j] * (2 if k == j else 1)
                place += k + 1


@routine
def _expand(
    data: Floats, point: Floats, roots: Floats, radii: Floats, radius: float, steps: Floats, taylor: Floats
) -> tuple[float, float, float]:
    """The value; a bound on the third derivative of terms not in the cubic; one on the rest's fourth."""
    total, third, fourth = (0.0, 0.0), 0.0, 0.0
    is_smooth = data[KIND] == GAUSSIAN or data[KIND] == RATIONAL
    is_by_terms = not is_smooth or radius > _WIDE or data[TOTAL] < _CANCELLING * data[NORM]
    for k in range(len(taylor)):
        taylor[k] = 0.0
    for term in range(int(data[COUNT])):
        row, q, near = _row(data, term), 0.0, 0.0
        for j in range(len(point)):
            steps[j] = _offset(data, row, j, point[j], roots)
            q, near = q + steps[j] ** 2, near + max(abs(steps[j]) * (1 - 1e-12) - radii[j], 0.0) ** 2
        weight, (value, slope, bend, twist) = data[row], _kernel(data, q)
        own_third, own_fourth = _beyond(data, near, radius) if is_by_terms else (0.0, INF)
        total = pairs.plus(total, (weight * value if q < _FARTHEST else NAN, 0.0))
        third, fourth = third + abs(weight) * own_third, fourth + abs(weight) * own_fourth
        _add_term(taylor, steps, 2 * weight * slope, 4 * weight * bend, 8 * weight * twist, own_third == 0)
    if is_smooth:
        # The norm of a kernel's fourth derivative is the root of its eighth at 0.
        inverse = data[INVERSE_SHAPE]
        fourth = min(
            fourth, data[NORM] * math.sqrt(1680 * (1 + inverse) * (1 + 2 * inverse) * (1 + 3 * inverse))
        )
    return total[0], 1.001 * third + TINY * data[TOTAL], 1.001 * fourth + TINY * data[TOTAL]


@routine
def _size_of_cubic(taylor: Floats, radii: Floats) -> tuple[float, float]:
    """The third derivatives' Frobenius norm, and the most that their form can be on the box."""
    place, squares, most = len(radii) * (len(radii) + 1), 0.0, 0.0
    for j in range(len(radii)):
        for k in range(j + 1):
            for i in range(k + 1):
                copies = 1 if i == j else 3 if i == k or k == j else 6
                squares += copies * taylor[place] ** 2
                most += copies * abs(taylor[place]) * radii[j] * radii[k] * radii[i]
                place += 1
    return 1.001 * math.sqrt(squares + TINY), 1.001 * most


@routine
def _set_slopes(
    arguments: Arguments, taylor: Floats, point: Floats, roots: Floats, radii: Floats, rest: float
) -> Pair:
    """Each is off by its Hessian's row and by `rest`. It returns slopes.point, and the error of that."""
    axes, shift, error = len(point), 0.0, 0.0
    for j in range(axes):
        argument, spread = arguments[j], rest
        for k in range(axes):
            spread += abs(taylor[axes * (max(j, k) + 1) + min(j, k)]) * radii[k]
        argument.slope, argument.doubt = taylor[j] * roots[j], 1.001 * spread * roots[j]
        shift += argument.slope * point[j]
        error += (axes + 2) * EPSILON * abs(argument.slope * point[j])
    return shift, error


@routine
def _take(
    function: Record, value: float, shift: Pair, offsets: Interval, changes: Interval, rest: float
) -> None:
    """Within `rest`, f - value lies in `changes`, and less its linear part in `offsets`."""
    rest += 4 * EPSILON * (abs(value) + rest + changes[1] - changes[0] + offsets[1] - offsets[0] + TINY)
    if rest < INF:
        function.least = max(function.least, value + changes[0] - rest)
        function.greatest = min(function.greatest, value + changes[1] + rest)
    rest += shift[1] + 4 * EPSILON * abs(shift[0])
    if offsets[1] - offsets[0] + 2 * rest < function.plane_upper - function.plane_lower:
        function.plane_lower = value - shift[0] + offsets[0] - rest
        function.plane_upper = value - shift[0] + offsets[1] + rest


@routine
def _lay_taylor_plane(
    data: Floats, function: Record, arguments: Arguments, room: Floats, radius: float
) -> None:
    axes = len(arguments)
    point, roots, radii = room[:axes], room[axes : 2 * axes], room[2 * axes : 3 * axes]
    spare, taylor = room[3 * axes : (5 + axes) * axes], room[(5 + axes) * axes :]
    value, third, fourth = _expand(data, point, roots, radii, radius, spare[:axes], taylor)
    if value != value:
        return
    twist, cubic = _size_of_cubic(taylor, radii)
    rest = min(cubic, twist * radius**3) / 6 + third * radius**3 / 6 + fourth * radius**4 / 24
    if data[KIND] == MATERN_5:
        # The second derivatives of two kernels that are t apart differ by at most sqrt(16*t/3) in the norm.
        rest = min(rest, 0.616 * data[NORM] * radius**2.5)
    noise = _plain_error(axes) * data[TOTAL]
    if noise > _NOISY * rest and noise > 1e-12 * abs(value):
        value, noise = _precise_value(data, point), PRECISE_ERROR * data[TOTAL]
    # These bound the parts of one kernel's first three derivatives.
    parts = 1 + 6 * radius + 100 * math.sqrt(1 + data[INVERSE_SHAPE]) * radius**2
    slope_noise = (data[COUNT] + 8 * axes + 50) * EPSILON * data[TOTAL] * parts
    slope_rest = (twist + third) * radius**2 / 2 + fourth * radius**3 / 6 + slope_noise
    shift = _set_slopes(arguments, taylor, point, roots, radii, slope_rest)
    noise, reach = noise + slope_noise * radius, 0.0
    for j in range(axes):
        taylor[j] *= radii[j]
        reach += (1 + 1e-12) * abs(taylor[j])
        for k in range(j + 1):
            taylor[axes * (j + 1) + k] *= radii[j] * radii[k]
    offsets = least_on_cube(taylor, axes, 0.0, 1.0, spare), -least_on_cube(taylor, axes, 0.0, -1.0, spare)
    changes = least_on_cube(taylor, axes, 1.0, 1.0, spare), -least_on_cube(taylor, axes, -1.0, -1.0, spare)
    _take(function, value, shift, offsets, changes, rest + noise)
    if data[KIND] == MATERN_3:
        # The same for the first derivatives, with 2*sqrt(t).
        _take(function, value, shift, (0.0, 0.0), (-reach, reach), 1.334 * data[NORM] * radius**1.5 + noise)


@routine
def _lay_plane(data: Floats, function: Record, arguments: Arguments) -> None:
    """It also leaves the range on this box in the function's `least` and `greatest`."""
    axes, square = len(arguments), 0.0
    size = axes * (6 + 2 * axes) + axes * (axes + 1) * (axes + 2) // 6
    room = array_at(on_stack(size), size)
    point, roots, radii = room[:axes], room[axes : 2 * axes], room[2 * axes : 3 * axes]
    for j in range(axes):
        argument, roots[j] = arguments[j], math.sqrt(data[FACTORS + 2 * j])
        point[j], radii[j] = centre_and_radius(argument.low, argument.high)
        radii[j] *= roots[j] * (1 + 1e-12)
        square += radii[j] ** 2 if argument.high - argument.low < INF else INF
        argument.slope, argument.doubt = 0.0, INF
    radius = math.sqrt(square + TINY) * (1 + 1e-12)
    lower, upper = _range_by_terms(data, arguments, roots) if radius > _WIDE else (-INF, INF)
    function.least, function.greatest = max(lower, -data[NORM]), min(upper, data[NORM])
    function.plane_lower, function.plane_upper = -INF, INF
    if radius < _TOO_WIDE:
        _lay_taylor_plane(data, function, arguments, room, radius)


@routine
def _length(pointer: Any) -> int:
    return _row(array_at(pointer, FACTORS), int(array_at(pointer, 1)[COUNT]))


def plane_of_sum(data_pointer: Any, function_pointer: Any, argument_pointer: Any) -> None:
    """As `taylor.taylor_plane`."""
    data, function = array_at(data_pointer, _length(data_pointer)), array_at(function_pointer, 1)[0]
    arguments, is_new, total = array_at(argument_pointer, function.arity), False, TINY
    for j in range(function.arity):
        argument = arguments[j]
        argument.blame = data[FACTORS + 2 * j] * min(argument.high - argument.low, 1e50) ** 2
        total += argument.blame
        if function.wants_plane:
            is_new |= argument.low != argument.seen_low or argument.high != argument.seen_high
            argument.seen_low, argument.seen_high = argument.low, argument.high
    for j in range(function.arity):
        arguments[j].blame = _LEAST_BLAME + arguments[j].blame / total
    if is_new:
        _lay_plane(data, function, arguments)


def value_of_sum(data_pointer: Any, point_pointer: Any, result_pointer: Any) -> None:
    data = array_at(data_pointer, _length(data_pointer))
    axes, result = int(data[AXES]), array_at(result_pointer, 1)
    point, room = array_at(point_pointer, axes), array_at(on_stack(axes), axes)
    for j in range(axes):
        room[j] = math.sqrt(data[FACTORS + 2 * j])
    if data[IS_PRECISE]:
        result[0] = _precise_value(data, point)
    else:
        result[0] = _plain_value(data, point, room)


@functools.cache
def compiled() -> tuple[Any, Any]:
    """The code for a value, and for a plane."""
    number = np.dtype(float)
    return compiled_apart(value_of_sum, number, number, number), compiled_apart(
        plane_of_sum, number, FUNCTION, ARGUMENT
    )
