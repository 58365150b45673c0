"""A stage diagram as it stands between rounds: its cells and arcs, and how they are dropped and split."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from ddlang.diagrams.settings import Settings
from ddlang.diagrams.stages.arcs import HEIGHT, HUGE, Arcs
from ddlang.diagrams.stages.blame import FINEST
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.diagrams.stages.merging import merge_cells
from ddlang.diagrams.stages.mixture import Mixture
from ddlang.diagrams.stages.multipliers import Multipliers
from ddlang.diagrams.stages.passes import find_pulls, follow_shortest, sweep_bags
from ddlang.diagrams.stages.pricing import Paths, Pricing, find_prices
from ddlang.diagrams.stages.splitting import Cuts, split_arcs
from ddlang.diagrams.stages.store import ArcStore
from ddlang.diagrams.stages.tables import CELL, NONE, Cells, Diagram, Fan, Nodes
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Cube, Flags, Floats, Indices, Matrix
from ddlang.numerics.rounding import EPSILON, INF
from ddlang.numerics.tape import LOWER, UPPER
from ddlang.tuning import prices, thresholds

#: A pass yields after about this many arcs.
_ARCS_AT_ONCE = 50_000
#: A point counts as in a cell up to this share of its width outside.
_NEAR_CELL = 0.01
#: A cell's errors are measured too low where many bags meet, so they count with this power of the share.
_ERROR_POWER = 0.25


class StageDiagram:
    """Every point that meets the rows lies on a path, or has an objective of at least `aside`."""

    def __init__(self, layout: StageLayout, settings: Settings, clock: Clock, box: Matrix) -> None:
        """`box` has a range for each of the layout's variables."""
        self.layout, self._settings, self._clock = layout, settings, clock
        self._prices = np.eye(len(layout.sum_sides))[0]
        layout.bags.prices[:] = self._prices
        self.store, self.aside = ArcStore(layout.arcs_over(box)), INF
        #: Its arcs had no room to be split. It still gives its bound, and nothing else.
        self.is_full = False
        layout.bound_all(self.arcs, clock)
        facts = np.zeros(len(layout.state_variables), CELL)
        facts["state"], facts["through"], facts["is_probed"] = np.arange(len(facts)), -INF, True
        boxes = np.ascontiguousarray(box[layout.axis_variables].transpose(0, 2, 1))
        shape = layout.axis_variables.shape
        self.cells = Cells(facts, boxes, np.zeros(shape), np.zeros((*shape, 3)))
        self._sent = np.zeros((len(layout.edge_bags), 1 + boxes.shape[2]))
        self._opposed, self._level = np.zeros_like(self._sent), np.array([-INF])
        self._opposed[:, 0] = -INF
        self._multipliers = Multipliers(
            np.zeros(layout.tree.axes.shape), layout.bags.prices, np.full(len(box), np.nan)
        )
        self._number_nodes()

    @property
    def arcs(self) -> Arcs:
        return self.store.arcs

    def _number_nodes(self) -> None:
        states = self.layout.tree.states
        self.first_cell = np.searchsorted(
            self.cells.facts["state"], np.arange(len(self.layout.state_variables) + 1)
        )
        counts = np.diff(self.first_cell)[states]
        self.shifts = np.cumsum(counts) - counts - self.first_cell[states]
        self._node_edges = np.repeat(np.arange(len(states)), counts)

    def take_multipliers(self, found: Multipliers) -> None:
        self._multipliers = found
        self._take_prices(found.prices)

    def _take_prices(self, found: Floats) -> None:
        if (found != self._prices).any():
            self.layout.bags.prices[:] = self._prices = found.copy()
            self.arcs.planes[:, :, HEIGHT] = -INF

    def price(self, pricing: Pricing, goal: float, tolerance: float) -> Mixture | None:
        """Take the best prices under the slopes of the last passes. None if no path has a finite length."""
        layout, arcs, count = self.layout, self.arcs, len(self._sent)
        is_upwards = np.isin(self._node_edges, layout.tree.first_edge, kind="table")[:, None]
        paths = Paths(
            layout.tree, self.first_cell.astype(np.int32), self.shifts.astype(np.int32),
            np.where(is_upwards, -self._sent[:, 1:], self._opposed[:, 1:]), np.empty(count),
            np.empty(count, np.int32), np.empty((count, layout.variables.shape[1])),
            np.empty(len(self.cells.facts)), np.zeros(len(self.first_cell), np.int32),
        )  # fmt: skip
        cuts = find_prices(
            paths, layout.bags, arcs, layout.room, layout.sum_sides, pricing, goal - layout.offset, tolerance
        )
        size = len(arcs.facts) * (len(self._prices) + 4) * arcs.boxes.shape[2] + cuts * len(self._prices) ** 2
        self._clock.charge(4 * prices.CALL + 0.7 * prices.FLOP * (cuts + 1) * size)
        self._take_prices(pricing.prices)
        return Mixture(layout, arcs, pricing, cuts) if cuts else None

    def shelve(self, target: float) -> None:
        """After the passes: keep only what `within` needs."""
        self.store = ArcStore(self.arcs.chosen(self._arcs_below(target)))
        del self.whole

    def within(self, box: Matrix) -> StageDiagram:
        """Of one that is shelved: a copy for the points in a smaller box."""
        layout, part, bags = self.layout, copy.copy(self), self.arcs.facts["bag"]
        ranges, old = box[layout.variables].transpose(0, 2, 1)[bags], self.arcs.boxes
        new = np.stack([np.maximum(old[:, 0], ranges[:, 0]), np.minimum(old[:, 1], ranges[:, 1])], axis=1)
        which = np.flatnonzero((new[:, 0] <= new[:, 1]).all(axis=1))
        part.store, part.aside = ArcStore(self.arcs._replace(boxes=new).chosen(which)), INF
        part.cells, part._sent = Cells._make(column.copy() for column in self.cells), self._sent.copy()
        part._level, layout.bags.prices[:] = self._level.copy(), self._prices
        cut = np.flatnonzero((new != old).any(axis=(1, 2))[which]).astype(np.int32)
        layout.bound(part.arcs, cut, np.zeros((len(cut), old.shape[2])), self._clock)
        self._clock.charge(3 * prices.CALL + 0.1 * prices.NUMBER * self.store.bytes)
        return part

    def _arcs_below(self, target: float) -> Indices:
        """The others are set aside."""
        through = self.arcs.facts["through"]
        is_left = through < target
        self.aside = min(self.aside, float(through.min(where=~is_left, initial=INF)))
        self._clock.count("arcs dropped", int((~is_left).sum()))
        return np.flatnonzero(is_left).astype(np.int32)

    def passes(self, tolerance: float) -> Iterator[None]:
        """Up and down. They leave each cell's and arc's `through` and `excess`."""
        layout, cells, arcs, sent = self.layout, self.cells, self.arcs, self._sent
        best = self._multipliers.values[layout.axis_variables[cells.facts["state"]]]
        margin = _NEAR_CELL * (cells.boxes[:, 1] - cells.boxes[:, 0]) + 1e-9 * np.abs(best)
        cells.facts["holds_best"] = (
            np.abs(best.clip(cells.boxes[:, 0], cells.boxes[:, 1]) - best) <= margin
        ).all(axis=1)
        cells.heights[cells.facts["is_probed"]] = 0.0
        nodes = Nodes(
            self.first_cell.astype(np.int32), self.shifts.astype(np.int32), sent, np.zeros_like(sent),
            self._opposed, self._multipliers.slopes, np.zeros((len(cells.facts), sent.shape[1])),
            np.full(len(sent), NONE, np.int32), np.empty_like(arcs.cells),
        )  # fmt: skip
        first_arcs = np.searchsorted(arcs.facts["bag"], np.arange(layout.count + 1)).astype(np.int32)
        most, axes = int(np.diff(first_arcs).max()), cells.boxes.shape[2]
        fan = Fan(
            np.empty(most, np.int32), np.empty((most, 1 + axes)), np.empty((most, 2, axes)), np.empty(most),
            np.zeros((2, axes)), np.zeros((axes, 3)), np.zeros(axes),
        )  # fmt: skip
        self.whole = Diagram(
            layout.tree, layout.bags, cells, nodes, arcs, fan, layout.room, tolerance, self._level
        )
        breaks = np.flatnonzero(np.diff(first_arcs[:-1] // _ARCS_AT_ONCE)) + 1
        parts, hulls = (
            np.split(np.arange(layout.count, dtype=np.int32), breaks),
            np.empty((len(sent), 2, axes)),
        )
        for part in reversed(parts):
            sweep_bags(self.whole, hulls, first_arcs, part[::-1].copy(), True)
            layout.settle(self._clock)
            yield
        nodes.totals[:] = 0.0
        nodes.totals[0, 0] = self._priced_sides()
        for part in parts:
            sweep_bags(self.whole, hulls, first_arcs, part, False)
            layout.settle(self._clock)
            yield
        self._opposed = nodes.received
        if layout.sharers[1:].max(initial=0) > 1:
            self._share_out()
        self._clock.charge(4 * prices.CALL)

    def _share_out(self) -> None:
        """Where many bags meet, each answers only for its share of a cell's errors, excess and tilt.

        Otherwise each scenario of a star would make up for the whole tilt, and refine for the whole gap.
        """
        cells, arcs, facts = self.cells, self.arcs, self.cells.facts
        shares = np.where(np.isfinite(facts["through"]), 1 / self.layout.sharers[facts["state"]], 1.0)
        own = np.arange(len(self._node_edges)) - self.shifts[self._node_edges]
        totals = self._sent + self._opposed
        totals[:, 0] -= (facts["through"] - facts["excess"])[own]
        self._opposed = self._opposed - np.nan_to_num(
            (1 - shares[own, None]) * totals, posinf=0.0, neginf=0.0
        )
        others = np.nan_to_num((1 - shares) * facts["excess"], posinf=0.0)
        arcs.facts["excess"] -= others[arcs.cells[np.arange(len(arcs.facts)), arcs.facts["port"]]]
        facts["excess"] -= others
        cells.slopes[:] *= shares[:, None] ** _ERROR_POWER
        is_new = facts["is_probed"][:, None, None] & (cells.heights < HUGE)
        cells.heights[:] *= np.where(is_new, shares[:, None, None] ** _ERROR_POWER, 1.0)

    def pulls_on(self, which: Indices) -> tuple[Matrix, Floats]:
        """After the passes: the slopes that the rest adds to these arcs, and their lengths under them."""
        pulls, lengths = np.empty((len(which), self.layout.variables.shape[1])), np.empty(len(which))
        find_pulls(self.whole._replace(arcs=self.arcs), which, pulls, lengths)
        return pulls, lengths

    def planes_on(self, edge: int) -> tuple[Cube, Matrix]:
        """After the passes: the cells of an edge's state, and the slopes that its bag sends there."""
        state = self.layout.tree.states[edge]
        cells = np.arange(self.first_cell[state], self.first_cell[state + 1])
        return self.cells.boxes[cells], self._sent[cells + self.shifts[edge], 1:]

    def weigh_errors(self, worths: Floats) -> None:
        """An arc's error was taken at the prices of its time."""
        arcs, used = self.arcs, np.flatnonzero(worths)
        errors = (arcs.lines[:, used, UPPER] - arcs.lines[:, used, LOWER]).clip(max=HUGE) @ worths[used]
        self.layout.bags.doubts[:] = (worths - np.abs(self._prices)).clip(0.0)
        has_rows = arcs.lines.shape[1] > len(worths)
        arcs.facts["error"] = np.maximum(errors, arcs.facts["error"]) if has_rows else errors

    def _priced_sides(self) -> float:
        found, sides = self._prices[1:], self.layout.sum_sides[1:]
        terms = np.append(
            (found * np.where(found > 0, sides[:, 1], sides[:, 0]))[found != 0], -self.layout.offset
        )
        return float(-terms.sum() - 2 * EPSILON * (len(terms) + 1 + self.layout.count) * np.abs(terms).sum())

    @property
    def shortest(self) -> float:
        """No path is shorter. Each has an arc in every bag."""
        return self.shortest_among(slice(None))

    def shortest_among(self, which: Any) -> float:
        least = np.full(self.layout.count, INF)
        np.minimum.at(least, self.arcs.facts["bag"][which], self.arcs.facts["through"][which])
        return float(least.max())

    def shortest_path(self, x: Floats, pins: bool) -> Indices:
        """After the passes: an arc of each bag, or -1. Their point goes into x.

        If it `pins`, each bag starts from the very state that its parent left, and not only from its cell.
        """
        path = np.full(self.layout.count, -1, np.int32)
        follow_shortest(
            self.whole, self.layout.variables, x, path, np.zeros(len(self.first_cell), np.int32), pins
        )
        self.layout.settle(self._clock)
        return path

    def can_split(self) -> Flags:
        """Indexed by cell and axis."""
        boxes, is_integer = self.cells.boxes, self.layout.is_integer_axis[self.cells.facts["state"]]
        least = np.where(is_integer, 0.5, FINEST * np.abs(boxes).max(axis=1).clip(1e-30))
        return np.asarray(boxes[:, 1] - boxes[:, 0] > least)

    def renew(self, target: float, axes: Any) -> None:
        """Set aside what is on no path below the target. Halve each cell along its axis, unless -1."""
        layout, cells, order = self.layout, self.cells, self._arcs_below(target)
        order = order[np.argsort(self.arcs.facts["bag"][order], kind="stable")]
        # A port that a bag lacks has the root's cell.
        is_used = np.bincount(self.arcs.cells[order].ravel(), minlength=len(axes)) > 0
        is_split = is_used & (axes >= 0)
        homes = merge_cells(cells, is_used, is_split, self._settings)
        if (is_merged := homes != np.arange(len(homes))).any():
            self.arcs.cells[:], is_used = homes[self.arcs.cells], is_used & ~is_merged
            self._clock.count("cells merged", int(is_merged.sum()))
        axes = np.where(is_split, axes, -1)
        source = np.repeat(np.arange(len(axes)), is_used.astype(int) + is_split)
        numbers = np.searchsorted(source, np.arange(len(axes))).astype(np.int32)
        is_integer = layout.is_integer_axis[cells.facts["state"], axes]
        middles = middle_of(cells.boxes[np.arange(len(axes)), :, axes], is_integer)
        cuts = Cuts(numbers, axes.astype(np.int32), np.stack([middles, middles + is_integer], axis=1))
        self.cells = Cells._make(column[source] for column in cells)
        self.cells.boxes[numbers[is_split], 1, axes[is_split]] = cuts.places[is_split, 0]
        self.cells.boxes[numbers[is_split] + 1, 0, axes[is_split]] = cuts.places[is_split, 1]
        self._clock.count("cells split", int(is_split.sum()))
        if not self._split_arcs(order, cuts):
            self.is_full = True
            return

        shifts = self.shifts
        self._number_nodes()
        node_cells = np.arange(len(self._node_edges)) - self.shifts[self._node_edges]
        old = shifts[self._node_edges] + source[node_cells]
        self._sent, self._opposed = self._sent[old], self._opposed[old]
        self._clock.charge(6 * prices.CALL + 0.06 * prices.NUMBER * self.store.bytes)

    def _split_arcs(self, order: Indices, cuts: Cuts) -> bool:
        """An arc may be halved at each of its ports, so one round could take thousands of times the room."""
        store = self.store
        most = thresholds.ROOMY_BYTES * len(store) // store.bytes
        room = min(most, 3 * len(order) // 2)
        while room <= most:
            new = store.spare(room).chosen(slice(most))
            if (count := split_arcs(self.layout.tree, self.layout.bags, self.arcs, order, cuts, new)) >= 0:
                store.swap(count)
                return True
            room = len(new.facts) + 1
        return False


def middle_of(ranges: Matrix, is_integer: Any) -> Floats:
    """Where the lower half ends."""
    middles = 0.5 * ranges[:, 0] + 0.5 * ranges[:, 1]
    return np.where(is_integer, np.floor(middles), middles)
