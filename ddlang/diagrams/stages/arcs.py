"""Arcs: boxes of a bag's variables, each with linear bounds on the bag's sums and rows.

Under any slopes for the states, a tiny LP turns those into one plane below the bag's cost. The LP only
suggests multipliers: the plane is put together here, with room for all rounding.
"""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.numerics.jit import Cube, Floats, Indices, Matrix, routine
from ddlang.numerics.rounding import EPSILON, INF, TINY
from ddlang.numerics.tape import LOWER, UPPER, record_type
from ddlang.numerics.tiny_lp import TinyLp, make_tiny_lp, solve_tiny_lp

IndexTable = Annotated[NDArray[np.int32], np.int32, 2]

#: No path through the arc is shorter than `through`. The rest only guides refinement. `excess` is over the
#: shortest path, at the `port` where that is least, and `rise` over the plane last sent. `length` is under
#: the pulls with which it was bounded, `error` is what its lines may lose, and `axis` is most to blame for
#: that. One that `is_stale` has a larger box's lines. `sample` is the cost at one of its points.
ARC = record_type("through floor excess rise length error band sample", "bag axis port", "is_stale")
ArcFacts = Annotated[NDArray[Any], ARC, 1]

#: The columns of a line: output - slopes.x lies between LOWER and UPPER.
SLOPES = 2
#: Those of a plane: the cost is at least HEIGHT + slopes.x. SWING is how far the cost moves over the box.
HEIGHT, SWING = 0, 1
#: An arc keeps a plane for each pass.
PLANES = 2
#: No sum of numbers below this overflows.
HUGE = 1e120
_FRACTIONAL = 1e-6


class Arcs(NamedTuple):
    """A bag with fewer variables, outputs or states than another has the rest at 0."""

    facts: ArcFacts
    #: The cell of each of the bag's states.
    cells: IndexTable
    #: Indexed by arc, end and variable.
    boxes: Cube
    #: It stands only for points above these. A point on a cut belongs to the lower half alone.
    starts: Matrix
    lines: Cube
    planes: Cube

    def chosen(self, which: Any) -> Arcs:
        return Arcs._make(column[which] for column in self)


def make_arcs(count: int, ports: int, outputs: int, size: int) -> Arcs:
    return Arcs(
        np.zeros(count, ARC), np.zeros((count, ports), np.int32), np.zeros((count, 2, size)),
        np.zeros((count, size)), np.zeros((count, outputs, SLOPES + size)),
        np.zeros((count, PLANES, SLOPES + size)),
    )  # fmt: skip


@routine
def copy_bounds(source: Arcs, arc: int, target: Arcs, place: int) -> None:
    """Its box, and all that bounding finds there. One table may have no room for the rows' lines."""
    known, facts = source.facts[arc], target.facts[place]
    facts.floor, facts.length, facts.error = known.floor, known.length, known.error
    facts.band, facts.axis, facts.sample = known.band, known.axis, known.sample
    for old, new in (
        (source.boxes, target.boxes),
        (source.lines, target.lines),
        (source.planes, target.planes),
    ):
        for i in range(min(old.shape[1], new.shape[1])):
            for j in range(old.shape[2]):
                new[place, i, j] = old[arc, i, j]


class Bags(NamedTuple):
    """A bag's outputs are its parts of the sums, and then its rows. The first price is the objective's 1."""

    prices: Floats
    #: What an error in each sum is worth beyond its price. It only guides refinement.
    doubts: Floats
    #: Indexed by bag, output and end.
    sides: Cube
    is_integer: Annotated[NDArray[np.bool_], np.bool_, 2]
    #: Times the sizes of its terms, it bounds the rounding of any sum that goes into an arc's length.
    rounding: float


class Relaxation(NamedTuple):
    """Room for one LP: the least of the priced sums plus `pulls`.x, over the rows within `box`."""

    box: Matrix
    pulls: Floats
    lp: TinyLp
    cost: Floats
    #: For each row of the LP, its output and the factor from that. For each output, its multiplier.
    outputs: Indices
    factors: Floats
    weights: Floats
    plane: Floats
    point: Floats
    tally: Floats


