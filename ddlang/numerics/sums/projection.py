"""The bound of a sum of squares, with the linear parameters projected out (variable projection, on a box).

For any m, (n/d)^2 is at least 2*m*n - m^2*d^2. Summed over the rows, that is linear in the linear
parameters, and nearly so in the others, whatever the ranges of the first. A kernel suggests each row's m.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ddlang.numerics.sums.blame import blame_of
from ddlang.numerics.sums.curves import EXP, INF, ROUNDING, TINY, Array
from ddlang.numerics.sums.forward import Known, above, below, fit_of, needing_forms, sweep
from ddlang.numerics.sums.lazy import loaded
from ddlang.numerics.sums.multipliers import find_multipliers
from ddlang.numerics.sums.tape import SHARED, Node, Rows, nodes_under
from ddlang.numerics.tiny_qp import make_tiny_qp

#: A form whose error is more than this share of its range's half-width says less than the range.
_LOOSE = 0.4
#: An exponential's common factor goes into its parameter once its logarithm varies by this much.
_WORTH_A_FACTOR = 0.02


class Residuals(NamedTuple):
    """`parts` has each linear parameter's factor, the rest of the numerator, and the divisor's square."""

    table: int
    weight: Node
    parts: list[Node]


class Bounds(NamedTuple):
    """For each box: a bound, a promising point, and the blame as `blame_of` gives it."""

    bounds: Array
    points: Array
    blame: Array


class Separable:
    def __init__(
        self,
        groups: list[Residuals],
        linear: list[int],
        curved: list[int],
        offset: float,
        ratios: dict[Node, tuple[Node, Node]],
    ) -> None:
        """For a factor exp(u), `ratios` may have u in one row, and each row's difference from that."""
        self.groups, self.linear, self.curved = groups, linear, curved
        self._offset, self._ratios = offset, ratios
        outputs = [node for group in groups for node in [group.weight, *group.parts]]
        self.nodes = nodes_under(outputs + [node for pair in ratios.values() for node in pair])
        self._with_forms = needing_forms(self.nodes, self.nodes)
        self._corners = np.array(list(itertools.product((False, True), repeat=len(linear))), bool)
        self._qp = make_tiny_qp(len(linear) + len(curved))

    def bound(self, rows: Rows, lower: Array, upper: Array, cutoff: float) -> Bounds:
        found, count = sweep(self.nodes, self._with_forms, rows, lower, upper), len(self.linear)
        least, most, factors = lower[:, self.linear], upper[:, self.linear], np.ones((len(lower), count))
        parts = [[found[node] for node in group.parts] for group in self.groups]
        for j, node in enumerate(self.groups[0].parts[:count] if len(self.groups) == 1 else ()):
            if node.payload is EXP:
                pair = self._ratios.get(node)
                ratio = None if pair is None else (found[pair[0]], found[pair[1]])
                parts[0][j], factor = _without_common_factor(found[node.operands[0]], ratio)
                least[:, j], most[:, j], factors[:, j] = _rescaled(least[:, j], most[:, j], factor)
        weights = [
            rows.counts.get(group.table, 1.0) * np.maximum(rows.data[group.weight].lower, 0.0)
            for group in self.groups
        ]
        forms, is_present, is_lost = self._stacked(parts, weights, len(lower))
        weight, solutions = np.concatenate(weights, axis=1), np.zeros((len(lower), lower.shape[1] + 1))
        multipliers, size = np.zeros((len(lower), weight.size)), weight.size
        loaded(find_multipliers)(
            forms, is_present, weight[0], np.ascontiguousarray(least), np.ascontiguousarray(most),
            cutoff - self._offset, self._qp, solutions, multipliers,
            np.zeros((size, lower.shape[1])), np.zeros((count + 4, size)),
        )  # fmt: skip
        multipliers = np.where(np.abs(multipliers) < 1e100, multipliers, 0.0)
        bounds, shortfalls = self._dual_bound(forms, weight, multipliers, least, most, solutions[:, :count])
        points = 0.5 * (lower + upper)
        points[:, self.linear] = solutions[:, :count] / factors
        points[:, self.curved] += 0.5 * (upper - lower)[:, self.curved] * solutions[:, count:-1]
        # A residual that its error hides has no multiplier yet, so each gets that of a typical one besides.
        typical = np.sqrt(min(max(cutoff - self._offset, TINY), 1e100) / (weight.sum() + TINY))
        divisors = np.sqrt(forms[:, -1, 0])
        pulls = 2 * weight * (np.abs(multipliers) + 0.3 * typical / divisors)
        sizes = np.abs(np.append(solutions[:, :count], np.ones((len(lower), 1)), axis=1))
        losses = pulls[:, None] * sizes[:, :, None] * forms[:, :-1, -1]
        losses[:, :count] += (0.5 * shortfalls / size)[:, :, None]
        losses = np.append(losses, (2 * weight * multipliers**2 * forms[:, -1, -1])[:, None], axis=1)
        losses += is_lost * (weight * 10 * typical**2)
        blame = blame_of(self.nodes, found, lower.shape, {}, self._by_node(losses, weights))
        blame[:, -1] += sum(map(_hidden_by_groups, parts, weights, [sizes] * len(parts)))
        is_signless = (least < 0) & (most > 0)
        blame[:, self.linear] += shortfalls * np.where(is_signless, 10.0, 0.5 * (factors == 1))
        return Bounds(bounds, points, blame)

    def _by_node(self, losses: Array, weights: list[Array]) -> dict[Node, Array]:
        found: dict[Node, Array] = {}
        ends = np.cumsum([0] + [weight.size for weight in weights])
        for group, first, last in zip(self.groups, ends, ends[1:], strict=False):
            for k, node in enumerate(group.parts):
                loss = losses[:, k, first:last]
                found[node] = found.get(node, 0.0) + (
                    loss.sum(1, keepdims=True) if node.table == SHARED else loss
                )
        return found

    def _stacked(
        self, parts: list[list[Known]], weights: list[Array], count: int
    ) -> tuple[Array, Array, Array]:
        """By box and part: the rows' centres, gradients and errors. A row with a part that is lost is all 0.

        The divisor's centre has its error added, so that its form is above it.
        """
        size, first = sum(weight.size for weight in weights), 0
        forms = np.zeros((count, len(self.linear) + 2, len(self.curved) + 2, size))
        is_present, spare = np.zeros(forms.shape[1:3]), ROUNDING + 3e-16 * size
        for group, weight in zip(parts, weights, strict=True):
            for k, known in enumerate(group):
                form, error, radius = forms[:, k, :, first : first + weight.size], known.bias, known.radius
                is_kept = error < (_LOOSE if k < len(group) - 1 else 1.0) * known.half
                centre, error = (
                    np.where(is_kept, known.centre, known.middle),
                    np.where(is_kept, error, known.half),
                )
                error = error + spare * (np.abs(centre) + np.where(is_kept, radius, 0.0) + error)
                form[:, 0], form[:, -1] = centre + error if k == len(group) - 1 else centre, error
                for j, entry in known.gradient.items():
                    place = 1 + self.curved.index(j)
                    form[:, place], is_present[k, place] = np.where(is_kept, entry, 0.0), 1.0
            first += weight.size
        is_lost: Array = ~(forms[:, :, -1] < 1e80)
        if is_lost.any():
            forms = np.where(is_lost.any(axis=1)[:, None, None], 0.0, forms)
            forms[:, -1, 0] += is_lost.any(axis=1)
        return forms, is_present, is_lost

    def _dual_bound(
        self, forms: Array, weight: Array, multipliers: Array, least: Array, most: Array, best: Array
    ) -> tuple[Array, Array]:
        """Also what each linear parameter's range costs it. It is concave in those, so corners suffice."""
        pulls = 2 * weight * multipliers
        sums = (forms[:, :-1, :-1] @ pulls[:, None, :, None])[..., 0]
        errors = (forms[:, :-1, -1] @ np.abs(pulls)[:, :, None])[..., 0]
        sums[:, -1] -= (forms[:, -1, :-1] @ (weight * multipliers**2)[:, :, None])[..., 0]
        # The forms' errors have room for all the rounding here.
        doubts = errors[:, :-1] + np.abs(sums[:, :-1, 1:]).sum(axis=2)
        rising, falling = sums[:, :-1, 0] - doubts, -sums[:, :-1, 0] - doubts
        is_endless = ((most == INF) & ~(rising >= 0)) | ((least == -INF) & ~(falling >= 0))
        near = np.clip(0.0, least, most)
        ends = [np.where(np.isinf(end), near, end)[:, None] for end in (least, most)]
        corners = np.where(self._corners, ends[1], ends[0])
        corners = np.append(corners, np.ones((*corners.shape[:2], 1)), axis=2)
        totals = corners @ sums
        values = (
            totals[..., 0]
            - np.abs(totals[..., 1:]).sum(axis=2)
            - (np.abs(corners) @ errors[..., None])[..., 0]
        )
        bounds = np.where(is_endless.any(axis=1), 0.0, np.fmax(values.min(axis=1), 0.0))
        shortfalls = np.fmin(most - best, 1e30) * np.maximum(-rising, 0.0) * (most > 0)
        shortfalls += np.fmin(best - least, 1e30) * np.maximum(-falling, 0.0) * (least < 0)
        primal = (weight * multipliers**2 * forms[:, -1, 0]).sum(axis=1)
        lost = np.maximum(primal - bounds, 0.0)[:, None]
        shortfalls = np.nan_to_num(lost * shortfalls / (shortfalls.sum(axis=1, keepdims=True) + TINY))
        return below(below(np.minimum(bounds, 1e300)) + self._offset) - TINY, shortfalls


