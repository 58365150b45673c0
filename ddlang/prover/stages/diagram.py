"""A diagram in floats: the cells of each state, the arcs that cover each bag, and the shortest paths.

A cell of a bag's state carries a plane under that bag's total. An arc is a box of a bag's variables that lies
within one cell of its own state and of each child's. The last variable of every bag is the constant 1.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from ddlang.checker import ranges
from ddlang.checker.ranges import nearest_float
from ddlang.checker.rows import UNIT, Form
from ddlang.prover.planes import Array
from ddlang.prover.record import Step
from ddlang.prover.stages.bags import Bag, Side, Tree
from ddlang.prover.stages.simplex import minimize_each
from ddlang.prover.stages.terms import Term, terms_of
from ddlang.prover.state import State

INF = math.inf
#: Each line is lowered by this share of its terms, which is far more than rounding can add.
_MARGIN = 1e-13
#: About the seconds of a plane for each column, of an LP for each entry, and of a pass for each bag and arc.
_COLUMN_WORK, _ENTRY_WORK, _BAG_WORK, _ARC_WORK = 7e-5, 2e-7, 6e-5, 5e-7
#: A range narrower than this share of its size is not halved.
_NARROWEST = 1e-9
#: For a short proof, a middle is rounded to one in so many of its range, and a slope to these bits.
_GRAIN, _SHORT_BITS = 8, 26
#: A weight or a slope outside these sizes becomes 0.
_SMALLEST, _LARGEST = 1e-60, 1e60


class Diagram:
    """Cell 0 and patch 0 are all zeros, and stand where a bag has fewer children or terms than others."""

    def __init__(self, tree: Tree, root: State) -> None:
        self.tree, self.root, self.work, bags = tree, root, 0.0, tree.bags
        size, self.count = 1 + max(len(bag.variables) for bag in bags), len(bags)
        axes, ports = max(1, *(len(bag.state) for bag in bags)), 1 + max(len(bag.children) for bag in bags)
        self.columns = np.array([bag.variables + [UNIT] * (size - len(bag.variables)) for bag in bags])
        self._ends = np.array(
            [(ranges.float_below(low), -ranges.float_below(-high)) for low, high in root.box]
        )
        self.boxes: Array = self._ends[self.columns].transpose(0, 2, 1)
        self.is_integer = np.array(root.system.is_integer)[self.columns]
        #: Where the variables of a bag's own state, and of each child's, are among its own.
        self.axes = np.full((self.count, ports, axes), size - 1)
        first_cells = np.zeros((self.count, ports), int)
        for place, bag in enumerate(bags):
            for port, other in enumerate([place, *bag.children]):
                self.axes[place, port, : len(bags[other].state)] = [
                    *map(bag.variables.index, bags[other].state)
                ]
                first_cells[place, port] = 1 + other
        self._lay_out_lines(size)
        #: A cell may be half of a `whole`. If it is halved along an `axis`, `halves` is the first, or else 0.
        self.cells = _table(
            1 + self.count,
            bag=int, box=(float, (2, axes)), slopes=(float, (axes,)), height=float, through=float,
            whole=int, axis=int, halves=int,
        )  # fmt: skip
        self.cells["bag"] = np.arange(-1, self.count)
        self.cells["box"][1:] = np.take_along_axis(self.boxes, self.axes[:, :1], axis=2)
        box, line = (float, (2, size)), (float, (size,))
        #: A patch is a term's plane on a box. `axis` is where to halve it, or -1. `halves` is the first or 0.
        self.patches = _table(1, box=box, line=line, error=float, axis=int, halves=int)
        self.lemmas: list[Step | None] = [None]
        #: An arc's LP gives the `length` that it adds to its children's heights, a `point` and `weights`.
        self.arcs = _table(
            self.count,
            bag=int, branch=int, box=box, cells=(int, (ports,)), patches=(int, self.term_lines.shape[1:]),
            length=float, point=line, weights=(float, (self._linear.shape[1] - 1,)),
            is_stale=bool, through=float,
        )  # fmt: skip
        self.arcs["bag"] = self.arcs["branch"] = np.arange(self.count)
        self.arcs["box"], self.arcs["cells"], self.arcs["is_stale"] = self.boxes, first_cells, True
        #: Each bag's arcs are the leaves of a tree. A split has a variable, a value and its first branch.
        self.splits: dict[int, tuple[int, float, int]] = {}
        self.empty_arcs: list[Array] = []
        self.length = -INF

    def _lay_out_lines(self, size: int) -> None:
        """A bag's first line is its part of the objective, and each other line must be at most 0."""
        system, bags = self.root.system, self.tree.bags
        self.sides = [
            [Side(system.definitions[bag.total], -1)]
            + [Side(k, sign) for k in bag.rows for sign in (1, -1)[: 1 + system.rows[k].is_equation]]
            for bag in bags
        ]
        self._linear = np.zeros((self.count, max(map(len, self.sides)), size))
        #: The variable and the value at which a row is on.
        self.switches = np.full((*self._linear.shape[:2], 2), (size - 1, 1))
        #: Each bag's terms, with the places of their variables among its own.
        self.terms: list[list[tuple[Term, list[int]]]] = [[] for _ in bags]
        lines: list[list[int]] = [[] for _ in bags]
        for place, bag in enumerate(bags):
            for line, side in enumerate(self.sides[place]):
                terms = terms_of(self.root, self.tree.supports, self._take_linear(place, bag, line, side))
                self.terms[place] += [(term, [*map(bag.variables.index, term.variables)]) for term in terms]
                lines[place] += [line] * len(terms)
        most = max(1, *map(len, lines))
        self.term_lines = np.array([one + [0] * (most - len(one)) for one in lines], int)

    def _take_linear(self, place: int, bag: Bag, line: int, side: Side) -> Form:
        """It returns the rest of the line."""
        row, rest, linear = self.root.system.rows[side.number], Form(), self._linear[place, line]
        totals = {bag.total, *(self.tree.bags[child].total for child in bag.children)}
        for j, c in row.form.middles.items():
            if j == UNIT or j in bag.variables:
                linear[-1 if j == UNIT else bag.variables.index(j)] = -side.sign * nearest_float(c)
            elif c and j not in totals:
                rest.middles[j] = -side.sign * c
        linear[-1] -= self.doubt(row.form) + _MARGIN * np.abs(linear) @ np.abs(self.boxes[place]).max(axis=0)
        for j, (value, _) in row.conditions.items():
            if j in bag.variables:
                self.switches[place, line] = bag.variables.index(j), int(value)
            elif not row.is_on(self.root.box):
                linear[-1] = -INF
        return rest

    def begin(self) -> Generator[None, None, None]:
        """Give each term its first patch."""
        wanted = [
            (bag, slot, self.boxes[bag]) for bag, terms in enumerate(self.terms) for slot in range(len(terms))
        ]
        for number, (bag, slot, _) in enumerate(wanted, (yield from self.add_patches(wanted))):
            self.arcs["patches"][bag, slot] = number

    def doubt(self, form: Form) -> float:
        """More than rounded data can change the form by."""
        return float(sum(2 * nearest_float(r) * np.abs(self._ends[j]).max() for j, r in form.radii.items()))

    def add_patches(self, wanted: list[tuple[int, int, Array]]) -> Generator[None, None, int]:
        """One for each bag, term and box. It returns the first one's number."""
        patches, first = np.zeros(len(wanted), self.patches.dtype), len(self.patches)
        for place, one in enumerate(wanted):
            patches[place], lemma = self._patch(*one)
            self.lemmas.append(lemma)
            yield
        self.patches = np.concatenate([self.patches, patches])
        return first

    def _patch(self, bag: int, slot: int, box: Array) -> tuple[tuple[Any, ...], Step | None]:
        term, places = self.terms[bag][slot]
        line, blames = np.zeros(box.shape[1]), np.zeros(box.shape[1])
        plane = term.plane(box[:, places].T.tolist())
        self.work += _COLUMN_WORK * (2 + term.size)
        line[places], line[-1], blames[places] = plane.slopes, plane.height, np.add(plane.errors, 1e-100)
        if plane.height < INF:
            line[-1] -= _MARGIN * np.abs(line) @ np.abs(box).max(axis=0)
        scores = blames * np.sqrt(self.shares(bag, box))
        return (box, line, sum(plane.errors), int(scores.argmax()) if scores.any() else -1, 0), plane.lemma

    def shares(self, bags: Array | int, boxes: Array) -> Array:
        """Each width as a share of the whole range, or 0 if it is too narrow to halve."""
        widths, whole = np.diff(boxes, axis=-2)[..., 0, :], np.diff(self.boxes[bags], axis=-2)[..., 0, :]
        return np.where(
            widths > _NARROWEST * np.maximum(whole, np.abs(boxes[..., 0, :])) + 1e-100, widths / whole, 0
        )

    def lines(self, arcs: Array) -> Array:
        """The first includes the slopes of the arc's cells. A row that is off is all 0."""
        bags, each = arcs["bag"], np.arange(len(arcs))
        lines, (low, high) = self._linear[bags], arcs["box"].transpose(1, 0, 2)
        for slot in range(self.term_lines.shape[1]):
            lines[each, self.term_lines[bags, slot]] += self.patches["line"][arcs["patches"][:, slot]]
        for port in range(self.axes.shape[1]):
            slopes, axes = self.cells["slopes"][arcs["cells"][:, port]], self.axes[bags, port]
            lines[each[:, None], 0, axes] += slopes if port else -slopes
            lines[:, 0, -1] -= _MARGIN * (np.abs(slopes) * np.maximum(-low, high)[each[:, None], axes]).sum(
                axis=1
            )
        switch, value = self.switches[bags].transpose(2, 0, 1)
        is_on = (low[each[:, None], switch] == value) & (high[each[:, None], switch] == value)
        lines[:, 1:][~(is_on & np.isfinite(lines[:, :, -1]))[:, 1:]] = 0
        return np.asarray(lines)

    def minimize(self, lines: Array, arcs: Array) -> tuple[Array, Array, Array]:
        self.work += _ENTRY_WORK * lines.size
        return minimize_each(lines, arcs["box"][:, 0], arcs["box"][:, 1])

    def weighed(self, arcs: Array) -> Array:
        """The weights that an LP finds prove a length, or that the arc is empty."""
        lines, (low, high) = self.lines(arcs), arcs["box"].transpose(1, 0, 2)
        heights, lines[:, 0, -1] = lines[:, 0, -1].copy(), 0
        arcs["point"], weights, is_empty = self.minimize(lines, arcs)
        arcs["weights"] = shortened(weights)
        total = np.einsum("ar,arv->av", arcs["weights"], lines[:, 1:])
        is_empty &= np.minimum(total * low, total * high).sum(axis=1) > 0
        total += lines[:, 0]
        arcs["length"] = np.minimum(total * low, total * high).sum(axis=1) + heights
        is_empty |= (self.patches["line"][arcs["patches"], -1] == INF).any(axis=1)
        arcs["length"][is_empty], arcs["is_stale"] = INF, False
        return arcs

    def passes(self) -> None:
        """Up, for the heights and the shortest `length`, and down, for the shortest path `through` each."""
        stale = np.flatnonzero(self.arcs["is_stale"])
        self.arcs[stale] = self.weighed(self.arcs[stale])
        bags = self.arcs["bag"]
        arcs = self.arcs[np.argsort(bags, kind="stable")] if (np.diff(bags) < 0).any() else self.arcs
        starts = np.searchsorted(arcs["bag"], np.arange(self.count + 1))
        parts, totals = [*map(slice, starts, starts[1:])], arcs["length"].copy()
        heights, through = np.full((2, len(self.cells)), INF)
        own, below, heights[0] = arcs["cells"][:, 0].copy(), arcs["cells"][:, 1:].copy(), 0.0
        halves, wholes, lifts = self._halves()
        for part, own_halves in zip(reversed(parts), reversed(halves), strict=True):
            total = _lowered(totals[part] + _lowered(heights[below[part]]).sum(axis=1)) - 1e-100
            totals[part] = np.fmin(total, INF)  # An empty arc with no lower bound is empty.
            np.minimum.at(heights, own[part], totals[part])
            for half in reversed(own_halves):
                lifts[half] += heights[half] * (1 - math.copysign(_MARGIN, heights[half]))
                heights[wholes[half]] = min(heights[wholes[half]], lifts[half])
        self.length = through[1] = float(heights[1])
        excess = np.where(totals < INF, np.fmax(totals - heights[own], 0), INF)
        for part, own_halves in zip(parts, halves, strict=True):
            for half in own_halves:
                through[half] = min(
                    through[half], through[wholes[half]] + lifts[half] - heights[wholes[half]]
                )
            arcs["through"][part] = paths = np.fmin(through[own[part]] + excess[part], INF)
            np.minimum.at(through, below[part], paths[:, None])
        self.arcs, self.cells["height"], self.cells["through"] = arcs, heights, through
        if (is_empty := totals == INF).any():
            self.arcs = arcs[~is_empty]
            self.empty_arcs.append(arcs[is_empty])
        self.work += _BAG_WORK * self.count + _ARC_WORK * (len(arcs) + 4 * len(heights))

    def _halves(self) -> tuple[list[list[int]], list[int], list[float]]:
        """The halves in each bag's state, their wholes, and the least that a half's own slopes add."""
        cells, halves = self.cells, [list[int]() for _ in range(self.count)]
        for half, bag in enumerate(cells["bag"][1 + self.count :].tolist(), 1 + self.count):
            halves[bag].append(half)
        own, others = (
            slopes[:, None] * cells["box"] for slopes in (cells["slopes"], cells["slopes"][cells["whole"]])
        )
        lifts = (own - others - _MARGIN * (np.abs(own) + np.abs(others))).min(axis=1).sum(axis=1) - 1e-100
        return halves, cells["whole"].tolist(), lifts.tolist()

    def halve_arcs(self, which: Array, axes: Array, middles: Array) -> Array:
        """The lower halves take their places. It returns those of the upper ones."""
        arcs, firsts = self.arcs, self.count + 2 * (len(self.splits) + np.arange(len(which)))
        arcs["is_stale"][which] = True
        upper = arcs[which]
        splits = zip(axes.tolist(), middles.tolist(), firsts.tolist(), strict=True)
        self.splits.update(zip(upper["branch"].tolist(), splits, strict=True))
        arcs["branch"][which], upper["branch"] = firsts, firsts + 1
        arcs["box"][which, 1, axes] = middles
        upper["box"][np.arange(len(which)), 0, axes] = middles + self.is_integer[upper["bag"], axes]
        self.arcs = np.concatenate([arcs, upper])
        return np.arange(len(arcs), len(self.arcs))

    def halve_cells(self, which: Array, axes: Array) -> None:
        """A halved cell stays, for the parent's arcs that are far from any short path."""
        cells, each = self.cells, np.arange(len(which))
        is_integer = self.is_integer[cells["bag"][which], self.axes[cells["bag"][which], 0, axes]]
        halves = np.repeat(cells[which], 2)
        halves["box"], halves["whole"] = halves_of(cells["box"][which], axes, is_integer), np.repeat(which, 2)
        cells["halves"][which], cells["axis"][which] = len(cells) + 2 * each, axes
        self.cells = np.concatenate([cells, halves])

    def enter_halves(self, port: int, limit: float) -> None:
        """Arcs move to the smallest cells that they lie in. Those on paths within the limit are cut."""
        cells, which = self.cells, np.arange(len(self.arcs))
        while len(which := which[cells["halves"][self.arcs["cells"][which, port]] > 0]):
            met = self.arcs["cells"][which, port]
            firsts, axes = cells["halves"][met], cells["axis"][met]
            variables = self.axes[self.arcs["bag"][which], port, axes]
            middles, starts = cells["box"][firsts, 1, axes], cells["box"][firsts + 1, 0, axes]
            low, high = self.arcs["box"][which, :, variables].T
            is_across = (low < starts) & (high > middles)
            is_cut = is_across & (self.arcs["through"][which] <= limit)
            added = self.halve_arcs(which[is_cut], variables[is_cut], middles[is_cut])
            is_moved = is_cut | ~is_across
            which = np.concatenate([which[is_moved], added])
            self.arcs["cells"][which, port] = np.concatenate(
                [(firsts + (low >= starts))[is_moved], firsts[is_cut] + 1]
            )
            self.arcs["is_stale"][which] = True

    def tilt(self, slopes: Array) -> None:
        """Give the cells these slopes."""
        is_changed = (self.cells["slopes"] != (slopes := shortened(slopes))).any(axis=1)
        self.cells["slopes"] = slopes
        self.arcs["is_stale"] |= is_changed[self.arcs["cells"]].any(axis=1)
        self.passes()


