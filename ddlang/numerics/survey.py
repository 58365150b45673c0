"""Compare an LP point with the true functions: add lines that cut it off, and blame the rest on operands."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ddlang.numerics.envelopes import POINT, SLACK, SLOPE, TANGENTS, Envelopes, tangent_near
from ddlang.numerics.intervals import magnitude
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix, Record, kernel, routine
from ddlang.numerics.points import value_of_node
from ddlang.numerics.rounding import INF
from ddlang.numerics.sparse import Rows
from ddlang.numerics.sweeps import load_limits
from ddlang.numerics.tape import LINEAR, LOWER, QUOTIENT, UNARY, UPPER, Pieces, Tape, Workspace
from ddlang.numerics.univariate import band, chord_slope

_NEGLIGIBLE = 1e-9
_GOLDEN = (math.sqrt(5) - 1) / 2


class LpPoint(NamedTuple):
    """`values` and `reduced_costs` have an entry for each node, and `duals` one for each row."""

    values: Floats
    reduced_costs: Floats
    duals: Floats
    #: Written per node: the estimated cost to the bound of its range, and the relative violations due to it.
    harm: Floats
    blame: Floats

    def faults(self, nodes: Indices) -> Floats:
        """How much each one's range is to blame. The harm counts most, where there is any."""
        harm, blame = np.fmin(self.harm[nodes], 1e100), self.blame[nodes]
        return harm + 0.1 * (harm.sum() or 1.0) / (blame.sum() or 1.0) * blame


@routine
def _height(function: Record, pieces: Pieces, x: Record, sign: float, slope: float) -> float:
    """sign times the value at x of the line with this slope, below the graph (1) or above it (-1)."""
    lower, upper = band(function, pieces, x.lower, x.upper, slope, x.value, SLACK)
    return float(sign * ((lower if sign > 0 else upper) + slope * x.value))


@routine
def _best_line(function: Record, pieces: Pieces, x: Record, sign: float, goal: float) -> tuple[float, float]:
    """The envelope's slope and height at x, or any that reach the goal. Height is concave in slope."""
    slope = tangent_near(function, pieces, x.lower, x.upper, x.value)[1]
    if slope != slope:
        return 0.0, -INF
    height, chord = _height(function, pieces, x, sign, slope), chord_slope(function, pieces, x.lower, x.upper)
    if height >= goal:
        return slope, height
    at_chord, step = _height(function, pieces, x, sign, chord), 1e-2 * (slope - chord)
    if (
        max(
            _height(function, pieces, x, sign, chord + step), _height(function, pieces, x, sign, chord - step)
        )
        <= at_chord
    ):
        return (slope, height) if height > at_chord else (chord, at_chord)
    low, high = min(slope, chord) - abs(slope - chord), max(slope, chord) + abs(slope - chord)
    for _ in range(8):
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        at_left, at_right = (
            _height(function, pieces, x, sign, left),
            _height(function, pieces, x, sign, right),
        )
        low, high = (low, right) if at_left > at_right else (left, high)
        if max(at_left, at_right) > height:
            slope, height = (left, at_left) if at_left > at_right else (right, at_right)
    return slope, height


@routine
def _idlest_line(rows: Rows, duals: Floats, row: int, x: float, z: float) -> int:
    idlest, most = 0, -INF
    for k in range(TANGENTS):
        activity = z + rows.values[rows.starts[row + 1 + k] + 1] * x
        slack = min(activity - rows.sides[row + 1 + k, LOWER], rows.sides[row + 1 + k, UPPER] - activity)
        slack = slack if duals[row + 1 + k] == 0 else -abs(duals[row + 1 + k])
        if slack > most:
            idlest, most = k, slack
    return idlest


@routine
def _spread(source: Record) -> float:
    """Of two factors, the one that is less sure of its own size is the better one to split."""
    width = min(source.upper - source.lower, 1e100)
    return 1e-9 + math.sqrt(width / (1e-300 + width + min(abs(source.lower), abs(source.upper), 1e100)))


@routine
def _blame_operands(
    tape: Tape, space: Workspace, point: LpPoint, node: Record, harm: float, blame: float
) -> None:
    first, last = (
        space.ranges[tape.operands[node.first].node],
        space.ranges[tape.operands[node.last - 1].node],
    )
    for k in range(node.first, node.last):
        operand = tape.operands[k].node
        source = space.ranges[operand]
        while (
            tape.nodes[operand].operation == LINEAR
            and tape.nodes[operand].last - tape.nodes[operand].first == 1
        ):
            operand = tape.operands[tape.nodes[operand].first].node
        share = 0.2 if node.operation == QUOTIENT and k == node.first else 1.0
        if node.last - node.first > 1:
            share *= _spread(source) / (_spread(first) + _spread(last)) * 2
        point.harm[operand] += share * harm
        point.blame[operand] += share * blame


@kernel
def survey(
    tape: Tape, space: Workspace, box: Matrix, envelopes: Envelopes, lines: Cube, rows: Rows, point: LpPoint
) -> tuple[float, float]:
    """Returns the estimated gain of the new lines, and the largest relative violation that one removes."""
    load_limits(space, box)
    for index in range(len(box)):
        space.ranges[index].value, point.harm[index], point.blame[index] = point.values[index], 0.0, 0.0
    gain = deepest = 0.0
    for number in range(len(envelopes.nodes)):
        index, row = envelopes.nodes[number], envelopes.first_rows[number]
        node, z = tape.nodes[index], space.ranges[index]
        truth, is_defined = value_of_node(tape, space, node)
        sign, miss = 1.0 if truth > z.value else -1.0, abs(truth - z.value)
        size = max(min(magnitude(z.lower, z.upper), 1 + abs(z.value)), 1e-6)
        if not (is_defined and miss < INF):
            _blame_operands(tape, space, point, node, 0.0, 1.0)
            continue
        if miss <= _NEGLIGIBLE * size or not envelopes.locks[number] & (1 if sign > 0 else 2):
            continue
        price = point.reduced_costs[index]
        for i in range(row, envelopes.first_rows[number + 1]):
            price += point.duals[i] * rows.values[rows.starts[i]]
        price = max(0.0, sign * price)
        if node.operation == UNARY:
            x = space.ranges[tape.operands[node.first].node]
            slope, height = _best_line(
                tape.functions[node.function], tape.pieces, x, sign, sign * truth - 0.02 * miss
            )
            depth = height - sign * z.value
            if depth > 0.05 * miss and depth > 1e-8 * size:
                k = _idlest_line(rows, point.duals, row, x.value, z.value)
                lines[number, k, POINT], lines[number, k, SLOPE] = x.value, slope
                gain, deepest = gain + price * depth, max(deepest, depth / size)
                miss = max(miss - depth, 1e-3 * miss)
        _blame_operands(tape, space, point, node, price * miss, min(1.0, miss / size))
    return gain, deepest
