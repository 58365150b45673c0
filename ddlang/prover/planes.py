"""McCormick's planes, and curves' chords and tangents: all in floats, and one at a time as a proven step."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ddlang.checker import ranges, steps
from ddlang.checker.curves import CONVEX, Piece
from ddlang.checker.ranges import Number, exact, nearest_float
from ddlang.checker.rows import Row
from ddlang.checker.system import System
from ddlang.prover.estimates import Estimate, estimate_of
from ddlang.prover.record import Step
from ddlang.prover.state import State, rounded_down

Array = np.ndarray[Any, Any]
#: McCormick's four planes: the sign of the product, and the end of each factor at which the plane touches.
_CORNERS = np.array([(1, 0, 0), (1, 1, 1), (-1, 0, 1), (-1, 1, 0)])
#: A curve has two chords, tangents at its ends and its middle, and tangents that follow the LP's point.
CHORDS, FOLLOWING = 2, 4
LINES = CHORDS + 3 + FOLLOWING
_SHARES, _FINE_SHARES = np.linspace(0, 1, 13), np.linspace(0, 1, 33)
#: Most functions bend near 0, which an even grid over a wide range would miss.
_LANDMARKS = np.array([-4, -2.5, -1.5, -0.75, 0, 0.75, 1.5, 2.5, 4])
#: Toward an infinite end, the grid reaches this many times its size, and one more point this much farther.
_REACH, _FAR = 4, 1e6
#: A tangent that is steeper than this moves in from its end, by this share of the width.
_STEEPEST, _INSET = 1e9, 0.01
#: Over a wider range, a wave may have a crest between two points of the grid.
_WIDEST_WAVE = 6.5
#: Heights that differ by these are equal: relatively, and absolutely or as a share of their spread.
_RELATIVE_NOISE, _NOISE = 1e-6, 1e-9
#: A point of contact is sought this far out, for its size, on so many grids, and leans outward by this.
_CONTACT_REACH, _CONTACT_GRIDS, _LEAN = 1e3, 5, 1e-9


def proven_line(
    state: State,
    number: int,
    sign: int,
    weights: list[Number],
    hints: list[Number],
    needs: Sequence[Step | None],
) -> tuple[Step, Row] | None:
    operation = state.system.operations[number]
    least = operation.least(sign, weights, [state.box[x] for x in operation.operands], hints)
    if not ranges.is_finite(least) or not ranges.is_finite(offset := -rounded_down(least)):
        return None
    step = Step(state.branch, ("line", number, sign, offset, *weights, *hints), needs)
    return step, steps.line(operation, sign, weights, offset)


class Products:
    def __init__(self, system: System) -> None:
        triples = {k: (o.result, *o.operands) for k, o in enumerate(system.operations) if o.name == "product"}
        self.numbers = [k for k, triple in triples.items() if len(set(triple)) == 3]
        self.columns = np.array([triples[k] for k in self.numbers], int).reshape(-1, 3)
        self.row_columns = np.repeat(self.columns, 4, axis=0)

    def rows(self, ends: Array) -> tuple[Array, Array]:
        """The coefficients and the right side of each plane. It is left out unless they are finite."""
        sign = _CORNERS[:, 0]
        a, b = (ends[self.columns[:, k]][:, _CORNERS[:, k]] for k in (1, 2))
        return np.stack([sign + 0 * a, -sign * b, -sign * a], 2).reshape(-1, 3), (-sign * a * b).ravel()

    def errors(self, point: Array) -> Array:
        z, x, y = point[self.columns].T
        return np.asarray(np.abs(z - x * y))

    def prove(self, state: State, row: int) -> tuple[Step, Row] | None:
        (sign, x_side, y_side), (_, x, y) = _CORNERS[row % 4].tolist(), self.columns[row // 4].tolist()
        weights = [-sign * state.box[y][y_side], -sign * state.box[x][x_side]]
        return proven_line(
            state, self.numbers[row // 4], sign, weights, [], [state.why[x_side][x], state.why[y_side][y]]
        )


class Curves:
    """A line's side is estimated on a grid, so it may promise a little more than is then proven."""

    def __init__(self, system: System) -> None:
        found = {k: e for k, o in enumerate(system.operations) if (e := estimate_of(o))}
        self.numbers, self._estimates = list(found), list(found.values())
        operations = [system.operations[k] for k in found]
        self.columns = np.array([(o.result, *o.operands) for o in operations], int).reshape(-1, 2)
        self.row_columns = np.repeat(self.columns, LINES, axis=0)
        groups = defaultdict(list)
        for place, estimate in enumerate(self._estimates):
            groups[estimate].append(place)
        self._groups = [(estimate, np.array(places)) for estimate, places in groups.items()]
        self._has_pole = np.array([bool(o.exponent and o.exponent[0] < 0) for o in operations], bool)
        self._is_gamma = np.array([o.name == "gamma" for o in operations], bool)
        self._is_wave = np.array([o.name in ("sin", "cos", "j0", "j1", "airy_ai") for o in operations], bool)

    def _evaluate(self, x: Array, slopes: bool = False) -> Array:
        found = np.empty_like(x)
        for estimate, places in self._groups:
            found[places] = (estimate.slope if slopes else estimate.value)(x[places])
        return found

    def rows(self, ends: Array, following: Array) -> tuple[Array, Array]:
        low, high = ends[self.columns[:, 1]].T[:, :, None]
        low, high = low + 0.0, np.where((high == 0) & (low < 0), -0.0, high)
        nearest = np.clip(0, low, high)
        reach = _REACH + _REACH * np.abs(nearest) + np.nan_to_num(np.abs(following)).max(1, keepdims=True)
        start, end = (
            np.where(low > -math.inf, low, nearest - reach),
            np.where(high < math.inf, high, nearest + reach),
        )
        width, middle = end - start, start / 2 + end / 2
        inside = (following > low) & (following < high)
        touching = np.hstack([start, end, middle, np.where(inside, following, np.nan)])
        is_steep = ~(np.abs(self._evaluate(touching[:, :2], True)) < _STEEPEST)
        touching[:, :2] = np.where(
            is_steep, touching[:, :2] + width * np.array([_INSET, -_INSET]), touching[:, :2]
        )
        far = np.hstack([np.maximum(low, start - _FAR * reach), np.minimum(high, end + _FAR * reach)])
        grid = np.hstack(
            [start, end, touching, start + width * _SHARES[1:-1], np.clip(_LANDMARKS, low, high), far]
        )
        grid = np.where(grid == 0, np.copysign(0.0, middle), grid)
        values = self._evaluate(grid)
        chord = (values[:, 1:2] - values[:, :1]) / np.where(width > 0, width, np.nan)
        slopes = np.hstack([chord, chord, self._evaluate(touching, True)])
        heights = values[:, None, :] - slopes[:, :, None] * grid[:, None, :]
        least, most = np.fmin.reduce(heights[:, :, :-2], 2), np.fmax.reduce(heights[:, :, :-2], 2)
        own = values[:, :LINES] - slopes * grid[:, :LINES]
        signs = np.where(own - least <= most - own, 1.0, -1.0)
        signs[:, :CHORDS] = 1, -1
        sides = np.where(signs > 0, least, -most)
        beyond = np.fmin.reduce(signs[:, :, None] * heights[:, :, -2:], 2)
        is_wild = (self._has_pole & (low < 0).T & (high > 0).T) | (
            self._is_wave & (high - low > _WIDEST_WAVE).T
        )
        is_wild |= self._is_gamma & ((low < 0) & (np.floor(low) + 1 < high)).T
        sides[(beyond < sides - _RELATIVE_NOISE * np.abs(sides) - _NOISE) | is_wild.T | (width == 0)] = np.nan
        #: On its convex side, a chord's slope gives a tangent too.
        self.is_tangent = signs * own - sides > _NOISE * (most - least)
        self.is_tangent[:, CHORDS:] = True
        self._signs, self._slopes, self._touching = signs, slopes, grid[:, :LINES]
        return np.stack([signs, -signs * slopes], 2).reshape(-1, 2), sides.ravel()

    def errors(self, point: Array) -> Array:
        return np.asarray(np.abs(point[self.columns[:, 0]] - self._evaluate(point[self.columns[:, 1]])))

    def prove(self, state: State, row: int) -> tuple[Step, Row] | None:
        place, slot = divmod(row, LINES)
        sign, slope = int(self._signs[place, slot]), float(self._slopes[place, slot])
        touching = float(self._touching[place, slot]) if slot >= CHORDS else math.nan
        return proven_slope(state, self.numbers[place], self._estimates[place], sign, slope, touching)


