"""Refines a diagram along its shortest paths: fractional integers, and the patches and cells that lose."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ddlang.prover.planes import Array
from ddlang.prover.stages.diagram import Diagram, best_of_each, halves_of, middle_of
from ddlang.prover.stages.hints import Hints

INF = math.inf
#: A loss counts from this share of the mean on the shortest path, or of the worst on its arc.
_LEAST_LOSS = 0.5
#: While the losses explain less than this share of the gap, cells are halved wherever a short path jumps.
_EXPLAINED = 0.2
#: In shares of the gap for each bag: how much longer a path may be and count as short, and the most loss.
_NEAR, _MOST_LOSS = 2, 5
#: A patch's greatest error counts by this share, since the point may move once the patch is exact there.
_ELSEWHERE = 0.3
#: A loss below this share of the gap is rounding, and so is a jump below this.
_LOSS_NOISE, _JUMP_NOISE = 1e-12, 1e-9
#: While cells are halved for their jumps, a patch must lose this much of a bag's share for each unit of jump.
_LOSS_FOR_A_JUMP = 0.2
#: Arcs are nearly right once no more than this share of the shortest path's have a fractional integer.
_MOST_FRACTIONAL = 0.2
_INTEGRALITY = 1e-6


def refine(
    diagram: Diagram, goal: float, gap: float, is_idle: bool, hints: Hints
) -> Generator[None, None, bool]:
    """After the passes. False if there is nothing left to halve. At each yield its bound still holds."""
    near, share = np.flatnonzero(diagram.arcs["through"] < goal), gap / diagram.count
    arcs = diagram.arcs[near]
    excess = np.fmax(arcs["through"] - diagram.length, 0)
    path, is_near = best_of_each(arcs["bag"], excess), excess <= _NEAR * share
    whole = np.where(is_near, _integer_to_split(diagram, arcs), -1)
    errors = _patch_losses(diagram, arcs, gap)
    jumps, losses = _cell_losses(diagram, arcs[is_near], _MOST_LOSS * share)
    by_patches = errors[path].sum()
    lost = by_patches + losses[arcs["cells"][path, 0]].sum()
    least = max(_LEAST_LOSS * lost / diagram.count, _LOSS_NOISE * gap)
    is_coarse = (losses >= least) & (diagram.cells["through"] - diagram.length <= losses)
    if (is_idle or lost < _EXPLAINED * gap) and (largest := jumps.max(axis=1)).max() > _JUMP_NOISE:
        is_coarse |= largest > 0.5 * largest[largest > 0].mean()
        least = max(least, _LOSS_FOR_A_JUMP * share * largest.max())
    # Cells multiply the arcs, so they wait until the arcs are nearly right.
    is_ready = by_patches < 2 * gap and np.mean(whole[path] >= 0) <= _MOST_FRACTIONAL
    chosen = np.where(is_coarse, jumps.argmax(axis=1), hints.finer_axes(arcs["cells"][path, 0]))
    cells = np.flatnonzero((chosen >= 0) & is_ready)
    totals = errors.sum(axis=1)
    is_loose = (whole < 0) & (2 * excess <= totals) & (totals >= least)
    wanted = np.zeros(diagram.arcs["patches"].shape, bool)
    wanted[near] = is_loose[:, None] & (errors > _LEAST_LOSS * errors.max(axis=1, keepdims=True))
    for slot in np.flatnonzero(wanted.any(axis=0)).tolist():
        halved = yield from _halve_patches(diagram, slot, np.flatnonzero(wanted[:, slot]))
        wanted = np.concatenate([wanted, wanted[halved]])
    which = np.flatnonzero(whole >= 0)
    diagram.halve_arcs(
        near[which], whole[which], middle_of(arcs["box"][which, :, whole[which]], np.array(True))
    )
    diagram.halve_cells(*_with_twins(diagram, cells, chosen[cells]))
    for port in range(diagram.axes.shape[1]):
        diagram.enter_halves(port, goal + gap / 4 if port else INF)
    _take_finest_patches(diagram)
    return bool(len(cells) or diagram.arcs["is_stale"].any())


def _patch_losses(diagram: Diagram, arcs: Array, gap: float) -> Array:
    """About what each patch costs its arc. A row with no weight counts as far as the point misses it."""
    patches, own = diagram.patches[arcs["patches"]], diagram.term_lines[arcs["bag"]]
    errors = np.where(patches["axis"] >= 0, patches["error"], 0)
    if diagram.length == -INF:
        return np.asarray(errors * (arcs["length"] == -INF)[:, None] * (own == 0))
    starts = np.searchsorted(arcs["bag"], np.arange(diagram.count + 1))
    rises = -np.einsum("atv,av->at", patches["line"], arcs["point"])
    for terms, part in zip(diagram.terms, map(slice, starts, starts[1:]), strict=True):
        for slot, (term, places) in enumerate(terms):
            rises[part, slot] += term.values_at(arcs["point"][part, places].T)
    errors = np.fmax(np.fmin(rises, errors), _ELSEWHERE * errors)
    lines, weights = diagram.lines(arcs), np.insert(arcs["weights"], 0, 1.0, axis=1)
    spreads = np.einsum("arv,av->ar", np.abs(lines), np.diff(arcs["box"], axis=1)[:, 0])
    slacks = -np.einsum("arv,av->ar", lines, arcs["point"]).clip(max=0)
    sums = np.zeros((diagram.count, 2, weights.shape[1]))
    np.add.at(sums, arcs["bag"], np.stack([weights, weights > 0], axis=1))
    usual = (sums[:, 0] / sums[:, 1].clip(1))[arcs["bag"]]
    spread, slack, weight, usual = (
        np.take_along_axis(one, own, axis=1) for one in (spreads, slacks, weights, usual)
    )
    usual = np.where(usual > 0, usual, gap / diagram.count / (spread + errors + 1e-100))
    return np.asarray(np.fmin(np.where(weight > 0, weight * errors, usual * (errors - slack).clip(0)), gap))


def _integer_to_split(diagram: Diagram, arcs: Array) -> Array:
    """For each arc: an integer that is fractional at its point or that leaves a switch open, or -1."""
    points, each = arcs["point"], np.arange(len(arcs))[:, None]
    scores = np.abs(points - points.round()) * diagram.is_integer[arcs["bag"]]
    scores[each, diagram.switches[arcs["bag"], :, 0]] = 1
    scores *= diagram.shares(arcs["bag"], arcs["box"]) > 0
    return np.where(scores.max(axis=1) > _INTEGRALITY, scores.argmax(axis=1), -1)


def _cell_losses(diagram: Diagram, near: Array, most: float) -> tuple[Array, Array]:
    """How far the best path jumps within each cell, as a share of each range, and what that saves it."""
    cells, ports = diagram.cells, diagram.axes.shape[1]
    points = np.full((2, *cells["slopes"].shape), np.nan)
    for port in range(ports):
        best = near[best_of_each(near["cells"][:, port], near["through"])]
        axes = diagram.axes[best["bag"], port]
        points[min(port, 1), best["cells"][:, port]] = np.take_along_axis(best["point"], axes, axis=1)
    boxes, axes = diagram.boxes[cells["bag"]], diagram.axes[cells["bag"], 0]
    np.put_along_axis(boxes, axes[:, None], cells["box"], axis=2)
    shares = np.take_along_axis(diagram.shares(cells["bag"], boxes), axes, axis=1)
    jumps = np.nan_to_num(shares * np.abs(points[0] - points[1]) / np.diff(cells["box"], axis=1)[:, 0])
    has_jump = jumps.any(axis=1) & (diagram.length > -INF)
    meetings = np.array([points[0], points.mean(axis=0), points[1]])
    least = np.full((2, len(meetings), len(cells)), INF)
    for port in range(ports):
        arcs = diagram.arcs[has_jump[diagram.arcs["cells"][:, port]]]
        axes, pins = diagram.axes[arcs["bag"], port], meetings[:, arcs["cells"][:, port]]
        low, high = (np.take_along_axis(arcs["box"][:, side], axes, axis=1) for side in (0, 1))
        trials, which = np.nonzero(((low <= pins) & (pins <= high)).all(axis=2))
        pinned = arcs[which]
        pinned["box"][np.arange(len(which))[:, None], :, axes[which]] = pins[trials, which][:, :, None]
        through = pinned["through"] - pinned["length"] + diagram.weighed(pinned)["length"]
        np.minimum.at(least[min(port, 1)], (trials, pinned["cells"][:, port]), through)
    losses = np.fmin((least - cells["through"]).sum(axis=0).min(axis=0), most)
    return jumps * has_jump[:, None], np.where(has_jump, losses, 0)


def _with_twins(diagram: Diagram, which: Array, axes: Array) -> tuple[Array, Array]:
    """Bags with one state keep the same cells. Otherwise a path could drift from each cell into the next."""
    states, cells = [(), *(tuple(bag.state) for bag in diagram.tree.bags)], diagram.cells
    keys = [(states[1 + bag], box.tobytes()) for bag, box in zip(cells["bag"], cells["box"], strict=True)]
    chosen = {keys[cell]: axis for cell, axis in zip(which, axes, strict=True)}
    all_axes = np.array([chosen.get(key, -1) for key in keys])
    which = np.flatnonzero((all_axes >= 0) & (cells["through"] < INF) & (cells["halves"] == 0))
    return which, all_axes[which]


def _halve_patches(diagram: Diagram, slot: int, which: Array) -> Generator[None, None, Array]:
    """The patches of one term of these arcs. It returns the arcs that had to be halved too."""
    numbers, firsts = np.unique(diagram.arcs["patches"][which, slot], return_index=True)
    is_new = diagram.patches["halves"][numbers] == 0
    numbers, bags = numbers[is_new], diagram.arcs["bag"][which[firsts[is_new]]]
    boxes, axes = diagram.patches["box"][numbers], diagram.patches["axis"][numbers]
    halves = zip(np.repeat(bags, 2), halves_of(boxes, axes, diagram.is_integer[bags, axes]), strict=True)
    first = yield from diagram.add_patches([(bag, slot, box) for bag, box in halves])
    diagram.patches["halves"][numbers] = first + 2 * np.arange(len(numbers))
    axes, middles, _, is_across = _sides(diagram, slot, which)
    diagram.halve_arcs(which[is_across], axes[is_across], middles[is_across])
    return which[is_across]


def _sides(diagram: Diagram, slot: int, which: Array) -> tuple[Array, Array, Array, Array]:
    """For arcs whose patches have halves: the axis, the middle, and whether an arc is above or across it."""
    numbers = diagram.arcs["patches"][which, slot]
    axes = diagram.patches["axis"][numbers]
    middles, starts = (
        diagram.patches["box"][diagram.patches["halves"][numbers] + k, 1 - k, axes] for k in (0, 1)
    )
    low, high = diagram.arcs["box"][which, :, axes].T
    return axes, middles, low >= starts, (low < starts) & (high > middles)


def _take_finest_patches(diagram: Diagram) -> None:
    """Each arc takes the smallest patches that it lies within, since those have been paid for."""
    arcs, halves = diagram.arcs, diagram.patches["halves"]
    for slot, numbers in enumerate(arcs["patches"].T):
        which = np.arange(len(arcs))
        while len(which := which[halves[numbers[which]] > 0]):
            _, _, is_above, is_across = _sides(diagram, slot, which)
            which = which[~is_across]
            numbers[which], arcs["is_stale"][which] = halves[numbers[which]] + is_above[~is_across], True
