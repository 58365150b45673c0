"""Prove that an objective is unbounded. The best points suggest curves, and each is checked in full."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ddlang.compiler.analysis.asymptotics import Along, as_growth, toward_end
from ddlang.compiler.calculus.growth import Growth, between
from ddlang.compiler.ir.scalars import float_above, float_below, middle_of
from ddlang.compiler.ir.sums import variables_under
from ddlang.compiler.presolve.elimination import all_definitions
from ddlang.model import digits
from ddlang.model.check import check_point
from ddlang.model.exact import evaluate, working_precision
from ddlang.model.graph import Expression, Operator
from ddlang.numerics.jit import Floats
from ddlang.numerics.tape import VARIABLE
from ddlang.search.core.engine import Context
from ddlang.search.verdicts.curves import Curve

INF = math.inf
#: A first point smaller than this is no sign that the model is unbounded.
_FAR_OUT = 1e5
#: One attempt evaluates about this many expressions, over all its curves.
_MOST_WORK = 100_000
_MOST_LEADERS = 3
#: A pole is sought within this share of a variable's size, and then closed in on.
_REACH, _HALVINGS = 1e-2, 20
#: A ray that starts beyond this would overflow.
_TOO_FAR = 1e100


class _Suggestion(NamedTuple):
    words: str
    anchor: Floats
    moves: Mapping[int, Along]
    pins: Mapping[Expression, Growth] | None = None


class Unboundedness:
    """A proof goes into the context's `endless`."""

    def __init__(self, context: Context) -> None:
        self._context, self._program, self._problem = context, context.program, context.program.problem
        self._incumbent, self._clock = context.incumbent, context.clock
        self._tried, self._next_count, self._next_size, self._next_work = INF, 4, 0.0, 0.1

    def is_proven(self, is_last_chance: bool = False) -> bool:
        """For a search with no finite bound. It tries ever more rarely, as the best points move out."""
        incumbent = self._incumbent
        if self._context.endless or incumbent.point is None or incumbent.objective == self._tried:
            return bool(self._context.endless)
        size = max(abs(incumbent.objective), float(np.abs(incumbent.point).max(initial=0.0)))
        if not self._next_size:
            self._next_size = 1e3 * size
            if size < _FAR_OUT:
                # The search may only have needed a cutoff.
                self._next_work = max(self._next_work, 4 * self._clock.work)
        has_moved = incumbent.count >= self._next_count or size > self._next_size
        if is_last_chance or has_moved or self._clock.work > self._next_work:
            self._tried, self._next_count = incumbent.objective, 3 * incumbent.count
            self._next_size, self._next_work = 1e3 * size, max(self._next_work, 3 * self._clock.work)
            with self._clock.part("proofs of unboundedness"), working_precision():
                self._context.endless = self._first_proof()
        return bool(self._context.endless)

    def _first_proof(self) -> str:
        problem, trail = self._problem, self._incumbent.trail
        self._definitions = all_definitions(self._program.original)
        suggestions = itertools.chain(self._toward_poles(trail[-1]), self._outward(trail))
        for words, anchor, moves, pins in itertools.islice(suggestions, 3 + _MOST_WORK // len(problem.graph)):
            if self._clock.is_up:
                break
            try:
                curve = Curve(problem, self._definitions, anchor.tolist(), moves, pins)
                if curve.is_endless(
                    check_point(problem, anchor.tolist()), next(iter(moves)) if pins else None
                ):
                    way = "rises" if problem.maximize else "falls"
                    return (
                        f"{problem.objective_name} {way} without limit as {words}, and every row still holds"
                    )
            except ArithmeticError:
                continue
        return ""

    def _outward(self, trail: list[Floats]) -> Iterator[_Suggestion]:
        variables, far = self._problem.variables, trail[-1]
        for near in (trail[0], trail[-2]) if len(trail) > 2 else (trail[0] if len(trail) > 1 else 0 * far,):
            step = {
                k: x
                for k, x in enumerate((far - near).tolist())
                if x and math.isfinite(x) and (variables[k].upper if x > 0 else variables[k].lower) is None
            }
            defined = {definition.variable.payload for definition in self._definitions}
            leaders = sorted(step, key=lambda k: (k in defined, -abs(step[k])))[:_MOST_LEADERS]
            for leader, anchor in itertools.product(leaders, (near, far) if len(trail) > 1 else (far,)):
                words = f"{variables[leader].name} {'rises' if step[leader] > 0 else 'falls'}"
                shares = {k: Fraction(x) / Fraction(abs(step[leader])) for k, x in step.items()}
                rounded = {k: share.limit_denominator(1000) for k, share in shares.items()}
                for ray in ({leader: shares[leader]}, self._onto_faces(rounded), self._onto_faces(shares)):
                    whole = math.lcm(*(d.denominator for k, d in ray.items() if variables[k].integer))
                    # Where a ray starts decides which value a periodic function keeps along it.
                    for origin in (0.0,) if abs(anchor[leader]) < _TOO_FAR else (0.0, 1.0, -1.0):
                        start = np.where(np.abs(anchor) < _TOO_FAR, anchor, origin)
                        moves = {k: Growth.of(Fraction(start[k]), whole * d) for k, d in ray.items() if d}
                        yield _Suggestion(words, anchor, moves)
                for boost in (1, 2) if abs(far[leader]) > 1e3 else ():
                    yield _Suggestion(words, anchor, self._by_powers(anchor, far, step, leader, boost))

    def _onto_faces(self, ray: dict[int, Fraction]) -> dict[int, Fraction]:
        """Make a ray exactly parallel to each linear row that it nearly is, by Gaussian elimination."""
        pivots: dict[int, dict[int, Fraction]] = {}
        for row in self._program.original.rows:
            terms = row.body.terms.items()
            slopes = {
                n.payload: middle_of(c) for n, c in terms if n.operation == VARIABLE and ray.get(n.payload)
            }
            parts = [c * ray[k] for k, c in slopes.items()]
            if 1000 * abs(sum(parts, Fraction(0))) > sum(max(part, -part) for part in parts):
                continue
            for pivot, others in pivots.items():
                weight = slopes.pop(pivot, 0)
                slopes |= {k: slopes.get(k, 0) + weight * c for k, c in others.items() if weight}
            if any(slopes.values()):
                pivot = max(slopes, key=lambda k: abs(slopes[k] * ray[k]))
                pivots[pivot] = {k: -c / slopes[pivot] for k, c in slopes.items() if c and k != pivot}
        ray = dict(ray)
        for pivot, others in reversed(pivots.items()):
            ray[pivot] = sum((c * ray[k] for k, c in others.items()), Fraction(0))
        return ray

    def _by_powers(
        self, anchor: Floats, far: Floats, step: dict[int, float], leader: int, boost: int
    ) -> dict[int, Along]:
        """What is far out, or near 0, goes there as a power of the leader. `boost` overdoes it."""
        moves: dict[int, Along] = {}
        for k, x in enumerate(far.tolist()):
            power = round(2 * math.log(abs(x)) / math.log(abs(far[leader]))) if x else 0
            power, sign = power * (1 if k == leader else boost), 1 if x > 0 else -1
            if power > 0 and k in step:
                moves[k] = Growth.of(Fraction(anchor[k]), sign, power)
            elif power < 0 and not self._problem.variables[k].integer:
                moves[k] = Growth.of(Fraction(0), sign, power)
        return moves

    def _toward_poles(self, point: Floats) -> Iterator[_Suggestion]:
        program, count = self._program, self._program.count
        x = point[program.free]
        reach = np.where(program.integral[:count], 0.0, _REACH * (np.abs(x) + 1e-3 * program.units[:count]))
        if (box := program.bounder.box_over(np.stack([x - reach, x + reach], axis=1))) is None:
            return
        singular = count + np.flatnonzero(~program.bounder.was_defined[count:])
        numbers = {program.index[n] for k in singular.tolist() for n in variables_under(program.nodes[k])}
        for number in sorted(number for number in numbers if reach[number])[:_MOST_LEADERS]:
            index = program.free[number]
            if not (ends := self._around_pole(x, number, *box[number].tolist())):
                continue
            variable = self._problem.variables[index]
            for side, (bound, inner) in enumerate(((variable.lower, max), (variable.upper, min))):
                if bound is not None:
                    end = evaluate(bound)
                    ends[side] = inner(
                        ends[side], end if isinstance(end, Fraction) else Fraction(point[index])
                    )
            if ends[0] <= ends[1]:
                yield from self._across(point, index, *ends)

    def _around_pole(self, x: Floats, number: int, lower: float, upper: float) -> list[Fraction]:
        """The ends of a short stretch near x on which something is undefined, if this variable has one."""
        bounder, cell = self._program.bounder, np.stack([x, x], axis=1)
        for _ in range(_HALVINGS):
            # The halves overlap, so that a pole never lies on an end.
            halves = (lower, 0.4 * lower + 0.6 * upper), (0.6 * lower + 0.4 * upper, upper)
            for half in sorted(halves, key=lambda half: abs(sum(half) - 2 * x[number])):
                cell[number] = half
                if bounder.box_over(cell) is None or not bounder.was_defined[len(x) :].all():
                    lower, upper = half
                    break
            else:
                return []
        return [Fraction(lower), Fraction(upper)]

    def _across(self, point: Floats, index: int, left: Fraction, right: Fraction) -> Iterator[_Suggestion]:
        """What is continuous on a segment takes every value between those at its ends."""
        first, last = (
            Curve(self._problem, self._definitions, point.tolist(), {index: x}).values for x in (left, right)
        )
        words = f"{self._problem.variables[index].name} nears {point[index]:.7g}"
        segment = {index: between(float_below(left), float_above(right))}
        for node in first | last:
            operand = node.operands[0] if node.operator is Operator.CALL else None
            if operand in first and operand in last:
                ends = [_estimate(values[operand]) for values in (first, last)]
                is_exact = all(isinstance(values[operand], Fraction) for values in (first, last))
                for place, side, values in _poles_between(node, min(ends), max(ends), is_exact):
                    yield _Suggestion(words, point, segment, {node: values})
                    root = left + (right - left) * (place - ends[0]) / (ends[1] - ends[0])
                    way = side if ends[1] < ends[0] else -side
                    yield _Suggestion(
                        words, point, {index: Growth.of(root.limit_denominator(10**6), way, -1)}
                    )
            if node in first and node in last:
                before, after = _estimate(first[node]), _estimate(last[node])
                is_zero = [values[node] == 0 for values in (first, last)]
                if before * after < 0 or (any(is_zero) and before != after):
                    for way in (1, -1):
                        yield _Suggestion(
                            words,
                            point,
                            {index: Growth.of(left + (right - left) * before / (before - after), way, -1)},
                        )
                    for value in filter(None, (before, after)):
                        yield _Suggestion(
                            words, point, segment, {node: Growth.of(Fraction(0), 1 if value > 0 else -1, -1)}
                        )


def _estimate(value: Along) -> Fraction:
    """It has the value's sign, or is 0 where that is unknown."""
    if isinstance(value, Fraction):
        return value
    growth = as_growth(value)
    return Fraction(min(growth.ends, key=lambda rate: abs(rate.factor)).factor if growth.sign else 0)


def _poles_between(
    call: Expression, lower: Fraction, upper: Fraction, is_exact: bool
) -> Iterator[tuple[Fraction, int, Growth]]:
    """Each pole's place, the end of its piece that it is, and the values toward it."""
    function = call.payload
    period, size = function.period, abs(digits.to_float(lower))
    margin = Fraction(1e-12 * (1 + size) if period or not is_exact else 0.0)
    for piece, side in itertools.product(function.pieces, (-1, 1)):
        end, limit = (piece.upper, piece.upper_limit) if side > 0 else (piece.lower, piece.lower_limit)
        if limit is not None and math.isinf(limit) and math.isfinite(end):
            place = Fraction(end) + (
                Fraction(period) * round((lower - Fraction(end)) / Fraction(period)) if period else 0
            )
            if lower + margin <= place <= upper - margin and place != (lower if side > 0 else upper):
                yield place, side, toward_end(piece, side)
