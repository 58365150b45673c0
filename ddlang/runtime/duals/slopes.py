"""One operation's value and its first two derivatives, in floats. What does not exist is NaN."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

from ddlang.errors import ModelError
from ddlang.functions import calls
from ddlang.functions.facts import Function
from ddlang.limits.deadline import stop_if_late
from ddlang.model.graph import Expression, Operator
from ddlang.model.sensitivity import operand_slopes

NAN = math.nan
#: Stands for an infinite slope, as that of sqrt at 0. It can still show that a variable stays at its bound.
_STEEP = 1e30
#: The step of a difference quotient, as a share of its argument's size, and how well two must agree.
_STEP, _AGREEMENT = 1e-5, 1e-5
_MOST_CROSSED_ARGUMENTS = 30
#: Near the domain's edge, an argument's size is at most this many times its distance from there.
_SIZE_FOR_ROOM = 10
#: Quotients may also differ by this many times as much of the bend over a step, and by so many roundings.
_BEND_ALLOWANCE, _ROUNDINGS = 100, 16


class Jet(NamedTuple):
    value: float
    slopes: Sequence[float]
    #: (j, k, the second derivative by operands j and k), once for each pair.
    bends: Sequence[tuple[int, int, float]] = ()


def pieces_of(node: Expression) -> tuple[int, list[tuple[int, float]]] | None:
    """For the greatest (1) or the least (-1) of straight pieces: that, and each one's operand and factor."""
    if node.operator is not Operator.CALL or not node.payload.built_in:
        return None
    name = node.payload.name
    if name in ("abs", "relu"):
        return 1, [(0, 1.0), (0, -1.0 if name == "abs" else 0.0)]
    if name in ("max", "min"):
        return 1 if name == "max" else -1, [(k, 1.0) for k in range(len(node.operands))]
    return None


def jet_of(node: Expression, x: list[float], sizes: list[float | None]) -> Jet:
    """`sizes` has the size of what each operand is made of, or None for one that is constant."""
    bends: list[tuple[int, int, float]]
    try:
        match node.operator:
            case Operator.SUM | Operator.NEGATE:
                value, bends = math.fsum(x) if node.operator is Operator.SUM else -x[0], []
            case Operator.PRODUCT:
                value, bends = x[0] * x[1], [] if None in sizes else [(0, 1, 1.0)]
            case Operator.QUOTIENT:
                value, square = x[0] / x[1], x[1] * x[1]
                bends = [] if sizes[1] is None else [(0, 1, -1 / square), (1, 1, 2 * value / square)]
            case Operator.POWER:
                return _power(x[0], x[1], sizes[1] is not None)
            case _:
                return _call(node, x, sizes)
        return Jet(value, operand_slopes(node, x, value), bends)
    except (ArithmeticError, ValueError, ModelError):
        return Jet(NAN, [NAN] * len(x))


def _power(base: float, exponent: float, has_moving_exponent: bool) -> Jet:
    def term(factor: float, power: float) -> float:
        return 0.0 if not factor else factor * math.pow(base, power) if base or power >= 0 else _STEEP

    value, slope = math.pow(base, exponent), term(exponent, exponent - 1)
    bend = term(exponent * (exponent - 1), exponent - 2)
    bends = [(0, 0, NAN if bend == _STEEP else bend)] if exponent not in (0, 1) else []
    if not has_moving_exponent:
        return Jet(value, (slope, 0.0), bends)
    logarithm = math.log(base)
    bends += [(0, 1, value / base * (1 + exponent * logarithm)), (1, 1, value * logarithm**2)]
    return Jet(value, (slope, value * logarithm), bends)


def _call(node: Expression, x: list[float], sizes: list[float | None]) -> Jet:
    function = node.payload
    if shape := pieces_of(node):
        way, pieces = shape
        k, factor = max(pieces, key=lambda piece: way * piece[1] * x[piece[0]])
        return Jet(factor * x[k], [factor * (j == k) for j in range(len(x))])
    value, slopes, bends, steps = _value(function, x, {}), [0.0] * len(x), [], {}
    has_derivative = function.derivative is not None and len(x) == len(function.arguments)
    declared = calls.call(function, calls.Role.DERIVATIVE, x) if has_derivative else None
    for k, size in enumerate(sizes):
        if size is not None:
            steps[k] = step = _step(function, x, k, size)
            slopes[k], bend = _along(function, x, k, step, value, declared[k] if declared else None)
            bends.append((k, k, bend))
    for j, k in itertools.combinations(steps, 2):
        bend = NAN
        if len(steps) <= _MOST_CROSSED_ARGUMENTS:
            corners = itertools.product((-1, 1), repeat=2)
            twist = sum(a * b * _value(function, x, {j: a * steps[j], k: b * steps[k]}) for a, b in corners)
            bend = twist / (4 * steps[j] * steps[k])
        bends.append((j, k, bend))
    return Jet(value, slopes, () if function.integer_valued else bends)


def _value(function: Function, x: list[float], moves: dict[int, float]) -> float:
    stop_if_late()
    return calls.call(function, calls.Role.VALUE, [one + moves.get(k, 0.0) for k, one in enumerate(x)])[0]


def _step(function: Function, x: list[float], k: int, size: float) -> float:
    """Long enough to reach a kink that the argument is as good as on, but short beside the domain's edge."""
    argument = function.argument(k)
    room = min(x[k] - argument.lower, argument.upper - x[k])
    return _STEP * min(max(abs(x[k]), size) or 1.0, _SIZE_FOR_ROOM * room or 1.0)


def _along(
    function: Function, x: list[float], k: int, step: float, value: float, declared: float | None
) -> tuple[float, float]:
    """The slope and the bend in one argument. Five values show whether the function is smooth there."""
    far_left, left, right, far_right = (_value(function, x, {k: n * step}) for n in (-2, -1, 1, 2))
    near, far = (right - left) / (2 * step), (far_right - far_left) / (4 * step)
    bend = (left - 2 * value + right) / step**2
    is_known_smooth = function.built_in and function.derivative_formula is not None
    if declared is not None and (is_known_smooth or math.isnan(near)):
        return math.copysign(_STEEP, declared) if math.isinf(declared) else declared, bend
    if far_left == left == value == right == far_right:
        return 0.0, 0.0
    jump = (far_left + far_right - 4 * (left + right) + 6 * value) / (2 * step)
    allowed = _AGREEMENT * abs(near) + _BEND_ALLOWANCE * _AGREEMENT * abs(bend) * step
    allowed += _ROUNDINGS * sys.float_info.epsilon * abs(value) / step if declared is not None else 0.0
    if not abs(jump) + abs(near - far) <= allowed:
        return NAN, NAN
    return (4 * near - far) / 3 if declared is None else declared, bend
