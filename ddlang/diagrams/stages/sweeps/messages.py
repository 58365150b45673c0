"""Send a message through one bag, or follow the best path through it.

The messages from both sides of a state show each cell's excess over the shortest path. A cell may lose the
tolerance and a share of that excess, so cells and arcs are fine only near the shortest paths.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.diagrams.stages.arcs import HUGE
from ddlang.diagrams.stages.sweeps.bag_search import (
    ARCS,
    BEST,
    IS_SETTLED,
    BagSearch,
    BagTape,
    Crossing,
    Message,
    bound,
    least_length,
    open_bag,
    reaches,
)
from ddlang.diagrams.stages.tables import cut_to, size_on
from ddlang.numerics.jit import Floats, Matrix, kernel, routine
from ddlang.numerics.rounding import INF, TINY
from ddlang.numerics.tape import LOWER, UPPER

#: A cell's notes are its costs at LOWER, UPPER and MIDDLE, or NaN, and an URGENCY until it is done.
#: TREND is the slope over the whole state.
MIDDLE, URGENCY, TREND, NOTES = 2, 3, 4, 5
#: A path's point is closed in on by this many boxes, each with this share of the last one's widths.
_CLOSINGS, _CLOSING = 6, 0.05


class Draft(NamedTuple):
    """Room for a message as it is made. Only its first axis has slopes. Other integers are taken by value."""

    cells: Message
    notes: Matrix
    #: For each cell ahead, a bound of the paths through it.
    throughs: Floats


class Accuracy(NamedTuple):
    """A cell may lose the `tolerance` and a `share` of its excess, and its arcs `for_arcs` of that."""

    tolerance: float
    share: float
    for_arcs: float
    #: No cell is split below this share of its state's range.
    finest: float


@routine
def _look_at(search: BagSearch, box: Matrix, slope: float) -> None:
    for axis in range(box.shape[1]):
        search.window[LOWER, axis], search.window[UPPER, axis] = box[LOWER, axis], box[UPPER, axis]
    search.plane[1] = slope


@routine
def _shortest(
    on: BagTape, search: BagSearch, crossing: Crossing, throughs: Floats, tolerance: float
) -> float:
    """A bound of all paths. If finite, the search is left as it was settled in the best cell ahead."""
    ahead = crossing.ahead
    for cell in range(len(ahead.planes)):
        throughs[cell] = -INF
    while True:
        best, least, second = 0, INF, INF
        for cell in range(len(ahead.planes)):
            if throughs[cell] < least:
                best, least, second = cell, throughs[cell], least
            elif throughs[cell] < second:
                second = throughs[cell]
        if least == INF:
            return INF
        height = ahead.planes[best, 0]
        _look_at(search, ahead.boxes[best], -ahead.planes[best, 1])
        # Going a little past the second keeps two cells from taking turns for ever.
        enough = (
            second - height + tolerance + 1e-9 * (abs(second) + abs(height)) + TINY
            if second > -INF
            else -HUGE
        )
        length = least_length(on, search, crossing, tolerance, 0.0, INF, enough if height > -INF else INF)
        throughs[best] = max(least, length + height, -HUGE) if length < INF else INF
        if search.counts[IS_SETTLED] and (throughs[best] <= second + tolerance or throughs[best] == least):
            least = min(second, throughs[best])
            return least if least > -HUGE else -INF


@routine
def _least_ahead(search: BagSearch, ahead: Message) -> float:
    """Of the message ahead and the plane's slope, in the window. It is infinite where no path goes on."""
    least, window = INF, search.window
    for cell in range(len(ahead.planes)):
        length, slope = ahead.planes[cell, 0], ahead.planes[cell, 1] + search.plane[1]
        for axis in range(window.shape[1]):
            lower = max(window[LOWER, axis], ahead.boxes[cell, LOWER, axis])
            upper = min(window[UPPER, axis], ahead.boxes[cell, UPPER, axis])
            if lower > upper:
                length = INF
            elif axis == 0:
                length += slope * (lower if slope > 0 else upper)
        least = min(least, length)
    return least


@routine
def _safest_slope(search: BagSearch, ahead: Message, trend: float) -> float:
    """One that is opposite to the slope ahead lowers no path through the window."""
    window = search.window
    for cell in range(len(ahead.planes)):
        holds_middle = ahead.planes[cell, 0] > -INF
        for axis in range(window.shape[1]):
            middle = 0.5 * window[LOWER, axis] + 0.5 * window[UPPER, axis]
            holds_middle &= ahead.boxes[cell, LOWER, axis] <= middle <= ahead.boxes[cell, UPPER, axis]
        if holds_middle:
            return float(-ahead.planes[cell, 1])
    return trend


