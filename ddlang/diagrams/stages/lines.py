"""Shrink an arc's box on its bag's tape, and take linear bounds of sums of the nodes there."""

from __future__ import annotations

from typing import NamedTuple

from ddlang.diagrams.stages.arcs import HUGE, SLOPES
from ddlang.numerics.backward import EMPTY, sweep_back
from ddlang.numerics.jit import Floats, Indices, Matrix, routine
from ddlang.numerics.lines import substitute_back
from ddlang.numerics.monotonicity import Terms, tighten_terms
from ddlang.numerics.rounding import EPSILON, INF, TINY, add_down, add_up
from ddlang.numerics.second_order import gather_quadratic, least_of_quadratic
from ddlang.numerics.steady import lay_lines
from ddlang.numerics.sweeps import sweep_forward
from ddlang.numerics.tape import LOWER, UPPER, Tape, Workspace

_MOST_ROUNDS = 3
_WORTH_A_ROUND = 0.3
#: A line whose band is below this share of its swing needs no second order.
_EXACT = 1e-6
#: A parabola's error is measured as for a gap of this many bands.
_COARSE = 10.0
#: The second order pays if it leaves no more than this share of a band.
_PAYING_SHARE, _LONGEST_REST = 0.6, 15
REST, LEFT, USES = range(3)


class Tools(NamedTuple):
    """What makes one tape's lines closer."""

    #: The terms that are narrowed before their lines are laid, and those that are narrowed once for a box.
    steady: Terms
    terms: Terms
    #: Room for the second order, or empty to do without, and for the nodes' first offsets meanwhile.
    quadratic: Matrix
    offsets: Matrix
    #: The second order rests where it fails. These are its `REST`, what is `LEFT` of that, and its `USES`.
    pace: Indices


@routine
def narrow_box(tape: Tape, space: Workspace, tools: Tools, box: Matrix, has_rows: bool) -> bool:
    """It ends with every node's line. False: the box has no point."""
    for j in range(tape.variable_count):
        source = space.ranges[j]
        source.lower, source.upper = max(source.lower, box[LOWER, j]), min(source.upper, box[UPPER, j])
    needs_ranges = has_rows
    for term in tools.terms.terms:
        needs_ranges |= term.left <= 0
    for step in range(_MOST_ROUNDS):
        if needs_ranges and sweep_forward(tape, space, False, 0) >= 0:
            return False
        if step == 0 and tighten_terms(tape, space, tools.terms, True) == EMPTY:
            return False
        share = sweep_back(tape, space, 0) if has_rows else 0.0
        if share == EMPTY:
            return False
        if share < _WORTH_A_ROUND:
            break
    if not lay_lines(tape, space, tools.steady):
        return False
    for j in range(tape.variable_count):
        box[LOWER, j], box[UPPER, j] = space.ranges[j].lower, space.ranges[j].upper
    return True


@routine
def _substitute(tape: Tape, space: Workspace, nodes: Indices, weights: Floats) -> tuple[float, float]:
    for source in space.ranges:
        source.adjoint = 0.0
    for k in range(len(nodes)):
        target = space.ranges[nodes[k]]
        if weights[k] != 0 and target.adjoint != 0:
            return -INF, INF
        target.adjoint += weights[k]
    return substitute_back(tape, space)


@routine
def _second_order(
    tape: Tape, space: Workspace, tools: Tools, nodes: Indices, weights: Floats, line: Floats
) -> None:
    """After `_substitute`: take the line whose errors have cancelled as quadratics, if that is closer."""
    quadratic, last, ranges = tools.quadratic, tape.variable_count, space.ranges
    for index in range(last, len(ranges)):
        tools.offsets[index, LOWER], tools.offsets[index, UPPER] = (
            ranges[index].offset_lower,
            ranges[index].offset_upper,
        )
    error = gather_quadratic(tape, space, quadratic, _COARSE * (line[UPPER] - line[LOWER]))
    lower, upper = _substitute(tape, space, nodes, weights)
    for index in range(last, len(ranges)):
        ranges[index].offset_lower, ranges[index].offset_upper = (
            tools.offsets[index, LOWER],
            tools.offsets[index, UPPER],
        )
    for j in range(last):
        source = ranges[j]
        if source.form_radius > 1e-100:
            # The quadratic's linear part moves into the slope.
            tilt = (quadratic[j, last] + quadratic[last, j]) / source.form_radius
            shift, source.adjoint = tilt * source.form_lower, source.adjoint + tilt
            lower, upper = add_down(lower, -shift), add_up(upper, -shift)
            error += 4 * EPSILON * (abs(tilt) + abs(source.adjoint)) * max(-source.lower, source.upper) + TINY
            quadratic[j, last] = quadratic[last, j] = 0.0
    lower = add_down(add_down(lower, -error), least_of_quadratic(quadratic, 0.0))
    for i in range(last + 1):
        for j in range(last + 1):
            quadratic[i, j] = -quadratic[i, j]
    upper = add_up(add_up(upper, error), -least_of_quadratic(quadratic, 0.0))
    if upper - lower < line[UPPER] - line[LOWER]:
        line[LOWER], line[UPPER] = lower, upper
        for j in range(last):
            line[SLOPES + j] = ranges[j].adjoint


@routine
def take_line(
    tape: Tape, space: Workspace, tools: Tools, nodes: Indices, weights: Floats, line: Floats
) -> float:
    """Of these nodes times the weights. It returns the size of the slopes' part on the box."""
    line[LOWER], line[UPPER] = _substitute(tape, space, nodes, weights)
    size = swing = 0.0
    for j in range(tape.variable_count):
        source = space.ranges[j]
        line[SLOPES + j] = source.adjoint
        swing += abs(source.adjoint) * (source.upper - source.lower)
    if len(tools.quadratic) and _EXACT * swing < line[UPPER] - line[LOWER] < HUGE:
        pace, band = tools.pace, line[UPPER] - line[LOWER]
        pace[LEFT] -= 1
        if pace[LEFT] < 0:
            _second_order(tape, space, tools, nodes, weights, line)
            has_paid = line[UPPER] - line[LOWER] < _PAYING_SHARE * band
            # A rest below 0 is credit, for the lines of rows that never gain.
            pace[REST] = max(min(pace[REST], 0) - 3, -30) if has_paid else min(pace[REST] + 1, _LONGEST_REST)
            pace[LEFT], pace[USES] = pace[REST], pace[USES] + 1
    for j in range(tape.variable_count):
        size += abs(line[SLOPES + j]) * (max(-space.ranges[j].lower, space.ranges[j].upper) + 1e-100)
    if not (size < HUGE and line[LOWER] <= line[UPPER]):
        line[LOWER], line[UPPER], size = -INF, INF, 0.0
        for j in range(tape.variable_count):
            line[SLOPES + j] = 0.0
    return size
