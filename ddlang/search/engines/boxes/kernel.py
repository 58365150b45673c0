"""Branch and bound over boxes of a few variables, as one kernel."""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

from numpy.typing import NDArray

from ddlang.numerics.jit import Floats, Indices, Matrix, Record, kernel, routine
from ddlang.numerics.rounding import INF, WHOLE_LIMIT
from ddlang.numerics.tape import UPPER, Tape, Workspace, record_type
from ddlang.search.engines.boxes.bound import BoxModel, bound_box, load_box
from ddlang.search.engines.boxes.choice import CENTRE, ROUNDEST, VERTEX, choose_split, sample
from ddlang.search.engines.boxes.directions import REPEATS, TERMS, Directions, follow_directions, note

#: A stored box has its variables' lower ends, their upper ends, and then these columns.
#: Boxes are taken in order of the first three. SPLIT is UNBOUNDED_YET for a box to be bounded whole.
RANK, BOUND, SAMPLE, SPLIT, WHERE = range(-5, 0)
EXTRA_COLUMNS = 5
UNBOUNDED_YET = -1
#: The share of a box's gap that bounding it again must close.
_PAYING_SHARE = 0.5

#: A box whose bound reaches `target` is set aside: only its bound and the hull of such boxes are kept.
#: A point below `wanted` and within `tolerance` of the limits is a candidate. Past `roomy` boxes, the
#: search goes depth first. It stops once the next box's bound is `enough`.
STATE = record_type("target enough wanted tolerance aside_bound", "size roomy nodes", "has_candidate")
States = Annotated[NDArray[Any], STATE, 1]


class BoxStore(NamedTuple):
    boxes: Matrix
    #: A permutation of the rows of `boxes`. The first `size` are a heap, and the others are free.
    heap: Indices
    states: States
    root_widths: Floats
    parent: Floats
    candidate: Floats
    aside: Floats
    #: The last box that could not be split.
    stuck: Floats


@routine
def _precedes(boxes: Matrix, first: int, second: int) -> bool:
    for column in (RANK, BOUND):
        if boxes[first, column] != boxes[second, column]:
            return bool(boxes[first, column] < boxes[second, column])
    return bool(boxes[first, SAMPLE] < boxes[second, SAMPLE])


@routine
def _push(store: BoxStore, state: Record) -> None:
    """Take the first free row into the heap."""
    heap, place = store.heap, state.size
    state.size += 1
    while place > 0 and _precedes(store.boxes, heap[place], heap[(place - 1) >> 1]):
        above = (place - 1) >> 1
        heap[place], heap[above], place = heap[above], heap[place], above


@routine
def _pop(store: BoxStore, state: Record) -> None:
    heap, place = store.heap, 0
    for column in range(len(store.parent)):
        store.parent[column] = store.boxes[heap[0], column]
    state.size -= 1
    heap[0], heap[state.size] = heap[state.size], heap[0]
    while 2 * place + 1 < state.size:
        below = 2 * place + 1
        below += below + 1 < state.size and _precedes(store.boxes, heap[below + 1], heap[below])
        if not _precedes(store.boxes, heap[below], heap[place]):
            break
        heap[place], heap[below], place = heap[below], heap[place], below


@routine
def _set_aside(store: BoxStore, state: Record, box: Floats, count: int) -> None:
    state.aside_bound = min(state.aside_bound, box[BOUND])
    for j in range(count):
        store.aside[j] = min(store.aside[j], box[j])
        store.aside[count + j] = max(store.aside[count + j], box[count + j])


@routine
def _try_points(tape: Tape, space: Workspace, model: BoxModel, store: BoxStore, state: Record) -> float:
    """The least objective seen, feasible or not. The vertex comes last, as `choose_split` needs."""
    least = INF
    for kind in (ROUNDEST if state.nodes % 2 else CENTRE, VERTEX):
        objective, violation = sample(tape, space, model, kind)
        least = min(least, objective)
        if objective < state.wanted and violation <= state.tolerance:
            state.wanted, state.has_candidate = objective, True
            for j in range(tape.variable_count):
                store.candidate[j] = space.ranges[j].value
    return least


