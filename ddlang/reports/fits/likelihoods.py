"""Likelihoods. An objective is one if each row's term, as a function of one column, gives a distribution."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ddlang.model.graph import Graph
from ddlang.reports.fits.pictures import Curves, Distribution, Picture, Regression, Survival
from ddlang.reports.fits.regressions import grid_over
from ddlang.reports.fits.template import Array, Axis, Params, Template, as_function_of, values_at
from ddlang.reports.fits.terms import FEWEST_ROWS, Term, added

#: A total is steady if it moves by less than this, and by less than this share of what a wrong one does.
_TOLERANCE, _STEADY_SHARE = 1e-3, 0.02
_NODES, _MOST_COUNT, _MOST_COLUMNS, _MOST_SIZES = 3001, 1000, 40, 3
#: Rows on which a regression's chances are added up, and the most numbers in its table of chances.
_ROWS_TRIED, _MOST_CHANCES = 8, 4_000_000
_CURVE_POINTS = 400
#: What a likelihood often leaves out, as it has no parameter: nothing, 1/y or 1/y!. These are logarithms.
_LEFT_OUT: list[Callable[[Array], Any]] = [
    lambda y: 0.0,
    lambda y: -np.log(y),
    lambda y: -special.gammaln(y + 1),
]


class _Support(NamedTuple):
    """A rule for sums or integrals."""

    nodes: Array
    weights: Array
    is_discrete: bool


def _supports(y: Array) -> Iterator[_Support]:
    values = np.unique(y)
    if len(values) == 2:
        yield _Support(values, np.ones(2), True)
    if (y == np.rint(y)).all() and values[0] >= 0 and values[-1] <= _MOST_COUNT:
        counts = np.arange(4 * values[-1] + 50)
        yield _Support(counts, np.ones(len(counts)), True)
        yield _Support(counts[1:], np.ones(len(counts) - 1), True)
    lines: list[tuple[Array, Any]] = [
        (y, lambda u: u),
        (np.log(y[y != 0]), np.exp),
        (special.logit(y[y != 0]), special.expit),
    ]
    for u, back in lines if len(values) > 2 else ():
        if np.isfinite(u).all():
            centre, scale = np.median(u), np.subtract(*np.quantile(u, [0.9, 0.1])) or np.ptp(u)
            nodes = np.unique(back(centre + 0.3 * scale * np.sinh(np.linspace(-14, 14, _NODES))))
            nodes = nodes[(np.abs(nodes) < 1e100) & (np.abs(nodes) > 1e-100)]
            yield _Support(nodes, np.gradient(nodes), False)


class _Reading:
    """The rows' template as a function of one column y, and of the columns that are no function of y."""

    def __init__(self, template: Template, rest: Callable[[Array], float], y: Axis) -> None:
        self._template, self._rest, self.y = template, rest, y
        self._formulas = [as_function_of(y.values, column) for column in template.columns]
        self.others = [x for x, formula in zip(template.columns, self._formulas, strict=True) if not formula]
        self._factor, self._left_out = 1.0, _LEFT_OUT[0]

    def losses(self, point: Array, y: Array, others: Sequence[Any]) -> Array:
        given = iter(others)
        columns = [formula(y) if formula else next(given) for formula in self._formulas]
        return self._template.at(point, columns) + self._rest(point)

    def chances(self, point: Array, y: Array, others: Sequence[Any]) -> Array:
        return self._as_chances(self.losses(point, y, others), y)

    def _as_chances(self, losses: Array, y: Array) -> Array:
        chances: Array = np.exp(self._left_out(y) - self._factor * losses)
        return np.where(np.isnan(chances), 0.0, chances)

    def is_distribution(self, support: _Support, points: Sequence[Array], others: Sequence[Any]) -> bool:
        """Whether the chances add up to 1, or to the same at all points, for a usual multiple of the term.

        It keeps that multiple.
        """
        losses = [self.losses(point, support.nodes, others) for point in points]

        def totals() -> Array:
            parts = np.array([self._as_chances(one, support.nodes) * support.weights for one in losses])
            found: Array = parts.sum(axis=-1)
            has_tail = len(support.nodes) > 2 and (parts[..., -1] > _TOLERANCE * found).any()
            return found * np.nan if has_tail and (support.is_discrete or support.nodes[-1] > 1) else found

        def drift(factor: float) -> float:
            self._factor = factor
            found = totals()
            return float(np.abs(found / found[0] - 1).max())

        count = len(self.y.values)
        for self._left_out in _LEFT_OUT:
            for factor in (1.0, count, 0.5, count / 2, math.log(10), math.log(2)):
                # Any multiple of a plain loss such as (y - m)^2 is steady, and says nothing of the spread.
                other = np.fmax(drift(2 * factor), drift(factor / 2))
                if other > _TOLERANCE and drift(factor) < min(_TOLERANCE, _STEADY_SHARE * other):
                    return True
        # The nearby points may break a row that makes the weights of a mixture add up to 1.
        self._factor, self._left_out = 1.0, _LEFT_OUT[0]
        return bool((np.abs(totals()[0] - 1) < _TOLERANCE).all())


