"""Chooses the cells' slopes, which are Lagrange multipliers. Any are valid, and good ones save most cells."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ddlang.limits.clock import Clock
from ddlang.numerics.highs import STATUS, make_highs, pass_model, run_within
from ddlang.prover.planes import Array
from ddlang.prover.stages.diagram import Diagram

INF = math.inf
_ARCS_EACH, _TRIALS = 8, 2
_MOST_PIVOTS = 20_000
#: In shares of the gap for each bag: how far a plane may turn across its cell, and the cell's most excess.
_TURN, _NEAR = 4, 10
_SHARES = np.concatenate([-(0.6 ** np.arange(9)), [0], 0.6 ** np.arange(9)])
#: Slopes are equally good within this much of a bag's share of the gap.
_TIE = 1e-3
#: The trust region's first and least size, and the factor by which it grows or shrinks.
_FIRST_REACH, _LEAST_REACH, _GROWTH = 10.0, 1e-3, 4
#: A turn is tried if it promises this share of the gap.
_LEAST_PROMISE = 0.02
#: About the seconds of an LP, of a pivot, and of a pivot for each row.
_LP_WORK, _PIVOT_WORK, _ROW_WORK = 3e-3, 1e-5, 1e-8


def balance_cells(diagram: Diagram, gap: float) -> Iterator[None]:
    """Coordinate ascent: turn each cell's plane so that the shortest path through that cell is longest.

    Cells of neighbouring states would spoil each other's gains, so they take turns.
    """
    is_odd = np.zeros(diagram.count + 1, bool)
    for place, bag in enumerate(diagram.tree.bags):
        is_odd[bag.children] = not is_odd[place]
    for parity in (False, True):
        for axis in range(diagram.axes.shape[2]):
            slopes = diagram.cells["slopes"].copy()
            slopes[:, axis] += _turns(diagram, is_odd[diagram.cells["bag"]] == parity, axis, gap)
            diagram.tilt(slopes)
            yield


def _turns(diagram: Diagram, is_chosen: Array, axis: int, gap: float) -> Array:
    """An arc's points at three slopes stand for all of it. Of equally good slopes it takes the middle."""
    cells, share = diagram.cells, gap / diagram.count
    excess, (start, end) = cells["through"] - diagram.length, cells["box"][:, :, axis].T
    is_chosen = is_chosen & (end > start) & (excess < min(gap, _NEAR * share))
    reaches = _TURN * share + excess
    steps, met = np.where(is_chosen, reaches / (end - start), 0), diagram.arcs["cells"]
    which, ports = np.nonzero(
        is_chosen[met] & (diagram.arcs["through"][:, None] <= (cells["through"] + reaches)[met])
    )
    arcs, own, each = diagram.arcs[which], met[which, ports], np.arange(len(which))
    variables, signed = diagram.axes[arcs["bag"], ports, axis], np.where(ports > 0, 1, -1) * steps[own]
    lines, found = diagram.lines(arcs), [arcs["point"]]
    for sign in (1, -1):
        turned = lines.copy()
        turned[each, 0, variables] += sign * signed
        found.append(diagram.minimize(turned, arcs)[0])
    points = np.array(found)
    through = arcs["through"] + ((points - points[0]) * lines[:, 0]).sum(axis=2)
    gains = signed * (points[:, each, variables] - start[own])
    least = np.full((2, len(cells), len(_SHARES)), INF)
    np.minimum.at(
        least, (ports.clip(0, 1), own), (through[:, :, None] + gains[:, :, None] * _SHARES).min(axis=0)
    )
    totals = least.sum(axis=0)
    is_best = totals >= totals.max(axis=1, keepdims=True) - _TIE * share
    middles = (np.where(is_best, _SHARES, 1).min(axis=1) + np.where(is_best, _SHARES, -1).max(axis=1)) / 2
    return np.asarray(middles * steps)


