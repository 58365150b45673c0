"""Branch and bound below one subproblem, depth first, with reliability branching on fractional integers.

Every point of that subproblem at or below the cutoff ends up in a slot that is stacked or set aside.
"""

from __future__ import annotations

import math

import numpy as np

from ddlang.numerics.jit import Floats, Record, kernel, routine
from ddlang.numerics.rounding import INF
from ddlang.numerics.tape import LOWER, UPPER
from ddlang.search.engines.tree.plunges.bounding import bound_slot
from ddlang.search.engines.tree.plunges.layout import Candidates, Relaxed, Slots, States

_FRACTIONAL = 1e-6
#: The trials after which pseudo-costs are trusted, and the candidates that may fail to beat the best.
_RELIABLE, _LOOK_AHEAD = 4, 4
#: A score adds this share of the larger gain. A gain counts as at least this share of the average.
_WEIGHT_OF_LARGER, _NIL = 0.02, 1e-6
#: Without a guide: above this fraction, the upper child goes first.
_UP_FIRST = 0.3


@routine
def _copy(slots: Slots, source: int, target: int) -> None:
    old, new = slots.headers[source], slots.headers[target]
    new.bound, new.size, new.node, new.side = old.bound, old.size, old.node, old.side
    for i in range(slots.boxes.shape[1]):
        for side in range(2):
            slots.boxes[target, i, side] = slots.boxes[source, i, side]
    for i in range(slots.lines.shape[1]):
        for k in range(slots.lines.shape[2]):
            for part in range(2):
                slots.lines[target, i, k, part] = slots.lines[source, i, k, part]
    for i in range(slots.bases.shape[1]):
        slots.bases[target, i] = slots.bases[source, i]


@routine
def _narrow(slots: Slots, k: int, node: int, value: float, side: int) -> None:
    """Make a slot its own child."""
    header, below = slots.headers[k], np.floor(value)
    slots.boxes[k, node, 1 - side] = below + side
    header.node, header.side, header.size = node, side, abs(value - below - side)


@routine
def _learn(candidates: Candidates, header: Record, gain: float) -> None:
    if header.size > 0 and 0 <= gain < INF:
        candidates.gains[header.node, header.side] += gain
        candidates.sizes[header.node, header.side] += header.size
        candidates.trials[header.node, header.side] += 1
    header.size = 0.0


@routine
def _score(down: float, up: float, least: float) -> float:
    down, up = max(down, least), max(up, least)
    return math.sqrt(down) * math.sqrt(up) + _WEIGHT_OF_LARGER * max(down, up)


@routine
def _rank(candidates: Candidates, values: Floats, slots: Slots, k: int) -> tuple[int, float]:
    """Score the fractional candidates, and give the others -1. It counts them, and says what gain is nil."""
    gains, sizes, count = 1e-12, 1e-12, 0
    for node in candidates.nodes:
        gains += candidates.gains[node, 0] + candidates.gains[node, 1]
        sizes += candidates.sizes[node, 0] + candidates.sizes[node, 1]
    average = gains / sizes
    for c in range(len(candidates.nodes)):
        node = candidates.nodes[c]
        value = candidates.values[c] = values[node]
        below = np.floor(value)
        share, candidates.scores[c] = value - below, -1.0
        is_inside = slots.boxes[k, node, LOWER] <= below and below + 1 <= slots.boxes[k, node, UPPER]
        if is_inside and _FRACTIONAL < share < 1 - _FRACTIONAL:
            gain, size = candidates.gains[node], candidates.sizes[node]
            down = gain[0] / size[0] if size[0] > 0 else average
            up = gain[1] / size[1] if size[1] > 0 else average
            candidates.scores[c] = _score(down * share, up * (1 - share), _NIL * average)
            count += 1
    return count, _NIL * average


@routine
def _take_best(scores: Floats) -> tuple[int, float]:
    best = 0
    for c in range(len(scores)):
        best = c if scores[c] > scores[best] else best
    score, scores[best] = scores[best], -1.0
    return best, score


@routine
def _try_out(
    lp: Relaxed, slots: Slots, candidates: Candidates, state: Record, k: int, c: int, side: int
) -> float:
    """Strong branching: a child's bound."""
    began, child = state.work, slots.headers[k + 1]
    _copy(slots, k, k + 1)
    _narrow(slots, k + 1, int(candidates.nodes[c]), candidates.values[c], side)
    bound_slot(lp, slots, k + 1, state, True)
    _learn(candidates, child, min(child.bound, state.cutoff) - slots.headers[k].bound)
    state.strong_work += state.work - began
    return float(child.bound)


@routine
def _branch(lp: Relaxed, slots: Slots, candidates: Candidates, state: Record, k: int) -> bool:
    """Leave the children in this slot and the next, which goes first. False: nothing is fractional."""
    count, least = _rank(candidates, lp.point.values, slots, k)
    bound, best, best_score, best_bounds, fruitless = slots.headers[k].bound, -1, -1.0, (-INF, -INF), 0
    for _ in range(count):
        c, score = _take_best(candidates.scores)
        trials, bounds = candidates.trials[candidates.nodes[c]], (-INF, -INF)
        may_try = count > 1 and state.strong_work < state.most_strong_work + state.strong_share * state.work
        if may_try and min(trials[0], trials[1]) < _RELIABLE:
            down = _try_out(lp, slots, candidates, state, k, c, 0)
            up = _try_out(lp, slots, candidates, state, k, c, 1)
            bounds = down, up
            score = _score(down - bound, up - bound, least) if max(down, up) < state.target else INF
        fruitless += 1
        if score > best_score or best < 0:
            best, best_score, best_bounds, fruitless = c, score, bounds, 0
        if score == INF or not may_try or fruitless >= _LOOK_AHEAD:
            break
    if best < 0:
        return False
    _copy(slots, k, k + 1)
    value = candidates.values[best]
    guide = candidates.guide[best]
    first = int(guide > value if guide == guide else value - np.floor(value) > _UP_FIRST)
    for side in range(2):
        place = k + (side == first)
        _narrow(slots, place, int(candidates.nodes[best]), value, side)
        if best_bounds[side] > -INF:
            slots.headers[place].bound, slots.headers[place].size = best_bounds[side], 0.0
    return True


@kernel
def plunge(lp: Relaxed, slots: Slots, candidates: Candidates, states: States) -> None:
    """It starts from the first slot. If it `is_stuck`, the top of the stack needs more than it can do."""
    state, room = states[0], len(slots.headers)
    while 0 < state.stacked < room - state.set_aside:
        if state.nodes >= state.most_nodes or state.work >= state.most_work:
            return
        k = state.stacked - 1
        header = slots.headers[k]
        if header.bound < min(state.horizon, state.target):
            before = header.bound
            has_point = bound_slot(lp, slots, k, state, False)
            _learn(candidates, header, min(header.bound, state.cutoff) - before)
            if header.bound < state.target and not (has_point and _branch(lp, slots, candidates, state, k)):
                state.is_stuck = True
                return
            state.nodes += 1
            if has_point:
                state.stacked += 1
                continue
        if header.bound <= state.cutoff and header.bound < INF:
            state.set_aside += 1
            _copy(slots, k, room - state.set_aside)
        state.stacked -= 1
