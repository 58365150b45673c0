"""The one door to a term: its ranges, values, slopes, directions and linear bounds."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ddlang.compiler.ir.assembly import Assembly, Limits
from ddlang.compiler.ir.circuit import quadratic_factors
from ddlang.compiler.ir.nodes import Node, nodes_under
from ddlang.compiler.ir.scalars import sign_of
from ddlang.compiler.ir.tables import BoundCode, bend_on, direction_on
from ddlang.functions.ensembles import Ensemble, Leaves
from ddlang.limits.deadline import in_time
from ddlang.numerics.jit import Cube, Flags, Floats, Indices, Matrix
from ddlang.numerics.points import evaluate
from ddlang.numerics.slopes import enclose_slopes
from ddlang.numerics.sweeps import bound_cells, propagate
from ddlang.numerics.tape import (
    CALL,
    DEFINED,
    FIRST_SLOPE,
    LINEAR,
    LOWER,
    OFFSET_LOWER,
    OFFSET_UPPER,
    PRODUCT,
    QUOTIENT,
    SAME,
    UNARY,
    UPPER,
    VARIABLE,
    Tape,
    Workspace,
    make_workspace,
)
from ddlang.tuning import prices

#: A node has an up lock if raising it may break a row or worsen the objective. Only then can a relaxation
#: gain by too low a value. A down lock is the same for lowering it.
UP_LOCK, DOWN_LOCK = 1, 2
_BOTH_LOCKS = UP_LOCK | DOWN_LOCK
_NO_OUTPUTS, _NO_JACOBIAN = np.zeros(0, np.int32), np.zeros((0, 0))
# Slopes need every node's range on every cell, so a large batch goes in parts of this many numbers.
_MOST_NUMBERS_AT_ONCE = 1 << 20


class CellBounds(NamedTuple):
    """Indexed by cell and root. A cell with no point at which the roots are defined has lower > upper.

    At every other point x of a cell, root - slopes.x lies between the two offsets.
    """

    lower: Matrix
    upper: Matrix
    slopes: Cube
    offset_lower: Matrix
    offset_upper: Matrix
    #: Every node is defined all over the cell.
    defined: Flags


class Slopes(NamedTuple):
    """Indexed by cell, root and input: difference quotients between points where the roots are defined."""

    lower: Cube
    upper: Cube
    defined: Flags


class Boxes(NamedTuple):
    """Indexed by cell. On one that `is_empty` no point is defined, and the ranges mean nothing."""

    ranges: Cube
    is_empty: Flags
    #: Every node is defined all over the cell.
    is_defined: Flags


def boxes_over(tape: Tape, space: Workspace, cells: Cube) -> Boxes:
    """Every node's range on each cell, with no limits."""
    boxes = np.full((len(cells), len(tape.nodes), 2), math.inf)
    boxes[:, :, LOWER] = -math.inf
    boxes[:, : tape.variable_count] = cells
    is_empty, is_defined = [], []
    was_defined = space.ranges["defined"][tape.variable_count :]
    for box in boxes:
        is_empty.append(not propagate(tape, space, box, 0))
        is_defined.append(not is_empty[-1] and 0 not in was_defined.tobytes())
    return Boxes(boxes, np.array(is_empty, bool), np.array(is_defined, bool))


def locks_of(limits: Matrix) -> Indices:
    """A lower limit is a down lock, and an upper limit an up lock."""
    return np.isfinite(limits) @ np.array([DOWN_LOCK, UP_LOCK], np.int32)


