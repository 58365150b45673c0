"""Bounds a chain by shortest paths over cells. Each node is a lemma, and each arc a leaf of it.

A node says that where y is in this cell, the sum of the terms so far is at least a line in y. An arc adds a
plane to the line of the node that it leaves. All three are linear, so the paths need only the cells' ends.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ddlang.checker import steps
from ddlang.checker.ranges import ONE, ZERO, Range, exact, nearest_float
from ddlang.checker.rows import UNIT, Row, single, weighted_sum
from ddlang.clock import Clock
from ddlang.prover.chains import Chain, Link, lemma_step, refute_by_sum
from ddlang.prover.planes import Array
from ddlang.prover.propagation import Inequality
from ddlang.prover.record import Branch, Step
from ddlang.prover.state import State

#: Lengths are floats. Each is lowered by this share of its terms, which is far more than rounding can add.
_MARGIN = 1e-13
#: A plane is left alone while its error is below this share of the mean on the shortest paths.
_LEAST_SHARE = 0.3
#: The proof has a leaf for each arc, and is written after the time is up.
_MOST_ARCS = 600_000


class _Axis:
    """A variable's cells. Rectangles are always halved in the same way, so each is a union of them."""

    def __init__(self, whole: Range, is_integer: bool) -> None:
        self.cells, self._is_integer = [whole], is_integer
        self._width = nearest_float(whole[1] - whole[0]) or 1.0

    def share(self, x: Range) -> float:
        """Of the whole range, or 0 if it is too narrow to halve."""
        low, high = map(nearest_float, x)
        return (high - low) / self._width if high - low > 1e-9 * max(self._width, abs(low)) else 0.0

    def halves(self, x: Range) -> list[Range]:
        first, second = steps.halves((x[0] + x[1]) / 2, self._is_integer)
        parts = [(x[0], first), (second, x[1])]
        if x in self.cells:
            place = self.cells.index(x)
            self.cells[place : place + 1] = parts
        return parts

    def ends(self) -> Array:
        """Two for each cell."""
        return np.array([nearest_float(end) for cell in self.cells for end in cell])


class _Layer:
    def __init__(self, link: Link, x: _Axis, y: _Axis, root: State) -> None:
        self.link, self.x, self.y, self._root = link, x, y, root
        self.planes = [link.plane(root, x.cells[0], y.cells[0])]

    def weigh(self) -> None:
        """`owners` has the plane of each pair of ends, and `weights` its value there."""
        x, y = self.x.ends(), self.y.ends()
        corners = np.array([[nearest_float(end) for end in (*p.x, *p.y)] for p in self.planes]).T
        limits = [
            2 * (np.searchsorted(ends[side::2], corners[first + side]) + side)
            for first, ends in ((0, x), (2, y))
            for side in (0, 1)
        ]
        self.owners = np.empty((len(x), len(y)), int)
        for number, (top, bottom, left, right) in enumerate(np.array(limits).T.tolist()):
            self.owners[top:bottom, left:right] = number
        a, b, c = np.array([plane.numbers for plane in self.planes]).T[:, self.owners]
        parts = np.array([a * x[:, None], b * y, c])
        self.weights: Array = parts.sum(0) - _MARGIN * np.abs(parts).sum(0)

    def split(self, numbers: list[int]) -> bool:
        count = len(self.planes)
        for number in numbers:
            x, y = self.planes[number][:2]
            across, down = self.x.share(x), self.y.share(y) * self.link.uses_y
            if across or down:
                parts = (
                    [(a, y) for a in self.x.halves(x)]
                    if across >= down
                    else [(x, b) for b in self.y.halves(y)]
                )
                self.planes[number], other = (self.link.plane(self._root, *part) for part in parts)
                self.planes.append(other)
        return len(self.planes) > count


