"""An exact diagram for a sum of terms in integers with few values, where many may be in play at once.

A node of a layer stands for the values of the variables that later terms still need. So a layer is an array
with one axis for each of those, and needs no list of arcs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.compiler.bounders.term import TermBounder
from ddlang.limits.deadline import in_time
from ddlang.numerics.jit import Matrix
from ddlang.numerics.rounding import EPSILON, INF, TINY

Table = NDArray[np.float64]

MOST_AXES = 21
_MOST_ARCS_PER_LAYER, _MOST_ARCS, _MOST_POINTS_PER_TERM = 2_100_000, 20_000_000, 512
#: No sum of weights below this overflows.
HUGE = 1e200
#: The order looks at no more variables than this for each layer, which keeps it linear in a long model.
_MOST_CANDIDATES = 64


class Layer(NamedTuple):
    """`axes` are the variables in play, the new one last. `terms` are those that it completes."""

    axes: tuple[int, ...]
    terms: list[int]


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
    for _ in in_time(range(len(neighbours))):
        while starts[-1] in placed:
            starts.pop()
        candidates = {other for variable in in_play for other in neighbours[variable]} or {starts[-1]}
        _, _, chosen = min(
            (
                sum(len(neighbours[v]) > (new in neighbours[v]) for v in (*in_play, new)),
                len(neighbours[new]),
                new,
            )
            for new in itertools.islice(candidates, _MOST_CANDIDATES)
        )
        if len(in_play) >= MOST_AXES:
            return None
        placed.add(chosen)
        for other in neighbours[chosen] | set(in_play):
            neighbours[other].discard(chosen)
        layers.append(
            Layer((*in_play, chosen), [t for t in terms_of[chosen] if placed.issuperset(supports[t])])
        )
        in_play = tuple(variable for variable in layers[-1].axes if neighbours[variable])
    return layers


def _points(variables: Sequence[int], sizes: Sequence[float]) -> float:
    return math.prod(sizes[variable] for variable in variables)


def is_small(support: Sequence[int], sizes: Sequence[float]) -> bool:
    """`sizes` are the numbers of values that the variables can take."""
    return 0 < len(support) < MOST_AXES and _points(support, sizes) <= _MOST_POINTS_PER_TERM


def plan_chain(supports: Sequence[Sequence[int]], sizes: Sequence[float]) -> list[Layer] | None:
    """None if the diagram would be too large."""
    layers = plan_layers(supports) if all(is_small(support, sizes) for support in supports) else None
    arcs = [_points(layer.axes, sizes) for layer in layers or ()]
    return layers if arcs and max(arcs) <= _MOST_ARCS_PER_LAYER and sum(arcs) <= _MOST_ARCS else None


def weights_of(term: TermBounder, box: Matrix, summands: int, *, is_row: bool) -> Table:
    """At each whole point of the box: infinite if the term has no value there, and else 0 for a row.

    A weight has room for the rounding of a sum of so many.
    """
    values = [np.arange(lower, upper + 1) for lower, upper in box[list(term.variables)]]
    points = np.stack(np.meshgrid(*values, indexing="ij"), -1)
    flat = points.reshape(-1, len(values))
    lower, upper = term.planes(flat, flat, with_lines=False)[:2]
    weights = np.zeros(len(flat)) if is_row else lower.clip(max=HUGE)
    weights -= (summands + 1) * EPSILON * np.abs(weights) + TINY
    return np.where(lower > upper, INF, weights).reshape(points.shape[:-1])


def _aligned(table: Table, axes: Sequence[int], target: Sequence[int]) -> Any:
    order = sorted(range(len(axes)), key=lambda k: target.index(axes[k]))
    return table.transpose(order)[tuple(slice(None) if axis in axes else None for axis in target)]


def shortest_path(
    layers: Sequence[Layer], supports: Sequence[Sequence[int]], weights: Sequence[Table]
) -> tuple[float, dict[int, int]]:
    """Its length, and the place of each variable's value in its range."""

    def with_arcs(before: Any, layer: Layer) -> Any:
        joint = before[..., None] + np.zeros(sizes[layer.axes[-1]])
        for term in layer.terms:
            joint += _aligned(weights[term], supports[term], layer.axes)
        return joint

    sizes = {
        v: n
        for axes, table in zip(supports, weights, strict=True)
        for v, n in zip(axes, table.shape, strict=True)
    }
    down: list[Any] = [np.zeros(())]
    for layer, kept in zip(layers, [layer.axes[:-1] for layer in layers[1:]] + [()], strict=True):
        done = tuple(k for k, axis in enumerate(layer.axes) if axis not in kept)
        down.append(np.asarray(with_arcs(down[-1], layer).min(axis=done)))
    path: dict[int, int] = {}
    for layer, before in zip(layers[::-1], down[-2::-1], strict=True):
        undecided = [axis for axis in layer.axes if axis not in path]
        rest = with_arcs(before, layer)[tuple(path.get(axis, slice(None)) for axis in layer.axes)]
        path.update(zip(undecided, map(int, np.unravel_index(np.argmin(rest), np.shape(rest))), strict=True))
    return float(down[-1]), path
