"""Put the bags in a row, if each state lies between two of them and has only one axis with many values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.diagrams.stages.arcs import IndexTable
from ddlang.diagrams.stages.layout import StageLayout

#: A state's other axes are integers, with at most this many values together.
MOST_MODES = 8
#: This share of the states may be wider, as often at a chain's ends. Their planes are flat on those axes.
_SHARE_OF_WIDE_STATES = 0.005


class Chain(NamedTuple):
    """Parts that share nothing follow each other, across a state with no axis."""

    bags: list[int]
    #: For each bag in turn, its variable on each axis of the state before it and after it, or -1.
    before: IndexTable
    after: IndexTable


def chain_of(layout: StageLayout) -> Chain | None:
    tree, has_axis = layout.tree, layout.axis_variables >= 0
    edges = np.flatnonzero(tree.states > 0)
    degrees = np.bincount(layout.edge_bags[edges], minlength=layout.count)
    if layout.found.priced or not len(edges) or degrees.max() > 2 or layout.sharers[1:].max() > 1:
        return None
    widths = np.diff(layout.box)[layout.axis_variables, 0]
    values = np.where(has_axis, np.where(layout.is_integer_axis, widths + 1, np.inf), 0.0)
    order = np.argsort(-values, axis=1, kind="stable")
    modes = np.take_along_axis(values, order, 1)[:, 1:].clip(1).prod(axis=1)
    if (modes > MOST_MODES).mean() > _SHARE_OF_WIDE_STATES:
        return None
    # The last row is for a state that a bag lacks.
    axes = np.pad(np.take_along_axis(tree.axes, order[tree.states], 1), ((0, 1), (0, 0)), constant_values=-1)
    pairs = edges[np.argsort(tree.states[edges], kind="stable")].reshape(-1, 2).tolist()
    across = {one: other for pair in pairs for one, other in (pair, pair[::-1])}
    first_edge, edge_bags = tree.first_edge.tolist(), layout.edge_bags.tolist()
    links: dict[int, tuple[int, int]] = {}
    for bag in np.flatnonzero(degrees < 2).tolist():
        before = -1
        while bag not in links:
            own = range(first_edge[bag], first_edge[bag + 1])
            after = next((edge for edge in own if edge in across and edge != before), -1)
            links[bag] = before, after
            if after >= 0:
                before = across[after]
                bag = edge_bags[before]
    ends = np.array(list(links.values()))
    return Chain(list(links), axes[ends[:, 0]], axes[ends[:, 1]])
