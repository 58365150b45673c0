"""Guess from the best points along which curves the objective improves without limit. None is a proof."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem
from ddlang.model.tables import is_estimate
from ddlang.search.verdicts.anchors import Anchor, Elimination, simple_fraction

_MOST_LEADERS, _MOST_POLES, _MOST_PINS = 3, 4, 5
#: A value this close to a pole, or to 0, may be on its way there.
_NEAR = 0.05
#: A ray that starts beyond this would overflow.
_TOO_FAR = 1e100


class Guess(NamedTuple):
    """`moves` has a formula in t for some variables, and `pins` for some expressions. Rows move others."""

    words: str
    anchor: Anchor
    moves: Mapping[int, str]
    #: The variables that no row may move, and those that the best points show to be moving.
    held: Collection[int] = ()
    moving: Collection[int] = ()
    pins: Mapping[Expression, str] = {}


def _formula(start: Fraction | str, factor: Fraction | int, power: int = 1, unit: str = "") -> str:
    """start + factor*unit*t^power."""
    t = "t" if abs(power) == 1 else f"t^{abs(power)}"
    parts = [str(abs(factor))] * (abs(factor) != 1 or power < 0) + [unit] * bool(unit)
    change = "*".join([*parts, t]) if power > 0 else f"{'*'.join(parts)}/{t}"
    return f"{start} {'+' if factor > 0 else '-'} {change}" if start else "-" * (factor < 0) + change


def outward(trail: Sequence[Anchor], free: Collection[int]) -> Iterator[Guess]:
    """Rays and powers, from how the last point differs from earlier ones."""
    far = trail[-1]
    variables = far.problem.variables
    for near in dict.fromkeys([trail[0], *trail[-2:-1]]):
        before = [0.0] * len(variables) if near is far else near.point
        changes = {k: x - y for k, (x, y) in enumerate(zip(far.point, before, strict=True))}
        step = {k: x for k, x in changes.items() if 0 < abs(x) < math.inf == abs(far.bounds[k][x > 0])}
        leaders = sorted(step, key=lambda k: (k not in free, -abs(step[k])))[:_MOST_LEADERS]
        for leader, anchor in itertools.product(leaders, dict.fromkeys([near, far])):
            words = f"{variables[leader].name} {'rises' if step[leader] > 0 else 'falls'}"
            for moves in _ways_out(anchor, far.point, step, leader):
                yield Guess(words, anchor, moves, [leader], step)


def _ways_out(
    anchor: Anchor, far: Sequence[float], step: dict[int, float], leader: int
) -> Iterator[dict[int, str]]:
    shares = {k: Fraction(x) / Fraction(abs(step[leader])) for k, x in step.items()}
    rounded = {k: share.limit_denominator(1000) for k, share in shares.items()}
    yield from _along(anchor, {leader: shares[leader]})
    yield from _along(anchor, _onto_faces(anchor, rounded))
    yield from _along(anchor, _onto_faces(anchor, shares))
    for boost in (1, 2) if abs(far[leader]) > 1e3 else ():
        yield _by_powers(anchor, far, step, leader, boost)


def _along(anchor: Anchor, ray: dict[int, Fraction]) -> Iterator[dict[int, str]]:
    ray = {k: share for k, share in ray.items() if share}
    (stride, unit), starts = _stride(anchor, ray), anchor.coordinates
    # Where a ray starts decides which value a periodic function keeps along it.
    period = stride * (Fraction(355, 113) if unit else 1)
    for origin in (
        (0, 1, -1, period / 2, period / 4, 3 * period / 4)
        if any(abs(starts[k]) >= _TOO_FAR for k in ray)
        else (0,)
    ):
        yield {
            k: _formula(starts[k] if abs(starts[k]) < _TOO_FAR else Fraction(origin), stride * share, 1, unit)
            for k, share in ray.items()
        }


def _stride(anchor: Anchor, ray: dict[int, Fraction]) -> tuple[Fraction, str]:
    """A step, and its unit, that keeps integers whole and takes periodic functions through whole periods."""
    problem = anchor.problem
    lengths = [(1 / abs(share), "") for k, share in ray.items() if problem.variables[k].integer]
    for node in reachable(problem.expressions()):
        if node.operator is Operator.CALL and (period := _period(node)):
            slope = float(sum(c * ray.get(k, 0) for k, c in anchor.shape(node.operands[0]).slopes.items()))
            has_pi = node.payload.built_in and period in (math.pi, 2 * math.pi)
            length = Fraction(2 if has_pi else period)
            for size, unit in ((slope, "pi"), (slope / math.pi, "")) if has_pi else ((slope, ""),):
                if rate := simple_fraction(abs(size), 10**5, 1e-13 * abs(size)):
                    lengths.append((length / rate, unit))
                    break
    unit = lengths[0][1] if lengths else ""
    alike = [length for length, own in lengths if own == unit] or [Fraction(1)]
    return Fraction(math.lcm(*(x.numerator for x in alike)), math.gcd(*(x.denominator for x in alike))), unit


def _period(call: Expression) -> Fraction | float | None:
    function, last = call.payload, call.operands[-1]
    is_remainder = function.built_in and function.name in ("mod", "fmod") and last.operator is Operator.NUMBER
    period: Fraction | float | None = abs(last.payload) if is_remainder else function.period
    return period


def _onto_faces(anchor: Anchor, ray: dict[int, Fraction]) -> dict[int, Fraction]:
    """Make a ray exactly parallel to each linear row that it nearly is."""
    elimination = Elimination()
    for row in anchor.problem.rows:
        slopes = {k: c for k, c in anchor.shape(row.left, row.right).slopes.items() if ray.get(k)}
        if all(isinstance(c, Fraction) for c in slopes.values()):
            parts = [c * ray[k] for k, c in slopes.items()]
            if 1000 * abs(sum(parts)) <= sum(map(abs, parts)):
                elimination.add(slopes, lambda k, slope: -abs(slope * ray[k]))
    exact = dict(ray)
    for pivot, others in reversed(elimination.pivots.items()):
        exact[pivot] = sum((c * exact[k] for k, c in others.items()), Fraction(0))
    return exact


def _by_powers(
    anchor: Anchor, far: Sequence[float], step: dict[int, float], leader: int, boost: int
) -> dict[int, str]:
    """What is far out, or near 0, goes there as a power of the leader. `boost` overdoes it."""
    moves = {}
    for k, x in enumerate(far):
        power = round(2 * math.log(abs(x)) / math.log(abs(far[leader]))) if x else 0
        power, sign, start = power * (1 if k == leader else boost), 1 if x > 0 else -1, anchor.coordinates[k]
        if power > 0 and k in step:
            moves[k] = _formula(start if abs(start) < _TOO_FAR else Fraction(0), sign, power)
        elif power < 0 and not anchor.problem.variables[k].integer:
            moves[k] = _formula(Fraction(0), sign, power)
    return moves


def toward_poles(first: Anchor, last: Anchor) -> Iterator[Guess]:
    """Steer an operand that has come near a pole all the way there, or else what makes it up."""
    poles = {}
    for node in reachable(last.problem.expressions()):
        for operand, place, text in _poles_of(node, last):
            distance = abs(last.values[operand] - place) / max(1.0, abs(first.values[operand] - place))
            if distance <= _NEAR and not operand.is_constant:
                poles[operand, place, text] = distance
    for operand, place, text in sorted(poles, key=poles.__getitem__)[:_MOST_POLES]:
        nodes = reachable([operand])
        inputs = [node.payload for node in nodes if node.operator is Operator.VARIABLE]
        if inputs := [k for k in inputs if not last.problem.variables[k].integer]:
            words = f"{last.problem.variables[inputs[0]].name} nears {last.point[inputs[0]]:.7g}"
            for pins in _pins(last, operand, place, text):
                yield Guess(words, last, {}, (), inputs, pins)
            for moves in _to_simple_values(last, inputs):
                yield Guess(words, last, moves, moves)


def collapses(problem: Problem, point: Sequence[float]) -> Iterator[Guess]:
    """One of a mixture's components sits on an observation, as in (y - m)/s with m = y, and narrows."""
    places: dict[tuple[int, int], Fraction] = {}
    for node in reachable(problem.expressions()) if is_estimate(problem) else ():
        if node.operator is Operator.QUOTIENT and (found := _location_and_scale(node)):
            places.setdefault(found[:2], found[2])
    for (mean, scale), place in places.items() if len({scale for _, scale in places}) > 1 else ():
        if (anchor := Anchor(problem, list(point))).bounds[scale][0] == 0:
            names = problem.variables[scale].name, problem.variables[mean].name
            words = f"{names[0]} nears 0 with {names[1]} on the observation {float(place):.7g}"
            yield Guess(words, anchor, {mean: str(place), scale: "1/t"}, (mean, scale))