#: The entries of a tally.
LPS, VISITS = range(2)


def make_relaxation(outputs: int, size: int) -> Relaxation:
    return Relaxation(
        np.zeros((2, size)), np.zeros(size), make_tiny_lp(2 * outputs, size), np.zeros(size),
        np.zeros(2 * outputs, np.int32), np.zeros(2 * outputs), np.zeros(outputs), np.zeros(SLOPES + size),
        np.zeros(size), np.zeros(2),
    )  # fmt: skip


@routine
def least_of(plane: Floats, room: Relaxation) -> float:
    """Of the plane and the pulls together, on the box."""
    least = plane[HEIGHT]
    for j in range(len(room.pulls)):
        slope = plane[SLOPES + j] + room.pulls[j]
        least += slope * (room.box[LOWER, j] if slope > 0 else room.box[UPPER, j])
    return float(least)


@routine
def _gather_rows(lines: Matrix, sides: Matrix, first: int, room: Relaxation) -> int:
    """In coordinates that run from -1 to 1, the rows that cut into the box."""
    count, box = 0, room.box
    for output in range(first, len(lines)):
        middle = reach = 0.0
        for j in range(len(room.cost)):
            middle += lines[output, SLOPES + j] * 0.5 * (box[LOWER, j] + box[UPPER, j])
            reach += abs(lines[output, SLOPES + j]) * 0.5 * (box[UPPER, j] - box[LOWER, j])
        for end in range(2):
            sign = 1.0 if end == UPPER else -1.0
            slack = sign * (sides[output, end] - lines[output, 1 - end] - middle)
            if slack < reach:
                factor = 1 / (reach + 1e-6 * abs(middle) + 1e-100)
                for j in range(len(room.cost)):
                    radius = 0.5 * (box[UPPER, j] - box[LOWER, j])
                    room.lp.rows[count, j] = sign * factor * lines[output, SLOPES + j] * radius
                room.lp.sides[count], room.outputs[count] = slack * factor, output
                room.factors[count] = sign * factor
                count += 1
    return count


@routine
def _combine(arcs: Arcs, bags: Bags, arc: int, room: Relaxation) -> None:
    """The plane of the outputs times the weights, each row less the side that keeps that from gaining."""
    lines, sides, plane = arcs.lines[arc], bags.sides[arcs.facts[arc].bag], room.plane
    height = size = 0.0
    for j in range(len(room.cost)):
        plane[SLOPES + j] = 0.0
    for output in range(len(lines)):
        weight = room.weights[output]
        if weight != 0:
            end = LOWER if weight > 0 else UPPER
            side = sides[output, 1 - end] if output >= len(bags.prices) else 0.0
            height += weight * (lines[output, end] - side)
            size += abs(weight) * (abs(lines[output, end]) + abs(side))
            for j in range(len(room.cost)):
                slope = weight * lines[output, SLOPES + j]
                plane[SLOPES + j] += slope
                size += abs(slope) * (max(-arcs.boxes[arc, LOWER, j], arcs.boxes[arc, UPPER, j]) + 1e-100)
    plane[HEIGHT] = height - bags.rounding * size - TINY
    if not size < HUGE:
        plane[HEIGHT] = -INF
        for j in range(len(room.cost)):
            plane[SLOPES + j] = 0.0


