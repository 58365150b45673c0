"""Fix a model's freedom to shift, turn, reflect or exchange its items, as in packings and clusters.

Turns, reflections and exchanges generate a compact group, so each point has an image that is greatest in
lexicographic order. Every condition here holds at that one image, which is why they can be combined.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddlang.compiler.freedoms.invariants import Invariants, Motion
from ddlang.compiler.freedoms.restatement import Copy, Restatement
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, ZERO, ends, float_above
from ddlang.compiler.program import Program
from ddlang.language.values import count
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem, Row
from ddlang.numerics.jit import Floats
from ddlang.tuning import prices

INF = math.inf
#: A fraction, or an infinite float.
End = Fraction | float

_MOST_EXPRESSIONS, _MOST_COORDINATES = 1500, 4
_MOST_MOTIONS_TRIED = 60
#: Comparing whole models is slow, so it ends after this many motions have failed that.
_MOST_FAILURES = 5
#: A smaller group does not pay for a second search.
_FEWEST_MOTIONS = 3
#: Larger ends are relaxed, and steeper shifts left free, so that floats can hold their sums and products.
_HUGE = Fraction(10**100)
#: It covers the rounding of a length.
_WIDER = 1 + Fraction(1, 2**20)


def _size(ends_of_range: tuple[End, End]) -> float:
    size = max(-ends_of_range[0], ends_of_range[1])
    return max(float_above(size), 1e-300) if isinstance(size, Fraction) else size


class _Gauge:
    """`ranges` hold for all images of the typed model's points, once these are shifted."""

    def __init__(self, draft: Draft, clock: Clock) -> None:
        self._draft, self._clock = draft, clock
        self._continuous = [index for index, node in draft.variables.items() if not node.integral]
        self.ranges: dict[int, tuple[End, End]] = {}
        for index in draft.variables:
            lower, upper = draft.bounds[index].lower, draft.bounds[index].upper
            self.ranges[index] = (
                -INF if lower is None or ends(lower)[0] < -_HUGE else min(ends(lower)[0], _HUGE),
                INF if upper is None or ends(upper)[1] > _HUGE else max(ends(upper)[1], -_HUGE),
            )
        #: By the variable that each sets to 0.
        self.shifts: dict[int, dict[int, Fraction]] = {}
        self.zeros: list[int] = []
        #: The variables that come first in the order, and that a turn has made positive.
        self.leaders: list[int] = []
        #: At the greatest image, each of these variables is at least what a motion makes of it.
        self.orders: list[tuple[int, Motion]] = []
        self._turned: set[int] = set()
        self._failures = 0
        self._analyse()

    def _analyse(self) -> None:
        self._model = Invariants(self._draft, self.shifts)
        atoms, holders = self._model.atoms, self._model.holders
        self._price = 5 * prices.FRACTION * sum(map(len, atoms)) + prices.CALL
        self._clock.charge(3 * self._price)
        is_curved = [max(map(len, atom)) == 2 for atom in atoms]
        classes: dict[Hashable, list[int]] = {}
        for index in sorted(holders):
            classes.setdefault(tuple(k for k in holders[index] if is_curved[k]) or index, []).append(index)
        #: The coordinates of one item occur in the same quadratics.
        self._items = [
            item
            for members in classes.values()
            for item in ([members] if len(members) <= _MOST_COORDINATES else [[index] for index in members])
        ]

    def shift(self) -> None:
        """Along variables that are only linear, a shift mostly ends at a bound, and gains nothing."""
        flows = self._model.flows({j: {j: {(): ONE}} for j in self._continuous if j in self._model.curved})
        self.shifts = {
            own: direction
            for own, direction in flows.items()
            if all(1 / _HUGE < abs(rate) < _HUGE for rate in direction.values())
        }
        before = dict(self.ranges)
        for own, direction in self.shifts.items():
            for index, rate in direction.items():
                (lower, upper), (least, most) = self.ranges[index], sorted(rate * end for end in before[own])
                self.ranges[index] = (ZERO, ZERO) if index == own else (lower - most, upper - least)
        if self.shifts:
            self._analyse()

    def turn(self) -> None:
        planes = [pair for item in self._items for pair in itertools.combinations(item, 2)]
        fields: dict[tuple[int, int], Motion] = {
            (j, k): {j: {(k,): MINUS_ONE}, k: {(j,): ONE}}
            for j, k in planes
            if j in self._continuous and k in self._continuous
        }
        turns = list(self._model.flows(fields).values())
        self._turned = {index for turn in turns for plane in turn for index in plane}
        # A turn keeps each item's distance from the origin.
        sizes = {j: _size(self.ranges[j]) for j in self._turned}
        most = max((math.hypot(*(sizes.get(j, 0.0) for j in item)) for item in self._items), default=0.0)
        radius = Fraction(most) * _WIDER if most < INF else INF
        self.ranges |= dict.fromkeys(self._turned, (-radius, radius))
        while moving := {j for turn in turns for plane in turn for j in plane}.difference(self.zeros):
            self.leaders.append(leader := max(sorted(moving), key=self._bulk))
            is_positive = False
            for turn in turns:
                own = [plane for plane in turn if leader in plane]
                # Where the turn keeps one plane to itself, the leader is greatest on that plane's axis.
                if len(own) == 1 and sum(not set(plane).isdisjoint(own[0]) for plane in turn) == 1:
                    self.zeros += [index for index in own[0] if index != leader]
                    is_positive = True
            self.orders += [(leader, {leader: {}})] * is_positive
            turns = [turn for turn in turns if not any(leader in plane for plane in turn)]

    def _bulk(self, index: int) -> Fraction:
        """The largest disc of a packing is the least likely to be loose, which would leave a turn free."""
        return sum((abs(self._model.atoms[k].get((), ZERO)) for k in self._model.holders[index]), ZERO)

    def _keeps(self, motion: Motion) -> bool:
        self._clock.charge(2 * prices.CALL)
        if self._failures >= _MOST_FAILURES or not self._model.may_be_kept_by(motion):
            return False
        self._clock.charge(self._price)
        if is_kept := self._model.is_kept_by(motion):
            order = [*self.leaders, *(j for j in sorted(motion) if j not in self.zeros), *sorted(self.zeros)]
            self.orders.append((next(j for j in order if j in motion), motion))
        self._failures += not is_kept
        return is_kept

    def exchange(self) -> None:
        """Each item is tried with the last of each kind so far, which chains all the items of a kind."""
        uses = self._model.holders
        lasts: dict[Hashable, list[list[int]]] = {}
        tries = 0
        for item in self._items:
            label = tuple(
                (self.ranges[j], j in self._turned, j in self._continuous, len(uses[j])) for j in item
            )
            for other in (kinds := lasts.setdefault(label, [])):
                pairs = [*zip(item, other, strict=True), *zip(other, item, strict=True)]
                if (tries := tries + 1) <= _MOST_MOTIONS_TRIED and self._keeps(
                    {j: {(k,): ONE} for j, k in pairs}
                ):
                    kinds.remove(other)
                    break
            kinds.append(item)

    def reflect(self) -> None:
        """Variables that are multiplied together must be reflected together, each within its range."""
        axes = {index: {index} for item in self._items for index in item}
        for pair in {monomial for atom in self._model.atoms for monomial in atom if len(monomial) == 2}:
            axes |= dict.fromkeys(joined := axes[pair[0]] | axes[pair[1]], joined)
        for axis in sorted({tuple(sorted(axis)) for axis in axes.values()})[:_MOST_MOTIONS_TRIED]:
            sums = {j: ZERO if self.ranges[j] == (-INF, INF) else sum(self.ranges[j]) for j in axis}
            if all(isinstance(total, Fraction) for total in sums.values()):
                self._keeps({j: {(): Fraction(total), (j,): MINUS_ONE} for j, total in sums.items()})