def likelihood(
    graph: Graph,
    groups: Sequence[Sequence[Term]],
    points: Sequence[Array],
    nearby: Sequence[Array],
    params: Params,
) -> Picture | None:
    """The first of the points is the solution. Those `nearby` differ from it in every continuous variable."""
    sizes = {len(group) for group in groups if len(group) >= FEWEST_ROWS}
    # One row may have two terms of one shape.
    sizes |= {size // 2 for size in sizes if size % 2 == 0 and size >= 2 * FEWEST_ROWS}
    for count in sorted(sizes, reverse=True)[:_MOST_SIZES]:
        parts = [group for group in groups if len(group) % count == 0]
        left = [group for group in groups if len(group) % count]
        if any(len(group) >= FEWEST_ROWS and Template([x for _, x in group]).columns for group in left):
            continue
        shares = [(part, len(part) // count) for part in parts]
        rows = [
            added(graph, [x for part, n in shares for x in part[k * n : k * n + n]]) for k in range(count)
        ]
        template, others = Template(rows), added(graph, [term for group in left for term in group])
        if not template.is_uniform or len(template.columns) > _MOST_COLUMNS:
            continue
        # The other terms may be the likelihood's own, such as n*log(s), or a penalty.
        for share in (1 / count, 0.0)[: 1 + bool(left)]:

            def rest(point: Array, share: float = share, others: Any = others) -> float:
                return share and share * float(values_at([others], point)[0])

            for y in template.axes(params):
                if found := _picture(_Reading(template, rest, y), points, [points[0], *nearby], params):
                    return found
    return None


def _picture(
    reading: _Reading, points: Sequence[Array], trials: Sequence[Array], params: Params
) -> Picture | None:
    others = reading.others
    flag = others[0] if others and len(np.unique(others[0])) == 2 else None
    is_flagged = flag is not None and all(as_function_of(flag, column) for column in others)
    for support in _supports(reading.y.values):
        if not others:
            if reading.is_distribution(support, trials, []):
                return _distribution(reading, support, points)
        elif support.is_discrete:
            if reading.is_distribution(support, trials, [x[:_ROWS_TRIED, None] for x in others]):
                return _regression(reading, support, points, params)
        elif is_flagged and (found := _survival(reading, support, points, trials)):
            return found
    return None


def _cumulative(chances: Array, support: _Support) -> Array:
    parts = chances * support.weights
    below = np.cumsum(parts) - (0.0 if support.is_discrete else 0.5 * parts)
    return np.asarray(below / parts.sum())


def _distribution(reading: _Reading, support: _Support, points: Sequence[Array]) -> Distribution:
    y, nodes = reading.y.values, support.nodes
    if support.is_discrete:
        grid = nodes[(nodes >= y.min() - 2) & (nodes <= y.max() + 2)]
    else:
        margin = 0.05 * np.ptp(y)
        ends = np.linspace(max(y.min() - margin, nodes[0]), min(y.max() + margin, nodes[-1]), _CURVE_POINTS)
        grid = np.union1d(grid_over(y), ends[1:-1])
    chances = [reading.chances(point, nodes, []) for point in points]
    curves = [
        reading.chances(x, grid, []) / (one @ support.weights) for x, one in zip(points, chances, strict=True)
    ]
    cumulative = Curves(nodes, _cumulative(chances[0], support))
    return Distribution(reading.y, Curves(grid, np.array(curves)), support.is_discrete, cumulative)


def _survival(
    reading: _Reading, support: _Support, points: Sequence[Array], trials: Sequence[Array]
) -> Survival | None:
    """With one value of the flag a row is a density, and with the other it is the chance to last."""
    flag, y = reading.others[0], reading.y.values
    kinds = [[column[k] for column in reading.others] for k in (flag.argmin(), flag.argmax())]
    for ended, cut in (kinds, kinds[::-1]):
        if reading.is_distribution(support, trials, ended):
            lasting = 1 - _cumulative(reading.chances(points[0], support.nodes, ended), support)
            grid = grid_over(y)
            curves = np.array([reading.chances(point, grid, cut) for point in points])
            if np.abs(curves[0] - np.interp(grid, support.nodes, lasting)).max() < 0.01:
                return Survival(reading.y, 1.0 * (flag == ended[0]), Curves(grid, curves))
    return None


def _regression(reading: _Reading, support: _Support, points: Sequence[Array], params: Params) -> Regression:
    """The fitted value is the mean of a row's distribution."""

    def means(point: Array, others: Sequence[Array]) -> Array:
        chances = reading.chances(point, support.nodes, [column[:, None] for column in others])
        return np.asarray(chances @ support.nodes / chances.sum(axis=-1))

    others, step = reading.others, _MOST_CHANCES // len(support.nodes)
    starts = range(0, len(others[0]), step)
    fitted = np.concatenate([means(points[0], [column[k : k + step] for column in others]) for k in starts])
    for x in sorted(map(params.axis, others), key=lambda axis: not axis.name):
        formulas = [as_function_of(x.values, column) for column in others]
        if all(formulas):
            grid = grid_over(x.values)
            columns = [formula(grid) for formula in formulas if formula]
            return Regression(
                x, reading.y, fitted, Curves(grid, np.array([means(one, columns) for one in points]))
            )
    return Regression(None, reading.y, fitted, None)
