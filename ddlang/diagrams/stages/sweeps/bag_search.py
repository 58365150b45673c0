"""Branch and bound within one bag, for the least cost of reaching a window of its next state.

Each arc starts in one cell of the message that the bag has received. The arcs serve all of the bag's windows,
and are refined only where one asks for it. Lengths are added in plain floats, as in `tables`.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.diagrams.stages.arcs import (
    SWING,
    Arcs,
    Bags,
    Relaxation,
    copy_bounds,
    fractional_axis,
    least_of,
    narrow_by_lines,
    relax,
)
from ddlang.diagrams.stages.blame import look_at_point
from ddlang.diagrams.stages.bounding import Shape
from ddlang.diagrams.stages.lines import Tools
from ddlang.diagrams.stages.memo import Memo
from ddlang.diagrams.stages.tables import NONE, cut_to
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix, routine
from ddlang.numerics.linking import call_at
from ddlang.numerics.rounding import INF
from ddlang.numerics.tape import LOWER, UPPER, Tape, Workspace

#: The entries of `counts`: the arcs in use, the last search's best and whether that was settled, and tallies.
ARCS, BEST, IS_SETTLED, BOUNDED, SCANNED, EVALUATED, COUNTS = range(7)
Counts = Annotated[NDArray[np.int64], np.int64, 1]


class Message(NamedTuple):
    """Cells that cover a state's feasible values, each with a plane below the cost of all on one side."""

    #: Indexed by cell, end and axis. A plane is a height, and then slopes.
    boxes: Cube
    planes: Matrix


class BagTape(NamedTuple):
    """What `bound_arcs` takes, with room for one arc's number and pulls, and that kernel's address."""

    tape: Tape
    space: Workspace
    tools: Tools
    shape: Shape
    memo: Memo
    which: Indices
    pulls: Matrix
    address: int


class BagSearch(NamedTuple):
    """Room for searching one bag."""

    bags: Bags
    room: Relaxation
    #: The first is the whole bag, and is in no search. An arc keeps its last LP's plane, and its bounding's.
    arcs: Arcs
    counts: Counts
    #: The arcs that reach the window, and their lengths above the plane's slopes.
    fan: Indices
    lengths: Floats
    window: Matrix
    plane: Floats


class Crossing(NamedTuple):
    """A bag as a sweep meets it. `ahead` is what the sweep before sent into it from the other side."""

    bag: int
    box: Matrix
    #: The bag's variable on each axis of the state that it is entered by and left by, or -1.
    entry: Indices
    exit: Indices
    behind: Message
    ahead: Message


@routine
def pull(search: BagSearch, crossing: Crossing, arc: int) -> float:
    """Set the slopes of the arc's cell, less the plane's. It returns the cell's height."""
    pulls, cell = search.room.pulls, search.arcs.cells[arc, 0]
    for j in range(len(pulls)):
        pulls[j] = 0.0
    for axis in range(len(crossing.entry)):
        if crossing.entry[axis] >= 0:
            pulls[crossing.entry[axis]] += crossing.behind.planes[cell, 1 + axis]
        if crossing.exit[axis] >= 0:
            pulls[crossing.exit[axis]] -= search.plane[1 + axis]
    return float(crossing.behind.planes[cell, 0])


@routine
def reaches(search: BagSearch, crossing: Crossing, arc: int) -> bool:
    boxes, window = search.arcs.boxes, search.window
    for axis in range(len(crossing.exit)):
        j = crossing.exit[axis]
        if j >= 0 and (
            boxes[arc, LOWER, j] > window[UPPER, axis] or boxes[arc, UPPER, j] < window[LOWER, axis]
        ):
            return False
    return bool(search.arcs.facts[arc].through < INF)


@routine
def load(search: BagSearch, crossing: Crossing, arc: int) -> float:
    """For an arc that reaches the window: as `pull`, and it sets the box of its LP."""
    box, boxes = search.room.box, search.arcs.boxes
    for j in range(box.shape[1]):
        box[LOWER, j], box[UPPER, j] = boxes[arc, LOWER, j], boxes[arc, UPPER, j]
    cut_to(box, crossing.exit, search.window)
    return pull(search, crossing, arc)


@routine
def bound(on: BagTape, search: BagSearch, crossing: Crossing, arc: int) -> bool:
    """False: it has no point. It leaves the tape with the bag's numbers."""
    facts, room = search.arcs.facts[arc], search.room
    search.counts[BOUNDED] += 1
    pull(search, crossing, arc)
    for j in range(len(room.pulls)):
        on.pulls[0, j] = room.pulls[j]
    on.which[0], facts.bag, facts.through, facts.floor = arc, crossing.bag, -INF, -INF
    call_at(
        on.address,
        (on.tape, on.space, on.tools, on.shape, search.bags, search.arcs, on.which, on.pulls, room, on.memo),
    )
    return bool(facts.through < INF)


