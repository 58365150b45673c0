"""How near columns are to each other, through the rows that they share."""

from __future__ import annotations

import numpy as np

from ddlang.limits.clock import loading
from ddlang.numerics.jit import Floats, Indices
from ddlang.numerics.sparse import Rows


class Proximity:
    """A long row ties its columns loosely. Lengths are drawn anew each time, so that neighbourhoods vary."""

    def __init__(self, rows: Rows, width: int) -> None:
        lengths = np.diff(rows.starts)
        self._width, self._size = width, width + len(lengths)
        self._places = rows.columns, width + np.repeat(np.arange(len(lengths)), lengths)
        self._lengths = np.sqrt(np.repeat(lengths, lengths))

    def distances(self, seeds: Indices, random: np.random.Generator) -> Floats:
        """Of each column, from the nearest of these."""
        with loading():
            from scipy.sparse import csgraph, csr_array

        lengths = self._lengths * random.uniform(0.5, 1.5, len(self._lengths))
        graph = csr_array((lengths, self._places), (self._size, self._size))
        return np.asarray(csgraph.dijkstra(graph, False, seeds, min_only=True)[: self._width])
