"""Bags with the same cost and no rows are halved alike, so each box need be bounded only once for all.

What that saves goes into a small search for the box's least cost, which spares them all its halves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.diagrams.stages.arcs import Arcs, make_arcs
from ddlang.numerics.jit import Cube, Indices, Matrix, routine

_MOST_SLOTS, _SLOTS_FOR_A_BAG, _MIXER = 1 << 17, 1 << 10, 0x2545F4914F6CDD1D
_MOST_LEAVES = 128


class Memo(NamedTuple):
    """A slot holds the last box that fell into it: its bag's kind, the box as it was given, and its arc."""

    kinds: Indices
    given: Cube
    arcs: Arcs
    #: Room for a search.
    leaves: Arcs
    #: How many arcs have been bounded, and not recalled.
    bounded: Indices


def make_memo(size: int, bags: int) -> Memo:
    """For so many bags that have twins. The number of slots is a power of 2."""
    slots = min(_MOST_SLOTS, _SLOTS_FOR_A_BAG << bags.bit_length()) if bags else 0
    arcs, leaves = (make_arcs(count, 0, 1, size) for count in (slots, _MOST_LEAVES))
    return Memo(np.zeros(slots, np.int32), np.zeros((slots, 2, size)), arcs, leaves, np.zeros(1, np.int32))


@routine
def claim_slot(memo: Memo, kind: int, box: Matrix) -> tuple[int, bool]:
    """The box's slot, and whether that holds its arc already. If not, the caller must put it there."""
    code = kind
    for end in range(2):
        for j in range(box.shape[1]):
            code = (code ^ np.float64(box[end, j]).view(np.int64)) * _MIXER  # type: ignore[assignment]
            code ^= code >> 32
    slot = (code * _MIXER >> 32) & (len(memo.kinds) - 1)
    is_known, memo.kinds[slot] = memo.kinds[slot] == kind, kind
    for end in range(2):
        for j in range(box.shape[1]):
            is_known &= memo.given[slot, end, j] == box[end, j]
            memo.given[slot, end, j] = box[end, j]
    return slot, is_known