@routine
def _bound_twice(
    tape: Tape, space: Workspace, model: BoxModel, directions: Directions, target: float
) -> tuple[float, int]:
    """Bound the loaded box, and once more if monotonicity narrows it."""
    before, step, rows = -INF, -1, 0
    for is_first in (True, False):
        bound, rows = bound_box(tape, space, model, directions.steady)
        if step == TERMS:
            gap = min(target - before, 1 + abs(before))
            note(directions.paces[TERMS], bound > before + _PAYING_SHARE * gap or before == -INF < bound)
        before = max(before, bound)
        if not is_first or bound >= target:
            break
        can_go, step = follow_directions(tape, space, model.limits, model.objective, directions)
        if can_go:
            return INF, 0
        if step < 0:
            break
        directions.paces[REPEATS].tried += 1
    return before, rows


@routine
def _bound_child(
    tape: Tape, space: Workspace, model: BoxModel, directions: Directions, store: BoxStore, state: Record
) -> bool:
    """Bound the box in the first free row, and keep it if it matters. False if it cannot be split."""
    box, count = store.boxes[store.heap[state.size]], tape.variable_count
    state.nodes += 1
    load_box(tape, space, model, box)
    bound, rows = _bound_twice(tape, space, model, directions, state.target)
    if bound == INF:
        return True
    box[BOUND] = max(box[BOUND], bound)
    for j in range(count):
        box[j], box[count + j] = space.ranges[j].lower, space.ranges[j].upper
    if box[BOUND] >= state.target:
        _set_aside(store, state, box, count)
        return True
    box[SAMPLE] = min(box[SAMPLE], _try_points(tape, space, model, store, state))
    gap = model.limits[model.objective, UPPER] - box[BOUND]
    split, box[WHERE] = choose_split(tape, space, model, rows, gap, store.root_widths)
    if split < 0:
        for column in range(len(box)):
            store.stuck[column] = box[column]
        return False
    has_shrunk = box[count + split] - box[split] < 0.5 * model.radii[split]
    box[SPLIT] = UNBOUNDED_YET if has_shrunk else split
    box[RANK] = box[RANK] - 1 if state.size > state.roomy or box[RANK] < 0 else 0
    _push(store, state)
    return True


@kernel
def search_boxes(
    tape: Tape,
    space: Workspace,
    model: BoxModel,
    directions: Directions,
    store: BoxStore,
    pause: int,
    last: int,
) -> bool:
    """Bound boxes up to number `last`, a candidate, or about `pause`. False: it stopped at `stuck`."""
    state, count, parent = store.states[0], tape.variable_count, store.parent
    while 0 < state.size < len(store.heap) - 1 and state.nodes < min(pause, last) and not state.has_candidate:
        if store.boxes[store.heap[0], BOUND] >= state.enough:
            break
        _pop(store, state)
        if parent[BOUND] > model.limits[model.objective, UPPER]:
            continue
        if parent[BOUND] >= state.target:
            _set_aside(store, state, parent, count)
            continue
        split, is_free = int(parent[SPLIT]), True
        for side in range(1 if split == UNBOUNDED_YET else 2):
            box = store.boxes[store.heap[state.size]]
            for column in range(len(parent)):
                box[column] = parent[column]
            if split != UNBOUNDED_YET:
                skips = side and tape.nodes[split].integral and abs(parent[WHERE]) < WHOLE_LIMIT
                box[split if side else count + split] = parent[WHERE] + skips
            if is_free and state.nodes < last:
                is_free = _bound_child(tape, space, model, directions, store, state)
            else:
                box[SPLIT] = UNBOUNDED_YET
                _push(store, state)
        if not is_free:
            return False
    return True