@routine
def _cost(
    on: BagTape, search: BagSearch, crossing: Crossing, accuracy: Accuracy, level: float
) -> tuple[float, float]:
    """A bound in the window, and its excess."""
    rest = _least_ahead(search, crossing.ahead)
    if rest == INF:
        return INF, INF
    level, part = level - rest if min(level, rest) > -INF else INF, accuracy.for_arcs
    length = least_length(on, search, crossing, part * accuracy.tolerance, part * accuracy.share, level, INF)
    return length, length - level if length > level else 0.0


@routine
def _shrink(search: BagSearch, crossing: Crossing, box: Matrix, notes: Floats) -> bool:
    """To what the arcs reach. False: nothing."""
    _look_at(search, box, 0.0)
    j, lower, upper = max(0, crossing.exit[0]), INF, -INF
    for arc in range(1, search.counts[ARCS]):
        if reaches(search, crossing, arc):
            lower, upper = (
                min(lower, search.arcs.boxes[arc, LOWER, j]),
                max(upper, search.arcs.boxes[arc, UPPER, j]),
            )
    if crossing.exit[0] >= 0 and lower > box[LOWER, 0]:
        box[LOWER, 0], notes[LOWER] = lower, np.nan
    if crossing.exit[0] >= 0 and upper < box[UPPER, 0]:
        box[UPPER, 0], notes[UPPER] = upper, np.nan
    return lower <= upper


@routine
def _split(draft: Draft, cell: int, new: int, axis: int, below: float, above: float) -> None:
    boxes, planes, notes = draft.cells.boxes, draft.cells.planes, draft.notes
    for other in range(boxes.shape[2]):
        boxes[new, LOWER, other], boxes[new, UPPER, other] = (
            boxes[cell, LOWER, other],
            boxes[cell, UPPER, other],
        )
    planes[new, 1], boxes[cell, UPPER, axis], boxes[new, LOWER, axis] = planes[cell, 1], below, above
    notes[new, LOWER], notes[new, UPPER], notes[new, URGENCY] = (
        np.nan,
        notes[cell, UPPER],
        notes[cell, URGENCY],
    )
    notes[cell, UPPER], notes[new, TREND] = np.nan, notes[cell, TREND]


@routine
def _lay_plane(
    on: BagTape,
    search: BagSearch,
    crossing: Crossing,
    draft: Draft,
    accuracy: Accuracy,
    level: float,
    cell: int,
    count: int,
) -> int:
    """The chord of the costs at the cell's ends, lowered, or else two halves. It returns the new count."""
    box, plane, notes, j = (
        draft.cells.boxes[cell],
        draft.cells.planes[cell],
        draft.notes[cell],
        crossing.exit[0],
    )
    lower, upper = box[LOWER, 0], box[UPPER, 0]
    is_integer = j >= 0 and search.bags.is_integer[crossing.bag, j]
    middle = np.floor(0.5 * lower + 0.5 * upper) if is_integer else 0.5 * lower + 0.5 * upper
    can_split = count < len(draft.notes) and lower < upper and middle < upper
    can_split = can_split and upper - lower > accuracy.finest * (
        crossing.box[j, UPPER] - crossing.box[j, LOWER]
    )
    notes[MIDDLE] = np.nan
    for k, place in ((LOWER, lower), (UPPER, upper), (MIDDLE, middle)):
        if notes[k] != notes[k]:
            _look_at(search, box, 0.0)
            search.window[LOWER, 0] = search.window[UPPER, 0] = place
            notes[k] = _cost(on, search, crossing, accuracy, level)[0]
    centre = notes[MIDDLE]
    left, right = (centre - notes[LOWER]) / (middle - lower), (notes[UPPER] - centre) / (upper - middle)
    steepest = 1e-20 * HUGE / (1 + max(-lower, upper))
    for slope in (left, right, (notes[UPPER] - notes[LOWER]) / (upper - lower)):
        plane[1] = slope if abs(slope) < steepest else plane[1]
    heights = notes[LOWER] - plane[1] * lower, centre - plane[1] * middle, notes[UPPER] - plane[1] * upper
    least, most = min(heights), max(heights)
    _look_at(search, box, plane[1])
    excess = least + _least_ahead(search, crossing.ahead) - level
    excess = excess if 0 < excess < INF else 0.0
    loss = most - least
    is_rough = most < INF and loss > accuracy.tolerance + accuracy.share * excess
    notes[TREND] = notes[TREND] if notes[TREND] == notes[TREND] else plane[1]
    if (is_rough or most == INF) and not can_split:
        # The chord of a jump would sink below all the costs, and each bag would pass that on.
        slope = _safest_slope(search, crossing.ahead, notes[TREND])
        slope = min(max(slope, min(left, right)), max(left, right))
        search.plane[1] = plane[1] = slope if abs(slope) < steepest else plane[1]
    if not (can_split and is_rough):
        least, excess = _cost(on, search, crossing, accuracy, level)
        # Where the cell is wider than its points, a path may gain by starting from nowhere.
        loss = most - least if most < INF else abs(plane[1]) * (upper - lower) + 2 * accuracy.tolerance
        is_rough = least < INF and loss > accuracy.tolerance + accuracy.share * excess
    if can_split and is_rough:
        # Should the room run out, what is left rough must be what does least harm.
        notes[URGENCY] = min(HUGE, loss / (accuracy.tolerance + accuracy.share * excess + TINY))
        _split(draft, cell, count, 0, middle, middle + is_integer)
        notes[UPPER], draft.notes[count, LOWER] = centre, np.nan if is_integer else centre
        return count + 1
    margin = search.bags.rounding * (abs(least) + size_on(plane, box)) + TINY
    plane[0], notes[URGENCY] = least - margin if least < INF else INF, -INF
    return count