def proven_slope(
    state: State, number: int, estimate: Estimate, sign: int, slope: float, touching: float = math.nan
) -> tuple[Step, Row] | None:
    """The best line of this slope below a curve, or above it if the sign is -1."""
    operation = state.system.operations[number]
    parts = operation.curve.parts(state.box[operation.operands[0]]) if operation.curve else []
    convex = [part for part in parts if sign * part.curvature == CONVEX and part.lower < part.upper]
    places = [(part, _hint(estimate, part, sign, slope, touching)) for part in convex]
    hints = [min(max(exact(t), part.lower), part.upper) for part, t in places if abs(t) < math.inf]
    return proven_line(state, number, sign, [exact(-sign * slope)], hints, state.reasons(operation.operands))


def _hint(estimate: Estimate, part: Piece, sign: int, slope: float, touching: float) -> float:
    """Where a convex part has this slope, or a little further toward an infinite end."""
    low, high = nearest_float(part.lower), nearest_float(part.upper)
    lean = _LEAN * ((high == math.inf) - (low == -math.inf))
    if not low <= touching <= high:
        nearest = min(max(0.0, low), high)
        start = max(low, nearest - _CONTACT_REACH * (1 + abs(nearest)))
        end = min(high, nearest + _CONTACT_REACH * (1 + abs(nearest)))
        for _ in range(_CONTACT_GRIDS):
            grid = start + (end - start) * _FINE_SHARES
            above = int(np.count_nonzero(sign * estimate.slope(grid) < sign * slope))
            start, end = grid[max(above - 1, 0)], grid[min(above, len(grid) - 1)]
            if start == end:
                break
        touching = float(end if lean > 0 else start)
    return touching + lean * (1 + abs(touching))
