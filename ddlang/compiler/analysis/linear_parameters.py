"""Finite ranges for free variables that enter linearly, such as the amplitudes or first states of a fit.

A cutoff bounds each residual, and so each of the rows A(x)*c + b(x), in which c are the linear parameters.
Propagation cannot solve those for c while an entry of A may be 0. Here the ranges of x are cut into cells,
and on each the interval system is solved with a pseudo-inverse as its preconditioner, after Rump.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.nodes import Node, nodes_under
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Cube, Flags, Matrix
from ddlang.numerics.tape import LINEAR, PRODUCT, QUOTIENT, SAME
from ddlang.tuning import prices
from ddlang.tuning.techniques import Technique

#: A range this wide is as good as none.
_WIDE = 1e4
#: Relative to the sizes of their terms, it covers the rounding of sums of up to a million products.
_ROUNDING = 1e-9
_TINY, _HUGE = 1e-280, 1e100
#: A cell is split until A's widths add no more than this factor to the parameters' sizes.
_MOST_GROWTH = 4.0
#: Cells this narrow surround a point where A loses rank, and the parameters may truly be unbounded.
_NARROWEST = 1e-7
_MOST_NUMBERS = 4_000_000
_CURVED = 2


def _degrees(bounder: Bounder, parameters: Collection[Node]) -> dict[Node, int]:
    """0 for a node without the parameters, 1 for one that is affine in them, and more for any other."""
    degrees: dict[Node, int] = {}
    for node in bounder.nodes:
        below = [degrees[operand] for operand in node.operands]
        if node.operation in (LINEAR, SAME):
            degrees[node] = max(below)
        elif node.operation == PRODUCT or (node.operation == QUOTIENT and not below[1]):
            degrees[node] = min(sum(below), _CURVED)
        else:
            degrees[node] = _CURVED if any(below) else int(node in parameters)
    return degrees


def _rows(bounder: Bounder, degrees: dict[Node, int], is_bounded: Flags) -> list[Node]:
    """The bounded affine nodes, less those that are only a term of another."""
    found = [
        node for node, flag in zip(bounder.nodes, is_bounded, strict=True) if flag and degrees[node] == 1
    ]
    inner = {
        operands[0] for node in found if len(operands := [one for one in node.operands if degrees[one]]) == 1
    }
    return [node for node in found if node not in inner]


def _centre_and_radius(lower: Cube | Matrix, upper: Cube | Matrix) -> tuple[Cube, Cube]:
    """The radius is at least the rounding error of a product with the centre."""
    centre = 0.5 * lower + 0.5 * upper
    return centre, (0.5 * upper - 0.5 * lower) * (1 + _ROUNDING) + _ROUNDING * np.abs(centre) + _TINY


def enclose_solutions(matrix: tuple[Cube, Cube], sides: tuple[Matrix, Matrix]) -> tuple[Cube, Flags]:
    """Ranges for all c with A*c = g, for some A and g between their ends, and where those are proven."""
    (a, a_radius), (g, g_radius) = _centre_and_radius(*matrix), _centre_and_radius(*sides)
    is_used = ((np.abs(a) + a_radius < _HUGE).all(axis=2) & (np.abs(g) + g_radius < _HUGE))[..., None]
    a, a_radius, g, g_radius = (
        np.where(is_used, part, 0.0) for part in (a, a_radius, g[..., None], g_radius[..., None])
    )
    # The rows that are best known count most.
    scales = np.abs(a).max(axis=1, keepdims=True) + 1 / _HUGE
    doubts = (a_radius / scales).sum(axis=2, keepdims=True)
    weights = 1 / (doubts + 0.1 * np.median(doubts, axis=1, keepdims=True) + 1e-3)
    inverse = np.linalg.pinv(weights * a / scales) * (weights / scales).transpose(0, 2, 1)
    # Whatever the inverse Y is, c = Y*g + (I - Y*A)*c.
    identity = np.eye(a.shape[2])
    excess = (np.abs(identity - inverse @ a) + np.abs(inverse) @ a_radius) * (1 + _ROUNDING) + _TINY
    centre, radius = inverse @ g, np.abs(inverse) @ g_radius * (1 + _ROUNDING) + _TINY
    first = (np.abs(centre) + radius) * (1 + _ROUNDING)
    size = first
    for _ in range(12):
        size = 1.1 * (first + excess @ size)
    # A positive vector that this map shrinks proves that it contracts, and bounds its fixed points.
    spread = excess @ size * (1 + _ROUNDING) + _TINY
    is_proven = ((first + spread) * (1 + _ROUNDING) < size) & (size <= _MOST_GROWTH * first)
    radius = (radius + spread) * (1 + _ROUNDING) + _ROUNDING * np.abs(centre)
    return np.concatenate([centre - radius, centre + radius], axis=2), is_proven.all(axis=(1, 2))


class LinearParameters(Technique):
    name = "linear parameters"

    @staticmethod
    def applies(ranges: Matrix) -> bool:
        """It gets the variables' ranges."""
        return not (ranges[:, 1] < ranges[:, 0] + _WIDE).all()

    def __init__(self, bounder: Bounder, box: Matrix, clock: Clock) -> None:
        """`box` has a range for each node, which holds at all the points that are sought."""
        self._clock, count = clock, bounder.count
        inputs, is_bounded = bounder.nodes[:count], np.isfinite(box[:, 0]) & np.isfinite(box[:, 1])
        is_wide = ~(box[:count, 1] < box[:count, 0] + _WIDE)
        is_bounded[:count] = False
        parameters: list[Node] = []
        rows: list[Node] = []
        degrees: dict[Node, int] = {}
        for node in (inputs[j] for j in np.flatnonzero(is_wide & ~bounder.integral[:count])):
            clock.charge(prices.FRACTION * len(box))
            trial = _degrees(bounder, [*parameters, node])
            found = _rows(bounder, trial, is_bounded)
            if len(found) > len(parameters) and {*parameters, node} <= set(nodes_under(found)):
                parameters, rows, degrees = [*parameters, node], found, trial
        #: Their places among the variables.
        self.places = np.array([bounder.index[node] for node in parameters], int)
        if not parameters:
            return
        clock.charge(prices.COMPILED_NODE * len(box))
        self._bounder, self._ranges = Bounder(inputs, rows), box[[bounder.index[node] for node in rows]]
        self._root = box[:count].copy()
        products = [n for n in nodes_under(rows) if n.operation in (PRODUCT, QUOTIENT) and degrees[n]]
        factors = nodes_under(one for node in products for one in node.operands if not degrees[one])
        self._split = np.array([bounder.index[node] for node in factors if node in inputs], int)

    @np.errstate(all="ignore")
    def ranges(self, budget: float) -> Matrix | None:
        """For the parameters, or None if that much work does not prove any."""
        if not len(self.places) or not np.isfinite(self._root[self._split]).all():
            return None
        clock, bounder, split = self._clock, self._bounder, self._split
        entries = len(self._ranges) * len(self.places)
        price = (3 + bounder.count) * bounder.sweep_work + 30 * prices.NUMBER * (entries + 30)
        cells, hull = self._root[None].copy(), np.tile([math.inf, -math.inf], (len(self.places), 1))
        widths = np.ptp(self._root[split], axis=1) + _TINY
        while True:
            budget -= (work := 8 * prices.CALL + price * len(cells))
            if budget < 0 or len(cells) * len(self._ranges) * bounder.count > _MOST_NUMBERS:
                return None
            clock.charge(work)
            clock.count("cells", len(cells))
            ranges, is_proven = self._solved(cells)
            hull[:, 0] = np.minimum(hull[:, 0], ranges[is_proven, :, 0].min(axis=0, initial=math.inf))
            hull[:, 1] = np.maximum(hull[:, 1], ranges[is_proven, :, 1].max(axis=0, initial=-math.inf))
            if not len(cells := cells[~is_proven]):
                return hull
            shares = np.ptp(cells[0, split], axis=1) / widths
            if shares.max(initial=0.0) < _NARROWEST:
                return None
            j, right = split[shares.argmax()], cells.copy()
            cells[:, j, 1] = right[:, j, 0] = (0.5 * cells[:, j]).sum(axis=1).clip(*cells[:, j].T)
            cells = np.concatenate([cells, right])

    def _solved(self, cells: Cube) -> tuple[Cube, Flags]:
        """An affine row's slopes in the parameters are A, and its value at 0 is b."""
        cells = cells.copy()
        cells[:, self.places] = 0.0
        values = self._bounder.cells(cells[..., 0], cells[..., 1], with_lines=False)
        cells[:, self.places] = -1.0, 1.0
        slopes = self._bounder.slopes(cells[..., 0], cells[..., 1])
        ranges, is_proven = enclose_solutions(
            (slopes.lower[..., self.places], slopes.upper[..., self.places]),
            (
                np.nextafter(self._ranges[:, 0] - values.upper, -math.inf),
                np.nextafter(self._ranges[:, 1] - values.lower, math.inf),
            ),
        )
        is_empty = (values.lower > values.upper).any(axis=1)
        ranges[is_empty] = math.inf, -math.inf
        return ranges, is_proven | is_empty