def middle_of(ends: Array, is_integer: Array) -> Array:
    """Where each lower half ends: at a short number near the middle."""
    low, high = ends.T
    unit = np.exp2(np.floor(np.log2((high - low) / _GRAIN)))
    middles = low / 2 + high / 2
    return np.asarray(np.where(is_integer, np.floor(middles), np.round(middles / unit) * unit))


def halves_of(boxes: Array, axes: Array, is_integer: Array) -> Array:
    """Two for each box. Ranges are always halved alike, so an arc spans both halves or lies in one."""
    each, halves = np.arange(len(boxes)), np.repeat(boxes, 2, axis=0)
    middles = middle_of(boxes[each, :, axes], is_integer)
    halves[2 * each, 1, axes], halves[2 * each + 1, 0, axes] = middles, middles + is_integer
    return halves


def shortened(numbers: Array) -> Array:
    """Any weight or slope gives a valid bound, and a short one gives a shorter proof."""
    mantissas, exponents = np.frexp(
        np.where((np.abs(numbers) > _SMALLEST) & (np.abs(numbers) < _LARGEST), numbers, 0)
    )
    return np.asarray(np.ldexp(np.round(mantissas * 2**_SHORT_BITS), exponents - _SHORT_BITS))


def best_of_each(groups: Array, values: Array) -> Array:
    """The place of the least value in each group."""
    order = np.lexsort((values, groups))
    return np.asarray(order[np.unique(groups[order], return_index=True)[1]])


def _lowered(x: Array) -> Array:
    return np.asarray(x * (1 - _MARGIN * np.sign(x)))


def _table(count: int, **fields: Any) -> Array:
    return np.zeros(count, list(fields.items()))
