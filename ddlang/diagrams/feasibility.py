"""Feasibility diagrams: the hull of the paths' points holds every point that satisfies some inequalities.

A node is a `record`: one state per inequality, then (lower, -upper) of the relative sub-domain of each
earlier variable that a later term needs. Every entry is a lower bound, so merging takes minima.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddlang.compiler.bounders.term import TermBounder
from ddlang.diagrams.cells import Cells, Domain, divide
from ddlang.diagrams.diagram import Diagram, Layer, stack_layers, without_dead_ends
from ddlang.diagrams.expansion import DROPPED, add_term, connect, drop_above
from ddlang.diagrams.merging import POLICIES, Policy, distinct_rows, equal_rows, refine
from ddlang.diagrams.settings import Settings
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix
from ddlang.numerics.rounding import INF, LARGEST
from ddlang.numerics.tape import LOWER, UPPER

#: The width gives way where a diagram would have more pairs of a node and a cell than this,
MOST_PAIRS = 2_000_000
#: or where one layer's candidates would take more numbers than this.
MOST_ENTRIES = 8_000_000


class Inequality(NamedTuple):
    """sign*(the sum of the terms) <= limit, with a sign of 1 or -1."""

    terms: Sequence[TermBounder]
    sign: float
    limit: float


class _Summand(NamedTuple):
    term: TermBounder
    row: int
    sign: float
    #: The layer of each of the term's inputs.
    layers: list[int]


class _TermBounds(NamedTuple):
    """Bounds with a column per cell, and the row of them that holds for each node."""

    lower: Matrix
    upper: Matrix
    rows: Indices


def feasibility_diagram(
    inequalities: Sequence[Inequality],
    domains: Sequence[Domain],
    settings: Settings,
    *,
    least_value: float | None = None,
    policy: Policy | None = None,
) -> Diagram:
    """A layer per domain, in their order. `policy` replaces the one that the settings name.

    With `least_value`, one more layer stands for a variable t that is at least that, and at least the
    first inequality's left side. Its arcs have the least such t as both label and weight.
    """
    builder = _Builder(inequalities, domains, settings, policy or POLICIES[settings.merge])
    layers = [
        builder.next_layer(is_last=least_value is None and number == len(domains) - 1)
        for number in range(len(domains))
    ]
    if least_value is not None:
        states = builder.states
        nodes, values = np.arange(len(states), dtype=np.int32), np.maximum(states[:, 0], least_value)
        layers.append(Layer(states, nodes, np.zeros_like(nodes), values, values))
    diagram = stack_layers(layers)
    return without_dead_ends(diagram) if settings.remove_dead_ends else diagram


class _Builder:
    """Holds the newest layer's nodes."""

    def __init__(
        self,
        inequalities: Sequence[Inequality],
        domains: Sequence[Domain],
        settings: Settings,
        policy: Policy | None,
    ) -> None:
        self._domains, self._settings, self._policy = domains, settings, policy
        self._row_count, self._layer = len(inequalities), 0
        self._cells = [divide(domain, settings.cells) for domain in domains]
        layer_of = {domain.column: layer for layer, domain in enumerate(domains)}
        #: A term is added in the layer of its last variable.
        self._summands: list[list[_Summand]] = [[] for _ in domains]
        self._needed_until = list(range(len(domains)))
        for row, inequality in enumerate(inequalities):
            for term in inequality.terms:
                layers = [layer_of[variable] for variable in term.variables]
                last = max(layers, default=0)
                self._summands[last].append(_Summand(term, row, inequality.sign, layers))
                for layer in layers:
                    self._needed_until[layer] = max(self._needed_until[layer], last)
        pairs_per_node = sum(len(cells.lows) for cells in self._cells)
        self._width = max(1, min(settings.width, MOST_PAIRS // max(pairs_per_node, 1)))
        self._records: Matrix = np.zeros((1, self._row_count))
        #: The layers whose sub-domains the records hold, and where.
        self._held: dict[int, int] = {}
        self._known: dict[tuple[TermBounder, int], tuple[Floats, Floats]] = {}
        self._ceilings = self._find_ceilings([inequality.limit for inequality in inequalities])

    @property
    def states(self) -> Matrix:
        return np.ascontiguousarray(self._records[:, : self._row_count])

    def next_layer(self, is_last: bool) -> Layer:
        layer, states = self._layer, self.states
        kept = [earlier for earlier in self._held if self._needed_until[earlier] > layer]
        held = kept + [layer] * (self._needed_until[layer] > layer)
        record_size = self._row_count + 2 * len(held) + 2
        width = max(1, min(self._width, MOST_ENTRIES // (record_size * self._settings.cells)))
        cells = self._cells[layer]
        while True:
            candidates = self._candidates(cells, kept, len(held))
            heads = drop_above(candidates, self._ceilings[layer])
            count = 1 if is_last else self._assign_heads(candidates, heads, width, len(cells.lows) > 1)
            if count is not None:
                break
            fewer = max(1, width // len(states), len(cells.lows) // 2)
            cells = divide(self._domains[layer], min(fewer, len(cells.lows) - 1))
        self._records, *arcs = connect(candidates, heads, count, cells, self._settings.reduce_arcs)
        self._held = {earlier: self._row_count + 2 * place for place, earlier in enumerate(held)}
        self._layer += 1
        tails, ends, labels = arcs
        return Layer(states, tails, ends, labels, np.zeros(len(labels)))

    def _assign_heads(self, candidates: Cube, heads: Indices, width: int, can_coarsen: bool) -> int | None:
        """Give each candidate that is left its node, and count the nodes. None asks for fewer cells."""
        live = np.flatnonzero(heads != DROPPED)
        records = candidates.reshape(-1, candidates.shape[2]).take(live, axis=0)
        states = records[:, : self._row_count]
        grouping = equal_rows(states, width)
        if grouping is None:
            if self._policy is None and can_coarsen:
                return None
            grouping = self._policy(states, width) if self._policy else distinct_rows(states)
        elif self._settings.arcs != "constant" and records.shape[1] > self._row_count:
            grouping = refine(grouping, records[:, self._row_count :], width, self._settings.cells)
        heads[live] = grouping.groups
        return grouping.size

    def _candidates(self, cells: Cells, kept: list[int], held_count: int) -> Cube:
        """The record that each node would pass on through each cell."""
        inherited = [*range(self._row_count), *(self._held[k] + end for k in kept for end in (0, 1))]
        candidates = np.empty((len(self._records), len(cells.lows), self._row_count + 2 * held_count))
        candidates[:, :, : len(inherited)] = self._records[:, None, inherited]
        if held_count > len(kept):
            candidates[:, :, -2], candidates[:, :, -1] = cells.lows, -cells.highs
        found: dict[TermBounder, _TermBounds] = {}
        for summand in self._summands[self._layer] if candidates.size else ():
            if summand.term not in found:
                found[summand.term] = self._term_bounds(summand, cells)
            add_term(candidates, summand.row, summand.sign, *found[summand.term])
        return candidates

    def _term_bounds(self, summand: _Summand, cells: Cells) -> _TermBounds:
        """Bound a term on each cell and each distinct relative sub-domain of its other variables."""
        if len(summand.layers) == 1:
            lower, upper = self._on_cells(summand.term, cells)
            return _TermBounds(lower[None], upper[None], np.zeros(len(self._records), np.int32))
        earlier = [place for place, layer in enumerate(summand.layers) if layer != self._layer]
        columns = [self._held[summand.layers[place]] + end for end in (0, 1) for place in earlier]
        boxes = self._records[:, columns]
        grouping = distinct_rows(boxes)
        distinct = np.empty((grouping.size, 1, len(columns)))
        distinct[grouping.groups, 0] = boxes
        shape = (grouping.size, len(cells.lows), len(summand.layers))
        lows, highs = np.empty(shape), np.empty(shape)
        lows[:], highs[:] = cells.lows[:, None], cells.highs[:, None]
        lows[:, :, earlier] = distinct[:, :, : len(earlier)]
        highs[:, :, earlier] = -distinct[:, :, len(earlier) :]
        flat = (shape[0] * shape[1], shape[2])
        lower, upper = self._ranges(summand.term, lows.reshape(flat), highs.reshape(flat))
        return _TermBounds(lower.reshape(shape[:2]), upper.reshape(shape[:2]), grouping.groups)

    def _ranges(self, term: TermBounder, lows: Matrix, highs: Matrix) -> tuple[Floats, Floats]:
        lower, upper = term.ranges(lows, highs, self._settings.rule)
        return np.ascontiguousarray(lower), np.ascontiguousarray(upper)

    def _on_cells(self, term: TermBounder, cells: Cells) -> tuple[Floats, Floats]:
        """The bounds of a term in one variable, which no node changes."""
        key = term, len(cells.lows)
        if key not in self._known:
            self._known[key] = self._ranges(term, cells.lows[:, None], cells.highs[:, None])
        return self._known[key]

    def _find_ceilings(self, limits: list[float]) -> Matrix:
        """For each layer, the states above which no later terms can bring a row back within its limit."""
        ceilings = np.full((len(self._domains), self._row_count), LARGEST)
        ceilings[-1] = room = [min(limit, LARGEST) for limit in limits]
        for layer in range(len(self._domains) - 1, 0, -1) if self._settings.remove_dead_ends else ():
            for summand in self._summands[layer]:
                least = min(self._least(summand), LARGEST)
                room[summand.row] = math.nextafter(room[summand.row] - least, INF)
            ceilings[layer - 1] = [min(value, LARGEST) for value in room]
        return ceilings

    def _least(self, summand: _Summand) -> float:
        if len(summand.layers) == 1:
            lower, upper = self._on_cells(summand.term, self._cells[summand.layers[0]])
        else:
            domains = [self._domains[layer] for layer in summand.layers]
            box = np.array([(domain.lower, domain.upper) for domain in domains]).reshape(-1, 2)
            lower, upper = self._ranges(summand.term, box[None, :, LOWER], box[None, :, UPPER])
        return float(lower.min(initial=INF) if summand.sign > 0 else -upper.max(initial=-INF))