class Diagram:
    """The root must still have the system's own box, since a cell outside it would end a lemma early."""

    def __init__(self, chain: Chain, root: State, clock: Clock) -> None:
        self._root, self._clock = root, clock
        columns = [*(link.x for link in chain.links), UNIT]
        axes = {j: _Axis(root.system.box[j], root.system.is_integer[j]) for j in columns}
        self._layers = [_Layer(link, axes[link.x], axes[link.y], root) for link in chain.links]

    def prove(self, goes_on: Callable[[], bool]) -> Inequality | None:
        """Refine until the shortest path reaches the cutoff. The row says that the objective is no less."""
        goal = nearest_float(self._root.cutoff)
        goal += 1e-10 * abs(goal)
        while True:
            down = self._lengths()
            arcs = sum(layer.owners.size for layer in self._layers) // 4
            if down[-1].min() > goal or arcs > _MOST_ARCS or not self._refine(down, goal, goes_on):
                break
        self._clock.count("arcs", arcs)
        return self._row(down) if all(np.isfinite(lengths).all() for lengths in down) else None

    def _lengths(self) -> list[Array]:
        """Of the shortest path to each end of each cell, layer by layer."""
        down = [np.zeros(2 * len(self._layers[0].x.cells))]
        for layer in self._layers:
            layer.weigh()
            before = down[-1] - _MARGIN * np.abs(down[-1]) - 1e-200
            down.append((before[:, None] + layer.weights).min(0))
        return down

    def _refine(self, down: list[Array], goal: float, goes_on: Callable[[], bool]) -> bool:
        """Halve the planes that are within their own error of a shortest path."""
        up, found = np.zeros(2), []
        for layer, before in zip(self._layers[::-1], down[-2::-1], strict=True):
            through = np.full(len(layer.planes), math.inf)
            np.minimum.at(through, layer.owners.ravel(), (before[:, None] + layer.weights + up).ravel())
            up = (layer.weights + up).min(1)
            found.append((layer, through, np.array([plane.error for plane in layer.planes])))
        on_path = [errors[through.argmin()] for _, through, errors in found]
        if 100 * sum(on_path) < goal - down[-1].min():
            return False  # What is lacking must be due to the rows that were left out.
        least, has_split = _LEAST_SHARE * np.mean(on_path), False
        for layer, through, errors in found:
            is_near = ~(through - errors > through.min()) & (through <= goal)
            if goes_on():
                has_split |= layer.split(np.flatnonzero(is_near & (errors >= least)).tolist())
        return has_split

    def _row(self, down: list[Array]) -> Inequality:
        nodes: list[Step] = []
        for layer, lengths in zip(self._layers, down[1:], strict=True):
            ends = lengths.reshape(-1, 2).tolist()
            nodes = [self._node(layer, place, pair, nodes) for place, pair in enumerate(ends)]
        # The objective and the last partial sum differ only by the radii of rounded data.
        system, last = self._root.system, self._layers[-1].link.total
        numbers = [system.definitions[layer.link.total] for layer in self._layers]
        terms = [(system.definitions[system.objective], -ONE), *((number, ONE) for number in numbers)]
        form = weighted_sum([(weight, system.rows[number].form) for number, weight in terms])
        form = weighted_sum([(ONE, form), (ONE, single(last)), (-exact(down[-1].min()), single(UNIT))])
        words = ["sum", nodes[0], 1, *(word for term in terms for word in term)]
        return Inequality(Row(form), Step(self._root.branch, words, nodes))

    def _node(self, layer: _Layer, place: int, lengths: list[float], earlier: list[Step]) -> Step:
        link, (low, high), (first, last) = layer.link, layer.y.cells[place], map(exact, lengths)
        slope = (last - first) / (high - low) if low < high else ZERO
        offset = first - slope * low
        form = weighted_sum([(ONE, single(link.total)), (-slope, single(link.y)), (-offset, single(UNIT))])
        node = lemma_step(self._root.branch, {link.y: (low, high)}, form, branch := Branch())
        for start, owner in enumerate(layer.owners[::2, 2 * place].tolist()):
            arc = branch
            if start + 1 < len(layer.x.cells):
                arc, rest = Branch(), Branch()
                branch.split, branch = (link.x, layer.x.cells[start][1], arc, rest), rest
            rows = [node, layer.planes[owner].lemma, *earlier[start : start + 1]]
            refute_by_sum(arc, [(row, 1) for row in rows if row], [])
        return node