@routine
def _send(
    on: BagTape, search: BagSearch, crossing: Crossing, draft: Draft, accuracy: Accuracy, level: float
) -> int:
    """It returns the number of cells. One with no point has an infinite height."""
    boxes, notes, count = draft.cells.boxes, draft.notes, 1
    for axis, j in enumerate(crossing.exit):
        for end in range(2):
            boxes[0, end, axis] = crossing.box[j, end] if j >= 0 else 0.0
    draft.cells.planes[0, 1], notes[0, LOWER], notes[0, UPPER], notes[0, URGENCY] = 0.0, np.nan, np.nan, INF
    notes[0, TREND] = np.nan
    while True:
        cell = 0
        for other in range(count):
            cell = other if notes[other, URGENCY] > notes[cell, URGENCY] else cell
        if notes[cell, URGENCY] == -INF:
            return count
        box, wide = boxes[cell], 0
        for axis in range(1, boxes.shape[2]):
            is_integer = search.bags.is_integer[crossing.bag, crossing.exit[axis]]
            wide = axis if is_integer and box[LOWER, axis] < box[UPPER, axis] else wide
        if wide and count < len(notes):
            _split(draft, cell, count, wide, box[LOWER, wide], box[LOWER, wide] + 1)
            count += 1
        elif _shrink(search, crossing, box, notes[cell]):
            count = _lay_plane(on, search, crossing, draft, accuracy, level, cell, count)
        else:
            draft.cells.planes[cell, 0], notes[cell, URGENCY] = INF, -INF


@routine
def _close_in(on: BagTape, search: BagSearch, crossing: Crossing, x: Floats) -> None:
    """After `_shortest`: bring the best arc's point to the rows, by LPs on smaller and smaller boxes."""
    arcs, room, best, keeps_window = search.arcs, search.room, search.counts[BEST], True
    box, widths = arcs.boxes[0], arcs.starts[0]
    arcs.cells[0, 0] = arcs.cells[best, 0]
    for j in range(len(x)):
        is_integer = search.bags.is_integer[crossing.bag, j]
        x[j] = np.rint(room.point[j]) if is_integer else room.point[j]
        widths[j] = 0.0 if is_integer else arcs.boxes[best, UPPER, j] - arcs.boxes[best, LOWER, j]
    for _ in range(_CLOSINGS):
        for j in range(len(x)):
            box[LOWER, j] = max(crossing.box[j, LOWER], x[j] - _CLOSING * widths[j])
            box[UPPER, j] = min(crossing.box[j, UPPER], x[j] + _CLOSING * widths[j])
        is_left = cut_to(box, crossing.entry, crossing.behind.boxes[0])
        if (
            is_left
            and (not keeps_window or cut_to(box, crossing.exit, search.window))
            and bound(on, search, crossing, 0)
        ):
            for j in range(len(x)):
                x[j], widths[j] = room.point[j], _CLOSING * widths[j]
        else:
            keeps_window = False
            for j in range(len(x)):
                widths[j] *= 5.0


@kernel
def cross_bag(
    on: BagTape, search: BagSearch, crossing: Crossing, draft: Draft, accuracy: Accuracy, x: Floats
) -> tuple[float, int]:
    """It returns a bound of all paths, and how many cells it has drafted.

    Given room `x` for the bag's variables, it drafts none, and leaves the best path's point there.
    """
    open_bag(on, search, crossing)
    level = -INF
    if len(x) or accuracy.share > 0:
        level = _shortest(on, search, crossing, draft.throughs, accuracy.for_arcs * accuracy.tolerance)
    if level == INF:
        return level, 0
    if len(x):
        _close_in(on, search, crossing, x)
        return level, 0
    return level, _send(on, search, crossing, draft, accuracy, level)
