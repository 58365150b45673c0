"""The bounds of a batch of boxes, on a sum's table or on a coarser one."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.sums.model import SumModel
from ddlang.compiler.sums.separable import separable_form
from ddlang.limits.clock import Clock
from ddlang.numerics.sums.backward import Underestimate
from ddlang.numerics.sums.blame import blame_of
from ddlang.numerics.sums.curves import INF, Array
from ddlang.numerics.sums.forward import Known, needing_forms, nowhere_defined, sweep
from ddlang.numerics.sums.points import gradients_at, values_at
from ddlang.numerics.sums.projection import Bounds
from ddlang.numerics.sums.quadratics import least_of_quadratic
from ddlang.numerics.sums.tape import Rows, grouped, nodes_under
from ddlang.tuning import prices

#: The coarsest table has this many cells in each column, and each next one this many times more.
_FIRST_CELLS, _FINER = 24, 3
#: A coarser table must have at most this share of the next one's rows.
_WORTH_A_LEVEL = 0.55
#: One call of numpy costs as much as this many numbers.
_OVERHEAD = 2000
_SHARE_OF_GAP = 0.1
#: The work of each kind of pass, in operations on each number of a table.
_VALUES, _GRADIENTS, _PROVEN_VALUE, _INTERVALS, _TANGENTS, _QUADRATICS = 5, 12, 20, 25, 80, 150
_SQUARES, _SQUARES_FOR_A_COORDINATE = 50, 5


def inner_points(lower: Array, upper: Array) -> Array:
    """The middle of each range, or else its finite end, or 0."""
    end = np.where(lower > -INF, lower, np.where(upper < INF, upper, 0.0))
    return np.where(upper - lower < INF, 0.5 * (lower + upper), end)


class SumBounder:
    """`levels` has the tables from coarse to exact. All its work is charged to the clock."""

    def __init__(self, model: SumModel, clock: Clock, *, projects: bool, groups: bool) -> None:
        self.model, self.clock = model, clock
        self.squares = separable_form(model) if projects and model.sizes else None
        self._with_forms, self._limits = needing_forms(model.nodes), nodes_under(model.limits)
        nodes = nodes_under([model.root, *model.limits, *(self.squares.nodes if self.squares else ())])
        self.levels, cells = [grouped(nodes, model.sizes)], _FIRST_CELLS
        while groups and cells <= _WORTH_A_LEVEL * self.levels[-1].size:
            if (coarse := grouped(nodes, model.sizes, cells)).size > _WORTH_A_LEVEL * self.levels[-1].size:
                break
            self.levels.insert(-1, coarse)
            cells *= _FINER

    def _charge(self, rows: Rows, count: int, calls: float) -> None:
        """For so many calls of numpy at each node."""
        nodes = self.model.nodes
        self.clock.charge(prices.ARRAY_ENTRY * calls * (count * rows.work(nodes) + _OVERHEAD * len(nodes)))

    def values(self, points: Array, level: int = -1) -> Array:
        """Roughly, and infinite where the objective is undefined or a row is missed."""
        model, rows = self.model, self.levels[level]
        self._charge(rows, len(points), _VALUES)
        values = values_at(model.nodes, rows, points)[model.root][:, 0]
        limits = values_at(self._limits, rows, points)
        for node in model.limits:
            values = np.where(limits[node][:, 0] <= 0, values, INF)
        return np.where(np.abs(values) < INF, values, INF)

    def gradients(self, points: Array, level: int = -1) -> Array:
        self._charge(self.levels[level], len(points), _GRADIENTS)
        return gradients_at(self.model.nodes, self.levels[level], points)

    def most_at(self, point: Array) -> float:
        """A proven bound from above on the objective at a point."""
        self._charge(self.levels[-1], 1, _PROVEN_VALUE)
        model = self.model
        return float(
            sweep(model.nodes, set(), self.levels[-1], point[None], point[None])[model.root].upper.item()
        )

    def bound_by_tangents(self, lower: Array, upper: Array, point: Array) -> float:
        """On one box, by the lines that are best at a point of it."""
        nodes, rows, lower, upper = self.model.nodes, self.levels[-1], lower[None], upper[None]
        self._charge(rows, 1, _TANGENTS)
        found, anchors = sweep(nodes, set(), rows, lower, upper), values_at(nodes, rows, point[None])
        return float(
            np.fmax(Underestimate(nodes, rows, found, lower.shape, anchors).least(lower, upper)[0], -INF)
        )

    def bound(self, lower: Array, upper: Array, level: int, target: float) -> Bounds:
        """No more work goes into a box once it reaches the target."""
        rows = self.levels[level]
        if self.squares is None:
            found = self.by_quadratics(lower, upper, level, target)
        else:
            self._charge(rows, len(lower), _SQUARES + _SQUARES_FOR_A_COORDINATE * lower.shape[1])
            found = self.squares.bound(rows, lower, upper, target)
            # A divisor or a factor without a finite range costs a row, where its ratio to others may not.
            is_endless = (upper - lower == INF)[:, self.squares.curved].any(axis=1) & (found.bounds < target)
            if is_endless.any():
                self._charge(rows, int(is_endless.sum()), _INTERVALS)
                plain = sweep(self.model.nodes, set(), rows, lower[is_endless], upper[is_endless])
                found.bounds[is_endless] = np.fmax(
                    found.bounds[is_endless], plain[self.model.root].lower[:, 0]
                )
        bounds = np.fmax(found.bounds, self.model.root.least)
        limits = sweep(self._limits, set(self._limits), rows, lower, upper)
        for node in self.model.limits:
            bounds = np.where(limits[node].lower[:, 0] > 0, INF, bounds)
        points = np.where(np.isfinite(found.points), found.points, inner_points(lower, upper))
        return Bounds(bounds, np.clip(points, lower, upper), found.blame)

    def by_quadratics(self, lower: Array, upper: Array, level: int, target: float) -> Bounds:
        """Of the objective alone."""
        model, nodes, rows = self.model, self.model.nodes, self.levels[level]
        self._charge(rows, len(lower), _QUADRATICS)
        found = sweep(nodes, self._with_forms, rows, lower, upper)
        under = Underestimate(nodes, rows, found, lower.shape)
        bounds, points = _least_of(under, lower, upper, target)
        is_blind = ~(bounds > -INF) | (upper - lower == INF).any(axis=1)
        # A range without an end that leaves the bound finite is to blame for no more than a part of the gap.
        most = _SHARE_OF_GAP * (target - bounds)[:, None]
        losses = {node: np.where(loss < INF, loss, most) for node, loss in under.losses.items()}
        blame = np.where(is_blind[:, None], 0.0, blame_of(nodes, found, lower.shape, losses, {}))
        # Lines that are laid for the least point do better on large boxes. Without one, they find it first.
        anchors = points
        for is_steep in [False, False, True] if is_blind.any() else [False]:
            if (bounds > -INF if is_steep else bounds >= target).all():
                break
            under = Underestimate(nodes, rows, found, lower.shape, values_at(nodes, rows, anchors), is_steep)
            other, anchors = _least_of(under, lower, upper, target)
            bounds = np.fmax(bounds, other)
        bounds = np.fmax(bounds, found[model.root].lower[:, 0])
        return Bounds(np.where(nowhere_defined(found, len(lower)), INF, bounds), points, blame)


def _least_of(under: Underestimate, lower: Array, upper: Array, target: float) -> tuple[Array, Array]:
    """A bound on each box, and where the underestimate is about that low."""
    is_finite = upper - lower < INF
    corners = np.where(is_finite, np.where(under.slopes > 0, lower, upper), inner_points(lower, upper))
    if not under.curvature.any():
        return under.least(lower, upper), corners
    box = Known(lower, upper)
    level = under.least(np.where(is_finite, box.middle, lower), np.where(is_finite, box.middle, upper))
    slopes = np.where(is_finite, under.slopes * box.half, 0.0)
    rest, units = least_of_quadratic(slopes, under.curvature, target - level)
    points = np.where(is_finite, np.clip(box.middle + box.half * units, lower, upper), corners)
    return np.nextafter(level + rest, -INF), points