class Multipliers:
    """Turns the planes of all states at once, as a price needs, by an LP over the arcs of the shortest paths.

    The LP sends a unit of flow through the diagram, at a point in each arc. What enters a cell leaves it, and
    each state has the same mean on both of its sides. The multipliers of those means are the turns.
    """

    def __init__(self, diagram: Diagram, clock: Clock) -> None:
        self._diagram, self._clock = diagram, clock
        self._highs = make_highs(
            solver="simplex",
            presolve="off",
            simplex_iteration_limit=_MOST_PIVOTS,
            simplex_dual_edge_weight_strategy=1,
        )
        #: A trust region, for the arcs that are left out: how far a plane may turn across a cell, in gaps.
        self._reach = _FIRST_REACH

    def improve(self, gap: float) -> None:
        diagram, chosen = self._diagram, self._nearest()
        for _ in range(_TRIALS):
            before, slopes = diagram.length, diagram.cells["slopes"].copy()
            promise, turns = self._solve(diagram.arcs[np.isin(diagram.arcs["branch"], chosen)], gap)
            if not promise > _LEAST_PROMISE * gap:
                return
            diagram.tilt(slopes + turns)
            if diagram.length > before + 0.5 * promise:
                self._reach *= _GROWTH
                return
            chosen = np.union1d(chosen, self._nearest())
            if not diagram.length > before:
                self._reach /= _GROWTH
                diagram.tilt(slopes + turns / _GROWTH)
            if not diagram.length > before:
                diagram.tilt(slopes)

    def _nearest(self) -> Array:
        arcs = self._diagram.arcs
        order = np.lexsort((arcs["through"], arcs["bag"]))
        ranks = np.arange(len(arcs)) - np.searchsorted(arcs["bag"], arcs["bag"][order])
        return np.asarray(arcs["branch"][order[ranks < _ARCS_EACH]])

    def _solve(self, arcs: Array, gap: float) -> tuple[float, Array]:
        """How much longer the shortest path over these arcs can get, and by what turn of each plane."""
        diagram, highs, cells = self._diagram, self._highs, self._diagram.cells
        widths = np.zeros((diagram.count + 1, cells["slopes"].shape[1]))
        used = np.unique(arcs["cells"])
        np.maximum.at(widths, cells["bag"][used], np.diff(cells["box"][used], axis=1)[:, 0])
        scales = np.where(widths > 0, 1 / widths, 0)
        lines, heights = _over_flows(diagram.lines(arcs), arcs), cells["height"][arcs["cells"]]
        lines[:, 0, -1] += heights[:, 1:].sum(axis=1) - heights[:, 0]
        flows = _matrix(arcs, lines, diagram, scales)
        misses = sparse.eye(flows.shape[0], scales.size)
        matrix = sparse.hstack([flows, misses, -misses], "csr")
        costs = np.concatenate([lines[:, 0].ravel() / gap, np.full(2 * scales.size, self._reach)])
        sides = np.zeros((2, flows.shape[0]))
        sides[:, scales.size + 1], sides[0, scales.size + len(cells) :] = 1, -INF
        ranges = np.zeros(len(costs)), np.full(len(costs), INF)
        if pass_model(highs, costs, ranges, sides, (matrix.indptr, matrix.indices, matrix.data)):
            pivots = run_within(highs, self._clock.limit - self._clock.now)
            diagram.work += _LP_WORK + pivots * (_PIVOT_WORK + _ROW_WORK * flows.shape[0])
            if highs.getModelStatus() == STATUS.kOptimal:
                duals = np.reshape(highs.getSolution().row_dual[: scales.size], scales.shape)
                self._reach = min(self._reach, max(_LEAST_REACH, 2 * np.abs(duals).max()))
                return gap * highs.getObjectiveValue(), (gap * duals * scales)[cells["bag"]]
        return 0.0, 0 * cells["slopes"]


def _over_flows(lines: Array, arcs: Array) -> Array:
    """An arc's columns are its flow times each variable scaled to [0, 1], and last the flow itself."""
    low, high = arcs["box"].transpose(1, 0, 2)
    found = lines * (high - low)[:, None]
    found[:, :, -1] = np.einsum("arv,av->ar", lines, low)
    return np.asarray(found)


def _matrix(arcs: Array, lines: Array, diagram: Diagram, scales: Array) -> sparse.coo_matrix:
    """The rows are each state's means, each cell's flow, and then each arc's own, which are at most 0."""
    cells, each, unit = diagram.cells, np.arange(len(arcs)), np.eye(lines.shape[2])
    can_bind = lines[:, 1:, :-1].clip(0).sum(axis=2) + lines[:, 1:, -1] > 0
    is_free = np.diff(arcs["box"], axis=1)[:, 0] > 0
    own = np.concatenate(
        [lines[:, 1:] * can_bind[:, :, None], (unit - unit[-1]) * is_free[:, :, None]], axis=1
    )
    owners, which = np.nonzero(own.any(axis=2))
    own, first = own[owners, which], scales.size + len(cells)
    blocks = [(first + np.arange(len(own)), owners, own / np.abs(own).max(axis=1, keepdims=True))]
    for port, met in enumerate(arcs["cells"].T):
        sign, bags = (met[:, None] > 0) * (-1 if port else 1), cells["bag"][met].clip(0)
        blocks.append((scales.size + met, each, sign * unit[-1]))
        offsets = unit[diagram.axes[arcs["bag"], port]]
        offsets[:, :, -1] -= cells["box"][met].mean(axis=1)
        for axis, means in enumerate(_over_flows(offsets, arcs).transpose(1, 0, 2)):
            blocks.append((bags * scales.shape[1] + axis, each, sign * means * scales[bags, axis, None]))
    rows, owners, values = map(np.concatenate, zip(*blocks, strict=True))
    entries, columns = np.nonzero(values)
    places = rows[entries], owners[entries] * len(unit) + columns
    return sparse.coo_matrix((values[entries, columns], places), (first + len(own), len(arcs) * len(unit)))