@routine
def relax(arcs: Arcs, bags: Bags, arc: int, room: Relaxation) -> bool:
    """Set the plane, its weights and its best point. False: the arc has no point in the box."""
    lines, box, sums, size = arcs.lines[arc], room.box, len(bags.prices), len(room.cost)
    room.tally[LPS] += 1
    scale = TINY
    for j in range(size):
        slope = room.pulls[j]
        for output in range(sums):
            slope += bags.prices[output] * lines[output, SLOPES + j]
        room.cost[j] = slope * 0.5 * (box[UPPER, j] - box[LOWER, j])
        scale += abs(room.cost[j])
    for j in range(size):
        room.cost[j] /= scale
    count = _gather_rows(lines, bags.sides[arcs.facts[arc].bag], sums, room)
    is_feasible = solve_tiny_lp(room.lp, count, room.cost)
    for j in range(size):
        share = min(1.0, max(0.0, 0.5 + 0.5 * room.lp.vertex[j]))
        room.point[j] = min(box[UPPER, j], box[LOWER, j] + share * (box[UPPER, j] - box[LOWER, j]))
    for is_ray in (True, False):
        if is_ray and is_feasible:
            continue
        for output in range(len(lines)):
            room.weights[output] = bags.prices[output] if output < sums and not is_ray else 0.0
        for k in range(count if is_ray or is_feasible else 0):
            room.weights[room.outputs[k]] += (
                room.lp.multipliers[k] * room.factors[k] * (1.0 if is_ray else scale)
            )
        _combine(arcs, bags, arc, room)
        if is_ray:
            least = room.plane[HEIGHT]
            for j in range(size):
                least += room.plane[SLOPES + j] * box[LOWER if room.plane[SLOPES + j] > 0 else UPPER, j]
            if least > 0:
                return False
    floor = arcs.facts[arc].floor
    for j in range(size):
        floor += room.pulls[j] * box[LOWER if room.pulls[j] > 0 else UPPER, j]
    if floor > least_of(room.plane, room):
        room.plane[HEIGHT] = arcs.facts[arc].floor
        for j in range(size):
            room.plane[SLOPES + j] = 0.0
    room.plane[SWING] = scale
    return True


@routine
def band_of(lines: Matrix, room: Relaxation) -> float:
    """After `relax`: how far apart the lines are, at their weights."""
    band = 0.0
    for output in range(len(lines)):
        band += abs(room.weights[output]) * min(HUGE, lines[output, UPPER] - lines[output, LOWER])
    return band


@routine
def fractional_axis(bags: Bags, bag: int, room: Relaxation) -> int:
    """After `relax`: the integer that is farthest from whole, or -1."""
    axis, farthest = -1, _FRACTIONAL
    for j in range(len(room.cost)):
        distance = abs(room.point[j] - np.rint(room.point[j]))
        if bags.is_integer[bag, j] and distance > farthest:
            axis, farthest = j, distance
    return axis


@routine
def narrow_by_lines(arcs: Arcs, bags: Bags, arc: int) -> bool:
    """Shrink an arc's box to what each row's line allows. False: nothing is left."""
    lines, box, bag = arcs.lines[arc], arcs.boxes[arc], arcs.facts[arc].bag
    for output in range(len(bags.prices), len(lines)):
        for end in range(2):
            sign = 1.0 if end == UPPER else -1.0
            slack = sign * (bags.sides[bag, output, end] - lines[output, 1 - end])
            size = abs(bags.sides[bag, output, end]) + abs(lines[output, 1 - end])
            if not size < HUGE:
                continue
            for j in range(box.shape[1]):
                slope = sign * lines[output, SLOPES + j]
                slack -= slope * box[LOWER if slope > 0 else UPPER, j]
                size += abs(slope) * max(-box[LOWER, j], box[UPPER, j])
            slack += bags.rounding * size + TINY
            if slack < 0:
                return False
            for j in range(box.shape[1]):
                slope = sign * lines[output, SLOPES + j]
                if abs(slope) * (box[UPPER, j] - box[LOWER, j]) > slack:
                    reach = slack / abs(slope) + 4 * EPSILON * max(-box[LOWER, j], box[UPPER, j])
                    reach = np.floor(reach) if bags.is_integer[bag, j] else reach
                    if slope > 0:
                        box[UPPER, j] = min(box[UPPER, j], box[LOWER, j] + reach)
                    else:
                        box[LOWER, j] = max(box[LOWER, j], box[UPPER, j] - reach)
    return True
