"""The rules of inference. A box holds every feasible point of the present branch within the cutoff."""

from __future__ import annotations

from collections.abc import Sequence

from ddlang.checker import curves, ranges
from ddlang.checker.limits import Meter
from ddlang.checker.operations import Operation
from ddlang.checker.ranges import INF, MINUS_INF, ONE, Number, Range, is_empty, meet
from ddlang.checker.rows import UNIT, Form, Row, single, weighted_sum

LOWER, UPPER = 0, 1
_INVERSE = curves.power((-ONE, -ONE))


class Invalid(Exception):
    """Why a certificate proves nothing."""


def limited(side: int, value: Number, is_integer: bool) -> Range:
    """What a claim leaves of a column."""
    limits = (value, INF) if side == LOWER else (MINUS_INF, value)
    return ranges.whole(limits) if is_integer else limits


def halves(value: Number, is_integer: bool) -> tuple[Number, Number]:
    """The upper end of a split's first branch, and the lower end of its second."""
    return (ranges.floor(value), ranges.floor(value) + 1) if is_integer else (value, value)


def enclosure(operation: Operation, box: Sequence[Range]) -> Range:
    return operation.enclose([box[x] for x in operation.operands])


def factor(product: Operation, box: Sequence[Range], column: int) -> Range:
    """What a product leaves of one operand. The other is not 0 if its range or the result's says so."""
    first, second = product.operands
    other, result = box[second if column == first else first], box[product.result]
    if column not in product.operands or (other[0] <= 0 <= other[1] and result[0] <= 0 <= result[1]):
        return ranges.REALS
    inverse = _INVERSE.enclose(other)
    return inverse if is_empty(inverse) else ranges.times(result, inverse)


def is_excluded(operation: Operation, box: Sequence[Range], column: int, side: int, value: Number) -> bool:
    """Whether the operation cannot hold where the column is at this value or beyond it."""
    beyond = meet(box[column], (MINUS_INF, value) if side == LOWER else (value, INF))
    operands = [beyond if x == column else box[x] for x in operation.operands]
    return is_empty(beyond) or is_empty(meet(operation.enclose(operands), box[operation.result]))


def implied(form: Form, box: Sequence[Range], column: int, meter: Meter | None = None) -> Range:
    """What form >= 0 leaves of a column, by the ranges of the others."""
    low, high = form.coefficient(column)
    rest = form.most(box, column, meter)
    if column == UNIT:
        return ranges.EMPTY if rest + high < 0 else ranges.REALS
    if rest is INF or low <= 0 <= high:
        return ranges.REALS
    ends = -rest / low, -rest / high
    return (min(ends), INF) if low > 0 else (MINUS_INF, max(ends))


def line(operation: Operation, sign: int, weights: Sequence[Number], offset: Number) -> Row:
    """sign*result + weights.operands + offset >= 0"""
    terms = [(sign * ONE, operation.result), *zip(weights, operation.operands, strict=True), (offset, UNIT)]
    return Row(weighted_sum((weight, single(column)) for weight, column in terms))


def combination(terms: Sequence[tuple[Number, Row]], box: Sequence[Range], meter: Meter | None = None) -> Row:
    """The weighted sum of rows, which is an equation if they all are."""
    for weight, row in terms:
        if weight < 0 and not row.is_equation:
            raise Invalid("an inequality has a negative weight")
        if meter:
            meter.spend(len(row.conditions))
        if not row.is_on(box):
            raise Invalid("a row is used where its condition may not hold")
    form = weighted_sum(((weight, row.form) for weight, row in terms), meter)
    return Row(form, all(row.is_equation for _, row in terms))