def _location_and_scale(quotient: Expression) -> tuple[int, int, Fraction] | None:
    """m, s and y, if the top has just the one sum y - m or m - y, and the bottom just the one variable."""
    top, bottom = ([node for node in reachable([side]) if not node.is_constant] for side in quotient.operands)
    means, scales = ([node.payload for node in side if not node.operands] for side in (top, bottom))
    terms = [term for node in top if node.operator is Operator.SUM for term in node.operands]
    numbers = [term.payload for term in terms if term.operator is Operator.NUMBER]
    if not (len(means) == len(scales) == len(numbers) == 1 and len(terms) == 2):
        return None
    is_subtracted = any(term.operator is Operator.NEGATE for term in terms)
    return means[0], scales[0], numbers[0] if is_subtracted else -numbers[0]


def _poles_of(node: Expression, anchor: Anchor) -> Iterator[tuple[Expression, float, str]]:
    """An operand, and the nearest place where the node may have no limit, also as a formula."""
    if node.operator is Operator.QUOTIENT:
        yield node.operands[1], 0.0, ""
    elif node.operator is Operator.POWER:
        yield from [(node.operands[0], 0.0, "")] if anchor.values[node.operands[1]] < 0 else []
    elif node.operator is Operator.CALL and not node.payload.pieces:
        for operand in node.operands:
            if (near := simple_fraction(anchor.values[operand], 100, 1e-3)) is not None:
                yield operand, float(near), str(near or "")
    elif node.operator is Operator.CALL and math.isfinite(x := anchor.values[node.operands[0]]):
        function, period = node.payload, node.payload.period
        ends = [(p.lower, p.lower_limit) for p in function.pieces]
        ends += [(p.upper, p.upper_limit) for p in function.pieces]
        places = [Fraction(end) for end, limit in ends if math.isfinite(end) and math.isinf(limit or 0)]
        if period:
            places = [end + Fraction(period) * round((x - end) / period) for end in places]
        if places:
            place = min(places, key=lambda end: abs(end - x))
            is_tangent = function.built_in and period == math.pi
            text = f"{place / Fraction(math.pi)}*pi" if is_tangent else str(place or "")
            yield node.operands[0], float(place), text


