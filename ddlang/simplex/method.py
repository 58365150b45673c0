"""Dual steps until every constraint holds, and then primal steps until every multiplier has its sign.

Both price by Devex and pick pivots by Harris's two passes. A dual step may pass several ends at once.
"""

from __future__ import annotations

from ddlang.numerics.jit import Floats, Record, kernel, routine
from ddlang.numerics.rounding import INF
from ddlang.simplex.layout import AT_LOWER, AT_UPPER, FREE_NONBASIC, IDLE, Simplex
from ddlang.simplex.vertex import add_move, end_of, exchange, express, set_duals, set_levels

#: If it is INFEASIBLE, the duals are a ray. If it is CUT_OFF, they promise a bound above the cutoff.
OPTIMAL, INFEASIBLE, UNBOUNDED, CUT_OFF, PAUSED, FAILED = range(6)
_GO_ON = -1

_LEVEL_TOLERANCE, _DUAL_TOLERANCE, _LEAST_PIVOT = 5e-8, 1e-9, 1e-7
#: Multipliers start at least this far from 0, each a little differently, so that dual steps do not tie.
_PERTURBATION = 1e-7
_MOST_PHASES = 30


@routine
def _move(lp: Simplex, height: int, step: float, weight: float) -> int:
    """Step along `changes`, which are left at 0, and return the constraint that is then missed most."""
    worst, best = -1, 0.0
    for i in range(height):
        change, lp.changes[i] = lp.changes[i], 0.0
        level = lp.levels[i] = lp.levels[i] + step * change
        size = lp.weights[i] = max(lp.weights[i], weight * change * change)
        miss = max(lp.lower[i] - level, level - lp.upper[i])
        if miss > _LEVEL_TOLERANCE and miss * miss > best * size and lp.basis[i] == IDLE:
            worst, best = i, miss * miss / size
    return worst


@routine
def _give_duals_their_signs(lp: Simplex, state: Record) -> None:
    """In effect this changes the costs. Primal steps make up for that afterwards."""
    for number in lp.active:
        side, width = lp.basis[number], lp.upper[number] - lp.lower[number]
        if side == FREE_NONBASIC:
            lp.duals[number] = 0.0
        elif width > 0:
            least = _PERTURBATION * (1 + ((number + state.pivots) * 0.6180339887) % 1.0)
            lp.duals[number] = side * max(side * lp.duals[number], least)


@routine
def _leaving_slot(lp: Simplex, state: Record, side: int, miss: float) -> tuple[int, int]:
    """The slot whose multiplier limits the step, or -1, and how many `listed` ones go to their other end."""
    size = passed = 0
    for slot in range(len(lp.alpha)):
        if abs(lp.alpha[slot]) > _LEAST_PIVOT:
            number = lp.active[slot]
            is_blocking = lp.basis[number] * side * lp.alpha[slot] > 0 or lp.basis[number] == FREE_NONBASIC
            lp.listed[size] = slot
            size += is_blocking and lp.lower[number] < lp.upper[number]
    while passed < size:
        reach, end, chosen, largest = INF, passed, -1, 0.0
        for k in range(passed, size):
            number = lp.active[lp.listed[k]]
            reach = min(
                reach,
                (max(lp.basis[number] * lp.duals[number], 0.0) + _DUAL_TOLERANCE)
                / abs(lp.alpha[lp.listed[k]]),
            )
        for k in range(passed, size):
            slot = int(lp.listed[k])
            number, pivot = lp.active[slot], abs(lp.alpha[slot])
            if lp.basis[number] * lp.duals[number] <= reach * pivot:
                miss -= pivot * (lp.upper[number] - lp.lower[number])
                lp.listed[k], lp.listed[end] = lp.listed[end], slot
                end += 1
                if pivot > largest:
                    chosen, largest = slot, pivot
        state.effort += 6 * (size - passed)
        if not miss > _LEVEL_TOLERANCE or end == passed:
            return chosen, passed
        passed = end
    return -1, 0


@routine
def _dual_steps(lp: Simplex, state: Record, cost: Floats, cutoff: float, pause: int, entering: int) -> int:
    _give_duals_their_signs(lp, state)
    while entering >= 0:
        if state.effort > pause:
            return PAUSED
        side = AT_LOWER if lp.levels[entering] < lp.lower[entering] else AT_UPPER
        express(lp, state, entering)
        goal = end_of(lp, entering, side)
        slot, passed = _leaving_slot(lp, state, side, abs(goal - lp.levels[entering]))
        if slot < 0:
            for j in range(len(lp.alpha)):
                lp.duals[lp.active[j]] = -side * lp.alpha[j] if abs(lp.alpha[j]) > 1e-11 else 0.0
            lp.duals[entering] = side
            return INFEASIBLE
        for k in range(passed):
            number = lp.active[lp.listed[k]]
            lp.direction[lp.listed[k]] = lp.basis[number] * (lp.upper[number] - lp.lower[number])
            lp.basis[number] *= -1
        if passed:
            add_move(lp, state, lp.levels)
        lp.direction[slot], leaving, pivot = 1.0, lp.active[slot], lp.alpha[slot]
        add_move(lp, state, lp.changes)
        state.is_factored &= abs(lp.changes[entering] - pivot) <= 1e-7 * abs(pivot)
        if lp.basis[leaving] * lp.duals[leaving] < 0:
            lp.duals[leaving] = 0.0
        step, weight = (goal - lp.levels[entering]) / pivot, lp.weights[entering] / (pivot * pivot)
        exchange(lp, state, slot, entering, side)
        lp.weights[leaving] = 1.0
        last, entering = entering, _move(lp, state.height, step, weight)
        lp.levels[last] = goal
        if not state.is_factored:
            if not set_levels(lp, state):
                return FAILED
            entering = _move(lp, state.height, 0.0, 0.0)
        if cutoff < INF and entering >= 0:
            total = 0.0
            for j in range(len(cost)):
                total += cost[j] * lp.levels[j]
            if total > cutoff:
                set_duals(lp, state, cost)
                return CUT_OFF if _most_wrong(lp, 1e2 * _PERTURBATION) < 0 else _GO_ON
    return _GO_ON


