"""The levels and multipliers at a vertex, and the step to the next one."""

from __future__ import annotations

from ddlang.numerics.jit import Floats, Record, routine
from ddlang.simplex.factors import NOISE, factor, solve_backward, solve_forward, update
from ddlang.simplex.layout import AT_LOWER, AT_UPPER, IDLE, Simplex

_MOST_UPDATES = 80


@routine
def end_of(lp: Simplex, number: int, side: int) -> float:
    return float(lp.lower[number] if side == AT_LOWER else lp.upper[number] if side == AT_UPPER else 0.0)


@routine
def express(lp: Simplex, state: Record, number: int) -> None:
    """Set `alpha` to a constraint's multiples of the active ones."""
    for j in range(len(lp.alpha)):
        lp.alpha[j] = 0.0
    for k in range(lp.by_row.starts[number], lp.by_row.starts[number + 1]):
        lp.alpha[lp.by_row.places[k]] += lp.by_row.values[k]
    solve_forward(lp.etas, state.etas, lp.alpha)
    state.effort += len(lp.alpha) + state.etas + state.entries // 2


@routine
def add_move(lp: Simplex, state: Record, levels: Floats) -> None:
    """Add to every level what follows if the active ones move by `direction`, which is left at 0."""
    solve_backward(lp.etas, state.etas, lp.direction)
    effort = len(lp.direction) + 3 * state.etas + state.entries
    for j in range(len(lp.direction)):
        value, lp.direction[j] = lp.direction[j], 0.0
        if abs(value) > NOISE:
            effort += 8 + lp.by_column.starts[j + 1] - lp.by_column.starts[j]
            for k in range(lp.by_column.starts[j], lp.by_column.starts[j + 1]):
                levels[lp.by_column.places[k]] += value * lp.by_column.values[k]
    state.effort += effort


@routine
def set_levels(lp: Simplex, state: Record) -> bool:
    """The second round takes out the first one's rounding. False: the factors do not fit."""
    if not (state.is_factored or factor(lp, state)):
        return False
    for i in range(state.height):
        lp.levels[i] = 0.0
    for _ in range(2):
        for slot in range(len(lp.active)):
            number = int(lp.active[slot])
            miss = end_of(lp, number, int(lp.basis[number])) - lp.levels[number]
            lp.direction[slot] = miss if abs(miss) > 1e-11 else 0.0
        add_move(lp, state, lp.levels)
    for number in lp.active:
        lp.levels[number] = end_of(lp, int(number), int(lp.basis[number]))
    return True


@routine
def set_duals(lp: Simplex, state: Record, cost: Floats) -> None:
    for i in range(state.height):
        lp.duals[i] = 0.0
    for unit in (1.0, 1e-6):
        for j in range(len(cost)):
            lp.alpha[j] = cost[j]
        for number in lp.active:
            if lp.duals[number] != 0:
                for k in range(lp.by_row.starts[number], lp.by_row.starts[number + 1]):
                    lp.alpha[lp.by_row.places[k]] -= lp.duals[number] * lp.by_row.values[k]
        for j in range(len(cost)):
            lp.alpha[j] /= unit
        solve_forward(lp.etas, state.etas, lp.alpha)
        for slot in range(len(cost)):
            dual = lp.duals[lp.active[slot]] + unit * lp.alpha[slot]
            lp.duals[lp.active[slot]] = dual if abs(dual) > NOISE else 0.0
    state.effort += 2 * (state.height + state.etas + state.entries)


@routine
def exchange(lp: Simplex, state: Record, slot: int, entering: int, side: int) -> None:
    """Make a constraint active in a slot, given its `alpha`. The levels have already moved."""
    leaving = lp.active[slot]
    step = lp.duals[leaving] / lp.alpha[slot]
    for j in range(len(lp.alpha)):
        lp.duals[lp.active[j]] -= step * lp.alpha[j]
    lp.duals[leaving], lp.basis[leaving] = 0.0, IDLE
    lp.duals[entering], lp.basis[entering], lp.active[slot] = step, side, entering
    lp.levels[entering] = end_of(lp, entering, side)
    update(lp.etas, state, lp.alpha, slot)
    state.pivots += 1
    state.effort += 3 * (len(lp.alpha) + state.height)
    updates, added = state.etas - state.factored, state.entries - state.factored_entries
    # Each update slows every later step, and at some point that adds up to the price of new factors.
    is_slow = updates * added > 60 * (state.factored_entries + 4 * len(lp.alpha))
    is_full = state.entries + len(lp.alpha) + 1 > len(lp.etas.values)
    state.is_factored &= not (updates >= _MOST_UPDATES or is_slow or is_full)
