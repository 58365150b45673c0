"""A problem whose objective sums over data, in the coordinates that its boxes are split in."""

from __future__ import annotations

import functools
import math
from fractions import Fraction

import numpy as np

from ddlang.compiler.sums.nodes import ONE, Affine, constant, minus, scaled
from ddlang.compiler.sums.translation import Tables, Translation
from ddlang.model.graph import Expression, Operator
from ddlang.model.problem import Problem
from ddlang.model.tables import Irregular
from ddlang.numerics.sums import curves
from ddlang.numerics.sums.curves import INF, ROUNDING, Array
from ddlang.numerics.sums.tape import Node, Op, nodes_under

#: Past this many operations, numpy's overhead outweighs what the table saves.
_MOST_NODES = 400


def _bends(node: Node, operands: list[set[int]]) -> set[int]:
    """The signs that its curvature may have: none for an affine node."""
    either = {-1, 1}
    match node.op:
        case Op.LINEAR:
            pairs = zip(node.payload[0], operands, strict=True)
            return {bend if coefficient > 0 else -bend for coefficient, bends in pairs for bend in bends}
        case Op.PRODUCT if node.operands[0].op is Op.DATA:
            signs = [1] * (node.operands[0].most > 0) + [-1] * (node.operands[0].least < 0)
            return {sign * bend for sign in signs for bend in operands[1]}
        case Op.PRODUCT:
            return either
        case Op.CURVE:
            curve, (x,) = node.payload, node.operands
            ends = np.array(max(x.least, 0.0) if curve.is_one_sided else x.least), np.array(x.most)
            bend = int(curve.bend(*ends))
            is_rising = curve in (curves.EXP, curves.SOFTPLUS, curves.LOG, curves.LOGCDF)
            return {bend} if bend and operands[0] <= ({bend} if is_rising else set()) else either
        case Op.SOFT_MAXIMUM:
            return {1} | operands[0] | operands[1]
    return operands[0] if operands else set()


class SumModel:
    """Minimize `objective` over the box from `lower` to `upper`, with each of `limits` at most 0.

    It is a relaxation of the problem. Coordinate j is the variable `free[j]`, or its logarithm if that is a
    scale. It raises Irregular for a problem that it cannot state.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._tables = problem, Tables(2 * len(problem.graph) + 1000)
        try:
            self._translate()
        except (OverflowError, ZeroDivisionError):
            raise Irregular from None
        self.root = self.algebra.node_of(self.objective)
        self.nodes = nodes_under([self.root])
        self.sizes = {node.operands[0].table: node.payload for node in self.nodes if node.op is Op.TOTAL}
        if (
            not (self._tables.parts and len(self.free))
            or len(nodes_under([self.root, *self.limits])) > _MOST_NODES
        ):
            raise Irregular

    def _translate(self) -> None:
        variables = self._problem.variables
        self._translation = Translation(self._tables)
        self.ranges = np.array([(self._end(one.lower, -1), self._end(one.upper, 1)) for one in variables])
        self.free = np.flatnonzero(self.ranges[:, 0] < self.ranges[:, 1])
        lower, upper = self.ranges[self.free].T
        self.is_scale = np.zeros(len(self.free), bool)
        self._restate(lower, upper)
        # A share, as of a mixture, is under a logarithm too, but so is what it leaves.
        self.is_scale[list(self.algebra.logged)] = True
        self.is_scale &= upper > 1
        self.is_scale[list(self.algebra.divisors)] = True
        self.is_scale[list(self.algebra.removable)] = False
        self.is_scale &= lower >= 0
        if self.is_scale.any():
            low, high = np.log(lower), np.log(upper)
            low, high = low - ROUNDING * np.abs(low), high + ROUNDING * np.abs(high)
            self._restate(np.where(self.is_scale, low, lower), np.where(self.is_scale, high, upper))
        rows = [row for row in self._problem.rows if row.indicator is None]
        self.limits: list[Node] = []
        for row in rows:
            body = minus(*(self._translation.of(side, self._variables) for side in (row.left, row.right)))
            signs = {"<=": [1], ">=": [-1], "==": [1, -1]}[row.relation]
            self.limits += [self.algebra.node_of(scaled(body, sign)) for sign in signs]
        if any(node.op is Op.TOTAL for node in nodes_under(self.limits)):
            raise Irregular

    def _end(self, bound: Expression | None, side: int) -> float:
        if bound is None:
            return side * INF
        if bound.operator is Operator.NUMBER and not bound.doubt:
            end = float(bound.payload)
            return end if side * (Fraction(end) - bound.payload) >= 0 else math.nextafter(end, side * INF)
        node = self._translation.algebra.node_of(self._translation.of(bound, ()))
        return node.most if side > 0 else node.least

    def _restate(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper, self._translation = lower, upper, Translation(self._tables)
        self.algebra = self._translation.algebra
        self._variables = [constant(Fraction(end)) if math.isfinite(end) else {} for end in self.ranges[:, 0]]
        for j, number in enumerate(self.free):
            coordinate = {self.algebra.coordinate(j, float(lower[j]), float(upper[j])): ONE}
            self._variables[number] = self.algebra.exp(coordinate) if self.is_scale[j] else coordinate
        self.objective = self._objective_at(self._variables)

    def _objective_at(self, variables: list[Affine]) -> Affine:
        assert self._problem.objective is not None
        value = self._translation.of(self._problem.objective, variables)
        return scaled(value, -1) if self._problem.maximize else value

    def is_unchanged(self, images: list[int], reflected: int | None) -> bool:
        """Whether the objective stays as it is with coordinate images[j] for each j, and 1 - x for one x."""
        variables = list(self._variables)
        for j, image in enumerate(images):
            value = self._variables[self.free[image]]
            variables[self.free[j]] = minus(constant(1), value) if j == reflected else value
        try:
            return self._objective_at(variables) == self.objective
        except Irregular:
            return False

    @property
    def rows(self) -> int:
        return sum(table.size for table in self._tables.parts)

    @property
    def is_smooth(self) -> bool:
        return not any(node.payload is curves.ABS for node in self.nodes)

    @functools.cached_property
    def is_convex(self) -> bool:
        """By the rules of composition, on the whole box."""
        bends: dict[Node, set[int]] = {}
        for node in self.nodes:
            bends[node] = _bends(node, [bends[operand] for operand in node.operands])
        return bends[self.root] <= {1}

    def is_share(self, j: int) -> bool:
        """Whether 1 - x has the same typed range as x."""
        variable = self._problem.variables[self.free[j]]
        ends = [end for end in (variable.lower, variable.upper) if end and end.operator is Operator.NUMBER]
        is_exact = len(ends) == 2 and not (self.is_scale[j] or ends[0].doubt or ends[1].doubt)
        return is_exact and ends[0].payload + ends[1].payload == 1

    def point_at(self, coordinates: Array) -> Array:
        """Of all the problem's variables."""
        point = self.ranges[:, 0].copy()
        point[self.free] = np.where(self.is_scale, np.exp(coordinates), coordinates)
        return np.clip(point, *self.ranges.T)

    def coordinates_of(self, point: Array) -> Array:
        x = point[self.free]
        return np.clip(np.where(self.is_scale, np.log(np.maximum(x, 1e-300)), x), self.lower, self.upper)
