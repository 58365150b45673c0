"""Hold everything that the kernels say about one expression on one box against true values."""

import math
import os
from fractions import Fraction
from random import Random

from support.ranges import points_in, random_interval, random_point
from support.truth import is_certain, is_within, is_within_band

from ddlang.model import digits
from ddlang.numerics.tape import UNARY

INF = math.inf
#: For a longer run than the usual one.
EFFORT = int(os.environ.get("DDLANG_TEST_EFFORT", "1"))


def marks_of(function):
    ends = {end for piece in function.pieces for end in (piece.lower, piece.upper) if math.isfinite(end)}
    if function.period:
        return [end + k * function.period for end in ends for k in (0, 0, 1, -1, -2, 7, 10**6, -(10**12))]
    return sorted(ends, key=abs)[:16] + sorted(ends)[:3]


def check_random_boxes(taped, boxes, marks=None):
    """An expression in x has `marks`, near which boxes and points crowd. One in x and y has none."""
    random, total = Random(taped.text), 0
    is_one_call = len(taped.tape.nodes) == 2 and taped.node.operation == UNARY
    for _ in range(boxes * EFFORT):
        if marks is None:
            ranges = [random_interval(random), random_interval(random)]
            points = [tuple(random_point(random, *interval) for interval in ranges) for _ in range(4)]
        else:
            ranges = [random_interval(random, marks)]
            points = [(x,) for x in points_in(random, *ranges[0], 3, marks)]
        faults, defined = faults_on_box(random, taped, ranges, points, with_bands=is_one_call)
        assert not faults, faults
        total += defined
    assert total > boxes / (3 if marks is None else 2)


def _limits_around(random, value):
    """Limits that keep the value, and often only just."""
    nearest = digits.to_float(value)
    lower = nearest if is_within(nearest, value, INF) and nearest < INF else math.nextafter(nearest, -INF)
    upper = nearest if is_within(-INF, value, nearest) and nearest > -INF else math.nextafter(nearest, INF)
    if not isinstance(value, Fraction):
        # Even 50 digits round 1 + 1e-60 to a float.
        lower, upper = math.nextafter(nearest, -INF), math.nextafter(nearest, INF)
    below, above = (random.choice((0.0, 0.0, INF, 10 ** random.uniform(-9, 1))) for _ in range(2))
    return lower - below, upper + above


def faults_on_box(random, taped, ranges, points, *, with_bands=False):
    """What is wrong, in words, and how many of the points were defined."""
    enclosure = taped.enclose(*ranges)
    (lower, upper), offsets, slopes, _ = taped.plane(*ranges)
    bands = taped.bands(*ranges[0], _random_lines(random, ranges[0], slopes[0])) if with_bands else []
    faults, defined = [], 0
    for point in points:
        value, found = taped.truth(*point), []
        if value is None:
            continue
        defined += 1
        if enclosure is None or not is_within(enclosure[0], value, enclosure[1]):
            found.append(f"the enclosure {enclosure}")
        if not is_within(lower, value, upper):
            found.append(f"the range {lower, upper} from lines")
        if not is_within_band(offsets[0], value, offsets[1], slopes, point):
            found.append(f"the plane {slopes}, {offsets}")
        found += [
            f"the band {slope, low, high}"
            for slope, low, high in bands
            if not is_within_band(low, value, high, [slope], point)
        ]
        limits = _limits_around(random, value)
        kept = taped.narrow(ranges, *limits)
        if kept is None or not all(a <= x <= b for x, (a, b) in zip(point, kept, strict=True)):
            found.append(f"the inverse {kept} of {limits}")
        if found and is_certain(lambda point=point: taped.truth(*point)):
            shown = digits.to_float(value)
            faults += [f"{taped.text} on {ranges} is {shown!r} at {point}, outside {what}" for what in found]
    return faults, defined


def _random_lines(random, interval, chord):
    slopes = [math.nan, math.nan, chord * random.uniform(0, 2), random.choice((-1, 1, random.gauss(0, 1)))]
    return [(random_point(random, *interval), slope) for slope in slopes]
