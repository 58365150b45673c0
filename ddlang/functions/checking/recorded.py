"""Holds the values that a run has computed against the declared facts.

Arrays only pick out suspects. Each is computed again in Python and judged as a spot check would, so a torn
row of a ledger, or compiled code that rounds otherwise, refuses nothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ddlang.errors import listed
from ddlang.functions import calls
from ddlang.functions.checking import spot_checks
from ddlang.functions.checking.probes import ROUNDING, UNDERFLOW, Probe, Sample
from ddlang.functions.facts import Curvature, Function, Piece

Array = np.ndarray[Any, Any]

#: Cancellation costs ordinary code more digits than the default error allows. A run's points crowd closely
#: enough to show that, so a fact must fail by this share of the values as well.
NOISE = 1e-9
_MOST_TANGENTS, _MOST_BOXES, _MOST_RIVALS = 64, 64, 1024


def thinned(rows: Array, most: int) -> Array:
    return rows[:: 1 + len(rows) // most]


def _worst(excess: Array) -> int | None:
    """The place of the greatest, if that is positive."""
    return int(np.nanargmax(excess)) if (excess > 0).any() else None


class Recorded:
    """Rows of a point and its value, in the order of the calls. Each check raises a ModelError or nothing."""

    def __init__(self, function: Function, rows: Array) -> None:
        rows = rows[np.isfinite(rows).all(axis=1)]
        self._function, self._probe = function, Probe(function)
        self._points, self._values = rows[:, :-1], rows[:, -1]
        sizes = np.abs(self._values)
        noise = NOISE * np.maximum(sizes, np.median(thinned(sizes, 256)) if len(sizes) else 0.0)
        self._errors = function.absolute_error + function.relative_error * sizes + UNDERFLOW + noise

    def check(self, gradients: Array, boxes: Array) -> None:
        """The other rows are a point and its gradient, and a box and its bounds."""
        function = self._function
        if not len(self._values):
            return
        self._check_range()
        if function.pieces:
            self._check_pieces()
        if any(one.direction or one.lipschitz < math.inf for one in function.arguments):
            for first, second in self._pairs():
                self._check_pairs(first, second)
        is_shaped = function.curvature or function.most_bend(0) < math.inf
        for axis in range(len(function.arguments) if is_shaped and not function.pieces else 0):
            order, lines = self._along(axis)
            if triple := self._bent(order, self._points[order, axis], function.curvature, lines, axis):
                spot_checks.check_along(self._probe, axis, self._again(self._points[order[triple]]))
        if len(gradients):
            self._check_tangents(thinned(gradients, _MOST_TANGENTS))
        if len(boxes):
            self._check_boxes(boxes)

    def _again(self, points: Array) -> list[Sample]:
        return [sample for point in points.tolist() if (sample := self._probe.at(tuple(point)))]

    def _check_range(self) -> None:
        (least, greatest), values = self._function.value_range, self._values
        excess = np.maximum(least - values, values - greatest)
        if self._function.integer_valued:
            excess = np.maximum(excess, np.abs(values - np.rint(values)))
        if (k := _worst(excess - self._errors)) is not None:
            self._again(self._points[[k]])
            spot_checks.check_values(self._probe)

    def _check_pieces(self) -> None:
        pieces, period, places = self._function.pieces, self._function.period, self._points[:, 0]
        if period is not None:
            places = pieces[0].lower + (places - pieces[0].lower) % period
        sorted_places, order = np.unique(places, return_index=True)
        for piece in pieces:
            start = sorted_places.searchsorted(piece.lower, "left" if piece.lower_limit is None else "right")
            end = sorted_places.searchsorted(piece.upper, "right" if piece.upper_limit is None else "left")
            inside, x = order[start:end], sorted_places[start:end]
            for suspects in self._suspects_in(piece, inside, x) if len(inside) else ():
                spot_checks.check_on_piece(self._probe, piece, self._again(x[suspects, None]))
                # If the same places of the first period are in order, the period itself is false.
                if period is not None:
                    self._check_repeats(inside[suspects])

    def _suspects_in(self, piece: Piece, inside: Array, x: Array) -> Iterator[list[int]]:
        rising, errors = piece.direction * self._values[inside], self._errors[inside]
        if piece.direction:
            if (k := _worst(np.maximum.accumulate(rising - errors) - rising - errors)) is not None:
                yield [int((rising - errors)[:k].argmax()), k]
            for limit, side in ((piece.lower_limit, -1), (piece.upper_limit, 1)):
                beyond = side * (rising - piece.direction * (math.nan if limit is None else limit))
                if (k := _worst(beyond - 2 * errors)) is not None:
                    yield [k]
        if triple := self._bent(inside, x, piece.curvature, np.zeros(len(x)), 0):
            yield triple

    def _check_repeats(self, rows: Array) -> None:
        start, period = self._function.pieces[0].lower, self._function.period or math.inf
        for sample in self._again(self._points[rows]):
            spot_checks.check_repeat(self._probe, sample, -math.floor((sample.point[0] - start) / period))

    def _bent(self, rows: Array, x: Array, curvature: Curvature, lines: Array, axis: int) -> list[int] | None:
        """Three of these rows, sorted along their lines, whose middle is too far above or below the chord."""
        values, errors, stride = self._values[rows], self._errors[rows], 1
        worst, found, bend = 0.0, None, self._function.most_bend(axis)
        while (curvature or bend < math.inf) and 2 * stride < len(rows):
            a, middle, b = slice(None, -2 * stride), slice(stride, -stride), slice(2 * stride, None)
            share = np.where(lines[a] == lines[b], (x[middle] - x[a]) / (x[b] - x[a]), np.nan)
            above = values[middle] - (1 - share) * values[a] - share * values[b]
            wrong = np.abs(above) if curvature is Curvature.LINEAR else curvature * above
            if bend < math.inf:
                wrong = np.maximum(wrong, np.abs(above) - bend / 2 * (x[middle] - x[a]) * (x[b] - x[middle]))
            excess = wrong - errors[middle] - (1 - share) * errors[a] - share * errors[b]
            if (k := _worst(excess - worst)) is not None:
                worst, found = excess[k], [k, k + stride, k + 2 * stride]
            stride *= 4
        return found

    def _along(self, axis: int) -> tuple[Array, Array]:
        """Distinct rows in order along the lines parallel to an axis, and a hash of each one's line."""
        lines = np.zeros(len(self._points), np.uint64)
        for column in np.delete(self._points + 0.0, axis, axis=1).T:
            lines = (lines ^ (lines >> np.uint64(29)) ^ column.view(np.uint64)) * np.uint64(
                0x9E3779B97F4A7C15
            )
        order = np.lexsort((self._points[:, axis], lines))
        lines, x = lines[order], self._points[order, axis]
        is_new = np.append(True, (lines[1:] != lines[:-1]) | (x[1:] != x[:-1]))
        return order[is_new], lines[is_new]

    def _pairs(self) -> Iterator[tuple[Array, Array]]:
        """Neighbours along each axis and in time, and the extreme values against all."""
        every = np.arange(len(self._values))
        for axis in range(len(self._function.arguments)):
            order = self._along(axis)[0]
            yield order[:-1], order[1:]
        for lag in (1, 2, 16):
            yield every[:-lag], every[lag:]
        for extreme in (self._values.argmin(), self._values.argmax()):
            yield np.full(len(every), extreme), every

    def _most_rise(self, low: Array, high: Array) -> Array:
        """How far the facts let the value rise from each point to its partner, one argument at a time."""
        total = np.zeros(len(low))
        for argument, a, b in zip(self._function.arguments, low.T, high.T, strict=True):
            step = np.abs(b - a) + ROUNDING * np.abs(a)
            total += np.where((a == b) | (argument.direction * (b - a) < 0), 0.0, argument.lipschitz * step)
        return total * (1 + NOISE)

    def _check_pairs(self, first: Array, second: Array) -> None:
        is_rising = self._values[first] <= self._values[second]
        low, high = np.where(is_rising, first, second), np.where(is_rising, second, first)
        rise = self._values[high] - self._values[low] - self._errors[high] - self._errors[low]
        if (k := _worst(rise - self._most_rise(self._points[low], self._points[high]))) is None:
            return
        ends = self._points[[low[k], high[k]]]
        if len(samples := self._again(ends)) == 2:
            (a, b), allowed = samples, float(self._most_rise(ends[:1], ends[1:])[0])
            if b.value - a.value - a.error - b.error > allowed:
                self._refuse_rise(a, b, allowed)

    def _refuse_rise(self, a: Sample, b: Sample, allowed: float) -> None:
        directions, slopes = [], []
        for argument, x, y in zip(self._function.arguments, a.point, b.point, strict=True):
            if argument.direction * (y - x) < 0:
                directions.append(f"{argument.direction.name.lower()} in {argument.name}")
            elif x != y:
                slopes.append(f"{argument.lipschitz!r} in {argument.name}")
        claims = [*directions, *([f"to have slopes of at most {listed(slopes)}"] if slopes else [])]
        evidence = self._probe.show(*sorted((a, b)))
        if slopes:
            evidence += f", which differ by {b.value - a.value:.6g} where that allows {allowed:.6g}"
        self._probe.refuse(listed(claims), evidence)

    def _check_tangents(self, gradients: Array) -> None:
        function, count = self._function, len(self._function.arguments)
        rivals = thinned(np.arange(len(self._values)), _MOST_RIVALS)
        points, values, errors = self._points[rivals], self._values[rivals], self._errors[rivals]
        for place, slopes in zip(gradients[:, :count], gradients[:, count:], strict=True):
            piece = next((one for one in function.pieces if one.lower < place[0] < one.upper), None)
            curvature = piece.curvature if piece else function.curvature
            if not curvature or not len(same := np.flatnonzero(self._points[:, 0] == place[0])):
                continue
            for own in same[(self._points[same] == place).all(axis=1)][:1]:
                steps = points - place
                below = self._values[own] + steps @ slopes - values
                doubts = function.derivative_absolute_error + function.derivative_relative_error * np.abs(
                    slopes
                )
                excess = np.abs(below) if curvature is Curvature.LINEAR else curvature * below
                excess -= errors + self._errors[own] + np.abs(steps) @ doubts
                if piece:
                    excess[(points[:, 0] <= piece.lower) | (points[:, 0] >= piece.upper)] = 0.0
                if (k := _worst(excess)) is not None and len(
                    pair := self._again(np.array([place, points[k]]))
                ) == 2:
                    spot_checks.check_tangent(self._probe, curvature, pair[0], pair[1], piece)

    def _check_boxes(self, boxes: Array) -> None:
        """Each box against the points nearest its centre and the extremes, and some against many."""
        count, every = len(self._function.arguments), np.arange(len(boxes))
        order = self._points[:, 0].argsort()
        near = self._points[order, 0].searchsorted(boxes[:, 0] / 2 + boxes[:, count] / 2)
        trials = [(every, order[np.clip(near + shift, 0, len(order) - 1)]) for shift in (-1, 0)]
        trials += [(every, np.full(len(every), k)) for k in (self._values.argmin(), self._values.argmax())]
        some, rivals = np.meshgrid(thinned(every, _MOST_BOXES), thinned(order, _MOST_RIVALS))
        for which, rows in [*trials, (some.ravel(), rivals.ravel())]:
            box, point, value = boxes[which], self._points[rows], self._values[rows]
            is_inside = ((box[:, :count] <= point) & (point <= box[:, count:-2])).all(axis=1)
            excess = np.maximum(box[:, -2] - value, value - box[:, -1]) - 2 * self._errors[rows]
            if (k := _worst(np.where(is_inside, excess, 0.0))) is not None:
                ends = box[k, :-2].tolist()
                lower, upper = calls.call(self._function, calls.Role.BOUNDS, ends)
                for sample in self._again(point[[k]]):
                    if sample.value < lower - 2 * sample.error or sample.value > upper + 2 * sample.error:
                        shown = tuple(ends) if count == 1 else (tuple(ends[:count]), tuple(ends[count:]))
                        self._probe.refuse(f"with bounds{shown} = {(lower, upper)}", self._probe.show(sample))
