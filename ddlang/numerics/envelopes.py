"""The LP rows that tie a nonlinear node to its operands on a box.

Each node has a fixed number of rows, so that one basis fits every box. A row of a function of one
argument is only a slope: its sides are proven anew on each box.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.numerics.forward import enclose_node
from ddlang.numerics.intervals import magnitude
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix, Record, kernel, routine
from ddlang.numerics.points import slope_near
from ddlang.numerics.rounding import EPSILON, INF, NAN, TINY, add_up, div_up, mul_down, mul_up
from ddlang.numerics.sparse import Rows
from ddlang.numerics.sweeps import load_limits
from ddlang.numerics.tape import CALL, LOWER, PRODUCT, QUOTIENT, UNARY, UPPER, Pieces, Tape, Workspace
from ddlang.numerics.univariate import band, chord_slope, halfway, into_domain

#: Besides its chord, a function of one argument has this many lines, each a POINT and a SLOPE.
TANGENTS = 4
POINT, SLOPE = 0, 1
_ROW_COUNTS = {PRODUCT: 4, QUOTIENT: 4, UNARY: 1 + TANGENTS, CALL: 1}
SLACK = 1e-7
_STEEPEST = 1e9
_HALVINGS = 7


class Envelopes(NamedTuple):
    """A row's entries are the node's own column, then its operands'."""

    nodes: Indices
    first_rows: Indices
    #: For each node: 1 if a feasible point could be faked by too low a value, 2 by too high a one, or both.
    locks: Indices


def row_count(tape: Tape, index: int) -> int:
    return _ROW_COUNTS.get(int(tape.nodes["operation"][index]), 0)


@routine
def _product_rows(rows: Rows, row: int, x: Record, y: Record, order: tuple[int, int, int]) -> None:
    """McCormick's planes. `order` gives the entries of the product and of its two factors."""
    for corner in range(4):
        a, b = x.upper if corner & 1 else x.lower, y.upper if corner & 2 else y.lower
        start, is_usable = rows.starts[row + corner], abs(a) < 1e12 and abs(b) < 1e12
        rows.values[start + order[0]] = 1.0
        rows.values[start + order[1]], rows.values[start + order[2]] = (-b, -a) if is_usable else (0.0, 0.0)
        is_below = corner == 0 or corner == 3
        rows.sides[row + corner, LOWER] = mul_down(-a, b) if is_usable and is_below else -INF
        rows.sides[row + corner, UPPER] = mul_up(-a, b) if is_usable and not is_below else INF


@routine
def tangent_near(function: Record, pieces: Pieces, a: float, b: float, x: float) -> tuple[float, float]:
    """A point of [a, b] near x where the slope is of use to an LP, and that slope."""
    x = min(max(x, a), b)
    for attempt in range(4):
        if abs(x) < 1e15:
            x = into_domain(function, pieces, x)
            slope = slope_near(function, pieces, x)
            if abs(slope) < _STEEPEST:
                return x, slope
        middle = halfway(a, b) if abs(x) < 1e15 or not a < 0 < b else halfway(0.0, x)
        x = x + (middle - x) * 10.0 ** (2 * attempt - 6) if abs(x) < 1e15 else middle
    return NAN, NAN


@routine
def _set_line(
    function: Record, pieces: Pieces, rows: Rows, row: int, x: Record, slope: float, hint: float
) -> None:
    start, is_usable = rows.starts[row], 0 < abs(slope) < _STEEPEST
    rows.values[start], rows.values[start + 1] = 1.0, -slope if is_usable else 0.0
    lower, upper = band(function, pieces, x.lower, x.upper, slope, hint, SLACK) if is_usable else (-INF, INF)
    rows.sides[row, LOWER], rows.sides[row, UPPER] = lower, upper


@routine
def _function_rows(function: Record, pieces: Pieces, rows: Rows, row: int, x: Record, lines: Matrix) -> None:
    chord = chord_slope(function, pieces, x.lower, x.upper)
    if (x.lower == -INF) != (x.upper == INF):
        # Beyond a last kink, this is the function itself.
        chord = tangent_near(function, pieces, x.lower, x.upper, halfway(x.lower, x.upper))[1]
    _set_line(function, pieces, rows, row, x, chord, NAN)
    for k in range(TANGENTS):
        point, slope = lines[k, POINT], lines[k, SLOPE]
        if point == point and not (x.lower <= point <= x.upper and slope == slope):
            point, slope = tangent_near(function, pieces, x.lower, x.upper, point)
        for other in range(k + 1):
            if rows.values[rows.starts[row + other] + 1] == -slope or x.lower == x.upper:
                slope = NAN
        _set_line(function, pieces, rows, row + 1 + k, x, slope, point)


