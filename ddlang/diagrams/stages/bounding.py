"""Bound arcs on their bags' tape: shrink each box by the rows, and take its lines, plane and error."""

from __future__ import annotations

from typing import NamedTuple

from ddlang.diagrams.stages.arcs import (
    HEIGHT,
    HUGE,
    PLANES,
    SWING,
    Arcs,
    Bags,
    Relaxation,
    band_of,
    fractional_axis,
    least_of,
    relax,
)
from ddlang.diagrams.stages.blame import axis_to_split, look_at_point, spread_blame
from ddlang.diagrams.stages.lines import Tools, narrow_box, take_line
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix, kernel, routine
from ddlang.numerics.rounding import INF, TINY
from ddlang.numerics.sweeps import load_limits
from ddlang.numerics.tape import LOWER, UPPER, Tape, Workspace

#: The plane may be exact at the LP's point and not at the next.
_LEAST_SHARE_OF_BAND = 0.2


class Shape(NamedTuple):
    """The numbers in which the bags of one tape differ, by each bag's place among them."""

    places: Indices
    outputs: Indices
    #: For each node its constant's ends and its divisor, and for each operand its coefficient and error.
    constants: Cube
    coefficients: Cube
    limits: Cube
    #: Whether it is worth passing the limits back to the variables.
    has_limits: bool


@routine
def _load_bag(tape: Tape, shape: Shape, place: int) -> None:
    for index in range(len(tape.nodes)):
        node, numbers = tape.nodes[index], shape.constants[place, index]
        node.constant, node.constant_upper, node.divisor = numbers[0], numbers[1], numbers[2]
    for k in range(len(tape.operands)):
        operand = tape.operands[k]
        operand.coefficient, operand.error = shape.coefficients[place, k, 0], shape.coefficients[place, k, 1]


@routine
def _join_lines(
    tape: Tape,
    space: Workspace,
    tools: Tools,
    outputs: Indices,
    bags: Bags,
    bag: int,
    room: Relaxation,
    plane: Floats,
) -> float:
    """After `relax`: the plane of the outputs' weighted sum, in which shared errors cancel, and its band."""
    height, size = 0.0, take_line(tape, space, tools, outputs, room.weights, plane)
    for output in range(len(bags.prices), len(outputs)):
        weight = room.weights[output]
        if weight != 0:
            side = bags.sides[bag, output, UPPER if weight > 0 else LOWER]
            height, size = height - weight * side, size + abs(weight * side)
    band, size = plane[UPPER] - plane[LOWER], size + abs(plane[LOWER])
    plane[HEIGHT] = plane[LOWER] + height - bags.rounding * size - TINY if size < HUGE else -INF
    return float(band)


@routine
def _bound_arc(
    tape: Tape,
    space: Workspace,
    tools: Tools,
    shape: Shape,
    bags: Bags,
    arcs: Arcs,
    arc: int,
    room: Relaxation,
) -> bool:
    facts, planes, outputs = arcs.facts[arc], arcs.planes[arc], shape.outputs
    if not narrow_box(tape, space, tools, arcs.boxes[arc], shape.has_limits):
        return False
    floor = space.ranges[outputs[0]].lower
    facts.floor = floor - bags.rounding * abs(floor) if len(bags.prices) == 1 and abs(floor) < HUGE else -INF
    room.weights[0] = 1.0
    for output in range(len(outputs)):
        take_line(tape, space, tools, outputs[output : output + 1], room.weights, arcs.lines[arc, output])
    for j in range(len(room.pulls)):
        room.box[LOWER, j], room.box[UPPER, j] = arcs.boxes[arc, LOWER, j], arcs.boxes[arc, UPPER, j]
    if not relax(arcs, bags, arc, room):
        return False

    source, band = room.plane, band_of(arcs.lines[arc], room)
    facts.band = band
    if len(outputs) > 1:
        band = min(band, _join_lines(tape, space, tools, outputs, bags, facts.bag, room, planes[0]))
        source = planes[0] if least_of(planes[0], room) > least_of(room.plane, room) else room.plane
    facts.length = least_of(source, room)
    for slot in range(PLANES):
        for j in range(len(source)):
            planes[slot, j] = source[j]

    for target in space.ranges:
        target.error_blame = target.width_blame = 0.0
    shortfall, misses = look_at_point(tape, space, outputs, bags, arcs, arc, room)
    band = min(band, spread_blame(tape, space))
    facts.error = max(min(shortfall, band), _LEAST_SHARE_OF_BAND * band) + misses
    facts.axis = axis_to_split(tape, space, shape.limits[shape.places[facts.bag]])
    fractional = fractional_axis(bags, facts.bag, room)
    if fractional >= 0:
        doubt = 2 * room.plane[SWING] / (room.box[UPPER, fractional] - room.box[LOWER, fractional])
        if doubt >= 0.5 * facts.error:
            facts.error, facts.axis = facts.error + doubt, fractional
    return True


@kernel
def bound_arcs(
    tape: Tape,
    space: Workspace,
    tools: Tools,
    shape: Shape,
    bags: Bags,
    arcs: Arcs,
    which: Indices,
    pulls: Matrix,
    room: Relaxation,
) -> None:
    """These arcs are all of this shape. One that has no point gets an infinite `through`."""
    loaded = -1
    for k, arc in enumerate(which):
        facts = arcs.facts[arc]
        if loaded != facts.bag:
            loaded = facts.bag
            _load_bag(tape, shape, shape.places[loaded])
        load_limits(space, shape.limits[shape.places[loaded]])
        for j in range(len(room.pulls)):
            room.pulls[j] = pulls[k, j]
        facts.is_stale = False
        if not _bound_arc(tape, space, tools, shape, bags, arcs, arc, room):
            facts.through = facts.length = INF
