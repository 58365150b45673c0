"""The limit on memory."""

from __future__ import annotations

from typing import NamedTuple

#: The share of the room under the limit that a best-first search may fill. Growing its store, and taking a
#: snapshot, each need as much again for a moment. With workers, snapshots are also sent and kept.
SHARE_ALONE, SHARE_WITH_WORKERS = 1 / 3, 1 / 8


class Usage(NamedTuple):
    """In bytes: before the search held anything, and now."""

    base: int
    now: int

    def is_tight(self, limit: float, share: float) -> bool:
        return self.now > self.base + share * (limit - self.base)
