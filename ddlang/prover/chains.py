"""Finds an objective whose terms each join two neighbours in a line of variables, and bounds each link."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ddlang.checker import ranges
from ddlang.checker.ranges import ONE, ZERO, Number, Range, exact, nearest_float
from ddlang.checker.rows import UNIT, Form, Row, single, weighted_sum
from ddlang.checker.system import System
from ddlang.prover.estimates import estimate_of
from ddlang.prover.planes import Array, proven_line, proven_slope
from ddlang.prover.propagation import Inequality, Relation
from ddlang.prover.record import Branch, Step
from ddlang.prover.state import State, rounded_down

#: Splitting does as well on a shorter line.
_LEAST_VARIABLES = 4
_SAMPLES = np.array(np.meshgrid([0, 0.5, 1], [0, 0.5, 1])).reshape(2, -1)


class Plane(NamedTuple):
    """A lemma: on this rectangle, a link's terms are at least a*x + b*y + c."""

    x: Range
    y: Range
    #: a, b and c. Without a lemma, c is -inf.
    numbers: tuple[float, float, float]
    #: About how far the terms rise above the plane.
    error: float
    lemma: Step | None


class Link:
    """The terms in x and y. `total` is the column for their sum with the column `before`, if there is one."""

    def __init__(self, system: System, x: int, y: int, terms: Form, before: int | None) -> None:
        self.x, self.y, self._system, self._terms = x, y, system, terms
        earlier = [] if before is None else [(ONE, single(before))]
        self.form = weighted_sum([(ONE, terms), *earlier])
        self.total = system.define_sum(self.form)
        self._gain = weighted_sum([(ONE, single(self.total)), *((-weight, form) for weight, form in earlier)])
        self._numbers = _operation_numbers(system)
        self._inner, pending = set[int](), list(terms.middles)
        while pending:
            if (j := pending.pop()) > system.variable_count and j not in self._inner:
                self._inner.add(j)
                pending += _sources(system, self._numbers, j)
        self.uses_y = y != UNIT and any(y in _sources(system, self._numbers, j) for j in self._inner)
        operands = {j for column in self._inner for j in _sources(system, self._numbers, column)}
        self._rules = [self._rule(j) for j in sorted(self._inner & operands)]

    def _rule(self, column: int) -> tuple[int, list[Inequality] | Relation]:
        if (number := self._system.definitions.get(column)) is not None:
            return column, [Inequality(self._system.rows[number], number, sign) for sign in (1, -1)]
        return column, Relation(self._numbers[column], self._system.operations[self._numbers[column]])

    def plane(self, root: State, x: Range, y: Range) -> Plane:
        """Ranges go up through the operations, and then each is replaced by a line, the last one first."""
        state = root.supposing({self.x: x, self.y: y})
        for column, rule in self._rules:
            if state.is_empty:
                break
            if isinstance(rule, Relation):
                rule.enclose(state)
            else:
                for inequality in rule:
                    inequality.derive(state, column)
        if state.is_empty:
            return Plane(x, y, (0.0, 0.0, 1e30), 0.0, self._lemma(root, state, x, y, (0.0, 0.0, 1e30)))
        number = self._system.definitions[self.total]
        terms: list[tuple[int | Step, Number]] = [(number, -ONE)]
        form = weighted_sum([(-ONE, self._system.rows[number].form)])
        for column in sorted(self._inner, reverse=True):
            if (weight := form.middles.get(column)) and (found := self._row(state, column, weight < 0)):
                source, row = found
                terms.append((source, -weight / row.form.middles[column]))
                form = weighted_sum([(ONE, form), (terms[-1][1], row.form)])
        a, b = (-nearest_float(form.middles.get(j, ZERO)) if j != UNIT else 0.0 for j in (self.x, self.y))
        if abs(a) + abs(b) < 1e100:
            rest = weighted_sum([(ONE, form), (-ONE, self._above((a, b, 0.0)))])
            c = math.nextafter(ranges.float_below(rounded_down(-rest.most(state.box))), -math.inf)
            if abs(c) < 1e100:
                lemma = self._lemma(root, state, x, y, (a, b, c))
                refute_by_sum(state.branch, [*terms, (lemma, ONE)], state.reasons(rest.middles))
                return Plane(x, y, (a, b, c), self._error(state, a, b, c), lemma)
        return Plane(x, y, (0.0, 0.0, -math.inf), math.inf, None)

    def _above(self, numbers: tuple[float, float, float]) -> Form:
        plane = [(-exact(c), single(j)) for c, j in zip(numbers, (self.x, self.y, UNIT), strict=True)]
        return weighted_sum([(ONE, self._gain), *plane])

    def _lemma(
        self, root: State, inner: State, x: Range, y: Range, numbers: tuple[float, float, float]
    ) -> Step:
        return lemma_step(root.branch, {self.x: x, self.y: y}, self._above(numbers), inner.branch)

    def _row(self, state: State, column: int, is_below: bool) -> tuple[int | Step, Row] | None:
        if (number := self._system.definitions.get(column)) is not None:
            return number, self._system.rows[number]
        number, sign = self._numbers[column], 1 if is_below else -1
        operands = self._system.operations[number].operands
        if estimate := estimate_of(self._system.operations[number]):
            ends = np.array([state.low[operands[0]], state.high[operands[0]]])
            slope = _short(np.diff(estimate.value(ends))[0] / (ends[1] - ends[0]))
            return proven_slope(state, number, estimate, sign, slope)
        weights = [exact(-sign * _short(state.low[j] / 2 + state.high[j] / 2)) for j in operands[::-1]]
        return proven_line(state, number, sign, weights, [], state.reasons(operands))

    def _error(self, state: State, a: float, b: float, c: float) -> float:
        values: defaultdict[int, Array] = defaultdict(lambda: np.ones(_SAMPLES.shape[1]))
        for j, shares in zip((self.x, self.y), _SAMPLES, strict=True):
            values[j] = state.low[j] + shares * (state.high[j] - state.low[j])

        def total(form: Form, without: int | None = None) -> Array:
            return np.asarray(
                sum(nearest_float(c) * values[j] for j, c in form.middles.items() if j != without)
            )

        for column in sorted(self._inner):
            if (number := self._system.definitions.get(column)) is not None:
                values[column] = total(self._system.rows[number].form, column)
            else:
                operation = self._system.operations[self._numbers[column]]
                estimate, first = estimate_of(operation), values[operation.operands[0]]
                values[column] = estimate.value(first) if estimate else first * values[operation.operands[1]]
        gaps = total(self._terms) - a * values[self.x] - b * values[self.y] - c
        return float(np.nan_to_num(gaps, nan=math.inf).max())


