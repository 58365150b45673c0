"""Bound arcs on their bags' tape: shrink each box by the rows, and take its lines, plane and error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.diagrams.stages.arcs import (
    HEIGHT,
    HUGE,
    PLANES,
    SLOPES,
    SWING,
    Arcs,
    Bags,
    Relaxation,
    band_of,
    copy_bounds,
    fractional_axis,
    least_of,
    relax,
)
from ddlang.diagrams.stages.blame import axis_to_split, look_at_point, spread_blame
from ddlang.diagrams.stages.lines import Tools, narrow_box, take_line
from ddlang.diagrams.stages.memo import Memo, claim_slot
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix, kernel, routine
from ddlang.numerics.rounding import INF, TINY
from ddlang.numerics.sweeps import load_limits
from ddlang.numerics.tape import LOWER, UPPER, Tape, Workspace

#: The plane may be exact at the LP's point and not at the next.
_LEAST_SHARE_OF_BAND = 0.2
#: A box is searched if its error is this share of its plane's swing, until this share of that is left.
_BENT, _SEARCHED = 0.5, 0.05


class Shape(NamedTuple):
    """The numbers in which the bags of one tape differ, by each bag's place among them."""

    places: Indices
    #: Bags of one kind have all the same numbers. One that has `twins` shares a memo with them.
    kinds: Indices
    twins: Indices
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
    facts.sample = space.ranges[outputs[0]].value if shortfall < INF else INF
    band = min(band, spread_blame(tape, space))
    facts.error = max(min(shortfall, band), _LEAST_SHARE_OF_BAND * band) + misses
    facts.axis = axis_to_split(tape, space, shape.limits[shape.places[facts.bag]])
    fractional = fractional_axis(bags, facts.bag, room)
    if fractional >= 0:
        doubt = 2 * room.plane[SWING] / (room.box[UPPER, fractional] - room.box[LOWER, fractional])
        if doubt >= 0.5 * facts.error:
            facts.error, facts.axis = facts.error + doubt, fractional
    return True


@routine
def _bound_once(
    tape: Tape, space: Workspace, tools: Tools, shape: Shape, bags: Bags, arcs: Arcs, arc: int,
    room: Relaxation, memo: Memo,
) -> int:  # fmt: skip
    """Its length is infinite if it has no point. It returns its slot in the memo, or -1."""
    place, slot, is_known = shape.places[arcs.facts[arc].bag], -1, False
    if shape.twins[place]:
        slot, is_known = claim_slot(memo, shape.kinds[place], arcs.boxes[arc])
    if is_known:
        copy_bounds(memo.arcs, slot, arcs, arc)
        return slot
    memo.bounded[0] += 1
    load_limits(space, shape.limits[place])
    if not _bound_arc(tape, space, tools, shape, bags, arcs, arc, room):
        arcs.facts[arc].length = INF
    if slot >= 0:
        copy_bounds(arcs, arc, memo.arcs, slot)
        memo.arcs.facts[slot].is_stale = True
    return slot


@routine
def _measure(arcs: Arcs, arc: int, room: Relaxation) -> float:
    """The length of an arc with no rows under the pulls. Its planes become its floor if that is more."""
    facts, planes, flat = arcs.facts[arc], arcs.planes[arc], arcs.facts[arc].floor
    if facts.length == INF:
        return INF
    for j in range(len(room.pulls)):
        room.box[LOWER, j], room.box[UPPER, j] = arcs.boxes[arc, LOWER, j], arcs.boxes[arc, UPPER, j]
        flat += room.pulls[j] * room.box[LOWER if room.pulls[j] > 0 else UPPER, j]
    is_flat = flat > least_of(planes[0], room)
    for slot in range(PLANES if is_flat else 0):
        planes[slot, HEIGHT] = facts.floor
        for j in range(len(room.pulls)):
            planes[slot, SLOPES + j] = 0.0
    return least_of(planes[0], room)


@routine
def _least_cost(
    tape: Tape, space: Workspace, tools: Tools, shape: Shape, bags: Bags, arcs: Arcs, arc: int,
    room: Relaxation, memo: Memo,
) -> float:  # fmt: skip
    """A bound of an arc's cost, from halving its lowest leaf again and again. There must be no pulls."""
    leaves, bag = memo.leaves, arcs.facts[arc].bag
    count, sample, slack = 1, arcs.facts[arc].sample, _SEARCHED * arcs.facts[arc].error
    most = memo.bounded[0] + shape.twins[shape.places[bag]]
    copy_bounds(arcs, arc, leaves, 0)
    leaves.facts[0].length = _measure(leaves, 0, room)
    while True:
        lowest = 0
        for leaf in range(count):
            lowest = leaf if leaves.facts[leaf].length < leaves.facts[lowest].length else lowest
        least, axis = leaves.facts[lowest].length, leaves.facts[lowest].axis
        if least >= sample - slack or axis < 0 or count == len(leaves.facts) or memo.bounded[0] >= most:
            return float(least)
        box, is_integer = leaves.boxes[lowest], bags.is_integer[bag, axis]
        middle = 0.5 * box[LOWER, axis] + 0.5 * box[UPPER, axis]
        copy_bounds(leaves, lowest, leaves, count)
        box[UPPER, axis] = np.floor(middle) if is_integer else middle
        leaves.boxes[count, LOWER, axis] = box[UPPER, axis] + is_integer
        for leaf in (lowest, count):
            leaves.facts[leaf].bag = bag
            _bound_once(tape, space, tools, shape, bags, leaves, leaf, room, memo)
            leaves.facts[leaf].length = max(least, _measure(leaves, leaf, room))
            sample = min(sample, leaves.facts[leaf].sample if leaves.facts[leaf].length < INF else INF)
        count += 1


@kernel
def bound_arcs(
    tape: Tape, space: Workspace, tools: Tools, shape: Shape, bags: Bags, arcs: Arcs, which: Indices,
    pulls: Matrix, room: Relaxation, memo: Memo,
) -> None:  # fmt: skip
    """These arcs are all of this shape. One that has no point gets an infinite `through`."""
    loaded = -1
    for k, arc in enumerate(which):
        facts = arcs.facts[arc]
        place, facts.is_stale = shape.places[facts.bag], False
        if loaded != shape.kinds[place]:
            loaded = shape.kinds[place]
            _load_bag(tape, shape, place)
        for j in range(len(room.pulls)):
            room.pulls[j] = pulls[k, j]
        floor, slot = facts.floor, _bound_once(tape, space, tools, shape, bags, arcs, arc, room, memo)
        if slot >= 0 and facts.length < INF:
            known = memo.arcs.facts[slot]
            if known.is_stale and facts.error > _BENT * arcs.planes[arc, 0, SWING]:
                known.is_stale = False
                # The search may take this slot for another box.
                kind, memo.kinds[slot] = memo.kinds[slot], 0
                for j in range(len(room.pulls)):
                    room.pulls[j] = 0.0
                least = _least_cost(tape, space, tools, shape, bags, arcs, arc, room, memo)
                facts.floor = max(facts.floor, least - bags.rounding * abs(least) if least < HUGE else HUGE)
                if memo.kinds[slot] == 0:
                    memo.kinds[slot], known.floor = kind, facts.floor
                for j in range(len(room.pulls)):
                    room.pulls[j] = pulls[k, j]
            facts.floor = max(facts.floor, floor)
            facts.length = _measure(arcs, arc, room)
        if facts.length == INF:
            facts.through = INF
