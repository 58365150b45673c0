"""`interp`: straight lines through the points of a table, and bilinear patches over a grid."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any, NamedTuple

from ddlang.errors import ModelError, Position
from ddlang.language.semantics.arrays import Array
from ddlang.language.semantics.comparisons import difference
from ddlang.language.semantics.piecewise import built_in, mark_threshold
from ddlang.language.syntax import tree as s
from ddlang.language.values import Key, Value, entry_name, show
from ddlang.model import digits
from ddlang.model.graph import Alias, Expression
from ddlang.model.problem import Problem

if TYPE_CHECKING:
    from ddlang.language.semantics.evaluator import Evaluator, Scope


class _Axis(NamedTuple):
    """In rising order. `marks` has each point as a number that can be compared."""

    name: str
    keys: list[Key]
    points: list[Value]
    marks: list[Any]


class _Curve(NamedTuple):
    """The value at each point of an axis, and the slope after it."""

    heights: Sequence[Value]
    slopes: Sequence[Value]


class _Place(NamedTuple):
    """An argument's value, and for a constant, the piece of its axis that it lies in."""

    value: Value
    piece: int | None


class _Table(NamedTuple):
    axes: list[_Axis]
    #: Along the last axis. A grid has one for each point of its first.
    curves: list[_Curve]