@routine
def _most_wrong(lp: Simplex, tolerance: float) -> int:
    """The slot whose multiplier promises most from letting its constraint go, or -1."""
    worst, best = -1, 0.0
    for slot in range(len(lp.active)):
        number = lp.active[slot]
        dual, side = lp.duals[number], lp.basis[number]
        gain = abs(dual) if side == FREE_NONBASIC else -side * dual
        if (
            gain > tolerance
            and gain * gain > best * lp.weights[number]
            and lp.lower[number] < lp.upper[number]
        ):
            worst, best = slot, gain * gain / lp.weights[number]
    return worst


@routine
def _blocking(lp: Simplex, height: int, leaving: int) -> tuple[int, float]:
    """The constraint that ends a step along `changes`, or -1, and the step's length."""
    reach, size = INF, 0
    for i in range(height):
        change = lp.changes[i]
        if abs(change) > _LEAST_PIVOT and (lp.basis[i] == IDLE or i == leaving):
            room = lp.upper[i] - lp.levels[i] if change > 0 else lp.levels[i] - lp.lower[i]
            if room < reach * abs(change):
                reach, lp.queue[size] = min(reach, max(room + 0.5 * _LEVEL_TOLERANCE, 1e-12) / abs(change)), i
                size += 1
    chosen, largest, step = -1, 0.0, INF
    for k in range(size):
        i = int(lp.queue[k])
        change = lp.changes[i]
        room = lp.upper[i] - lp.levels[i] if change > 0 else lp.levels[i] - lp.lower[i]
        if room <= reach * abs(change) and abs(change) > largest:
            chosen, largest, step = i, abs(change), max(room, 0.0) / abs(change)
    return chosen, step


@routine
def _primal_steps(lp: Simplex, state: Record, pause: int, slot: int) -> int:
    while slot >= 0:
        if state.effort > pause:
            return PAUSED
        leaving = int(lp.active[slot])
        lp.direction[slot] = -1.0 if lp.duals[leaving] > 0 else 1.0
        add_move(lp, state, lp.changes)
        entering, step = _blocking(lp, state.height, leaving)
        if entering < 0:
            _move(lp, state.height, 0.0, 0.0)
            return UNBOUNDED
        change = lp.changes[entering]
        side = AT_UPPER if change > 0 else AT_LOWER
        for i in range(state.height):
            lp.levels[i], lp.changes[i] = lp.levels[i] + step * lp.changes[i], 0.0
        if entering == leaving:
            if side == lp.basis[leaving]:
                # Poor factors have sent it the wrong way, and would do so for ever.
                return FAILED
            lp.basis[leaving], lp.levels[leaving] = side, end_of(lp, leaving, side)
        else:
            express(lp, state, entering)
            if not abs(abs(lp.alpha[slot]) - abs(change)) <= 1e-6 * abs(change):
                state.is_factored = False
                return _GO_ON
            weight = lp.weights[leaving] / (change * change)
            for j in range(len(lp.alpha)):
                lp.weights[lp.active[j]] = max(lp.weights[lp.active[j]], weight * lp.alpha[j] * lp.alpha[j])
            lp.weights[entering] = max(1.0, weight)
            exchange(lp, state, slot, entering, side)
        if not (state.is_factored or set_levels(lp, state)):
            return FAILED
        slot = _most_wrong(lp, state.dual_tolerance)
    return _GO_ON


@kernel
def run_simplex(lp: Simplex, cost: Floats, cutoff: float, effort: int) -> int:
    """Minimize from the basis in `lp`, for about this much effort. With none, it only sets the duals."""
    state = lp.states[0]
    pause = state.effort + effort
    for _ in range(_MOST_PHASES):
        if not set_levels(lp, state):
            break
        set_duals(lp, state, cost)
        if effort == 0:
            return PAUSED
        for i in range(state.height):
            lp.weights[i] = 1.0
        entering, slot = _move(lp, state.height, 0.0, 0.0), _most_wrong(lp, state.dual_tolerance)
        if entering >= 0:
            outcome = _dual_steps(lp, state, cost, cutoff if slot < 0 else INF, pause, entering)
        else:
            outcome = OPTIMAL if slot < 0 else _primal_steps(lp, state, pause, slot)
        if outcome != _GO_ON:
            return outcome
    return FAILED
