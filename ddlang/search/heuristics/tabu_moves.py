"""The kernel of the tabu search: move one variable at a time, with a penalty for each missed row.

An *entry* is a variable's place in a row. It keeps the row's slope in that variable, so a move costs only the
entries that it changes. Each variable has two *moves*, down and up, whose lengths and penalties are kept
until one of its rows changes. The objective is the last row, and the last entry of every variable.
"""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple

from numpy.typing import NDArray

from ddlang.numerics.jit import Flags, Floats, Indices, Record, kernel, routine
from ddlang.numerics.rounding import INF
from ddlang.numerics.tape import record_type

#: `price` weighs the objective against the penalties. `found` is the objective of the point in `best`.
STATE = record_type("price found", "iteration effort missed seed tenure")
#: Its entries are `first` to `last` of `by_row`. Its slopes are of size 1.
ROW = record_type("value lower upper weight", "first last")
#: The row changes by `d*slope + d*d*square` as the variable moves by d.
ENTRY = record_type("slope square", "row variable")
#: Its entries are `first` to `last`, and those whose slopes it changes are `first_pair` to `last_pair`.
VARIABLE = record_type("value lower upper", "first last first_pair last_pair", "is_integer is_stale")
MOVE = record_type("length penalty", "tabu_until")

_TOLERANCE = 1e-7
#: The factors by which a missed row's weight grows at a local minimum, and the price at a feasible point.
_WEIGHT_GROWTH, _PRICE_GROWTH = 1.1, 1.2
_LOWEST_PRICE, _HIGHEST_PRICE = 1e-6, 1e3
#: After this many iterations the tenure changes, and each weight keeps this power of itself.
_PERIOD, _MEMORY = 200, 0.9
_SHORTEST_TENURE = 3


class Landscape(NamedTuple):
    states: Annotated[NDArray[Any], STATE, 1]
    rows: Annotated[NDArray[Any], ROW, 1]
    entries: Annotated[NDArray[Any], ENTRY, 1]
    variables: Annotated[NDArray[Any], VARIABLE, 1]
    moves: Annotated[NDArray[Any], MOVE, 1]
    by_row: Indices
    pair_entries: Indices
    pair_values: Floats
    is_missed: Flags
    best: Floats


