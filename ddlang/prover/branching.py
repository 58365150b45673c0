"""Chooses where to split a branch: reliability branching on integers, and violation transfer on the rest."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ddlang.checker import ranges
from ddlang.checker.ranges import ZERO, Number, exact, nearest_float
from ddlang.checker.rows import UNIT
from ddlang.checker.system import System
from ddlang.prover.planes import LINES, Array
from ddlang.prover.relaxation import Answer, Relaxation
from ddlang.prover.state import State

INF = math.inf
#: With at most so many inputs, splitting them shrinks every other range too.
_MOST_INPUTS = 8
_RELIABLE, _MOST_TRIALS = 6, 12
_FARTHEST, _NEAREST = 1e60, 1e-60
#: How much of what a column's earlier splits achieved still counts after one more.
_MEMORY = 0.9
#: A range is wide at this many times its size, and lopsided at this many times its distance from 0.
_WIDE, _LOPSIDED = 1e4, 1e3
#: A wider one around 0 is split there. An endless one is taken to reach this many times a power of its size.
_WIDE_AROUND_ZERO, _REACH, _REACH_POWER = 1e6, 1e3, 1.5
#: A width or an error below this share of its value is rounding.
_NOISE = 1e-13
#: A range counts as at most this many times its first width, and an error as at most this many gaps.
_MOST_SHARE, _MOST_GAPS = 1e3, 1e3
#: Without blame, a column that is no operand is split only when no other can be.
_LAST_RESORT = 1e-9
#: As shares of the gap: the cost of an error that the LP does not feel, and the least of one without lines.
_UNFELT_COST, _LEAST_UNLINED_COST = 0.03, 1e-3
#: Priors: the gain and the blame of all columns before any split, and the blame of each one.
_FIRST_GAINS, _FIRST_BLAMES, _OWN_FIRST_BLAME = 1e-3, 1e-2, 0.25
#: The mean pseudo-cost counts as this many of a column's own. A side's gain is at least this share of it.
_WEIGHT_OF_MEAN, _LEAST_GAIN = 0.1, 1e-3
_INTEGRALITY = 1e-6
#: A split mixes the range's middle and the LP's point. It is rounded to one in so many of the shorter side.
_OF_MIDDLE, _OF_POINT, _GRAIN = 0.7, 0.3, 16


class Split(NamedTuple):
    column: int
    value: Number
    #: For an integer: how far the LP's point was above the value. Otherwise: its share of the LP's errors.
    fraction: float = 0.0
    blame: float = 0.0


def _definitions(system: System) -> tuple[list[int], list[tuple[int, list[tuple[int, float | int]], bool]]]:
    """Variables that determine the rest. For each other column: its sources, and if it is their sum."""
    rules = [
        ([(j, abs(nearest_float(c))) for j, c in row.form.middles.items()], None)
        for row in system.rows
        if row.is_equation and not row.conditions
    ] + [([(x, 1.0) for x in operation.operands], operation.result) for operation in system.operations]
    users: list[list[int]] = [[] for _ in system.box]
    for number, (terms, _) in enumerate(rules):
        for j, _ in terms:
            users[j].append(number)
    missing, known, inputs, order = [len(terms) for terms, _ in rules], set[int](), [], []
    widths = [nearest_float(high + -low) for low, high in system.box]
    results = {
        operation.result for operation in system.operations if operation.result > max(operation.operands)
    }
    for start in sorted(range(len(widths)), key=lambda j: (widths[j] > 0, j in results, widths[j] == INF)):
        pending = [] if start in known else [start]
        inputs += pending if widths[start] else []
        known.add(start)
        while pending:
            for number in users[pending.pop()]:
                missing[number] -= 1
                terms, result = rules[number]
                if missing[number] == (result is None):
                    found = [j for j, _ in terms if j not in known] if result is None else [result]
                    if found and found[0] not in known:
                        known.add(found[0])
                        pending.append(found[0])
                        order.append(
                            (found[0], [term for term in terms if term[0] != found[0]], result is None)
                        )
    return inputs, order


class Brancher:
    def __init__(self, root: State, relaxation: Relaxation) -> None:
        system = self._system = root.system
        self._relaxation, self._is_integer = relaxation, np.array(system.is_integer)
        steps = [o.result for o in system.operations if o.name in ("floor", "sign")]
        self._is_choice = self._is_integer & (np.arange(len(system.box)) <= system.variable_count)
        self._is_choice[steps] = True
        self._is_operand = self._is_choice.copy()
        self._is_operand[[x for operation in system.operations for x in operation.operands]] = True
        self._has_corner = np.zeros(len(system.box), bool)
        self._poles = [o.operands[0] for o in system.operations if o.exponent and o.exponent[0] < 0]
        self._has_corner[
            [o.operands[0] for o in system.operations if o.name in ("abs", "relu", "sign", "pow")]
        ] = True
        lined = {*relaxation.products.numbers, *relaxation.curves.numbers}
        self._unlined = [o for k, o in enumerate(system.operations) if k not in lined and o.name != "product"]
        self._inputs, self._order = _definitions(system)
        self.input_count = len(self._inputs)
        self._first_widths = np.minimum(
            np.array(root.high) - root.low, _WIDE * (1 + np.abs(np.clip(0, root.low, root.high)))
        )
        self._gains = np.zeros((2, len(system.box), 2))
        self._yields = np.zeros((len(system.box), 2))

    def learn(self, split: Split, side: int, gain: float, gap: float) -> None:
        """`gain` is what one branch added to the bound, of the `gap` that it lacked."""
        if split.fraction:
            self._gains[side, split.column] += gain / abs(side - split.fraction), 1
        elif split.blame:
            self._yields[split.column] = _MEMORY * self._yields[split.column] + (gain / gap, split.blame)

    def choose(self, state: State, answer: Answer | None) -> Split | None:
        low, high = np.array(state.low), np.array(state.high)
        point = None if answer is None else answer.point
        for column in self._poles:
            if low[column] < 0 < high[column]:
                return Split(column, ZERO)
        sizes = np.maximum(np.abs(low), np.abs(high))
        can_split = (high - low > _NOISE * np.abs(np.clip(0, low, high))) & (sizes > _NEAREST)
        can_split &= np.abs(np.clip(0, low, high)) < _FARTHEST
        shares = np.where(can_split, np.minimum((high - low) / self._first_widths, _MOST_SHARE), 0)
        if point is not None and (whole := self._fractional(state, point, can_split)) is not None:
            below = min(max(math.floor(point[whole]), low[whole]), high[whole] - 1)
            return Split(whole, exact(below), fraction=point[whole] % 1)
        scores = (
            np.zeros(len(low))
            if answer is None or point is None
            else self._blame(state, answer, point, shares)
        )
        if not (scores * can_split).any():
            scores = shares * np.where(self._is_operand, 1, _LAST_RESORT)
        scores /= scores.sum() or 1
        if len(self._inputs) <= _MOST_INPUTS and (high - low)[self._inputs].max(initial=0) < INF:
            scores = np.maximum(0.5 * scores, self._traced(scores, high - low, shares))
        gains, blames = self._yields.T
        usual = (gains.sum() + _FIRST_GAINS) / (blames.sum() + _FIRST_BLAMES)
        column = int(np.argmax(scores * can_split * (gains + 0.5 * usual) / (blames + _OWN_FIRST_BLAME)))
        if not scores[column] * can_split[column] > 0:
            return None
        near = math.nan if point is None else point[column]
        place = self._place(column, float(low[column]), float(high[column]), float(near))
        return Split(column, place, blame=scores[column])

    def _fractional(self, state: State, point: Array, can_split: Array) -> int | None:
        """By pseudo-costs, and by trial LPs for the likeliest of those with too few of them."""
        down = point - np.floor(point)
        moves = np.array([down, 1 - down])
        is_open = self._is_choice & can_split & (moves.min(0) > _INTEGRALITY)
        if not is_open.any():
            return None
        totals, counts = self._gains[:, :, 0], self._gains[:, :, 1]
        usual = (totals.sum() + 1e-12) / (counts.sum() + 1)
        gains = moves * (totals + _WEIGHT_OF_MEAN * usual) / (counts + _WEIGHT_OF_MEAN)
        objective = self._system.objective
        gap = min(state.high[objective] - point[objective], 1 + abs(point[objective]))
        doubtful = np.flatnonzero(is_open & (counts.min(0) < _RELIABLE))
        for column in doubtful[np.argsort(-gains.prod(0)[doubtful])][:_MOST_TRIALS].tolist():
            for side in (0, 1):
                value = self._relaxation.trial(column, side, math.floor(point[column]) + side)
                gains[side, column] = min(gap, max(0.0, value - point[objective]))
                self._gains[side, column] += gains[side, column] / moves[side, column], 1
        return int(np.argmax(np.where(is_open, np.maximum(gains, _LEAST_GAIN * usual).prod(0), -1)))

    def _blame(self, state: State, answer: Answer, point: Array, shares: Array) -> Array:
        """Each operation's error, by what it costs the bound, goes to its operands."""
        relaxation, scores = self._relaxation, np.zeros(len(point))
        widths = np.array(state.high) - state.low
        gap = min(widths[self._system.objective], 1 + abs(point[self._system.objective]))
        for kind, first, count in (
            (relaxation.products, relaxation.first_product, 4),
            (relaxation.curves, relaxation.first_curve, LINES),
        ):
            results, operands = kind.columns[:, 0], kind.columns[:, 1:]
            pulls = answer.weights[first : first + count * len(results)].reshape(-1, count).sum(1)
            errors = np.nan_to_num(kind.errors(point), nan=1e30, posinf=1e30)
            errors[errors < _NOISE * np.abs(point[results])] = 0
            relative = errors / (
                errors + np.minimum(self._first_widths[results], 1 + np.abs(point[results])) + 1e-300
            )
            costs = np.minimum(errors * pulls, _MOST_GAPS * gap) + _UNFELT_COST * gap * relative
            parts = shares[operands] / (shares[operands].sum(1, keepdims=True) + 1e-300)
            np.add.at(scores, operands, costs[:, None] * parts)
        for operation in self._unlined:
            z = operation.result
            if operation.name not in ("floor", "sign"):
                parts = shares[list(operation.operands)]
                scores[list(operation.operands)] += (
                    gap * min(1.0, shares[z] + _LEAST_UNLINED_COST) * parts / (parts.sum() + 1e-300)
                )
        return np.asarray(np.nan_to_num(scores))

    def _traced(self, blame: Array, widths: Array, shares: Array) -> Array:
        scores, spans, parts = blame.tolist(), np.minimum(widths, 1e100).tolist(), shares.tolist()
        for column, sources, is_sum in reversed(self._order):
            if scores[column]:
                weights = [size * spans[j] if is_sum else parts[j] for j, size in sources]
                if total := sum(weights):
                    for (j, _), weight in zip(sources, weights, strict=True):
                        scores[j] += scores[column] * weight / total
                    scores[column] = 0.0
        scores[UNIT] = 0.0
        return np.asarray(np.nan_to_num(np.array(scores)))

    def _place(self, column: int, low: float, high: float, near: float) -> Number:
        inner = abs(min(max(0.0, low), high))
        if low < 0 < high and (self._has_corner[column] or high - low > _WIDE_AROUND_ZERO):
            return ZERO
        if high - low > _WIDE * (1 + inner):
            outer = min(max(-low, high), _REACH * (1 + inner) ** _REACH_POWER if high - low == INF else INF)
            place = math.copysign(math.sqrt((1 + inner) * outer), high if low >= 0 or high > -low else low)
        elif inner > 0 and high - low > _LOPSIDED * inner:
            place = math.copysign(math.sqrt(inner * max(-low, high)), high)
        else:
            middle = low / 2 + high / 2
            place = _OF_MIDDLE * middle + _OF_POINT * near if low <= near <= high else middle
        if self._is_integer[column]:
            return ranges.floor(exact(place))
        unit = 2.0 ** math.floor(math.log2(min(high - place, place - low) / _GRAIN))
        return exact(round(place / unit) * unit)