@kernel
def fill_envelopes(
    tape: Tape, space: Workspace, box: Matrix, envelopes: Envelopes, lines: Cube, rows: Rows
) -> None:
    load_limits(space, box)
    for number in range(len(envelopes.nodes)):
        index, row = envelopes.nodes[number], envelopes.first_rows[number]
        node, z = tape.nodes[index], space.ranges[index]
        x, y = space.ranges[tape.operands[node.first].node], space.ranges[tape.operands[node.last - 1].node]
        if node.operation == UNARY:
            _function_rows(tape.functions[node.function], tape.pieces, rows, row, x, lines[number])
        elif node.operation == PRODUCT:
            _product_rows(rows, row, x, y, (0, 1, 2))
        elif node.operation == QUOTIENT:
            _product_rows(rows, row, z, y, (1, 0, 2))
        elif node.operation == CALL:
            z.offset_lower, z.offset_upper = -INF, INF
            enclose_node(tape, space, index)
            rows.values[rows.starts[row]] = 1.0
            for k in range(node.last - node.first):
                rows.values[rows.starts[row] + 1 + k] = -space.slopes[node.first + k]
            rows.sides[row, LOWER], rows.sides[row, UPPER] = z.offset_lower, z.offset_upper


@kernel
def supporting_lines(tape: Tape, nodes: Indices, ranges: Cube, lines: Matrix) -> None:
    """For each call of a function of one argument, the slope at a POINT and its band on each of two ranges.

    The slope is found within the second range. The bands follow it in `lines`, as lower and upper offsets.
    """
    for k in range(len(nodes)):
        function = tape.functions[tape.nodes[nodes[k]].function]
        x, slope = tangent_near(
            function, tape.pieces, ranges[k, 1, LOWER], ranges[k, 1, UPPER], lines[k, POINT]
        )
        lines[k, SLOPE] = slope = slope if slope == slope else 0.0
        for side in range(2):
            a, b = ranges[k, side, LOWER], ranges[k, side, UPPER]
            lines[k, 2 + 2 * side], lines[k, 3 + 2 * side] = band(
                function, tape.pieces, a, b, slope, x, SLACK
            )


@routine
def _last_beyond(
    function: Record, pieces: Pieces, end: float, other: float, slope: float, sign: float, limit: float
) -> float:
    """From one end toward the other, how far sign*(f(x) - slope*x) is proven to stay above the limit."""
    trial = end + 0.04 * (other - end)
    for step in range(_HALVINGS):
        lower, upper = band(function, pieces, min(end, trial), max(end, trial), slope, NAN, 0.05)
        if (lower if sign > 0 else -upper) > limit:
            end = trial
        elif step == 0:
            break
        else:
            other = trial
        trial = 0.5 * end + 0.5 * other
    return end


@kernel
def limit_by_curvature(
    tape: Tape, box: Matrix, envelopes: Envelopes, rows: Rows, duals: Floats, room: float
) -> None:
    """The slacks of a function's lines, times their duals, add up to no more than `room`."""
    for number in range(len(envelopes.nodes)):
        index = envelopes.nodes[number]
        node = tape.nodes[index]
        x = tape.operands[node.first].node
        a, b = box[x, LOWER], box[x, UPPER]
        reach, height = magnitude(a, b), magnitude(box[index, LOWER], box[index, UPPER])
        weight = tilt = limit = size = 0.0
        for i in range(envelopes.first_rows[number], envelopes.first_rows[number + 1]):
            side, slope = rows.sides[i, LOWER if duals[i] > 0 else UPPER], -rows.values[rows.starts[i] + 1]
            if 0 < abs(duals[i]) < INF and abs(side) < INF:
                weight, tilt, limit = weight + duals[i], tilt + duals[i] * slope, limit + duals[i] * side
                size += abs(duals[i]) * (height + abs(slope) * reach + abs(side))
        if (
            node.operation == UNARY
            and a < b
            and abs(weight) > 1e-100
            and size < 1e100
            and abs(tilt / weight) < _STEEPEST
        ):
            limit = div_up(
                add_up(add_up(limit, room), 4 * (TANGENTS + 2) * EPSILON * size + TINY), abs(weight)
            )
            function = tape.functions[node.function]
            for side in range(2):
                box[x, side] = _last_beyond(
                    function,
                    tape.pieces,
                    box[x, side],
                    box[x, 1 - side],
                    tilt / weight,
                    np.sign(weight),
                    limit,
                )