def _fixed(typed: Problem, gauge: _Gauge) -> Problem:
    copy = Copy(typed)
    problem, graph = copy.problem(copy.of(typed.expressions())), copy.graph
    for index, ends_of_range in (gauge.ranges | dict.fromkeys(gauge.zeros, (ZERO, ZERO))).items():
        lower, upper = (copy.number(end) if isinstance(end, Fraction) else None for end in ends_of_range)
        problem.variables[index] = replace(problem.variables[index], lower=lower, upper=upper, start=None)
    for index, motion in gauge.orders:
        problem.rows.append(Row("an order", graph.variable(index), ">=", copy.polynomial(motion[index])))
    return problem


def _back(draft: Draft, gauge: _Gauge, point: Floats) -> Iterator[Floats]:
    """Each shift goes to the middle of what the bounds allow."""
    point = point.copy()
    for direction in gauge.shifts.values():
        places, rates = list(direction), np.array(list(map(float, direction.values())))
        room = (np.array([draft.bounds[j].floats for j in places]) - point[places, None]) / rates[:, None]
        least, most = room.min(axis=1).max(), room.max(axis=1).min()
        point[places] += rates * (0.5 * (least + most) if most - least < INF else np.clip(0.0, least, most))
    yield point


def without_symmetry(program: Program, clock: Clock) -> Iterator[Restatement]:
    """First as if no bound were in the way of a shift or a turn, and then with the bounds as typed."""
    typed, draft = program.problem, program.original
    if len(typed.graph) > _MOST_EXPRESSIONS or any(one.is_helper or one.listed for one in typed.variables):
        return
    for is_loose in (True, False):
        gauge = _Gauge(draft, clock)
        if is_loose:
            gauge.shift()
            gauge.turn()
        gauge.exchange()
        gauge.reflect()
        fixed = len({*gauge.shifts, *gauge.zeros})
        if fixed or len(gauge.orders) >= _FEWEST_MOTIONS:
            words = f"fixes {count(fixed, 'variable')}, and adds {count(len(gauge.orders), 'order')}"
            yield Restatement(_fixed(typed, gauge), functools.partial(_back, draft, gauge), words)
        if not fixed:
            return