def _hidden_by_groups(parts: list[Known], weight: Array, sizes: Array) -> Array:
    """About how much of the squares is the scatter within groups, which their means do not show."""
    scatter = sum(sizes[:, k, None] * (part.error - part.bias) for k, part in enumerate(parts[:-1]))
    return np.nan_to_num((weight * scatter**2 / parts[-1].upper).sum(axis=1) / 3, posinf=0.0)


def _without_common_factor(exponent: Known, ratio: tuple[Known, Known] | None) -> tuple[Known, Known]:
    """exp(u - s) and s, for an s that follows the row with the largest u.

    `ratio` has one row's u and each row's difference from it. That s is exact, and otherwise s is affine.
    """
    first = Known(0.0, 0.0)
    if ratio is not None:
        is_top = (ratio[1].upper.max(axis=1, keepdims=True) < 1) & (ratio[0].half > _WORTH_A_FACTOR)
        first = Known(np.where(is_top, ratio[0].lower, 0.0), np.where(is_top, ratio[0].upper, 0.0))
        exponent = exponent.where(is_top, ratio[1])
    shape = np.broadcast_shapes(np.shape(exponent.centre), np.shape(exponent.radius))
    row = np.nan_to_num(np.broadcast_to(exponent.centre, shape), nan=-INF).argmax(axis=1)[:, None]

    def at_row(values: Array) -> Array:
        return np.take_along_axis(np.broadcast_to(values, shape), row, axis=1)

    radius, centre = at_row(exponent.radius), at_row(exponent.centre)
    is_used = (radius > _WORTH_A_FACTOR) & (radius + np.abs(centre) < 1e100) & (at_row(exponent.error) < 0.5)
    common = Known(-INF, INF)
    gradient = {j: np.where(is_used, at_row(entry), 0.0) for j, entry in exponent.gradient.items()}
    common.set_form(np.where(is_used, centre, 0.0), gradient, 0.0)
    rest = Known(below(exponent.lower - common.upper), above(exponent.upper - common.lower))
    rest.take_form([(1.0, exponent), (-1.0, common)], 0.0, 0.0)
    fit = fit_of(EXP, rest.lower, rest.upper)
    known = Known(fit.lower, fit.upper)
    known.take_form([(fit.slope, rest)], fit.offset, fit.width)
    lower, upper = below(common.lower) + below(first.lower), above(common.upper) + above(first.upper)
    return known, Known(lower, upper, common.centre + first.middle)


def _rescaled(least: Array, most: Array, exponent: Known) -> tuple[Array, Array, Array]:
    """The range of c*exp(exponent), and the factor at the middle."""
    factors = (
        below(np.minimum(np.exp(exponent.lower[:, 0]), 1e300)),
        above(np.exp(exponent.upper[:, 0])) + TINY,
    )
    factors = np.where(factors[0] < 1e-290, 0.0, factors[0]), factors[1]
    corners = [np.where(end == 0, 0.0, end * factor) for end in (least, most) for factor in factors]
    lower, upper = functools.reduce(np.fmin, corners), functools.reduce(np.fmax, corners)
    lower, upper = below(np.minimum(lower, 1e50)), above(np.maximum(upper, -1e50))
    lower, upper = lower - TINY * (least < 0), upper + TINY * (most > 0)
    return (
        np.where(lower < -1e50, -INF, lower),
        np.where(upper > 1e50, INF, upper),
        np.exp(exponent.centre[:, 0]),
    )