class Interpolation:
    def __init__(self, evaluator: Evaluator, problem: Problem) -> None:
        self._evaluator, self._arithmetic, self._problem = evaluator, evaluator.arithmetic, problem
        self._tables: dict[tuple[Array, ...], _Table] = {}

    def value(self, call: s.Call, scope: Scope) -> Value:
        evaluator, position, count = self._evaluator, call.position, len(call.arguments) // 2
        arrays = tuple(evaluator.arrays.named(node, scope) for node in call.arguments[count:])
        if (table := self._tables.get(arrays)) is None:
            pairs = zip(arrays, call.arguments[count:], strict=True)
            entries = [evaluator.arrays.entries(array, node.position, scope) for array, node in pairs]
            table = self._tables[arrays] = self._table(arrays, entries, position)
        places = [
            self._place(axis, node, scope, position)
            for axis, node in zip(table.axes, call.arguments, strict=False)
        ]
        if count == 1:
            value = self._along(table.axes[0], table.curves[0], places[0], position)
        else:
            evaluator.spend(len(table.curves) * len(table.axes[1].keys), position)
            value = self._over_grid(table, places, position)
        if isinstance(value, Expression) and not value.is_constant:
            heights = (height for curve in table.curves for height in curve.heights)
            self._problem.hulls[value] = tuple(self._arithmetic.expression(y, position) for y in heights)
        return value

    def _place(self, axis: _Axis, argument: s.Node, scope: Scope, position: Position) -> _Place:
        """Unless it is a constant within the table, the argument is guarded."""
        arithmetic, x = self._arithmetic, self._evaluator.value(argument, scope)
        node = arithmetic.expression(x, argument.position)
        first, last = (show(digits.to_float(mark)) for mark in (axis.marks[0], axis.marks[-1]))
        alias = Alias("interp", f"the table {axis.name}, which runs from {first} to {last}")
        if node.is_constant:
            mark = self._evaluator.constant(x, argument.position, "interp")
            if difference(mark, axis.marks[0]) >= 0 >= difference(mark, axis.marks[-1]):
                after = bisect_left(axis.marks, 0, 1, len(axis.marks) - 1, key=lambda m: difference(m, mark))
                return _Place(x, after - 1)
            if not arithmetic.gate:
                message = f"{show(digits.to_float(mark))} is outside {alias.domain}"
                raise ModelError(message, argument.position, "Extend the table.")
        for low, high in ((axis.points[0], x), (x, axis.points[-1])):
            guard = arithmetic.call(built_in("sqrt"), [arithmetic.subtract(high, low, position)], position)
            guard.alias = alias
            self._evaluator.set_aside.append(guard)
        for end in (axis.points[0], axis.points[-1]):
            mark_threshold(self._problem, node, end)
        return _Place(x, None)

    def _along(self, axis: _Axis, curve: _Curve, place: _Place, position: Position) -> Value:
        """One line, and a change of slope at each point. A convex table gives a convex sum."""
        return self._sum_of_kinks(axis, self._weights(curve, place, position), place, position)

    def _over_grid(self, table: _Table, places: Sequence[_Place], position: Position) -> Value:
        """The same along the first axis, where each weight is itself a curve along the second."""
        (across, up), (x, y) = table.axes, places
        columns = zip(*(curve.heights for curve in table.curves), strict=True)
        by_column = [self._weights(self._curve(across, column, position), x, position) for column in columns]
        weights = [
            self._along(up, self._curve(up, row, position), y, position)
            for row in zip(*by_column, strict=True)
        ]
        return self._sum_of_kinks(across, weights, x, position)

    def _weights(self, curve: _Curve, place: _Place, position: Position) -> list[Value]:
        """A height and a slope, and unless the piece is known, each change of slope."""
        if place.piece is not None:
            return [curve.heights[place.piece], curve.slopes[place.piece]]
        changes = [
            self._arithmetic.subtract(after, before, position) for before, after in pairwise(curve.slopes)
        ]
        return [curve.heights[0], curve.slopes[0], *changes]

    def _sum_of_kinks(
        self, axis: _Axis, weights: Sequence[Value], place: _Place, position: Position
    ) -> Value:
        arithmetic, (height, slope, *changes) = self._arithmetic, weights
        run = arithmetic.subtract(place.value, axis.points[place.piece or 0], position)
        terms = [height, arithmetic.multiply(slope, run, position)]
        for corner, change in zip(axis.points[1:], changes, strict=False):
            if change != 0:
                run = arithmetic.subtract(place.value, corner, position)
                terms.append(
                    arithmetic.multiply(change, arithmetic.call(built_in("relu"), [run], position), position)
                )
        return arithmetic.add(terms, position)

    def _curve(self, axis: _Axis, heights: Sequence[Value], position: Position) -> _Curve:
        minus = self._arithmetic.subtract
        slopes: list[Value] = []
        for (x0, x1), (y0, y1) in zip(pairwise(axis.points), pairwise(heights), strict=True):
            rise, run = minus(y1, y0, position), minus(x1, x0, position)
            slopes.append(self._arithmetic.divide(rise, run, position))
        return _Curve(heights, slopes)

    def _table(
        self, arrays: Sequence[Array], entries: Sequence[Mapping[Key, Value]], position: Position
    ) -> _Table:
        *sides, heights = entries
        *names, name = (array.name for array in arrays)
        if heights.keys() != {sum(keys, ()) for keys in product(*sides)}:
            if len(sides) == 1:
                hint = "Declare both over the same set."
                raise ModelError(f"{names[0]} and {name} have different indices", position, hint)
            hint = f"Declare {name} over the set of {names[0]}, and then that of {names[1]}."
            raise ModelError(f"{name} does not fit the grid of {names[0]} and {names[1]}", position, hint)
        for array, values in zip(arrays, entries, strict=True):
            if len(values) < 2:
                raise ModelError(f"interp needs two points, but {array.name} has {len(values)}", position)
            for key, entry in values.items():
                self._evaluator.constant(entry, position, "the table of interp")
                if isinstance(entry, str | float):
                    message = f"interp needs finite numbers, but {_entry_name(array, key)} is {show(entry)}"
                    raise ModelError(message, position)
        axes = [self._axis(array, side, position) for array, side in zip(arrays, sides, strict=False)]
        rows = [
            [heights[start + key] for key in axes[-1].keys] for start in (axes[0].keys if axes[1:] else [()])
        ]
        return _Table(axes, [self._curve(axes[-1], row, position) for row in rows])

    def _axis(self, array: Array, points: Mapping[Key, Value], position: Position) -> _Axis:
        keys = list(points)
        marks = {key: self._evaluator.constant(points[key], position, "interp") for key in keys}
        is_rising = difference(marks[keys[-1]], marks[keys[0]]) > 0
        for before, after in pairwise(keys):
            if difference(marks[after], marks[before]) * (1 if is_rising else -1) <= 0:
                shown = [
                    f"{_entry_name(array, k)} is {show(digits.to_float(marks[k]))}" for k in (before, after)
                ]
                message = f"{array.name} must rise or fall throughout, but {shown[0]} and {shown[1]}"
                raise ModelError(
                    message, position, "Sort the table. For a jump, write `a if condition else b`."
                )
        keys = keys if is_rising else keys[::-1]
        return _Axis(array.name, keys, [points[key] for key in keys], [marks[key] for key in keys])


def _entry_name(array: Array, key: Key) -> str:
    return entry_name(array.symbol.name, array.prefix + key)
