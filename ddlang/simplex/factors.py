"""The inverse of the matrix whose columns are the active constraints, as sparse LU factors and updates."""

from __future__ import annotations

from ddlang.numerics.jit import Floats, Record, routine
from ddlang.numerics.rounding import INF, TINY
from ddlang.simplex.layout import AT_LOWER, AT_UPPER, FREE_NONBASIC, IDLE, Etas, Simplex

#: Entries below this are taken for what rounding left of a zero.
NOISE = 1e-14
_LEAST_PIVOT = 1e-9
#: A pivot may be this share of the largest on offer, if that keeps the factors sparse.
_THRESHOLD = 0.1
_PLACED = -1


@routine
def solve_forward(etas: Etas, count: int, vector: Floats) -> None:
    """Turn a vector into its multiples of the active constraints."""
    for eta in range(count):
        value = vector[etas.spans[eta, 2]]
        if abs(value) > NOISE:
            value = vector[etas.spans[eta, 2]] = value * etas.scales[eta]
            for k in range(etas.spans[eta, 0], etas.spans[eta, 1]):
                vector[etas.places[k]] -= value * etas.values[k]


@routine
def solve_backward(etas: Etas, count: int, vector: Floats) -> None:
    """Turn levels of the active constraints into the point that has them."""
    for eta in range(count - 1, -1, -1):
        value = vector[etas.spans[eta, 2]]
        for k in range(etas.spans[eta, 0], etas.spans[eta, 1]):
            value -= etas.values[k] * vector[etas.places[k]]
        vector[etas.spans[eta, 2]] = value * etas.scales[eta]


@routine
def _set_eta(etas: Etas, eta: int, first: int, last: int, pivot: int, scale: float) -> None:
    etas.spans[eta, 0], etas.spans[eta, 1], etas.spans[eta, 2], etas.scales[eta] = first, last, pivot, scale


@routine
def update(etas: Etas, state: Record, alpha: Floats, slot: int) -> None:
    """The constraint with the multiples `alpha` takes a slot."""
    last = state.entries
    for j in range(len(alpha)):
        etas.places[last], etas.values[last] = j, alpha[j]
        last += (abs(alpha[j]) > NOISE) & (j != slot)
    _set_eta(etas, state.etas, state.entries, last, slot, 1 / alpha[slot])
    state.etas, state.entries = state.etas + 1, last


@routine
def _gather(lp: Simplex, state: Record, row: int, first_eta: int) -> int:
    """Put a row into `alpha`, less what the lower factor takes from it, and its places into `listed`."""
    size, etas, vector = 0, lp.etas, lp.alpha
    for k in range(lp.by_row.starts[row], lp.by_row.starts[row + 1]):
        j = lp.by_row.places[k]
        if vector[j] == 0:
            lp.listed[size] = j
            size += 1
        vector[j] = (vector[j] + lp.by_row.values[k]) or TINY
    for eta in range(first_eta, state.etas):
        value = vector[etas.spans[eta, 2]]
        if abs(value) > NOISE:
            state.effort += 2 * (etas.spans[eta, 1] - etas.spans[eta, 0])
            for k in range(etas.spans[eta, 0], etas.spans[eta, 1]):
                j = etas.places[k]
                if vector[j] == 0:
                    lp.listed[size] = j
                    size += 1
                vector[j] = (vector[j] - value * etas.values[k]) or TINY
    return size


@routine
def _pivot_among(lp: Simplex, size: int, is_alone: bool) -> int:
    """The open column in the fewest open rows, of those with a large entry or with no other row."""
    largest, fewest, pivot = 0.0, INF, -1
    for k in range(size):
        if lp.counts[lp.listed[k]] != _PLACED:
            largest = max(largest, abs(lp.alpha[lp.listed[k]]))
    for k in range(size):
        j = lp.listed[k]
        least = 1e-4 * largest if is_alone and lp.counts[j] == 1 else _THRESHOLD * largest
        if lp.counts[j] != _PLACED and abs(lp.alpha[j]) >= max(least, _LEAST_PIVOT):
            rank = lp.counts[j] - 0.5 * abs(lp.alpha[j]) / largest
            if rank < fewest:
                fewest, pivot = rank, int(j)
    return pivot


@routine
def _write_step(lp: Simplex, state: Record, size: int, pivot: int, uppers: int) -> int:
    """The upper factor's etas wait at the far end, as they apply last and in reverse. It counts them."""
    etas = lp.etas
    scale = 1 / lp.alpha[pivot]
    lp.alpha[pivot] = 0.0
    for is_upper in (True, False):
        first = last = state.entries
        for k in range(size):
            j = lp.listed[k]
            if (lp.counts[j] == _PLACED) == is_upper and abs(lp.alpha[j]) > NOISE:
                etas.places[last], etas.values[last] = j, lp.alpha[j] * (1.0 if is_upper else scale)
                last += 1
        state.entries = last
        if is_upper and (last > first or scale != 1):
            uppers += 1
            _set_eta(etas, len(etas.scales) - uppers, first, last, pivot, scale)
        elif last > first:
            _set_eta(etas, state.etas, first, last, pivot, 1.0)
            state.etas += 1
    return uppers