class Chain:
    """It adds a column for each partial sum to the system. Its `lines` do the same for a checker."""

    def __init__(self, system: System, order: list[int], terms: list[Form]) -> None:
        self.links: list[Link] = []
        for x, y, own in zip(order, [*order[1:], UNIT], terms, strict=True):
            self.links.append(Link(system, x, y, own, self.links[-1].total if self.links else None))
        self.lines = [f"define sum {' '.join(map(str, words_of(link.form)))}" for link in self.links]


def find_chain(system: System) -> Chain | None:
    """The variables need finite ranges, and the operations need lines. The model's rows are left out."""
    if system.objective not in system.definitions:
        return None
    if any(o.name != "product" and not estimate_of(o) for o in system.operations):
        return None
    numbers, supports = _operation_numbers(system), [set[int]()]
    for j in range(1, len(system.box)):
        is_variable = j <= system.variable_count
        supports.append(
            {j} if is_variable else set[int]().union(*(supports[k] for k in _sources(system, numbers, j)))
        )
    objective = dict(system.rows[system.definitions[system.objective]].form.middles)
    del objective[system.objective]
    neighbours: dict[int, set[int]] = {j: set() for j in supports[system.objective]}
    for support in (supports[j] for j in objective):
        for j in support:
            neighbours[j] |= support - {j}
    order: list[int] = []
    for end in sorted(j for j, others in neighbours.items() if len(others) < 2):
        while end not in order:
            order.append(end)
            end = min(neighbours[end] - {*order[-2:]}, default=end)
    is_line = len(order) == len(neighbours) and all(len(others) <= 2 for others in neighbours.values())
    if not is_line or sum(map(bool, neighbours.values())) < _LEAST_VARIABLES:
        return None
    if not all(abs(nearest_float(end)) < 1e15 for j in order for end in system.box[j]):
        return None
    places, terms = {j: place for place, j in enumerate(order)}, [Form() for _ in order]
    for j, weight in objective.items():
        terms[min((places[k] for k in supports[j]), default=0)].middles[j] = weight
    return Chain(system, order, terms)


def words_of(form: Form) -> list[int | Number]:
    return [word for pair in form.middles.items() for word in pair]


def lemma_step(branch: Branch, conditions: dict[int, Range], form: Form, inner: Branch) -> Step:
    given = [word for column, ends in conditions.items() for word in (column, *ends)]
    step = Step(branch, ("lemma", *given, "then", *words_of(form)), ())
    step.inner = inner
    return step


def refute_by_sum(
    branch: Branch, terms: list[tuple[int | Step, Number]], ranges_used: list[Step | None]
) -> None:
    """Make a leaf of the branch. The sum of these rows must be negative on all of its box."""
    rows = [source for source, _ in terms if isinstance(source, Step)]
    total = Step(branch, ["sum", *(word for term in terms for word in term)], [*rows, *ranges_used])
    branch.needs = [Step(branch, ("range", UNIT, ">=", 2, "row", total, 1), [total])]


def _operation_numbers(system: System) -> dict[int, int]:
    return {o.result: number for number, o in enumerate(system.operations) if o.result > max(o.operands)}


def _sources(system: System, numbers: dict[int, int], column: int) -> list[int]:
    if column in numbers:
        return list(system.operations[numbers[column]].operands)
    return [j for j in system.rows[system.definitions[column]].form.middles if j != column]


def _short(x: float) -> float:
    """Any slope gives a valid line, and a short one gives a shorter proof."""
    return float(np.float32(x)) if abs(x) < 1e30 else 0.0
