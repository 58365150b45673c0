"""Heuristic choices on a box that has just been bounded: points to try, and the variable to split."""

from __future__ import annotations

import math

import numpy as np

from ddlang.numerics.jit import Floats, Record, routine
from ddlang.numerics.points import evaluate_nodes
from ddlang.numerics.rounding import INF, WHOLE_LIMIT
from ddlang.numerics.smears import width_share
from ddlang.numerics.squares import blame_residuals
from ddlang.numerics.tape import LOWER, UPPER, Tape, Workspace
from ddlang.numerics.univariate import halfway
from ddlang.search.engines.boxes.bound import BoxModel

VERTEX, CENTRE, ROUNDEST = range(3)
_HUGE = 1e100
#: A range counts as whole while it is this many times as wide as its nearer end is far from 0.
_WIDEST = 1e3


@routine
def _roundest(lower: float, upper: float) -> float:
    """The number with the fewest decimal digits. Kinks and jumps, and optima with them, tend to lie there."""
    if lower <= 0 <= upper:
        return 0.0
    middle = halfway(lower, upper)
    digits = -np.floor(np.log10(min(upper - lower, abs(middle)))) - 1
    for _ in range(2):
        unit = 10.0 ** abs(digits)
        x = np.rint(middle * unit) / unit if digits > 0 else np.rint(middle / unit) * unit
        if lower <= x <= upper:
            return float(x)
        digits += 1
    return middle


@routine
def violation_of(model: BoxModel, node: int, value: float) -> float:
    excess = max(model.limits[node, LOWER] - value, value - model.limits[node, UPPER])
    return max(0.0, excess) / max(model.units[node], 1e-3 * abs(value)) if abs(value) < INF else INF


@routine
def sample(tape: Tape, space: Workspace, model: BoxModel, kind: int) -> tuple[float, float]:
    """Evaluate one point of the box, for its objective and its worst violation."""
    for j in range(tape.variable_count):
        source = space.ranges[j]
        if kind == VERTEX and model.radii[j] > 0:
            x = model.centres[j] + model.radii[j] * model.lp.vertex[j]
        else:
            x = (
                _roundest(source.lower, source.upper)
                if kind == ROUNDEST
                else halfway(source.lower, source.upper)
            )
        x = np.rint(x) if tape.nodes[j].integral else x
        source.value = min(x, source.upper) if x > source.lower else source.lower
    violation = 0.0 if evaluate_nodes(tape, space) else INF
    for node in model.constraints:
        violation = max(violation, violation_of(model, node, space.ranges[node].value))
    objective = space.ranges[model.objective].value
    return (objective, violation) if abs(objective) < INF else (INF, INF)


@routine
def _error_of(source: Record) -> float:
    return float(min(source.form_upper - source.form_lower, _HUGE))


@routine
def _seed_blame(space: Workspace, model: BoxModel, count: int, gap: float) -> None:
    """Blame the Lagrangian's error, and the rows that the last point sampled breaks."""
    ranges = space.ranges
    total = _error_of(ranges[model.squares.total])
    for k in range(count):
        total += abs(model.lp.multipliers[k] * model.row_factors[k]) * _error_of(ranges[model.row_nodes[k]])
    weight = 1 / (total + min(1e-2 * gap, 1e3 * total) + 1e-300)
    for index in range(len(ranges)):
        ranges[index].error_blame, ranges[index].width_blame = 0.0, 0.0 if ranges[index].defined else 1e-3
    broken = 0.0
    for node in model.constraints:
        excess = violation_of(model, node, ranges[node].value)
        ranges[node].error_blame = (
            min(1.0, excess / (_error_of(ranges[node]) + 1e-300)) if excess > 1e-9 else 0.0
        )
        broken += ranges[node].error_blame
    for node in model.constraints:
        ranges[node].error_blame *= 0.5 / max(broken, 1.0)
    ranges[model.squares.total].error_blame += weight * _error_of(ranges[model.squares.total])
    for k in range(count):
        source = ranges[model.row_nodes[k]]
        source.error_blame += weight * abs(model.lp.multipliers[k] * model.row_factors[k]) * _error_of(source)


@routine
def _spread_blame(tape: Tape, space: Workspace) -> None:
    """A node's error is its operands' errors and its own. Its own is due to its operands' widths."""
    ranges = space.ranges
    for index in range(len(ranges) - 1, tape.variable_count - 1, -1):
        node, target = tape.nodes[index], ranges[index]
        if target.error_blame > 0:
            own = total = min(target.offset_upper - target.offset_lower, _HUGE)
            for k in range(node.first, node.last):
                total += abs(space.slopes[k]) * _error_of(ranges[tape.operands[k].node])
            share = target.error_blame / (total + 1e-300)
            target.width_blame += share * own
            for k in range(node.first, node.last):
                source = ranges[tape.operands[k].node]
                source.error_blame += share * abs(space.slopes[k]) * _error_of(source)
        if target.width_blame > 0:
            total = 1e-300
            for k in range(node.first, node.last):
                total += width_share(tape, space, node, k)
            for k in range(node.first, node.last):
                share = width_share(tape, space, node, k) / total
                ranges[tape.operands[k].node].width_blame += share * target.width_blame


@routine
def choose_split(
    tape: Tape, space: Workspace, model: BoxModel, count: int, gap: float, root_widths: Floats
) -> tuple[int, float]:
    """The variable to split and where, or -1 if none can be. It follows a `sample` of the VERTEX."""
    blame_residuals(tape, space, model.squares)
    _seed_blame(space, model, count, gap)
    _spread_blame(tape, space)
    # Only the rows that the vertex breaks or leans on get blame, though a split may empty the box by others.
    is_for_rows = len(model.constraints) > 0 and len(model.squares.nodes) == 0
    chosen, where, best = -1, 0.0, -1.0
    for j in range(tape.variable_count):
        source, is_integer = space.ranges[j], tape.nodes[j].integral
        x = halfway(source.lower, source.upper)
        score = source.width_blame + source.error_blame + 1e-9
        if is_integer:
            x = np.floor(x)
            vertex = model.centres[j] + model.radii[j] * model.lp.vertex[j]
            score += 0.01 + (0.5 * abs(vertex - np.rint(vertex)) if model.radii[j] > 0 else 0.0)
        has_successor = is_integer and abs(x) < WHOLE_LIMIT
        if not (source.lower < x < source.upper or (has_successor and source.lower == x < source.upper)):
            continue
        # A variable that is split again and again gives way, so that none is starved.
        width, size = source.upper - source.lower, 1 + min(abs(source.lower), abs(source.upper))
        share = min(1.0, width / min(root_widths[j], _WIDEST * size))
        score *= share if is_for_rows else math.sqrt(math.sqrt(share))
        score = score if score == score else 0.0
        if score > best:
            chosen, where, best = j, x, score
    return chosen, where