@routine
def _count_entries(lp: Simplex, state: Record) -> int:
    """For each open column and active row, its entries in the others. Those with one are queued."""
    width, queued = len(lp.alpha), 0
    for j in range(width):
        lp.alpha[j], lp.active[j], lp.counts[j] = 0.0, j, 0 if lp.basis[j] == IDLE else _PLACED
    for i in range(width, state.height):
        count = _PLACED
        if lp.basis[i] != IDLE:
            count = 0
            for k in range(lp.by_row.starts[i], lp.by_row.starts[i + 1]):
                is_open = lp.counts[lp.by_row.places[k]] != _PLACED
                lp.counts[lp.by_row.places[k]] += is_open
                count += is_open
        lp.counts[i] = count
    for i in range(state.height):
        lp.queue[queued] = i
        queued += lp.counts[i] == 1
    return queued


@routine
def _strike_out(lp: Simplex, number: int, queued: int) -> int:
    """Take a row or column out of the others' counts, and queue those that are left with one entry."""
    lines = lp.by_column if number < len(lp.alpha) else lp.by_row
    lp.counts[number] = _PLACED
    for k in range(lines.starts[number], lines.starts[number + 1]):
        other = lines.places[k]
        if lp.counts[other] > 0:
            lp.counts[other] -= 1
            lp.queue[queued] = other
            queued += lp.counts[other] == 1
    return queued


@routine
def _row_of(lp: Simplex, column: int) -> int:
    for k in range(lp.by_column.starts[column], lp.by_column.starts[column + 1]):
        if lp.counts[lp.by_column.places[k]] != _PLACED and lp.by_column.places[k] != column:
            return int(lp.by_column.places[k])
    return -1


@routine
def _shortest_row(lp: Simplex, state: Record, first: int, last: int) -> tuple[int, int]:
    """Of the open rows listed in a part of the queue, which is left with only those."""
    row, fewest, kept = -1, len(lp.by_row.values), first
    for k in range(first, last):
        count = lp.counts[lp.queue[k]]
        lp.queue[kept] = lp.queue[k]
        kept += count != _PLACED
        if 0 <= count < fewest:
            row, fewest = int(lp.queue[k]), count
    state.effort += last - first
    return row, kept


@routine
def factor(lp: Simplex, state: Record) -> bool:
    """Give each active constraint a slot. Rows that others imply give way to columns. False: out of room."""
    width, etas = len(lp.alpha), lp.etas
    state.etas = state.entries = 0
    queued, done, uppers, first_eta, is_triangular = _count_entries(lp, state), 0, 0, 0, True
    first = last = state.height + 1
    for i in range(width, state.height):
        lp.queue[last] = i
        last += lp.counts[i] != _PLACED
    while True:
        is_single = done < queued
        if is_single:
            row = int(lp.queue[done])
            done += 1
            row = -1 if lp.counts[row] != 1 else _row_of(lp, row) if row < width else row
            if row < 0:
                continue
        else:
            row, last = _shortest_row(lp, state, first, last)
            if row < 0:
                break
        if state.entries + 2 * width + 2 > len(etas.values):
            return False
        size = _gather(lp, state, row, first_eta)
        state.effort += 20 + 8 * size + state.etas - first_eta
        pivot = _pivot_among(lp, size, is_single)
        if pivot >= 0:
            uppers, lp.active[pivot] = _write_step(lp, state, size, pivot, uppers), row
            # An eta whose pivot is in no open row will not apply to any.
            is_triangular &= lp.counts[pivot] == 1 or state.etas == first_eta
            first_eta = state.etas if is_triangular else first_eta
            queued = _strike_out(lp, pivot, queued)
        else:
            lp.basis[row] = IDLE
        queued = _strike_out(lp, row, queued)
        for k in range(size):
            lp.alpha[lp.listed[k]] = 0.0
    for k in range(len(etas.scales) - uppers, len(etas.scales)):
        _set_eta(
            etas,
            state.etas,
            int(etas.spans[k, 0]),
            int(etas.spans[k, 1]),
            int(etas.spans[k, 2]),
            etas.scales[k],
        )
        state.etas += 1
    for j in range(width):
        if lp.counts[j] != _PLACED:
            lp.basis[j] = nearest_end(lp.lower[j], lp.upper[j])
    state.factored, state.factored_entries, state.is_factored = state.etas, state.entries, True
    return True


@routine
def nearest_end(lower: float, upper: float) -> int:
    return (
        FREE_NONBASIC
        if lower == -INF and upper == INF
        else AT_LOWER
        if abs(lower) <= abs(upper)
        else AT_UPPER
    )
