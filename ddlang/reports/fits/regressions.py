"""Sums of a loss of residuals: least squares, robust fits, and likelihoods of an error added to a curve."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from ddlang.model.graph import Expression, Graph, Operator, reachable
from ddlang.reports.fits.pictures import Curves, Regression
from ddlang.reports.fits.template import Array, Axis, Params, Template, as_function_of, values_at
from ddlang.reports.fits.terms import FEWEST_ROWS, Term, added, summands

_LOSSES = ("abs", "sqr", "normpdf", "cosh", "huber", "max")
_MOST_PICTURES, _MOST_NODES_ABOVE_A_RESIDUAL, _MOST_COLUMNS = 4, 100, 12
_CURVE_POINTS, _POINTS_BETWEEN_DATA = 400, 6


def _is_square(node: Expression) -> bool:
    return node.operator is Operator.POWER and node.operands[1].payload == 2 and node.operands[1].is_constant


def _unscaled(node: Expression) -> Expression:
    """Without its signs, weights and scales."""
    while node.operator in (Operator.NEGATE, Operator.PRODUCT, Operator.QUOTIENT):
        kept = [x for x in node.operands if not x.is_constant and x.operator is not Operator.VARIABLE]
        if node.operator is Operator.QUOTIENT:
            kept = [] if node.operands[0].is_constant else [node.operands[0]]
        if len(kept) != 1:
            break
        node = kept[0]
    return node


def _residual_in(term: Expression) -> Expression | None:
    """The one sum that is under all the term's outermost squares, or other losses."""
    pending, found = [term], set[Expression]()
    for node in pending:
        if len(pending) > _MOST_NODES_ABOVE_A_RESIDUAL:
            return None
        operands = [x for x in node.operands if not x.is_constant]
        if _is_square(node) or (node.operator is Operator.CALL and node.payload.name in _LOSSES):
            inner = [_unscaled(x) for x in operands]
            found.update(x for x in inner if x.operator is Operator.SUM)
            operands = [x for x in inner if x.operator is not Operator.SUM]
        pending += operands
    return found.pop() if len(found) == 1 else None


def _is_loss(terms: Sequence[Term], residuals: Sequence[Expression], point: Array) -> bool:
    """Whether the terms would be lower without their residuals."""
    template, sizes = Template([body for _, body in terms], residuals), np.abs(Template(residuals).at(point))
    size = max(float(np.median(sizes)), 1e-3)
    below, at_zero, above = (template.at(point, hole=np.float64(x)) for x in (-size, 0, size))
    return bool(np.mean(terms[0].sign * (below + above - 2 * at_zero) > 0) > 0.5) and bool(
        np.mean(terms[0].sign * (below + above - 2 * at_zero) < 0) < 0.1
    )


def _series(groups: Sequence[Sequence[Term]], point: Array) -> list[tuple[Expression, ...]]:
    """The residuals of each set of data. Those of a recurrence all differ in shape, and make one set."""
    found, loose = dict[tuple[Expression, ...], None](), list[Expression]()
    for group in groups:
        residuals = [x for _, body in group if (x := _residual_in(body)) is not None]
        if len(residuals) == len(group) and _is_loss(group, residuals, point):
            if len(group) < FEWEST_ROWS:
                loose += residuals
            else:
                found[tuple(residuals)] = None
    if len(found) > _MOST_PICTURES or len(loose) >= FEWEST_ROWS:
        # The order in which they were made is that of the data.
        return [tuple(sorted({*loose, *(x for one in found for x in one)}, key=lambda x: x.serial))]
    return list(found)


def regressions(
    graph: Graph, groups: Sequence[Sequence[Term]], points: Sequence[Array], params: Params, helpers: set[int]
) -> Iterator[Regression]:
    """The first of the points is the solution."""
    for residuals in _series(groups, points[0]):
        variables = {x.payload for x in reachable(residuals) if x.operator is Operator.VARIABLE} - helpers
        if len(variables) <= len(residuals) and (found := _regression(graph, residuals, points, params)):
            yield found


def _leading_sign(row: Sequence[Term]) -> int:
    return next(sign for sign, body in row if not body.is_constant)


def _place_of_data(rows: Sequence[Sequence[Term]]) -> int | None:
    """It is first in `y - f` and last in `f - y`. A number that all the rows share belongs to the curve."""
    ends = (0, -1) if _leading_sign(rows[-1]) < 0 else (-1, 0)
    for place in (*ends, *range(1, min(map(len, rows)))):
        if all(row[place].body.is_constant for row in rows) and len({row[place] for row in rows}) > 1:
            return place
    return None


def _regression(
    graph: Graph, residuals: Sequence[Expression], points: Sequence[Array], params: Params
) -> Regression | None:
    rows = [summands(residual) for residual in residuals]
    # Without a place for the data, as where a row with an observation of 0 omits it, any number counts.
    place, data, models = _place_of_data(rows), [], []
    for row in rows:
        is_data = [x.is_constant if place is None else k == place % len(row) for k, (_, x) in enumerate(row)]
        model = [term for term, flag in zip(row, is_data, strict=True) if not flag]
        turn = -1 if is_data[0] and _leading_sign(row) < 0 else 1
        models.append(added(graph, [Term(turn * sign, body) for sign, body in model]))
        data.append(added(graph, [Term(-turn * sign, body) for sign, body in compress(row, is_data)]))
    template, observed = Template(models), values_at(data, points[0])
    if len(set(models)) == 1 or (not template.columns and not any(x.operands for x in models)):
        return None
    fitted = template.at(points[0])
    if not np.ptp(observed):
        has_data = bool(template.columns) and template.is_uniform
        return Regression(None, None, fitted - observed, None) if has_data else None
    axis = params.axis(observed)
    # The signs may show that it was typed the other way round.
    turn = 1 if np.array_equal(axis.values, observed) else -1
    if (along := _along_one_column(template, points, params)) is None:
        return Regression(None, axis, turn * fitted, None)
    return Regression(along[0], axis, turn * fitted, Curves(along[1].x, turn * along[1].y))


def grid_over(x: Array) -> Array:
    """Even, and finer where the data are dense."""
    quantiles = np.quantile(x, np.linspace(0, 1, min(_CURVE_POINTS, _POINTS_BETWEEN_DATA * len(x))))
    return np.unique(np.concatenate([np.linspace(x.min(), x.max(), _CURVE_POINTS), quantiles]))


def _along_one_column(
    template: Template, points: Sequence[Array], params: Params
) -> tuple[Axis, Curves] | None:
    for axis in (
        template.axes(params) if template.is_uniform and len(template.columns) <= _MOST_COLUMNS else ()
    ):
        formulas = [as_function_of(axis.values, column) for column in template.columns]
        if all(formulas):
            grid = grid_over(axis.values)
            columns = [formula(grid) for formula in formulas if formula]
            return axis, Curves(grid, np.array([template.at(point, columns) for point in points]))
    return None
