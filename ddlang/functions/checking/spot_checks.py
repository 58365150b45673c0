"""Looks for points that disprove a declaration. Finding none is no proof: results list it as assumed."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from time import monotonic

from ddlang.functions import calls
from ddlang.functions.budget import Budget
from ddlang.functions.checking.bending import check_bend_along, check_hessian
from ddlang.functions.checking.probes import ROUNDING, UNDERFLOW, Probe, Sample, slope_error
from ddlang.functions.facts import Curvature, Direction, Function, Piece
from ddlang.functions.samples import Point, by_magnitude, domain_points, piece_points, spread
from ddlang.functions.wording import show_stretch
from ddlang.system.notices import notice

#: When the run that is loading a model must end, by `time.monotonic`.
DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)

#: A function's checks at load take this long at most, or this part of the time to the deadline.
_SECONDS_AT_LOAD, _PART_OF_TIME_LEFT = 5.0, 0.25
_LINES_PER_ARGUMENT = 6
_SIGNS = {Curvature.CONVEX: (1,), Curvature.CONCAVE: (-1,), Curvature.LINEAR: (1, -1), Curvature.UNKNOWN: ()}
_TOGETHER = "in all its arguments together"
_TURN_HINT = "Give each turn with all its digits. If values are approximate, say by how much with error=."


def check_at_load(function: Function) -> None:
    spot_check(function, seconds=min(_SECONDS_AT_LOAD, _PART_OF_TIME_LEFT * (DEADLINE.get() - monotonic())))


def check_when_called(function: Function) -> None:
    """For a function that a model calls, and not just one that is in the same file."""
    probe = Probe(function)
    probe.budget = Budget(min(_SECONDS_AT_LOAD, _PART_OF_TIME_LEFT * (DEADLINE.get() - monotonic())) / 10)
    _check_magnitudes(probe, domain_points(function, 8), 96)


def _is_claimed(function: Function, axis: int) -> bool:
    argument = function.arguments[axis]
    steepest = min(argument.lipschitz, function.most_bend(axis))
    return bool(argument.direction or function.curvature or steepest < math.inf)


def _check_magnitudes(probe: Probe, points: list[Point], count: int) -> None:
    """Even samples of a range such as [1, 1e6] leave out most of its orders of magnitude."""
    function = probe.function
    for piece in probe.budget.trials(function.pieces, 0):
        if places := by_magnitude(piece, max(4, count // len(function.pieces))):
            _check_piece(probe, piece, places)
    for axis, argument in enumerate(() if function.pieces else function.arguments):
        if _is_claimed(function, axis) and (places := by_magnitude(argument, count)):
            for base in probe.budget.trials(points[-2:], 0):
                check_along(probe, axis, probe.line(base, axis, places))
    check_values(probe)


def spot_check(
    function: Function, count: int = 64, *, extreme: bool = False, seconds: float = math.inf
) -> None:
    """Raise a ModelError with the counterexample if a point disproves a fact. `count` scales the points."""
    probe, points = Probe(function), domain_points(function, count, extreme=extreme)
    samples: list[Sample] = []
    # A first call may import or compile something, which says nothing of the next.
    probe.take(points[(len(points) - 1) // 2 :][:1], 1)
    probe.budget = Budget(seconds)
    checks: list[Callable[[], object]] = [lambda: samples.extend(probe.take(points, 3))]
    for piece, places in piece_points(function, count, extreme=extreme):
        checks.append(partial(_check_piece, probe, piece, places))
    for axis, argument in enumerate(function.arguments if not function.pieces else ()):
        if _is_claimed(function, axis):
            places = spread(argument, count // 4, extreme=extreme)
            checks.append(partial(_check_argument, probe, samples, axis, places))
    further = {
        _check_joint_curvature: function.curvature,
        check_hessian: function.has_hessian_bound and not function.pieces,
        _check_period: function.period,
        _check_bounds: function.bounds,
        _check_derivatives: function.derivative or function.derivative_formula,
        _check_formula: function.formula,
    }
    checks += [partial(check, probe, samples, count) for check, fact in further.items() if fact]
    checks += [partial(_check_magnitudes, probe, points, 2 * count)] if seconds == math.inf else []
    probe.budget.share_among(checks)
    if function.pieces:
        _check_slope(probe, 0, samples)
    check_values(probe)
    if probe.budget.ran_out:
        notice(
            f"{function.name} is slow, so its facts were tried at only {len(probe.seen()):,} points. "
            "`ddlang functions --check FILE.py` tries thousands."
        )


def _check_piece(probe: Probe, piece: Piece, places: list[float]) -> None:
    check_on_piece(probe, piece, probe.line((0.0,), 0, places))


def check_on_piece(probe: Probe, piece: Piece, line: list[Sample]) -> None:
    where = f"on {show_stretch(piece)}"
    _check_direction(probe, piece.direction, where, line)
    _check_slope(probe, 0, line)
    _check_curvature(probe, piece.curvature, where, 0, line)
    check_bend_along(probe, 0, line)
    for a, b in probe.budget.trials(list(itertools.pairwise(line)), 1):
        check_tangent(probe, piece.curvature, a, b, piece)
        check_tangent(probe, piece.curvature, b, a, piece)
    for end, limit, side in ((piece.lower, piece.lower_limit, -1), (piece.upper, piece.upper_limit, 1)):
        for sample in line if limit is not None and piece.direction else ():
            if limit is not None and side * piece.direction * (sample.value - limit) > 2 * sample.error:
                claim = f"{piece.direction.name.lower()} {where} with the limit {limit!r} at {end!r}"
                probe.refuse(claim, probe.show(sample))


def _check_argument(probe: Probe, samples: list[Sample], axis: int, places: list[float]) -> None:
    others = random.Random(axis).choices(samples, k=_LINES_PER_ARGUMENT - 3) if samples else []
    # A corner may hide the argument, as y = 0 does in x*y. So the middle entry, tried first, is inside.
    bases = [samples[0], max(samples), samples[-1], *others] if samples else []
    for base in probe.budget.trials(bases, 1):
        check_along(probe, axis, probe.line(base.point, axis, places))


def check_along(probe: Probe, axis: int, line: list[Sample]) -> None:
    """The samples are sorted along one argument, and agree in the others."""
    argument = probe.function.arguments[axis]
    _check_direction(probe, argument.direction, f"in {argument.name}", line)
    _check_slope(probe, axis, line)
    _check_curvature(probe, probe.function.curvature, f"in {argument.name}", axis, line)
    check_bend_along(probe, axis, line)


def _check_joint_curvature(probe: Probe, samples: list[Sample], count: int) -> None:
    generator = random.Random(0)
    for _ in probe.budget.trials(range(2 * count if len(samples) > 1 else 0), 2):
        ends = [probe.at(tuple(map(_coarse, sample.point))) for sample in generator.sample(samples, k=2)]
        if (a := ends[0]) and (b := ends[1]):
            pairs = list(zip(a.point, b.point, strict=True))
            is_exact = all(math.fsum([x / 2, y / 2, -(x / 2 + y / 2)]) == 0 for x, y in pairs)
            if is_exact:
                check_midpoint(probe, a.point, tuple(x / 2 + y / 2 for x, y in pairs), b.point)
            check_tangent(probe, probe.function.curvature, a, b)


def check_midpoint(probe: Probe, *points: Point) -> None:
    a, middle, b = map(probe.at, points)
    if a and middle and b:
        _check_chord(probe, probe.function.curvature, _TOGETHER, a, middle, b, 0.5, 0.5)


def _coarse(x: float) -> float:
    """x with few bits, so that a midpoint is exact."""
    fraction, exponent = math.frexp(x)
    return math.ldexp(int(fraction * 1024) / 1024, exponent)


def _check_direction(probe: Probe, direction: Direction, where: str, line: list[Sample]) -> None:
    peak, worst, evidence = None, 0.0, None
    for sample in line if direction else ():
        if peak is None or direction * sample.value > direction * peak.value:
            peak = sample
        elif (fall := direction * (peak.value - sample.value) - peak.error - sample.error) > worst:
            worst, evidence = fall, (peak, sample)
    if evidence:
        hint = _TURN_HINT if len(probe.function.pieces) > 1 else ""
        probe.refuse(f"{direction.name.lower()} {where}", probe.show(*evidence), hint)


def _check_slope(probe: Probe, axis: int, line: list[Sample]) -> None:
    argument = probe.function.arguments[axis]
    steep = []
    for a, b in itertools.pairwise(line):
        run, rise = b.point[axis] - a.point[axis], abs(b.value - a.value)
        if rise > (argument.lipschitz * run + a.error + b.error) * (1 + ROUNDING):
            steep.append((rise / run, a, b))
    if steep:
        slope, a, b = max(steep)
        claim = f"to have slopes of at most {argument.lipschitz!r} in {argument.name}"
        probe.refuse(claim, f"{probe.show(a, b)}, a slope of {slope:.6g}")


def _check_curvature(probe: Probe, curvature: Curvature, where: str, axis: int, line: list[Sample]) -> None:
    # Wide triples first: they make the plainer counterexample, and see through noise.
    for stride in (32, 8, 2, 1) if curvature else ():
        for a, middle, b in zip(line, line[stride:], line[2 * stride :], strict=False):
            left, x, right = a.point[axis], middle.point[axis], b.point[axis]
            shares = (right - x) / (right - left), (x - left) / (right - left)
            if min(shares) > UNDERFLOW:
                _check_chord(probe, curvature, where, a, middle, b, *shares)


def _check_chord(
    probe: Probe, curvature: Curvature, where: str, a: Sample, middle: Sample, b: Sample, *shares: float
) -> None:
    parts = shares[0] * a.value, shares[1] * b.value, -middle.value
    slack = shares[0] * a.error + shares[1] * b.error + middle.error + ROUNDING * sum(map(abs, parts))
    for sign in _SIGNS[curvature]:
        if sign * sum(parts) < -slack:
            side = "above" if sign > 0 else "below"
            evidence = f"{probe.show(middle)} lies {side} the chord between {probe.show(a, b)}"
            probe.refuse(f"{curvature.name.lower()} {where}", evidence)


def check_tangent(
    probe: Probe, curvature: Curvature, a: Sample, b: Sample, piece: Piece | None = None
) -> None:
    function, where = probe.function, f"on {show_stretch(piece)}" if piece else _TOGETHER
    # A piece's end may be a kink, where the derivative belongs to the piece on the other side.
    if not curvature or function.derivative is None or function.is_piece_end(a.point[0]):
        return
    gradient = calls.gradient_at(function, a.point)
    steps = [(slope, y - x) for slope, x, y in zip(gradient, a.point, b.point, strict=True)]
    parts = [b.value, -a.value, *(-slope * step for slope, step in steps)]
    slack = a.error + b.error + ROUNDING * sum(map(abs, parts))
    slack += sum(slope_error(function, slope) * abs(step) for slope, step in steps)
    if any(sign * sum(parts) < -slack for sign in _SIGNS[curvature]):
        shown = gradient[0] if len(gradient) == 1 else tuple(gradient)
        where += f" with the derivative {shown!r} at {function.show_call(a.point)}"
        evidence = f"{probe.show(a, b)}, on the wrong side of that tangent"
        probe.refuse(f"{curvature.name.lower()} {where}", evidence)


def _moderate(samples: list[Sample], count: int) -> list[Sample]:
    """At most `count` samples, at which differences and formulas keep their digits."""
    moderate = [sample for sample in samples if all(x == 0 or 1e-12 < abs(x) < 1e12 for x in sample.point)]
    return moderate[:: 1 + len(moderate) // count]


def check_slopes_at(probe: Probe, points: list[Point]) -> None:
    """Any declared derivative, against the values around each point."""
    for point in points if probe.function.derivative else ():
        for sample in _moderate([*filter(None, [probe.at(point)])], 2):
            _check_gradient(probe, sample, calls.gradient_at(probe.function, point), "derivative")


def _check_derivatives(probe: Probe, samples: list[Sample], count: int) -> None:
    for sample in probe.budget.trials(_moderate(samples, count), 1):
        if probe.function.derivative is not None:
            _check_gradient(probe, sample, calls.gradient_at(probe.function, sample.point), "derivative")
        if probe.function.derivative_formula is not None:
            slope = probe.by_formula(sample.point, "derivative_formula")
            _check_gradient(probe, sample, [slope], "derivative_formula")


def _check_gradient(probe: Probe, sample: Sample, gradient: list[float], fact: str) -> None:
    """A slope is wrong only if the chords on both sides, at three scales, agree on another."""
    function = probe.function
    for axis, slope in enumerate(gradient):
        x, chords = sample.point[axis], []
        room = min(abs(x) or 1, function.period or math.inf, 1e4 * function.room_around(x))
        for step in (max(scale * room, math.ulp(x)) for scale in (1e-5, 1e-7, 1e-9)):
            before, after = (
                probe.at((*sample.point[:axis], x + change, *sample.point[axis + 1 :]))
                for change in (-step, step)
            )
            if step < UNDERFLOW or not before or not after:
                break
            left, right = ((s.value - sample.value) / (s.point[axis] - x) for s in (before, after))
            noise = (before.error + sample.error + after.error + ROUNDING * abs(sample.value)) / step
            slack = noise + abs(left - right) + 1e-6 * abs(slope) + slope_error(function, slope)
            chords.append((right, after))
            if not abs(slope - right) > slack or abs(right - chords[0][0]) > noise + 0.01 * abs(right):
                break
        else:
            name, (right, after) = function.arguments[axis].name, chords[0]
            claim = f"with a {fact} in {name} of {slope!r} at {function.show_call(sample.point)}"
            probe.refuse(claim, f"{probe.show(sample, after)}, a slope of {right:.6g}")


def _check_period(probe: Probe, samples: list[Sample], count: int) -> None:
    for sample, turns in zip(probe.budget.trials(samples, 2), itertools.cycle((1, -1, 7))):
        check_repeat(probe, sample, turns)


def check_repeat(probe: Probe, sample: Sample, turns: int) -> None:
    period = probe.function.period or 0.0
    x = sample.point[0] + turns * period
    # The sum is rounded, so any value from just around it will do.
    blur = 8 * math.ulp(max(abs(x), abs(turns * period)))
    near = [probe.at((x + shift,)) for shift in (0, -blur, blur)]
    values = [other.value for other in near if other]
    if blur < 1e-9 * period and near[0] and len(values) == 3:
        slack = sample.error + near[0].error + 2 * (max(values) - min(values))
        if abs(sample.value - near[0].value) > slack:
            probe.refuse(f"to have the period {period!r}", probe.show(sample, near[0]))


def _check_bounds(probe: Probe, samples: list[Sample], count: int) -> None:
    generator = random.Random(0)
    ordered = sorted(samples)
    for _ in probe.budget.trials(range(2 * count if samples else 0), 4):
        first = generator.randrange(len(ordered))
        last = min(len(ordered) - 1, first + int(len(ordered) ** generator.random()) - 1)
        a, b = ordered[first].point, ordered[last].point
        lows, highs = tuple(map(min, a, b)), tuple(map(max, a, b))
        lower, upper = calls.bounds_on(probe.function, lows, highs)
        corner: Point = tuple(map(generator.choice, zip(a, b, strict=True)))
        centre = tuple(x / 2 + y / 2 for x, y in zip(a, b, strict=True))
        between = ordered[first : last : 1 + (last - first) // 64]
        for sample in (*between, ordered[last], probe.at(corner), probe.at(centre)):
            if not sample or lower - 2 * sample.error <= sample.value <= upper + 2 * sample.error:
                continue
            if all(low <= x <= high for low, x, high in zip(lows, sample.point, highs, strict=True)):
                box = (lows[0], highs[0]) if len(lows) == 1 else (lows, highs)
                probe.refuse(f"with bounds{box} = {(lower, upper)}", probe.show(sample))


def _check_formula(probe: Probe, samples: list[Sample], count: int) -> None:
    moderate = _moderate(samples, count)
    for sample in probe.budget.trials(moderate, 3):
        value = probe.by_formula(sample.point)
        # Loosely, since a black box inside the formula has errors of its own.
        if not abs(value - sample.value) <= sample.error + 1e-9 * (1 + abs(sample.value)):
            outcome = "is undefined" if math.isnan(value) else f"gives {value!r}"
            probe.refuse("with a formula", f"{probe.show(sample)}, where the formula {outcome}")
    if moderate:
        _check_formula_domain(probe, moderate[len(moderate) // 2].point)


def _check_formula_domain(probe: Probe, inside: Point) -> None:
    for axis, argument in enumerate(probe.function.arguments):
        for x in (argument.lower, argument.upper, argument.lower - 0.5, argument.upper + 0.5):
            point = (*inside[:axis], x, *inside[axis + 1 :])
            if math.isfinite(x) and not argument.contains(x) and not math.isnan(probe.by_formula(point)):
                evidence = f"the formula is defined at {probe.function.show_call(point)}, outside the domain"
                hint = "They need one domain. Adding 0*sqrt(x - 1) to a formula confines it to x >= 1."
                probe.refuse("with a formula", evidence, hint)


def check_values(probe: Probe) -> None:
    least, greatest = probe.function.value_range
    for sample in probe.seen():
        if not least - sample.error <= sample.value <= greatest + sample.error:
            probe.refuse(f"to have values in [{least!r}, {greatest!r}]", probe.show(sample))
        if probe.function.integer_valued and abs(sample.value - round(sample.value)) > sample.error:
            probe.refuse("to have integer values", probe.show(sample))
