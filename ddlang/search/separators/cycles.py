"""Odd cycles, after Barahona and Mahjoub: factors cannot switch ends an odd number of times around one.

With each factor scaled to [0, 1], u + v - 2*u*v is 1 where two are at opposite ends, and 0 where they are
alike. What holds for that at the corners holds in the whole box. The search is Barahona and Mahjoub's.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ddlang.diagrams.cuts import Cut, Separation
from ddlang.limits.clock import loading
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.rounding import EPSILON
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Separator
from ddlang.search.relaxation.safe_cuts import safe_cut, summed
from ddlang.tuning import prices

_MOST_STARTS, _MOST_SLOTS = 100, 600
_LEAST_DEPTH = 0.02
_LARGEST_FACTOR = 1e12
#: Each step of a path costs this much too, so that cycles are short.
_STEP = 1e-4


def _edges(relaxation: Relaxation) -> Indices:
    """Each product on a cycle, with its two factors."""
    program = relaxation.context.program
    nodes = [k for k in relaxation.envelopes.nodes.tolist() if program.bounder.is_product[k]]
    edges = np.array([(k, *program.bounder.operands_of(k)) for k in nodes], np.int32).reshape(-1, 3)
    is_modest = np.abs(program.box).max(axis=1) < _LARGEST_FACTOR
    edges = edges[is_modest[edges[:, 1:]].all(axis=1) & (edges[:, 1] != edges[:, 2])]
    for _ in range(20):
        edges = edges[(np.bincount(edges[:, 1:].ravel())[edges[:, 1:]] > 1).all(axis=1)]
    return np.asarray(edges)


class OddCycles(Separator):
    name = "odd cycles"
    paying_share = 0.05

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations != "diagrams" and len(_edges(relaxation)) > 0

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        edges = _edges(relaxation)
        self._products, (self._factors, places) = edges[:, 0], np.unique(edges[:, 1:], return_inverse=True)
        self._ends = places.reshape(-1, 2)
        self._edge_of = {frozenset(pair): k for k, pair in enumerate(self._ends.tolist())}
        self.slots = min(2 * len(edges), _MOST_SLOTS)

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        values, (lower, upper) = node.point.values, node.box[self._factors].T
        scales = np.where(
            upper - lower > 1e-6 * np.abs(lower), (1 - 4 * EPSILON) / (upper - lower + 1e-100), 0.0
        )
        (a, b), (p, q) = lower[self._ends].T, scales[self._ends].T
        # Each edge's switch is linear in its product, its factors and 1. No sum here has been rounded.
        parts = np.stack(
            [-2 * p * q, p, 2 * p * q * b, q, 2 * p * q * a, -p * a, -q * b, -2 * p * q * a * b], axis=1
        )
        first, second = self._factors[self._ends].T
        nodes = np.stack([self._products, first, first, second, second], axis=1)
        switches = (parts[:, :5] * values[nodes]).sum(axis=1) + parts[:, 5:].sum(axis=1)
        shares = (values[self._factors] - lower) * scales
        cuts = []
        for edges, signs in self._cycles(
            np.nan_to_num(switches).clip(0.0, 1.0), np.minimum(shares, 1 - shares)
        ):
            self.context.clock.charge(2 * prices.CALL)
            cuts.append(
                _cut(nodes[edges], signs[:, None] * parts[edges], (signs > 0).sum() - 1, node.box, values)
            )
        yield Separation([cut for cut in cuts if cut], False)

    def _cycles(self, switches: Floats, doubts: Floats) -> Iterator[tuple[Indices, Floats]]:
        """Shortest paths from a factor to its twin, in a graph with two sides. A switch changes sides."""
        with loading():
            from scipy.sparse import csgraph, csr_array

        size, (first, second) = len(self._factors), self._ends.T
        starts = self.context.primal.random.permutation(np.flatnonzero(doubts > 1e-3))[:_MOST_STARTS]
        self.context.clock.charge(6 * prices.CALL + 6 * prices.NUMBER * (5 + len(starts)) * len(switches))
        lengths = np.concatenate([switches, switches, 1 - switches, 1 - switches]) + _STEP
        tails, heads = (
            np.r_[first, first + size, first, first + size],
            np.r_[second, second + size, second + size, second],
        )
        graph, seen = csr_array((lengths, (tails, heads)), (2 * size, 2 * size)), set()
        distances, before = csgraph.dijkstra(graph, False, starts, True, limit=1 - _LEAST_DEPTH)
        for k, start in enumerate(starts.tolist()):
            path = [start + size]
            while distances[k, start + size] < 1 and path[-1] != start:
                path.append(int(before[k, path[-1]]))
            steps = [
                (self._edge_of[frozenset((u % size, v % size))], 1.0 if (u < size) != (v < size) else -1.0)
                for u, v in itertools.pairwise(path)
            ]
            if steps and frozenset(steps) not in seen:
                seen.add(frozenset(steps))
                yield np.array([edge for edge, _ in steps], np.int32), np.array([sign for _, sign in steps])


def _cut(nodes: Indices, parts: Matrix, most: int, box: Matrix, values: Floats) -> Cut | None:
    (columns, ends), constants = summed(nodes.ravel(), parts[:, :5].ravel()), parts[:, 5:]
    upper = most - constants.sum() + (parts.size + 8) * EPSILON * (most + np.abs(constants).sum())
    return safe_cut(columns, ends, upper, box, values, "a cycle of products")
