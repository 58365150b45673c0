"""The order of the variables in a chain diagram, and how many cells each can have."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

_MOST_AXES = 21
_MOST_ARCS_PER_LAYER, _MOST_ARCS = 2_100_000, 20_000_000
_MOST_CELLS_PER_TERM, _FIRST_CELLS_PER_TERM = 100_000, 512
_CELL_COUNTS = (2048, 1024, 512, 256, 128, 96, 64, 48, 32, 24, 16, 12, 8)


class Layer(NamedTuple):
    """`axes` are the variables in play, the new one last. `terms` are those that it completes."""

    axes: tuple[int, ...]
    terms: list[int]


class ChainPlan(NamedTuple):
    layers: list[Layer]
    first_cells: int
    most_cells: int


def plan_layers(supports: Sequence[Sequence[int]]) -> list[Layer] | None:
    """Order the variables greedily, to keep few in play. None if some layer would have too many axes."""
    neighbours: dict[int, set[int]] = {}
    terms_of: dict[int, list[int]] = {}
    for number, support in enumerate(supports):
        for variable in support:
            neighbours.setdefault(variable, set()).update(set(support) - {variable})
            terms_of.setdefault(variable, []).append(number)
    starts = sorted(neighbours, key=lambda variable: -len(neighbours[variable]))
    layers: list[Layer] = []
    in_play: tuple[int, ...] = ()
    placed: set[int] = set()
    while len(placed) < len(neighbours):
        while starts[-1] in placed:
            starts.pop()
        candidates = {other for variable in in_play for other in neighbours[variable]} or {starts[-1]}
        _, _, chosen = min(
            (sum(bool(neighbours[v] - {new}) for v in (*in_play, new)), len(neighbours[new]), new)
            for new in itertools.islice(candidates, 64)
        )
        if len(in_play) >= _MOST_AXES:
            return None
        placed.add(chosen)
        for other in neighbours[chosen] | set(in_play):
            neighbours[other].discard(chosen)
        layers.append(
            Layer((*in_play, chosen), [t for t in terms_of[chosen] if placed.issuperset(supports[t])])
        )
        in_play = tuple(variable for variable in layers[-1].axes if neighbours[variable])
    return layers


def _cells(variables: Sequence[int], sizes: Sequence[float], each: int) -> float:
    return math.prod(min(sizes[variable], each) for variable in variables)


def is_small(support: Sequence[int], sizes: Sequence[float]) -> bool:
    """`sizes` are the numbers of values that the variables can take."""
    return 0 < len(support) < _MOST_AXES and _cells(support, sizes, _CELL_COUNTS[-1]) <= _FIRST_CELLS_PER_TERM


def plan_chain(supports: Sequence[Sequence[int]], sizes: Sequence[float]) -> ChainPlan | None:
    """None if the diagram would be too large, or no more than a grid over all the variables."""
    layers = plan_layers(supports) if all(is_small(support, sizes) for support in supports) else None
    if not layers:
        return None
    widest = max(layers, key=lambda layer: len(layer.axes)).axes
    if len(widest) == len(layers) and max(sizes[variable] for variable in widest) > _CELL_COUNTS[-1]:
        return None

    def fits(each: int, most_per_term: int) -> bool:
        arcs = [_cells(layer.axes, sizes, each) for layer in layers]
        is_narrow = max(arcs) <= _MOST_ARCS_PER_LAYER and sum(arcs) <= _MOST_ARCS
        return is_narrow and all(_cells(support, sizes, each) <= most_per_term for support in supports)

    first, most = (
        next((each for each in _CELL_COUNTS if fits(each, limit)), 0)
        for limit in (_FIRST_CELLS_PER_TERM, _MOST_CELLS_PER_TERM)
    )
    return ChainPlan(layers, first, most) if first else None
