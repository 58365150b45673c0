"""A variable that only costs goes to its bound, or no further from it than some row can need."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ddlang.compiler.bounders.bounder import DOWN_LOCK, UP_LOCK
from ddlang.compiler.ir.draft import Constraint
from ddlang.compiler.ir.history import Move, Removal
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, ZERO, ends, exact_sum, sign_of, times
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.numerics.jit import Matrix

#: A limit beyond this would do an LP more harm than good.
_LARGEST_LIMIT = 10**9


class MonotoneVariables(Presolver):
    name = "monotone variables"

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        old, bounder, self._ends = rebuild.old, rebuild.bounder, dict[Node, Affine]()
        self._limits: list[tuple[Node, Fraction | None, Fraction | None]] = []
        #: By a sum's id: the most of its bounded terms, and how many terms have no such bound.
        self._most: dict[int, tuple[Fraction, int]] = {}
        held = {node for row in old.rows if row.is_equation for node in row.body.terms}
        candidates = [node for node in old.variables.values() if node not in held and rebuild.uses[node]]
        # The bounder's limits would also hold functions' domains, which a declared end may lie outside.
        cell = np.array([old.bounds[index].floats for index in old.variables])
        if not candidates or (box := bounder.box_over(cell)) is None:
            return
        locks = np.zeros(len(box), int)
        for node in old.circuit.guards:
            if node in bounder.index and not bounder.was_defined[bounder.index[node]]:
                locks[bounder.operands_of(bounder.index[node])] = UP_LOCK | DOWN_LOCK
        #: For a candidate and a way, the sums in which moving it that way adds to what must stay at most 0.
        resisting = {(node, way): list[Affine]() for node in candidates for way in (-1, 1)}
        for body in [old.objective, *(side for row in old.rows for side in _at_most_zero(row))]:
            for node, coefficient in body.terms.items():
                way = sign_of(coefficient)
                if (node, way) in resisting and body is not old.objective:
                    resisting[node, way].append(body)
                else:
                    locks[bounder.index[node]] |= UP_LOCK * (way >= 0) | DOWN_LOCK * (way <= 0)
        locks = bounder.locks(locks, box, in_every_form=False)
        for node in candidates:
            lock, bounds = locks[bounder.index[node]], old.bounds[node.payload]
            ways = [way for way, bar in ((-1, DOWN_LOCK), (1, UP_LOCK)) if not lock & bar]
            free = [way for way in ways if not resisting[node, way]]
            if len(free) == 1 and isinstance(end := bounds.upper if free[0] > 0 else bounds.lower, Fraction):
                self._ends[node] = Affine(None, end)
            elif len(ways) == 1 and not free:
                self._limit(node, ways[0], resisting[node, ways[0]], box)
        self.removed = self._ends

    def _limit(self, node: Node, way: int, sums: list[Affine], box: Matrix) -> None:
        """Going the way that pays, it can pass any level at which these sums hold whatever the rest do."""
        bounds, (lower, upper) = self.rebuild.old.bounds[node.payload], self.rebuild.ranges[node]
        end = bounds.upper if way > 0 else bounds.lower
        levels = [] if end is None else [min(way * x for x in ends(end))]
        for total in sums:
            coefficient, rest = total.terms[node], self._most_without(total, node, box)
            if rest is None or not isinstance(coefficient, Fraction):
                return
            levels.append(-rest / abs(coefficient))
        level = way * Fraction(math.floor(min(levels)) if node.integral else min(levels))
        if abs(level) < _LARGEST_LIMIT and (level > lower + 1e-6 if way > 0 else level < upper - 1e-6):
            self._limits.append((node, level, None) if way > 0 else (node, None, level))

    def _most_without(self, total: Affine, node: Node, box: Matrix) -> Fraction | None:
        def most_of(one: Node) -> Fraction | None:
            sign = sign_of(coefficient := total.terms[one])
            end = box.item(self.rebuild.bounder.index[one], int(sign > 0))
            if not sign or not math.isfinite(end):
                return None
            return ends(times(coefficient, ONE if end == 1 else Fraction(end)))[1] if end else ZERO

        if id(total) not in self._most:
            parts = [most_of(one) for one in total.terms]
            known = exact_sum([ends(total.constant)[1], *(part for part in parts if part is not None)])
            self._most[id(total)] = known, sum(part is None for part in parts)
        (known, unknown), own = self._most[id(total)], most_of(node)
        return known - (own or 0) if unknown == (own is None) else None

    def define(self) -> None:
        rebuild = self.rebuild
        for node, end in self._ends.items():
            rebuild.remove(node, Removal.DOMINATED, end)
        for node, lower, upper in self._limits:
            if node.payload in rebuild.new.variables:
                cap = Constraint("no more than is needed", rebuild.values[node], lower, upper)
                rebuild.new.rows.append(cap)
                rebuild.new.history.moves.append(Move(node.payload, *cap.floats))
                rebuild.count(self.name, "ranges cut")


def _at_most_zero(row: Constraint) -> list[Affine]:
    sides = [(side, way) for side, way in ((row.upper, ONE), (row.lower, MINUS_ONE)) if side is not None]
    return [row.body.minus(Affine(None, side)).scaled(way) for side, way in sides]
