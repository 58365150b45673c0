"""Cut and join frontiers, without a Python object per subproblem."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ddlang.numerics.jit import Flags
from ddlang.search.core.engine import Frontier

#: Subproblems by the name of their engine. Each engine's cover all the points that are still sought.
Holdings = dict[str, Frontier]


def least_bound(frontier: Frontier) -> float:
    return float(frontier.bounds.min(initial=math.inf))


def _starts(lengths: NDArray[np.integer] | Flags) -> NDArray[np.int32]:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)


def joined(frontiers: Sequence[Frontier]) -> Frontier:
    if len(frontiers) < 2:
        return frontiers[0] if frontiers else Frontier.of([])
    return Frontier(
        np.concatenate([part.bounds for part in frontiers]),
        _starts(np.concatenate([np.diff(part.starts) for part in frontiers])),
        np.concatenate([part.nodes for part in frontiers]),
        np.concatenate([part.ranges for part in frontiers]),
    )


def merged(parts: Iterable[Holdings]) -> Holdings:
    found: dict[str, list[Frontier]] = {}
    for holdings in parts:
        for name, frontier in holdings.items():
            found.setdefault(name, []).append(frontier)
    return {name: joined(frontiers) for name, frontiers in found.items()}


def chosen(frontier: Frontier, is_chosen: Flags) -> Frontier:
    """Some of the subproblems."""
    if is_chosen.all():
        return frontier
    lengths = np.diff(frontier.starts)
    is_kept = np.repeat(is_chosen, lengths)
    return Frontier(
        frontier.bounds[is_chosen],
        _starts(lengths[is_chosen]),
        frontier.nodes[is_kept],
        frontier.ranges[is_kept],
    )


def with_ranges(frontier: Frontier, is_kept: Flags) -> Frontier:
    """Every subproblem, with some of the ranges. It then holds more points, so none is lost."""
    if is_kept.all():
        return frontier
    return Frontier(
        frontier.bounds, _starts(is_kept)[frontier.starts], frontier.nodes[is_kept], frontier.ranges[is_kept]
    )


def dealt(frontier: Frontier, hands: int) -> list[Frontier]:
    """Parts that are equally promising, the best subproblem in the first."""
    hand = np.empty(len(frontier.bounds), int)
    hand[np.argsort(frontier.bounds, kind="stable")] = np.arange(len(hand)) % hands
    return [chosen(frontier, hand == k) for k in range(hands)]


def hull(frontier: Frontier) -> Frontier:
    """One subproblem that contains them all."""
    if len(frontier.bounds) < 2:
        return frontier
    size = int(frontier.nodes.max(initial=-1)) + 1
    lower, upper = np.full(size, math.inf), np.full(size, -math.inf)
    np.minimum.at(lower, frontier.nodes, frontier.ranges[:, 0])
    np.maximum.at(upper, frontier.nodes, frontier.ranges[:, 1])
    # A subproblem names a node at most once, and leaves free those that it does not name.
    nodes = np.flatnonzero(np.bincount(frontier.nodes) == len(frontier.bounds)).astype(np.int32)
    return Frontier.of([(least_bound(frontier), nodes, np.stack([lower[nodes], upper[nodes]], axis=1))])


def without_repeats(frontier: Frontier) -> Frontier:
    """Of subproblems with the same ranges, only the one with the least bound."""
    starts, first = frontier.starts.tolist(), dict[bytes, int]()
    for k in np.argsort(frontier.bounds, kind="stable").tolist():
        part = slice(starts[k], starts[k + 1])
        first.setdefault(frontier.nodes[part].tobytes() + frontier.ranges[part].tobytes(), k)
    is_first = np.zeros(len(frontier.bounds), bool)
    is_first[list(first.values())] = True
    return chosen(frontier, is_first)