@routine
def open_bag(on: BagTape, search: BagSearch, crossing: Crossing) -> None:
    """One arc for each cell behind, with the lines of the whole bag."""
    arcs, behind, count = search.arcs, crossing.behind, 1
    for j in range(len(crossing.box)):
        arcs.boxes[0, LOWER, j], arcs.boxes[0, UPPER, j] = crossing.box[j, LOWER], crossing.box[j, UPPER]
    for j in range(len(search.plane)):
        search.plane[j] = 0.0
    arcs.cells[0, 0] = 0
    for cell in range(len(behind.planes) if len(behind.planes) and bound(on, search, crossing, 0) else 0):
        copy_bounds(arcs, 0, arcs, count)
        facts = arcs.facts[count]
        facts.bag, facts.through, facts.is_stale, arcs.cells[count, 0] = crossing.bag, -INF, True, cell
        if cut_to(arcs.boxes[count], crossing.entry, behind.boxes[cell]) and narrow_by_lines(
            arcs, search.bags, count
        ):
            count += 1
    search.counts[ARCS] = count


@routine
def _guess(search: BagSearch, crossing: Crossing, arc: int) -> float:
    """Its length by the plane that it last had."""
    if not reaches(search, crossing, arc):
        return INF
    return load(search, crossing, arc) + least_of(search.arcs.planes[arc, 0], search.room)


@routine
def _solve(search: BagSearch, crossing: Crossing, arc: int) -> float:
    arcs, room, height = search.arcs, search.room, load(search, crossing, arc)
    if not relax(arcs, search.bags, arc, room):
        return INF
    least, kept = least_of(room.plane, room), arcs.planes[arc, 0]
    for j in range(len(kept) if least > least_of(kept, room) else 0):
        kept[j] = room.plane[j]
    return height + max(least, least_of(arcs.planes[arc, 1], room))


@routine
def _halve(search: BagSearch, crossing: Crossing, arc: int, axis: int) -> int:
    """It returns the upper half. Neither is bounded yet."""
    arcs, upper = search.arcs, search.counts[ARCS]
    search.counts[ARCS] += 1
    copy_bounds(arcs, arc, arcs, upper)
    arcs.cells[upper, 0] = arcs.cells[arc, 0]
    middle = 0.5 * arcs.boxes[arc, LOWER, axis] + 0.5 * arcs.boxes[arc, UPPER, axis]
    is_integer = search.bags.is_integer[crossing.bag, axis]
    arcs.boxes[arc, UPPER, axis] = np.floor(middle) if is_integer else middle
    arcs.boxes[upper, LOWER, axis] = arcs.boxes[arc, UPPER, axis] + is_integer
    return int(upper)


@routine
def least_length(
    on: BagTape,
    search: BagSearch,
    crossing: Crossing,
    tolerance: float,
    share: float,
    level: float,
    enough: float,
) -> float:
    """A bound of the cost in the window, less the plane's slopes. It stops if that reaches `enough`.

    Otherwise it is settled: within the tolerance plus a share of its excess over the level, or as near as it
    can get. The best arc's LP is then left solved.
    """
    arcs, counts, fan, lengths, count = search.arcs, search.counts, search.fan, search.lengths, 0
    counts[IS_SETTLED] = False
    for arc in range(1, counts[ARCS]):
        fan[count], lengths[count] = arc, _guess(search, crossing, arc)
        count += lengths[count] < INF
    counts[SCANNED] += count + counts[ARCS] // 8
    while True:
        best, least, second = NONE, INF, INF
        for k in range(count):
            if lengths[k] < least:
                best, least, second = k, lengths[k], least
            elif lengths[k] < second:
                second = lengths[k]
        counts[SCANNED] += count // 16
        if least >= enough:
            return least
        arc = counts[BEST] = fan[best]
        least = lengths[best] = max(least, _solve(search, crossing, arc))
        if least > second or least >= enough:
            continue
        facts, axis = arcs.facts[arc], fractional_axis(search.bags, crossing.bag, search.room)
        facts.length = least - crossing.behind.planes[arcs.cells[arc, 0], 0]
        shortfall, misses = look_at_point(
            on.tape, on.space, on.shape.outputs, search.bags, arcs, arc, search.room
        )
        error = shortfall + misses + (search.room.plane[SWING] if axis >= 0 else 0.0)
        counts[EVALUATED] += 1
        axis = axis if axis >= 0 or facts.is_stale else facts.axis
        is_final = counts[ARCS] == len(arcs.facts) or (axis < 0 and not facts.is_stale)
        if is_final or error <= tolerance + (share * (least - level) if least > level else 0.0):
            counts[IS_SETTLED] = True
            return least
        if axis >= 0:
            fan[count] = _halve(search, crossing, arc, axis)
            count += 1
        for turn in range(2 if axis >= 0 else 1):
            k = count - 1 if turn else best
            bound(on, search, crossing, fan[k])
            lengths[k] = max(least, _guess(search, crossing, fan[k]))