class Bounder(Assembly):
    """Bounds some roots as functions of the inputs. Points that break one of the `limits` count as undefined.

    A box has a range for each node, and a cell one for each input. An engine's kernel may hold the `tape`.
    """

    def __init__(self, inputs: Sequence[Node], roots: Iterable[Node], limits: Limits | None = None) -> None:
        roots = list(roots)
        super().__init__(inputs, roots)
        self.count, self.limits = len(inputs), self.box(limits or {})
        self.integral: Flags = self.tape.nodes["integral"]
        operations = self.tape.nodes["operation"]
        #: What each node is. One that `has_forms` has, as its operands, several ways to compute it.
        self.is_sum: Flags = operations == LINEAR
        self.has_forms: Flags = operations == SAME
        self.is_univariate: Flags = operations == UNARY
        self.is_call: Flags = operations == CALL
        self.is_product: Flags = operations == PRODUCT
        self.is_quotient: Flags = operations == QUOTIENT
        self.roots = np.array([*map(self.index.__getitem__, roots)], np.int32)
        self.space = make_workspace(self.tape)

    @staticmethod
    def of(roots: Sequence[Node], limits: Limits | None = None) -> Bounder:
        """With the variables under the roots as its inputs."""
        return Bounder([node for node in nodes_under(roots) if node.operation == VARIABLE], roots, limits)

    @functools.cached_property
    def variable_numbers(self) -> Indices:
        """Each input's place among the problem's variables, if all are variables."""
        return np.array([node.payload for node in self.nodes[: self.count]], np.int32)

    def factors_of(self, index: int) -> list[int]:
        """The two factors of a product or a square. Other nodes have none."""
        return [self.index[factor] for factor in quadratic_factors(self.nodes[index])]

    @property
    def repeats_a_node(self) -> bool:
        """If not, intervals are exact."""
        return bool(np.bincount(self.tape.operands["node"]).max(initial=0) > 1)

    @functools.cached_property
    def space_with_forms(self) -> Workspace:
        return make_workspace(self.tape, with_forms=True)

    @functools.cached_property
    def sweep_work(self) -> float:
        """The price of one pass of intervals."""
        calls = [node.payload for node in self.nodes[self.count :] if node.operation in (UNARY, CALL)]
        calls = [call for call in calls if call != 2]
        own = sum(prices.FUNCTION if getattr(call, "built_in", True) else prices.BLACK_BOX for call in calls)
        # A Taylor plane takes one more value for each argument.
        planes = [call for call in calls if getattr(call, "has_hessian_bound", False) and not call.pieces]
        own += sum(3 * prices.FUNCTION * len(call.arguments) for call in planes)
        own += sum(prices.CALL + 0.1 * prices.NUMBER * one.firsts.size for one in self.ensembles.values())
        own += sum(prices.FUNCTION * call.cost for call in calls if isinstance(call, BoundCode))
        return own + prices.NODE * len(self.nodes) + prices.OPERAND * len(self.tape.operands)

    @property
    def was_defined(self) -> Flags:
        """For each node, whether its operation is defined all over the box that was last narrowed."""
        return self.space.ranges["defined"]

    def narrow(self, box: Matrix, rounds: int) -> bool:
        """Shrink a box in place, losing no point that keeps it. False: there is none.

        With no rounds, ranges are only passed forward.
        """
        return propagate(self.tape, self.space, box, rounds)

    def box_over(self, cell: Matrix) -> Matrix | None:
        """Every node's range on a cell, without the limits. None if no point of it is defined."""
        boxes = self.boxes_over(cell[None])
        return None if boxes.is_empty[0] else boxes.ranges[0]

    def boxes_over(self, cells: Cube) -> Boxes:
        return boxes_over(self.tape, self.space, cells)

    def values_at(self, x: Floats, only_if_defined: bool = False) -> Floats:
        """Every node's value in plain floats. An operand outside a domain is moved into it, or gives NaN."""
        values = np.empty(len(self.nodes))
        x = np.ascontiguousarray(x)
        if not evaluate(self.tape, self.space, x, values, _NO_OUTPUTS, _NO_JACOBIAN) and only_if_defined:
            values[:] = math.nan
        return values

    def gradients_at(self, x: Floats, outputs: Indices) -> Matrix:
        jacobian = np.empty((len(outputs), self.count))
        evaluate(self.tape, self.space, x, np.empty(len(self.nodes)), outputs, jacobian)
        return jacobian

    def cells(self, lows: Matrix, highs: Matrix, with_lines: bool = True) -> CellBounds:
        """A row of `lows` and `highs` is a cell. A smooth root's lines have an error of the second order."""
        table = self.table(lows, highs, with_lines)
        return CellBounds(
            table[:, :, LOWER], table[:, :, UPPER], table[:, :, FIRST_SLOPE:], table[:, :, OFFSET_LOWER],
            table[:, :, OFFSET_UPPER], table[:, 0, DEFINED] > 0,
        )  # fmt: skip

    def table(
        self,
        lows: Matrix,
        highs: Matrix,
        with_lines: bool = True,
        outputs: Indices | None = None,
    ) -> Cube:
        """What `cells` gives, as one array with the columns of `bound_cells`."""
        outputs = self.roots if outputs is None else outputs
        lows, highs = np.ascontiguousarray(lows, float), np.ascontiguousarray(highs, float)
        table = np.empty((len(lows), len(outputs), FIRST_SLOPE + self.count))
        bound_cells(self.tape, self.space_with_forms, self.limits, lows, highs, outputs, with_lines, table)
        return table

    def slopes(self, lows: Matrix, highs: Matrix) -> Slopes:
        """Only for a bounder without limits: these cut points out of a cell, and so its corners."""
        nodes, shape = np.arange(len(self.nodes), dtype=np.int32), (len(lows), len(self.roots), self.count)
        lower, upper, defined = np.empty(shape), np.empty(shape), np.empty(len(lows), bool)
        local, chained = np.empty((len(self.tape.operands), 2)), np.empty((len(nodes), 2))
        step = max(1, _MOST_NUMBERS_AT_ONCE // (len(nodes) * (FIRST_SLOPE + self.count)))
        for start in range(0, len(lows), step):
            part = slice(start, start + step)
            table = self.table(lows[part], highs[part], False, nodes)
            enclose_slopes(
                self.tape, self.space.ranges, table, self.roots, local, chained, lower[part], upper[part]
            )
            defined[part] = table[:, 0, DEFINED] > 0
        return Slopes(lower, upper, defined)

    def operands_of(self, index: int) -> list[int]:
        starts, stops, numbers = self._operand_lists
        return numbers[starts[index] : stops[index]]

    @functools.cached_property
    def _operand_lists(self) -> tuple[list[int], list[int], list[int]]:
        nodes = self.tape.nodes
        return nodes["first"].tolist(), nodes["last"].tolist(), self.tape.operands["node"].tolist()

    def directions(self, index: int, box: Matrix) -> list[int]:
        """For each operand of a node: 1 if the node rises with it on the box, -1 if it falls, and else 0."""
        node, operands = self.nodes[index], self.operands_of(index)
        if node.operation == LINEAR:
            return [sign_of(coefficient) for coefficient in node.payload[0]]
        if node.operation == PRODUCT:
            return [
                1 if box.item(k, LOWER) >= 0 else -1 if box.item(k, UPPER) <= 0 else 0 for k in operands[::-1]
            ]
        if node.operation == CALL:
            return [int(node.payload.argument(k).direction) for k in range(len(operands))]
        if node.operation != UNARY:
            return [1 if node.operation == SAME else 0] * len(operands)
        return [direction_on(node.payload, *box[operands[0]].tolist())]

    def lock_met_by_tangents(self, index: int, box: Matrix) -> int:
        """The lock on whose side tangents can follow a node without any split, or 0."""
        if self.nodes[index].operation != UNARY:
            return 0
        bend = bend_on(self.nodes[index].payload, *box[self.operands_of(index)[0]].tolist())
        return UP_LOCK if bend > 0 else DOWN_LOCK if bend < 0 else 0

    def locks(self, own: Indices, box: Matrix, *, in_every_form: bool = True) -> Indices:
        """For each node, its own locks and those that it inherits from the nodes above it.

        The true value of a call with known directions needs no look at its formula.
        """
        found: list[int] = own.tolist()
        for index in in_time(range(len(found) - 1, self.count - 1, -1)):
            if not (mine := found[index]):
                continue
            operands = self.operands_of(index)
            if not in_every_form and self.nodes[index].operation == SAME:
                calls = [k for k in operands if self.nodes[k].operation == CALL]
                if calls and all(self.directions(calls[0], box)):
                    found[calls[0]] |= mine
                    continue
            if mine == _BOTH_LOCKS:
                for operand in operands:
                    found[operand] = mine
            elif any(found[operand] != _BOTH_LOCKS for operand in operands):
                for operand, sign in zip(operands, self.directions(index, box), strict=True):
                    found[operand] |= mine if sign > 0 else _BOTH_LOCKS ^ mine if sign < 0 else _BOTH_LOCKS
        return np.array(found, np.int32)

    @functools.cached_property
    def ensembles(self) -> dict[int, Leaves]:
        """The calls of regression trees."""
        return {k: node.payload.leaves for k, node in enumerate(self.nodes) if type(node.payload) is Ensemble}

    @functools.cached_property
    def thresholds(self) -> dict[int, Floats]:
        """For each argument of regression trees, where they jump."""
        found: dict[int, Floats] = {}
        for call, leaves in self.ensembles.items():
            for operand, cuts in zip(self.operands_of(call), leaves.cuts, strict=True):
                found[operand] = np.union1d(found.get(operand, []), cuts)
        return found

    @functools.cached_property
    def steps(self) -> Indices:
        """The calls of functions with integer values, such as floor and sign."""
        is_step = [n.operation == UNARY and getattr(n.payload, "integer_valued", False) for n in self.nodes]
        return np.flatnonzero(is_step).astype(np.int32)
