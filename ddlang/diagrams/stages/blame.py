"""How much an arc's lines may lose, and which variable is to blame. It only guides refinement."""

from __future__ import annotations

from ddlang.diagrams.stages.arcs import HUGE, SLOPES, SWING, Arcs, Bags, Relaxation
from ddlang.numerics.jit import Indices, Matrix, routine
from ddlang.numerics.points import evaluate_nodes
from ddlang.numerics.rounding import INF, TINY
from ddlang.numerics.smears import width_share
from ddlang.numerics.tape import LOWER, UPPER, Tape, Workspace

_ROUNDING_MISS = 1e-10
#: No range is split below this share of its size.
FINEST = 1e-11


@routine
def spread_blame(tape: Tape, space: Workspace) -> float:
    """Each line's error, at its weight, goes to the widths below it. It returns the sum of those errors."""
    ranges, error = space.ranges, 0.0
    for index in range(len(ranges) - 1, tape.variable_count - 1, -1):
        node, target = tape.nodes[index], ranges[index]
        own = (abs(target.adjoint) + target.error_blame) * min(
            HUGE, target.offset_upper - target.offset_lower
        )
        own, total = min(own, HUGE), 0.0
        error += own
        blame = target.width_blame + own + (0.0 if target.defined else 1e-100)
        for is_sharing in (False, True):
            for k in range(node.first, node.last):
                source = ranges[tape.operands[k].node]
                share = width_share(tape, space, node, k)
                if is_sharing:
                    source.width_blame += blame * (share / (total + TINY))
                    source.error_blame += min(HUGE, target.error_blame * abs(space.slopes[k]))
                else:
                    total += share
    return error


@routine
def axis_to_split(tape: Tape, space: Workspace, limits: Matrix) -> int:
    """A variable that is split again and again gives way, so that none is starved."""
    axis, most = -1, -1.0
    for j in range(tape.variable_count):
        source = space.ranges[j]
        width = source.upper - source.lower
        least = 0.5 if tape.nodes[j].integral else FINEST * max(-source.lower, source.upper, 1e-30)
        score = (source.width_blame + 1e-200) * (width / (limits[j, UPPER] - limits[j, LOWER] + TINY)) ** 0.25
        if width > least and score > most:
            axis, most = j, score
    return axis


@routine
def look_at_point(
    tape: Tape, space: Workspace, outputs: Indices, bags: Bags, arcs: Arcs, arc: int, room: Relaxation
) -> tuple[float, float]:
    """At the LP's point: how far the plane is below the truth, and what it may cost that rows are missed.

    A row that is missed is priced so that its swing over the box weighs as much as the cost's.
    """
    facts, lines, swing = arcs.facts[arc], arcs.lines[arc], room.plane[SWING]
    shortfall, misses = -facts.length, 0.0
    for j in range(tape.variable_count):
        space.ranges[j].value = room.point[j]
        shortfall += room.pulls[j] * room.point[j]
    is_defined = evaluate_nodes(tape, space)
    for output in range(len(outputs)):
        source, weight = space.ranges[outputs[output]], room.weights[output]
        shortfall += weight * source.value
        if output < len(bags.prices):
            source.error_blame += bags.doubts[output]
            misses += bags.doubts[output] * min(HUGE, lines[output, UPPER] - lines[output, LOWER])
        else:
            lower, upper = bags.sides[facts.bag, output, LOWER], bags.sides[facts.bag, output, UPPER]
            shortfall -= weight * (upper if weight > 0 else lower) if weight != 0 else 0.0
            width = min(HUGE, lines[output, UPPER] - lines[output, LOWER])
            miss, reach, size = min(width, max(lower - source.value, source.value - upper)), width, 1e-100
            for j in range(tape.variable_count):
                reach += abs(lines[output, SLOPES + j]) * (room.box[UPPER, j] - room.box[LOWER, j])
                size += abs(lines[output, SLOPES + j] * room.point[j])
            if miss > _ROUNDING_MISS * size:
                worth = max(0.0, 2 * swing / reach - abs(weight))
                source.error_blame += worth * miss / width
                misses += worth * miss
    return (shortfall if is_defined and shortfall == shortfall else INF), misses
