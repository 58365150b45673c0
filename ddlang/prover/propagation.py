"""Feasibility-based bound tightening. Floats decide whether a step is worth exact arithmetic."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ddlang.checker import ranges, steps
from ddlang.checker.operations import Operation
from ddlang.checker.ranges import ONE, exact, nearest_float
from ddlang.checker.rows import UNIT, Form, Row, weighted_sum
from ddlang.checker.steps import LOWER, UPPER
from ddlang.checker.system import System
from ddlang.prover.estimates import estimate_of
from ddlang.prover.record import Step
from ddlang.prover.state import State

INF = math.inf
#: A range must shrink by this share, since slow loops would otherwise fill the proof.
_LEAST_GAIN = 0.02
#: Each rule is visited so often on average, and so many times as often at the root.
_VISITS_EACH, ROOT_EFFORT = 6, 4
#: Longer rows are summed in floats, with a margin for all that rounding can lose.
_LONGEST_EXACT_ROW = 4
#: An integer with no more values than this is worth any step.
_FEW_VALUES = 50
#: An end that moves away from 0 is worth a step if it grows by this factor, and by this much.
_GROWTH, _LEAST_GROWTH = 4, 1e-25
#: Any other must move by this share of its size. An endless range counts as at least this wide.
_LEAST_MOVE, _LEAST_WIDTH = 1e-11, 1e-6
#: Floats could overflow on a larger term.
_HUGE = 1e300
#: A term this many times the rest of its row hides that rest from floats.
_DOMINANT = 1e12
#: Floats will do for a rest that is this many times their margin.
_CLEAR_OF_MARGIN = 1e6
#: A function is inverted at an end that cuts this share off its result's range.
_LEAST_CUT = 1e-3
#: An inverse in floats is moved outward by this share and this much, so that its proof succeeds.
_INVERSE_SLACK, _LEAST_INVERSE_SLACK = 1e-11, 1e-30
_SHORT_BITS = 44


def _gains(state: State, column: int, side: int, value: float) -> bool:
    low, high = state.low[column], state.high[column]
    old = high if side else low
    gain = old - value if side else value - old
    if not gain > 0:
        return False
    if state.system.is_integer[column]:
        return gain > max(1e-9, _LEAST_GAIN * (high - low - _FEW_VALUES) if high - low < INF else 0.0)
    if gain >= high - low or (low < 0 < high and (value <= 0 if side else value >= 0)):
        return gain > 1e-15 * abs(value)
    # A logarithm or a quotient gains much from an end that moves away from 0, however little.
    if (
        (old <= 0 and value < _GROWTH * old - _LEAST_GROWTH)
        if side
        else (old >= 0 and value > _GROWTH * old + _LEAST_GROWTH)
    ):
        return True
    width = high - low if high - low < INF else abs(old) + _LEAST_WIDTH
    return gain > max(_LEAST_GAIN * width, _LEAST_MOVE * abs(old))


class Inequality:
    """weight*row >= 0, where the row is one of the system's by its number, or a step's."""

    def __init__(self, row: Row, source: int | Step, weight: int = 1) -> None:
        self._row, self._source, self._reason = row, source, ("row", source, weight)
        self._form: Form = row.form if weight == 1 else weighted_sum([(weight * ONE, row.form)])
        self._terms = [(j, nearest_float(c)) for j, c in self._form.middles.items()]
        self.columns = [*self._form.middles, *row.conditions]
        self._radii = [(j, nearest_float(radius)) for j, radius in self._form.radii.items()]
        self._is_exact = len(self._terms) <= _LONGEST_EXACT_ROW or not all(
            1e-200 < abs(a) < 1e200 for _, a in self._terms
        )
        self._unsure = [
            j for j, radius in self._form.radii.items() if 1024 * radius > abs(self._form.middles[j])
        ]

    def tighten(self, state: State) -> None:
        if self._row.conditions and not self._row.is_on(state.box):
            return
        low, high = state.low, state.high
        parts = [a * (high[j] if a > 0 else low[j]) if a else 0.0 for j, a in self._terms]
        finite = [part for part in parts if abs(part) < _HUGE]
        if len(finite) < len(parts) - 1:
            return
        total, size = sum(finite), sum(map(abs, finite))
        if len(finite) == len(parts) and total < 1e-14 * size and self.derive(state, UNIT):
            return
        margin, needs = None, None
        for (j, a), part in zip(self._terms, parts, strict=True):
            if j == UNIT or not a or (len(finite) < len(parts) and abs(part) < _HUGE):
                continue
            rest, side = total - part if len(finite) == len(parts) else total, int(a < 0)
            if not (
                _gains(state, j, side, -rest / a)
                or (abs(part) > _DOMINANT * abs(rest) and low[j] < 0 < high[j])
            ):
                continue
            if margin is None:
                doubt = sum(r * max(-low[k], high[k]) for k, r in self._radii)
                margin = 1e-15 * (len(parts) + 4) * size + 4 * doubt + 1e-90
            value = -(rest + margin) / a
            if (
                self._is_exact
                or j in self._unsure
                or not _CLEAR_OF_MARGIN * margin < abs(rest)
                or not abs(value) < _HUGE
            ):
                self.derive(state, j)
            else:
                needs = needs or self._needs(state, None)
                state.claim(j, side, exact(value), self._reason, needs)

    def derive(self, state: State, column: int) -> bool:
        """Claim all that follows for one column. It tells whether the branch is now empty."""
        found = steps.implied(self._form, state.box, column)
        if found != ranges.REALS:
            needs = self._needs(state, column)
            for side in (LOWER, UPPER):
                state.claim(column, side, found[side], self._reason, needs)
        return state.is_empty

    def _needs(self, state: State, without: int | None) -> list[Step | None]:
        needs = [state.why[a > 0][j] for j, a in self._terms if j != without]
        needs += state.reasons([*self._unsure, *(j for j, a in self._terms if not a)])
        needs += state.reasons(self._row.conditions)
        return [*needs, self._source] if isinstance(self._source, Step) else needs


class Relation:
    def __init__(self, number: int, operation: Operation) -> None:
        self._number, self._operation, self._estimate = number, operation, estimate_of(operation)
        self.columns = [operation.result, *operation.operands]

    def tighten(self, state: State) -> None:
        if self._operation.name == "product":
            self._multiply(state)
            return
        found = self.enclose(state)
        if not state.is_empty:
            self._invert(state, found)

    def enclose(self, state: State) -> ranges.Range:
        found = steps.enclosure(self._operation, state.box)
        self._claim(state, self._operation.result, found, "result", self._operation.operands)
        return found

    def _claim(
        self, state: State, column: int, found: ranges.Range, kind: str, read: tuple[int, ...]
    ) -> None:
        reason = kind, self._number
        if ranges.is_empty(found):
            state.refute(column, reason, state.reasons(read))
            return
        # A gain is judged by the width, so the lower end may be worth it once the upper one has moved.
        for side in (LOWER, UPPER, LOWER):
            near = nearest_float(end := found[side])
            is_past = near >= state.high[column] if side == LOWER else near <= state.low[column]
            if is_past or _gains(state, column, side, near):
                state.claim(column, side, end, reason, state.reasons(read))

    def _multiply(self, state: State) -> None:
        operation, low, high = self._operation, state.low, state.high
        z, (x, y) = operation.result, operation.operands
        if self._promises(state, z, (low[x], high[x]), (low[y], high[y])):
            self.enclose(state)
        for column, other in ((x, y), (y, x)):
            a, b = low[other], high[other]
            if state.is_empty or a < 0 < b or (a * b == 0 and low[z] <= 0 <= high[z]):
                continue
            inverse = 1 / b if b else -INF, 1 / a if a else INF
            if self._promises(state, column, (low[z], high[z]), inverse):
                self._claim(state, column, steps.factor(operation, state.box, column), "operand", (z, other))

    @staticmethod
    def _promises(state: State, column: int, x: tuple[float, float], y: tuple[float, float]) -> bool:
        corners = [a * b if a and b else 0.0 for a in x for b in y]
        return _gains(state, column, LOWER, min(corners)) or _gains(state, column, UPPER, max(corners))

    def _invert(self, state: State, found: ranges.Range) -> None:
        """Try the places at which the function leaves the result's range, the furthest in first."""
        z, x = self._operation.result, self._operation.operands[0]
        cut = [
            end
            for end, reached in ((state.low[z], found[0]), (state.high[z], found[1]))
            if abs(end) < INF
            and not abs(end - nearest_float(reached)) <= _LEAST_CUT * (state.high[z] - state.low[z]) < INF
        ]
        if self._estimate and self._estimate.inverse:
            places = [
                sign * float(self._estimate.inverse(np.float64(end))) for end in cut for sign in (1, -1)
            ]
        elif self._operation.name in ("floor", "sign"):
            places = [0.0, *cut, *(end + 1 for end in cut)]
        else:
            return
        for side, outward in ((LOWER, -1), (UPPER, 1)):
            for place in sorted((p for p in places if abs(p) < _HUGE), reverse=side == LOWER):
                value = place + outward * (_INVERSE_SLACK * abs(place) + _LEAST_INVERSE_SLACK)
                if (
                    not state.is_empty
                    and state.low[x] < value < state.high[x]
                    and _gains(state, x, side, value)
                    and steps.is_excluded(self._operation, state.box, x, side, end := _short(value, outward))
                ):
                    state.claim(x, side, end, ("operand", self._number), state.reasons(self.columns))
                    break


def _short(value: float, outward: int) -> ranges.Number:
    """So short that a claim takes it as it is, unless it is very large or small."""
    return -outward * ranges.shortened(exact(-outward * value), _SHORT_BITS)


class Propagator:
    def __init__(self, system: System) -> None:
        self._rules: list[Inequality | Relation] = [
            Inequality(row, number, weight)
            for number, row in enumerate(system.rows)
            for weight in ((1, -1) if row.is_equation else (1,))
        ]
        self._rules += [Relation(*pair) for pair in enumerate(system.operations)]
        self._watching: list[list[int]] = [[] for _ in system.box]
        for number, rule in enumerate(self._rules):
            for column in rule.columns:
                self._watching[column].append(number)

    def propagate(self, state: State, effort: int = 1) -> None:
        queue, waiting, last = deque[int](), set[int](), -1
        for _ in range(effort * _VISITS_EACH * len(self._rules)):
            for column in state.changed:
                for number in self._watching[column]:
                    if number not in waiting and number != last:
                        waiting.add(number)
                        queue.append(number)
            state.changed.clear()
            if not queue or state.is_empty:
                return
            waiting.remove(last := queue.popleft())
            self._rules[last].tighten(state)