@routine
def _random(state: Record, below: int) -> int:
    state.seed = (state.seed * 1103515245 + 12345) % 2147483648
    return int(state.seed // 256 % below)


@routine
def _miss(row: Record, value: float) -> float:
    miss = max(row.lower - value, value - row.upper)
    return float(miss) if miss > _TOLERANCE else 0.0


@routine
def _length(land: Landscape, variable: Record, way: int) -> float:
    """As far as mends the nearest missed row, or else as far as the other rows allow."""
    room = variable.upper - variable.value if way > 0 else variable.value - variable.lower
    if variable.is_integer and room <= 1:
        return float(room)
    mending = blocking = INF
    for k in range(variable.first, variable.last - 1):
        row, slope = land.rows[land.entries[k].row], way * land.entries[k].slope
        if abs(slope) > _TOLERANCE:
            near = ((row.lower if slope > 0 else row.upper) - row.value) / slope
            far = ((row.upper if slope > 0 else row.lower) - row.value) / slope
            mending = min(mending, near) if near * abs(slope) > _TOLERANCE else mending
            blocking = min(blocking, far) if far * abs(slope) > _TOLERANCE else blocking
    if variable.is_integer:
        return float(min(room, max(1.0, math.ceil(mending - _TOLERANCE)) if mending < INF else 1.0))
    length = min(room, mending if mending < INF else blocking)
    return float(length) if length < INF else 0.0


@routine
def _price_moves(land: Landscape, j: int) -> None:
    variable = land.variables[j]
    variable.is_stale = False
    for side in range(2):
        move = land.moves[2 * j + side]
        d = move.length = (2 * side - 1) * _length(land, variable, 2 * side - 1)
        move.penalty = 0.0
        for k in range(variable.first, variable.last - 1 if d != 0 else 0):
            entry = land.entries[k]
            row = land.rows[entry.row]
            after = row.value + d * (entry.slope + d * entry.square)
            move.penalty += row.weight * (_miss(row, after) - _miss(row, row.value))
    land.states[0].effort += (4 if variable.is_integer else 12) * (variable.last - variable.first)


@routine
def _make_stale(land: Landscape, row: Record) -> None:
    for k in range(row.first, row.last):
        land.variables[land.entries[land.by_row[k]].variable].is_stale = True
    land.states[0].effort += row.last - row.first


@routine
def _make_move(land: Landscape, j: int, d: float) -> None:
    state, variable, objective = land.states[0], land.variables[j], len(land.rows) - 1
    variable.value += d
    variable.is_stale = True
    for k in range(variable.first, variable.last):
        entry = land.entries[k]
        row = land.rows[entry.row]
        row.value += d * (entry.slope + d * entry.square)
        if entry.row != objective:
            is_missed = _miss(row, row.value) > 0
            state.missed += int(is_missed) - int(land.is_missed[entry.row])
            land.is_missed[entry.row] = is_missed
            _make_stale(land, row)
    for k in range(variable.first_pair, variable.last_pair):
        land.entries[land.pair_entries[k]].slope += d * land.pair_values[k]
    state.effort += variable.last_pair - variable.first_pair


@routine
def _step(land: Landscape) -> bool:
    """Make the least costly move that is not tabu, and say whether it gained. Ties fall at random."""
    state, count = land.states[0], len(land.variables)
    chosen, least, j = -1, INF, _random(state, count)
    for _ in range(count):
        j = j + 1 if j + 1 < count else 0
        if land.variables[j].is_stale:
            _price_moves(land, j)
        entry = land.entries[land.variables[j].last - 1]
        for k in range(2 * j, 2 * j + 2):
            move = land.moves[k]
            if move.length != 0 and move.tabu_until <= state.iteration:
                cost = move.penalty + state.price * move.length * (entry.slope + move.length * entry.square)
                if cost < least:
                    chosen, least = k, cost
    if chosen >= 0:
        _make_move(land, chosen // 2, land.moves[chosen].length)
        land.moves[chosen ^ 1].tabu_until = state.iteration + _SHORTEST_TENURE + _random(state, state.tenure)
    state.effort += 100 + 4 * count
    return least < -_TOLERANCE


@routine
def _weigh_missed_rows(land: Landscape) -> None:
    for r in range(len(land.is_missed)):
        if land.is_missed[r]:
            land.rows[r].weight *= _WEIGHT_GROWTH
            _make_stale(land, land.rows[r])
    land.states[0].effort += len(land.is_missed) // 2


@routine
def _smooth_weights(land: Landscape) -> None:
    """They move towards their geometric mean, which becomes 1."""
    state, total = land.states[0], 0.0
    for r in range(len(land.is_missed)):
        total += math.log(land.rows[r].weight)
    mean = math.exp(total / max(1, len(land.is_missed)))
    for r in range(len(land.is_missed)):
        land.rows[r].weight = math.exp(_MEMORY * math.log(land.rows[r].weight / mean))
    state.price = min(_HIGHEST_PRICE, max(_LOWEST_PRICE, state.price / mean))
    for j in range(len(land.variables)):
        land.variables[j].is_stale = True
    state.effort += 30 * len(land.is_missed)


@kernel
def search_moves(land: Landscape, effort: int) -> None:
    """Go on for about this much effort. The best feasible point so far is kept in `best`."""
    state, objective, count = land.states[0], land.rows[len(land.rows) - 1], len(land.variables)
    until = state.effort + effort
    while state.effort < until:
        state.iteration += 1
        has_gained = _step(land)
        if state.missed == 0 and objective.value < state.found - _TOLERANCE:
            state.found = objective.value
            for j in range(count):
                land.best[j] = land.variables[j].value
        # The search is drawn to and fro across the edge of the feasible set.
        if state.missed == 0:
            state.price *= _PRICE_GROWTH
        elif not has_gained:
            _weigh_missed_rows(land)
        if state.iteration % _PERIOD == 0:
            _smooth_weights(land)
            state.tenure = 5 + count // (4 << _random(state, 5))