def _pins(anchor: Anchor, operand: Expression, place: float, text: str) -> Iterator[dict[Expression, str]]:
    """The operand from either side, then each small part of it, then all the innermost ones at once."""
    values, small, innermost = anchor.values, [operand], []
    for node in small if not place else ():
        parts = [one for one in node.operands if abs(values[one]) <= _NEAR and not one.is_constant]
        small += [one for one in parts if one not in small][: _MOST_PINS - len(small)]
        innermost += [] if parts else [node]

    def nearing(node: Expression, way: int) -> str:
        own_place, own_text = (place, text) if node is operand else (0.0, "")
        return _formula(own_text, way if values[node] >= own_place else -way, -1)

    for node, way in itertools.product(small, (1, -1)):
        yield {node: nearing(node, way)}
    if len(innermost) > 1:
        yield {node: nearing(node, 1) for node in innermost}


def _to_simple_values(anchor: Anchor, inputs: list[int]) -> Iterator[dict[int, str]]:
    """Where an operand only touches its pole, as x^2 - 2*x + 1 does, no change of sign can find the place."""
    near = {k: simple_fraction(anchor.point[k], 10**4, 1e-10) for k in inputs}
    near = {k: x if x is not None else simple_fraction(anchor.point[k], 100, 1e-3) for k, x in near.items()}
    goals = {k: x for k, x in near.items() if x is not None}
    for k, way in itertools.product(list(goals)[:_MOST_LEADERS], (1, -1)):
        yield {j: _formula(x, way, -1) if j == k else str(x) for j, x in goals.items()}
    if len(goals) > 1:
        yield {k: _formula(x, 1 if anchor.point[k] >= x else -1, -1) for k, x in goals.items()}
