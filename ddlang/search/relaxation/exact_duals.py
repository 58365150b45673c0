"""Duals that cancel unbounded columns exactly. There, the least rounding error leaves no bound at all."""

from __future__ import annotations

import heapq
import math
from fractions import Fraction

import numpy as np

from ddlang.compiler.ir.scalars import bits_of, nearest_float
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Flags, Floats, Matrix
from ddlang.numerics.rounding import EPSILON
from ddlang.numerics.sparse import Rows
from ddlang.search.relaxation.lp_kernels import prove_bound
from ddlang.tuning import prices

#: Coefficients of unknowns, under their rows' numbers. With the one under `_CONSTANT`, they add up to 0.
Equation = dict[int, Fraction]
_CONSTANT = -1
#: A reduced cost below this share of its terms could change sign when the duals are mended.
_DOUBTFUL = 1e-6


def prove_exactly(
    rows: Rows, box: Matrix, cost: Matrix, duals: Floats, is_active: Flags, clock: Clock, budget: float
) -> tuple[float, Floats, Matrix] | None:
    """A bound on cost.x, with its duals and reduced costs. Active rows may gain a dual that they lacked."""
    duals = np.where(np.isfinite(_sides(rows, duals)), duals, 0.0)
    owners = np.repeat(np.arange(len(duals)), np.diff(rows.starts))
    columns, values = rows.columns[: len(owners)], rows.values[: len(owners)]
    terms = duals[owners] * values
    reduced = cost[:, 0] - np.bincount(columns, terms, len(box))
    doubt = _DOUBTFUL * (np.abs(cost[:, 0]) + np.bincount(columns, np.abs(terms), len(box)))
    is_loose = ((box[:, 0] == -np.inf) & (reduced >= -doubt)) | ((box[:, 1] == np.inf) & (reduced <= doubt))
    is_loose &= doubt > 0
    entries = np.flatnonzero(is_loose[columns] & (is_active | (duals != 0))[owners] & (values != 0))
    until = clock.work + budget
    clock.charge(3 * prices.CALL + 5 * prices.NUMBER * len(owners))
    if (
        not np.isfinite(doubt).all()
        or rows.errors[: len(owners)][is_loose[columns] & (duals[owners] != 0)].any()
        or (cost[is_loose, 0] != cost[is_loose, 1]).any()
        or 4 * prices.FRACTION * len(entries) > budget
    ):
        return None
    is_rounded = np.bincount(owners, is_loose[columns] * rows.errors[: len(owners)], len(duals)) > 0
    equations = {j: {_CONSTANT: -Fraction(cost[j, 0])} for j in np.flatnonzero(is_loose).tolist()}
    for k in entries[~is_rounded[owners[entries]]].tolist():
        equation, row = equations[int(columns[k])], int(owners[k])
        equation[row] = equation.get(row, 0) + Fraction(values[k])
    clock.charge(2 * prices.FRACTION * len(entries))
    if (solution := _solve_near(list(equations.values()), duals.tolist(), clock, until)) is None:
        return None
    for row, value in solution.items():
        duals[row] = nearest_float(value)
        if value and not 1e-200 < abs(duals[row]) < 1e200:
            return None
    rows = _blurred(rows)
    if np.isinf(_sides(rows, duals)[duals != 0]).any():
        return None
    enclosure, held = cost.copy(), np.where(is_loose[:, None], 0.0, box)
    bound, residual = prove_bound(rows, held, duals, enclosure)
    enclosure[is_loose] = 0.0
    return (bound, duals, enclosure) if residual == 0 and math.isfinite(bound) else None


def _sides(rows: Rows, duals: Floats) -> Floats:
    return np.where(duals > 0, rows.sides[:, 0], rows.sides[:, 1])


def _blurred(rows: Rows) -> Rows:
    """An exact dual times a row is its rounded value times that row, stretched by a rounding error."""
    errors = np.nextafter(rows.errors + 2 * EPSILON * (np.abs(rows.values) + rows.errors), np.inf)
    sides = np.nextafter(
        rows.sides * (1 + np.sign(rows.sides) * [-4 * EPSILON, 4 * EPSILON]), [-np.inf, np.inf]
    )
    return rows._replace(errors=np.where((rows.values != 0) | (rows.errors != 0), errors, 0.0), sides=sides)


def _solve_near(equations: list[Equation], guess: list[float], clock: Clock, until: float) -> Equation | None:
    """The unknowns that must leave the guess for all the equations to hold, by Gaussian elimination."""
    pivots, turn_of = list[tuple[int, Equation]](), dict[int, int]()
    for given in sorted(equations, key=len):
        equation = {row: value for row, value in given.items() if value}
        turns = sorted(turn_of[row] for row in equation if row in turn_of)
        while turns:
            pivot, rest = pivots[heapq.heappop(turns)]
            if factor := equation.pop(pivot, None):
                for row, value in rest.items():
                    if row in turn_of and row not in equation:
                        heapq.heappush(turns, turn_of[row])
                    equation[row] = equation.get(row, 0) + factor * value
                clock.charge(prices.FRACTION * len(rest) * (1 + (bits_of(factor) / 500) ** 2))
                if clock.work > until or clock.is_up:
                    return None
        if unknowns := [row for row, value in equation.items() if value and row != _CONSTANT]:
            # The largest term changes by the least share, and so keeps its sign.
            pivot = max(unknowns, key=lambda row: abs(nearest_float(equation[row]) * guess[row]))
            divisor, turn_of[pivot] = -equation.pop(pivot), len(pivots)
            pivots.append((pivot, {row: value / divisor for row, value in equation.items() if value}))
            clock.charge(3 * prices.FRACTION * len(equation))
        elif equation.get(_CONSTANT):
            return None
    solution = {_CONSTANT: Fraction(1)}
    for pivot, rest in reversed(pivots):
        known = (solution[row] if row in solution else Fraction(guess[row]) for row in rest)
        solution[pivot] = sum((a * y for a, y in zip(rest.values(), known, strict=True)), Fraction(0))
    del solution[_CONSTANT]
    return solution
