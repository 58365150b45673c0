"""Keep a state within the width. A merged cell is its parts' hull, and its arcs keep their own boxes."""

from __future__ import annotations

import numpy as np

from ddlang.diagrams.merging import POLICIES, merge_lowest
from ddlang.diagrams.settings import Settings
from ddlang.diagrams.stages.tables import Cells
from ddlang.numerics.jit import Flags, Indices


def merge_cells(cells: Cells, is_used: Flags, is_split: Flags, settings: Settings) -> Indices:
    """For each cell, the one that takes its arcs. That one's box grows, and `is_split` keeps what fits.

    The most promising half of the width stays as it is, and the policy brings the others into a quarter.
    """
    homes, states, width = np.arange(len(is_used), dtype=np.int32), cells.facts["state"], settings.width
    for state in np.flatnonzero(np.bincount(states, is_used.astype(int) + is_split) > width):
        own = np.flatnonzero((states == state) & is_used)
        own = own[np.argsort(cells.facts["excess"][own], kind="stable")]
        count, far = len(own), own[width // 2 :]
        if (policy := POLICIES[settings.merge]) is not None and len(far):
            ranks = -np.arange(len(far), dtype=float)[:, None]
            groups, size = policy(
                ranks if policy is merge_lowest else cells.boxes[far].mean(axis=1), max(1, width // 4)
            )
            homes[far] = far[np.unique(groups, return_index=True)[1]][groups]
            np.minimum.at(cells.boxes[:, 0], homes[far], cells.boxes[far, 0])
            np.maximum.at(cells.boxes[:, 1], homes[far], cells.boxes[far, 1])
            is_split[far], cells.facts["is_probed"][far], count = False, True, count - len(far) + size
        is_split[own[is_split[own]][max(0, width - count) :]] = False
    return homes
