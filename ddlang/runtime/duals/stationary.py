"""Duals are the multipliers of the stationary point that a result's point stands for.

A result is only within a gap of that point. So we guess which rows, bounds and kinks hold it in place, and
let Newton's method find it. The guess counts only if the method converges close by, every multiplier
has its right sign, and nothing else binds there.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddlang.limits.deadline import OutOfTime
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem, Row
from ddlang.runtime.duals.expansion import Derivatives, Expansion, Floats, Form, NoDuals
from ddlang.runtime.duals.multipliers import Conditions
from ddlang.runtime.duals.slopes import pieces_of

#: For each guess: how near a limit binds, for its size, and the least size of a variable, for its unit.
_GUESSES = ((1e-7, 0.0), (1e-5, 1e-2), (1e-3, 1e-1))
#: At the stationary point, a limit binds if it is this near.
_EXACTLY = 1e-9
#: Newton's method only halves its distance where a row has no slope, or touches another. Pushed this far
#: off, it cannot arrive there in so few steps.
_NUDGE, _MOST_STEPS = 1e-4, 7
#: The stationary point may be this far from the result's, as a share of each variable's unit.
_FARTHEST = 0.1
#: Free variables and binding rows together. Past this, factoring could take longer than the search.
_MOST_UNKNOWNS = 20_000
#: A row's sides that differ by this share are equal.
_PINCHED = 1e-12
#: Newton's method ends once residuals are this share of their rows, and steps this share of their units.
_MET, _ARRIVED = 1e-13, 1e-5
#: It is the same optimum if the objective has changed by this share, or each variable by this share.
_SAME_VALUE, _SAME_POINT = 1e-2, 1e-3
#: Unequal multiples of the nudge, which no symmetry of the model can cancel.
_NUDGES = [-1, -0.6, 0.7, 1]


class _Binding(NamedTuple):
    rows: frozenset[int]
    #: A variable's number, and -1 for its lower bound or 1 for its upper.
    bounds: frozenset[tuple[int, int]]
    #: A kink, and the number of one of the pieces that meet at it.
    pieces: frozenset[tuple[Expression, int]]


def _excess(row: Row) -> Form:
    """It is at most 0 where an inequality holds."""
    sign = -1.0 if row.relation == ">=" else 1.0
    return (sign, row.left), (-sign, row.right)


def _piece_excesses(node: Expression) -> list[Form]:
    way, pieces = pieces_of(node) or (0, [])
    return [((way * factor, node.operands[k]), (-way, node)) for k, factor in pieces]


class _Neighbourhood:
    def __init__(
        self,
        problem: Problem,
        rows: Sequence[Row],
        point: Sequence[float],
        ranges: Sequence[tuple[float, float]],
        values: Mapping[Expression, float],
    ) -> None:
        self._rows, self._values, self._start = rows, values, np.array(point, float)
        self._lower, self._upper = np.array(ranges, float).reshape(-1, 2).T
        self._floors = np.minimum(1.0, np.maximum(np.abs(self._lower), np.abs(self._upper)))
        self._units = np.maximum(np.abs(self._start), self._floors)
        self._sense = -1.0 if problem.maximize else 1.0
        self._objective: Form = [(self._sense, problem.objective)] if problem.objective else []
        self._excesses = [_excess(row) for row in rows]
        can_move = ~np.array([v.integer for v in problem.variables], bool) & (self._lower < self._upper)
        moving: dict[Expression, None] = {}
        for node in reachable(node for form in (self._objective, *self._excesses) for _, node in form):
            is_variable = node.operator is Operator.VARIABLE
            if can_move[node.payload] if is_variable else any(one in moving for one in node.operands):
                moving[node] = None
        self._order = list(moving)
        self._is_constant = [row.left not in moving and row.right not in moving for row in rows]
        #: The rows of integers that are met with nothing to spare.
        self._pinched = {k for k, row in enumerate(rows) if self._is_constant[k] and self._is_pinched(row)}

    def _is_pinched(self, row: Row) -> bool:
        left, right = self._values[row.left], self._values[row.right]
        return row.relation == "==" or abs(left - right) <= _PINCHED * abs(right)

    def duals(self) -> list[float | None]:
        tried = []
        for nearness, share in _GUESSES:
            sizes = np.abs(self._start) + share * self._floors
            expansion = Expansion(self._order, self._values, self._start, sizes)
            binding = self._binding(expansion, self._start, sizes, nearness)
            if (binding, share > 0) not in tried:
                tried.append((binding, share > 0))
                with contextlib.suppress(NoDuals):
                    found = dict.fromkeys(self._pinched) | self._follow(binding, sizes, nearness)
                    return [found.get(k, 0.0) for k in range(len(self._rows))]
        raise NoDuals

    def _needed(self, rows: frozenset[int]) -> list[Expression]:
        forms = [self._objective, *(self._excesses[k] for k in rows)]
        under = set(reachable(node for form in forms for _, node in form))
        return [node for node in self._order if node in under]

    def _binding(self, expansion: Expansion, x: Floats, sizes: Floats, nearness: float) -> _Binding:
        def binds(excess: Form) -> bool:
            return not expansion.value_of(excess) < -nearness * expansion.size_of(excess)

        rows = frozenset(
            k
            for k, row in enumerate(self._rows)
            if not self._is_constant[k] and (row.relation == "==" or binds(self._excesses[k]))
        )
        rooms = np.array([x - self._lower, self._upper - x])
        is_near, sides = rooms.min(axis=0) <= nearness * sizes, 2 * rooms.argmin(axis=0) - 1
        bounds, pieces = [], []
        for node in self._needed(rows):
            if node.operator is Operator.VARIABLE and is_near[node.payload]:
                bounds.append((node.payload, int(sides[node.payload])))
            elif node.operator is Operator.CALL:
                met = [(node, k) for k, excess in enumerate(_piece_excesses(node)) if binds(excess)]
                pieces += met if len(met) > 1 else []
        return _Binding(rows, frozenset(bounds), frozenset(pieces))

    def _follow(self, binding: _Binding, sizes: Floats, nearness: float) -> dict[int, float | None]:
        """The duals of the binding rows. A kink's value is one more variable, and each piece a row on it."""
        rows, order = sorted(binding.rows), self._needed(binding.rows)
        pieces = sorted(binding.pieces, key=lambda piece: (piece[0].serial, piece[1]))
        forms = [self._excesses[k] for k in rows] + [_piece_excesses(node)[k] for node, k in pieces]
        is_equation = np.array([self._rows[k].relation == "==" for k in rows] + [False] * len(pieces), bool)
        x, numbers = self._start.copy(), [n.payload for n in order if n.operator is Operator.VARIABLE]
        kinks, held = list(dict.fromkeys(node for node, _ in pieces)), dict(binding.bounds)
        unknowns = [node for node in order if node.operator is Operator.VARIABLE] + kinks
        columns = {node: column for column, node in enumerate(unknowns)}
        sides = np.array([held.get(k, 0) for k in numbers] + [0] * len(kinks), float)
        free, moved = sides == 0, [k for k in numbers if k not in held]
        if free.sum() + len(forms) > _MOST_UNKNOWNS:
            raise NoDuals
        for k, side in held.items():
            x[k] = self._lower[k] if side < 0 else self._upper[k]

        expansion = Expansion(order, self._values, x, sizes)
        units = np.append(self._units[numbers], [self._unit_of(kink, expansion) for kink in kinks])
        system = Conditions(Derivatives(expansion, columns, free), self._objective, forms, free, units)
        y, is_unique = system.fit()
        if system.is_curved.any():
            x[moved] *= 1 + _NUDGE * np.random.default_rng(0).choice(_NUDGES, len(moved))
            x = x.clip(self._lower, self._upper)
        for count in range(_MOST_STEPS):
            if count or system.is_curved.any():
                sizes = np.maximum(sizes, np.abs(x))
                expansion = Expansion(order, self._values, x, sizes)
                system.move_to(Derivatives(expansion, columns, free))
            residuals = np.array([expansion.value_of(form) for form in forms])
            scales = np.array([expansion.size_of(form) for form in forms])
            step, y, is_settled = system.step(y, residuals, is_unique)
            # Straight rows that repeat each other need not agree exactly.
            is_met = np.abs(residuals) <= np.where(is_unique, _MET, nearness) * scales
            if is_settled and is_met.all() and (np.abs(step) <= _ARRIVED * units[free]).all():
                break
            x[moved] += step[: len(moved)]
            if not (np.abs(x - self._start) <= _FARTHEST * self._units).all():
                raise NoDuals
        else:
            raise NoDuals

        if system.is_curved.any():
            is_unique = is_unique & system.fit()[1]
        # Curved rows that depend on each other here may part ways, and then bind the other rows as well.
        if (system.is_curved & ~is_unique).any() or not system.is_optimal(y, is_unique, is_equation, sides):
            raise NoDuals
        self._require_same_optimum(binding, x, sizes)
        y = system.cleaned(y, is_equation)
        return {
            k: float(f"{-self._sense * forms[place][0][0] * y[place]:.9g}") + 0.0
            if is_unique[place]
            else None
            for place, k in enumerate(rows)
        }

    @staticmethod
    def _unit_of(kink: Expression, expansion: Expansion) -> float:
        return max(map(expansion.size_of, _piece_excesses(kink))) or 1.0

    def _require_same_optimum(self, binding: _Binding, x: Floats, sizes: Floats) -> None:
        expansion = Expansion(self._order, self._values, x, sizes)
        found = self._binding(expansion, x, sizes, _EXACTLY)
        before = sum(factor * self._values[node] for factor, node in self._objective)
        change = abs(expansion.value_of(self._objective) - before)
        # At an optimum of 0, neither the objective nor its slopes have a size.
        is_close = change <= _SAME_VALUE * max(abs(before), expansion.size_of(self._objective))
        is_close |= bool((np.abs(x - self._start) <= _SAME_POINT * sizes).all())
        is_within = bool(((self._lower <= x) & (x <= self._upper))[x != self._start].all())
        if not (is_close and is_within and all(new <= old for new, old in zip(found, binding, strict=True))):
            raise NoDuals


def duals_at(
    problem: Problem,
    rows: Sequence[Row],
    point: Sequence[float],
    ranges: Sequence[tuple[float, float]],
    values: Mapping[Expression, float],
) -> list[float | None]:
    """The objective's slope in the right side of each of these rows, or None where none is established.

    `ranges` are the variables' and `values` has every expression's at the point.
    """
    try:
        with np.errstate(all="ignore"):
            return _Neighbourhood(problem, rows, point, ranges, values).duals()
    except (NoDuals, OutOfTime):
        return [None] * len(rows)
