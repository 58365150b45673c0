"""Measure a phase from the middle of the data, so that it absorbs a large offset such as a calendar year.

If p occurs only in angles m*K*p + g, with one K and whole numbers m, then the model sees p only through
q = K*p + g0 modulo a turn. Each angle is then m*q + (g - m*g0), and the offset cancels in that difference.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ddlang.compiler.freedoms.restatement import Copy, Restatement, value_with
from ddlang.compiler.program import Program
from ddlang.limits.clock import Clock
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Floats
from ddlang.tuning import prices

#: The angles must move together by this many times as much as they move apart, and by more than a turn.
_LEAST_GAIN = 3.0
_MOST_ANGLES_TRIED = 12


class _Slope(NamedTuple):
    """A number times some expressions, each of which multiplies (1) or divides (-1)."""

    number: Fraction
    factors: tuple[tuple[int, int], ...] = ()

    def times(self, factor: Expression, power: int) -> _Slope:
        if factor.operator is Operator.NUMBER and factor.payload and not factor.doubt:
            return self._replace(number=self.number * factor.payload**power)
        return self._replace(factors=tuple(sorted([*self.factors, (factor.serial, power)])))


class _Phase(NamedTuple):
    variable: Expression
    #: The calls that have it, each with its m, and the one whose angle becomes the variable.
    multiples: dict[Expression, Fraction]
    middle: Expression


def _is_wave(part: Expression) -> bool:
    return (
        part.operator is Operator.CALL
        and part.payload.built_in
        and part.payload.name in ("sin", "cos", "tan")
    )


def _slope(part: Expression, slopes: dict[Expression, _Slope]) -> _Slope | None:
    """Of an operation on some operands with slopes, if it is affine in the one that has any."""
    inner, *others = (k for k, operand in enumerate(part.operands) if operand in slopes)
    slope = slopes[part.operands[inner]]
    if others:
        return None
    if part.operator is Operator.PRODUCT:
        return slope.times(part.operands[1 - inner], 1)
    if part.operator is Operator.QUOTIENT and inner == 0:
        return slope.times(part.operands[1], -1)
    return {Operator.SUM: slope, Operator.NEGATE: slope._replace(number=-slope.number)}.get(part.operator)


def _multiples(problem: Problem, parts: list[Expression], variable: Expression) -> dict[Expression, Fraction]:
    """Each call's slope in the variable, over the least. Empty unless the variable is a phase."""
    slopes, calls = {variable: _Slope(Fraction(1))}, dict[Expression, _Slope]()
    above: set[Expression] = set()
    for part in parts:
        if not above.isdisjoint(part.operands):
            above.add(part)
        if any(operand in slopes for operand in part.operands):
            if part in above:
                return {}
            if _is_wave(part):
                calls[part] = slopes[part.operands[0]]
                above.add(part)
            elif (slope := _slope(part, slopes)) is None:
                return {}
            else:
                slopes[part] = slope
    if len({slope.factors for slope in calls.values()}) != 1 or not slopes.keys().isdisjoint(
        problem.expressions()
    ):
        return {}
    least = min(abs(slope.number) for slope in calls.values())
    multiples = {call: slope.number / least for call, slope in calls.items()}
    return multiples if all(m.denominator == 1 for m in multiples.values()) else {}


def _angle(call: Expression, point: Floats, variable: Expression, value: float) -> float:
    return value_with(call.operands[0], point, variable.payload, value)


def _phase(problem: Problem, variable: Expression, points: list[Floats], clock: Clock) -> _Phase | None:
    """If it has an offset to absorb. Two sample points show how far each angle moves without it."""
    parts = reachable(problem.expressions())
    clock.charge(prices.FRACTION * len(parts))
    multiples = _multiples(problem, parts, variable)
    calls = [call for call, m in multiples.items() if abs(m) == 1]
    calls = calls[:: 1 + len(calls) // _MOST_ANGLES_TRIED]
    clock.charge(60 * prices.CHECKED_EXPRESSION * len(calls))
    angles = np.array([[_angle(call, x, variable, 0.0) * multiples[call] for x in points] for call in calls])
    if len(calls) < 2 or not np.isfinite(moves := np.ptp(angles, axis=1)).all():
        return None
    if moves.min() < max(_LEAST_GAIN * np.ptp(moves), 2 * math.pi):
        return None
    middle = calls[int(np.abs(moves - moves.mean()).argmin())]
    return _Phase(variable, {call: m * multiples[middle] for call, m in multiples.items()}, middle)


def _shifted(typed: Problem, phase: _Phase) -> Problem:
    copy, index = Copy(typed), phase.variable.payload
    graph = copy.graph
    rests = copy.of([call.operands[0] for call in phase.multiples], {phase.variable: copy.number(0)})
    shift = graph.sum([graph.variable(index), graph.negate(rests[phase.middle.operands[0]])])
    waves = {
        call: graph.copy(call, [graph.sum([graph.product(copy.number(m), shift), rests[call.operands[0]]])])
        for call, m in phase.multiples.items()
    }
    problem = copy.problem(copy.of(typed.expressions(), waves))
    problem.variables[index] = replace(
        problem.variables[index], lower=graph.negate(graph.pi()), upper=graph.pi(), start=None
    )
    return problem


def _back(phases: list[tuple[_Phase, float]], point: Floats) -> Iterator[Floats]:
    """Each phase takes its first value from the start of its range on."""
    point = point.copy()
    for (variable, _, middle), start in reversed(phases):
        first, second = (_angle(middle, point, variable, start + step) for step in (0.0, 1.0))
        turn = math.copysign(2 * math.pi, second - first)
        point[variable.payload] = start + np.divide((point[variable.payload] - first) % turn, second - first)
    yield point


def with_centred_phases(program: Program, clock: Clock) -> Iterator[Restatement]:
    problem, phases = program.problem, list[tuple[_Phase, float]]()
    if not any(function.period for function in program.functions):
        return
    random = np.random.default_rng(0)
    points = [program.full_point(program.random_point(program.box, random)) for _ in range(4)]
    for index, node in program.original.variables.items():
        if not node.integral and (phase := _phase(problem, problem.graph.variable(index), points, clock)):
            lower, upper = program.original.bounds[index].floats
            phases.append((phase, lower if lower > -math.inf else min(0.0, upper - 2 * math.pi)))
            problem = _shifted(problem, phase)
    if phases:
        names = ", ".join(problem.variables[phase.variable.payload].name for phase, _ in phases)
        yield Restatement(
            problem, functools.partial(_back, phases), f"measures {names} from the data's middle"
        )
