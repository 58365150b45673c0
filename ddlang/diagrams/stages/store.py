"""A table of arcs that grows in place. Fresh memory for each round would cost more than the passes."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from ddlang.diagrams.stages.arcs import Arcs
from ddlang.numerics.jit import Indices

_GROWTH = 2


def _like(arcs: Arcs, count: int) -> Arcs:
    return Arcs._make(np.empty((count, *column.shape[1:]), column.dtype) for column in arcs)


class ArcStore:
    def __init__(self, arcs: Arcs) -> None:
        self.arcs, self._table, self._spare = arcs, arcs, _like(arcs, 0)

    def __len__(self) -> int:
        return len(self.arcs.facts)

    @property
    def bytes(self) -> int:
        return sum(column.nbytes for column in self.arcs)

    def duplicate(self, which: Indices) -> Indices:
        """Add copies of these arcs, and return their numbers."""
        start, end = len(self), len(self) + len(which)
        if end > len(self._table.facts):
            for larger, old in zip(self.spare(end), self.arcs, strict=True):
                np.copyto(cast(Any, larger)[:start], cast(Any, old))
            self.swap(start)
        for column in self._table:
            column[start:end] = column[which]
        self.arcs = self._table.chosen(slice(end))
        return np.arange(start, end, dtype=np.int32)

    def spare(self, count: int) -> Arcs:
        """Another table, with room for at least this many."""
        if count > len(self._spare.facts):
            self._spare = _like(self.arcs, _GROWTH * count)
        return self._spare

    def swap(self, count: int) -> None:
        """Go on with so many arcs of the spare table."""
        self._table, self._spare = self._spare, self._table
        self.arcs = self._table.chosen(slice(count))
