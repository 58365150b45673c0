"""Sweep a chain to and fro. Each sweep is steered by the messages of the one before, and replaces them."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator

import numpy as np

from ddlang.diagrams.stages.arcs import make_arcs
from ddlang.diagrams.stages.bounding import bound_arcs
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.diagrams.stages.memo import make_memo
from ddlang.diagrams.stages.sweeps.bag_search import (
    BOUNDED,
    COUNTS,
    EVALUATED,
    SCANNED,
    BagSearch,
    BagTape,
    Crossing,
    Message,
)
from ddlang.diagrams.stages.sweeps.chain import Chain
from ddlang.diagrams.stages.sweeps.messages import NOTES, Accuracy, Draft, cross_bag
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Floats, Indices
from ddlang.numerics.linking import address_of
from ddlang.numerics.rounding import INF, WHOLE_LIMIT
from ddlang.numerics.sums.lazy import loaded
from ddlang.tuning import prices

#: Arcs may lose this share of what their cell may.
_SHARE_FOR_ARCS = 0.5
#: For each cell that a message may have, a bag may have this many arcs.
_ARCS_FOR_A_CELL = 16
#: A path that meets a dead end may jump by these shares of the state's range. Polishing mends that.
_JUMPS = (0.0, *(4.0**-k for k in (20, 16, 12, 10, 8, 6, 5, 4, 3, 2, 1, 0)))
_BAGS_AT_ONCE = 32
#: The work of looking at an arc, and of evaluating its point, in passes of intervals over its tape.
_SCAN, _SWEEPS_FOR_A_POINT = 3e-8, 0.3
_NO_POINT = np.zeros(0)


class Sweeper:
    def __init__(self, layout: StageLayout, chain: Chain, clock: Clock) -> None:
        self._layout, self._chain, self._clock = layout, chain, clock
        boxes, self._axes = layout.box[layout.variables], chain.before.shape[1]
        whole = np.stack([np.ceil(boxes[..., 0]), np.floor(boxes[..., 1])], axis=2)
        self._boxes = np.where(layout.bags.is_integer[..., None], whole, boxes)
        self._nothing = self._messages(1)
        unknown = self._messages(1)
        unknown.boxes[:, 0], unknown.boxes[:, 1], unknown.planes[:, 0] = -WHOLE_LIMIT, WHOLE_LIMIT, -INF
        #: For each bag in turn, what the last sweep sent into it.
        self._received = [unknown] * len(chain.bags)
        #: The tapes whose work is yet to be charged, each with its own counts.
        self._searches: dict[int, tuple[BagTape, BagSearch]] = {}
        self._spare = make_memo(boxes.shape[1], 0), np.zeros(1, np.int32), np.zeros((1, boxes.shape[1]))
        self._is_steered, self._bound = False, -INF

    @property
    def bound(self) -> float:
        """It rises during a sweep too."""
        return math.nextafter(self._bound + self._layout.offset, -INF) if self._bound < INF else INF

    @property
    def bytes(self) -> int:
        return sum(message.boxes.nbytes + message.planes.nbytes for message in self._received)

    def _messages(self, cells: int) -> Message:
        return Message(np.zeros((cells, 2, self._axes)), np.zeros((cells, 1 + self._axes)))

    def _make_room(self, cells: int) -> None:
        cells = max(cells, *(len(message.planes) for message in self._received))
        layout, count = self._layout, _ARCS_FOR_A_CELL * cells
        arcs = make_arcs(count, 1, layout.bags.sides.shape[1], self._boxes.shape[1])
        self._search = BagSearch(
            layout.bags, layout.room, arcs, np.zeros(COUNTS, np.int64), np.zeros(count, np.int32),
            np.zeros(count), np.zeros((2, self._axes)), np.zeros(1 + self._axes),
        )  # fmt: skip
        self._draft = Draft(self._messages(cells), np.zeros((cells, NOTES)), np.zeros(cells))

    def _search_for(self, bag: int) -> tuple[BagTape, BagSearch]:
        if (kind := int(self._layout.tape_of[bag])) not in self._searches:
            tape = self._layout.tapes[kind]
            self._searches[kind] = (
                BagTape(*tape.for_kernels(tape.forgetful), *self._spare, address_of(bound_arcs)),
                self._search._replace(counts=0 * self._search.counts),
            )
        return self._searches[kind]

    def _settle(self, bags: int) -> None:
        for kind, (_, search) in self._searches.items():
            bounded, scanned, evaluated = search.counts[[BOUNDED, SCANNED, EVALUATED]].tolist()
            tape = self._layout.tapes[kind]
            tape.charge(bounded, bounded, self._clock)
            self._clock.charge(_SCAN * scanned + _SWEEPS_FOR_A_POINT * evaluated * tape.bounder.sweep_work)
        self._searches.clear()
        self._clock.charge(prices.CALL * bags)
        self._layout.settle(self._clock)

    def _stretches(self) -> Iterator[range]:
        count = len(self._chain.bags)
        return (range(first, min(count, first + _BAGS_AT_ONCE)) for first in range(0, count, _BAGS_AT_ONCE))

    def _cross(self, place: int, behind: Message, accuracy: Accuracy, x: Floats) -> tuple[float, int]:
        chain, bag = self._chain, self._chain.bags[place]
        crossing = Crossing(
            bag, self._boxes[bag], chain.before[place], chain.after[place], behind, self._received[place]
        )
        loaded(cross_bag)
        return cross_bag(*self._search_for(bag), crossing, self._draft, accuracy, x)

    def sweep(self, tolerance: float, share: float, finest: float, most_cells: int) -> Iterator[None]:
        """The first three are as in `Accuracy`. It leaves the chain turned round."""
        self._make_room(most_cells)
        share = share * self._is_steered
        accuracy, behind = Accuracy(tolerance, share, _SHARE_FOR_ARCS, finest), self._nothing
        for stretch in self._stretches():
            for place in stretch:
                level, count = self._cross(place, behind, accuracy, _NO_POINT)
                boxes, planes = self._draft.cells
                kept = np.flatnonzero(planes[:count, 0] < INF)
                self._received[place], behind = behind, Message(boxes[kept], planes[kept])
                self._bound = max(self._bound, level)
                self._clock.count("cells swept", len(kept))
            self._settle(len(stretch))
            yield
        self._bound = max(self._bound, float(behind.planes[:, 0].min(initial=INF)))
        bags, before, after = self._chain
        self._chain, self._is_steered = Chain(bags[::-1], after[::-1].copy(), before[::-1].copy()), True
        self._received.reverse()

    def follow(self, x: Floats, tolerance: float) -> Generator[bool, None, bool]:
        """After a sweep: put the path that its messages point out into x, and say whether it found one."""
        accuracy = Accuracy(tolerance, 0.0, _SHARE_FOR_ARCS, 0.0)
        for stretch in self._stretches():
            goes_on = all(self._step(place, x, accuracy) for place in stretch)
            self._settle(len(stretch))
            if not goes_on:
                return False
            yield False
        return True

    def _step(self, place: int, x: Floats, accuracy: Accuracy) -> bool:
        variables = self._layout.variables[self._chain.bags[place]]
        own = x[variables]
        for jump in _JUMPS:
            if self._cross(place, self._around(place, own, jump), accuracy, own)[0] < INF:
                x[variables] = own
                return True
        return False

    def _around(self, place: int, own: Floats, jump: float) -> Message:
        """The bag's state as the path has left it."""
        axes: Indices = self._chain.before[place]
        box = np.empty((1, 2, len(axes)))
        box[:] = own[axes]
        if jump:
            bag = self._chain.bags[place]
            reach = jump * np.diff(self._boxes[bag, axes])[:, 0]
            box += np.where(self._layout.bags.is_integer[bag, axes], np.floor(reach), reach) * [[-1], [1]]
        return Message(box, self._nothing.planes)
