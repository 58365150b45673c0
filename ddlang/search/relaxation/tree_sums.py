"""One side of a node that is a sum of regression trees and other terms, bounded on the LP tree's boxes.

Terms that are linear in the trees' arguments become costs of cells. So do linear rows, at a price each.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ddlang.compiler.bounders.bounder import DOWN_LOCK, UP_LOCK
from ddlang.compiler.ir.scalars import float_above, float_below
from ddlang.compiler.ir.sums import opened
from ddlang.diagrams.forests import Grid, Member
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.rounding import EPSILON, INF
from ddlang.search.core.engine import Context
from ddlang.tuning import prices

if TYPE_CHECKING:
    from ddlang.search.relaxation.linear import WarmStart

_MOST_PRICED_ROWS = 8
#: A price moves by one of these shares of its scale.
_PRICE_STEPS = np.array([0.0, *(way * 0.5**k for k in range(9) for way in (1, -1))])
#: Each axis's regrets count what the trees could save only once, so they overstate the cost of a move.
_SHARE_OF_REGRET = 0.5


class Passed(NamedTuple):
    """What a subproblem inherits. Any messages and any prices that are not negative give a valid bound."""

    messages: Any
    prices: Floats
    #: The ranges that they were last made for.
    ranges: bytes = b""


class Found(NamedTuple):
    """The cells that look best, and the costs under which they do."""

    cells: Indices
    costs: Matrix


@np.errstate(invalid="ignore", over="ignore")
def _least_products(weights: Any, lows: Any, highs: Any) -> Any:
    """`weights` has a lower and an upper end. Zero times infinity is zero."""
    products = np.array([weight * end for weight in weights for end in (lows, highs)])
    return np.where(products == products, products, 0.0).min(axis=0)


class TreeSum:
    """It bounds `sign` times the node from below. Its tables have a line for that, then for each row."""

    def __init__(self, context: Context, node: int, sign: int) -> None:
        self._program, self._clock, self.node, self.sign = context.program, context.clock, node, sign
        program, bounder = context.program, context.program.bounder
        own = self._terms(node, sign)
        self._calls = {call: ends for call, ends in own.items() if call in bounder.ensembles}
        axes = sorted({operand for call in self._calls for operand in bounder.operands_of(call)})
        self.axes = np.array(axes)
        members = [
            Member(bounder.ensembles[call], lower, [*map(axes.index, bounder.operands_of(call))])
            for call, (lower, _) in self._calls.items()
        ]
        self.grid = Grid(members, len(axes), context.clock)
        self._doubt = sum(
            (upper - lower) * max(map(abs, program.nodes[call].payload.value_range))
            for call, (lower, upper) in self._calls.items()
        )
        self._rows = self._priced_rows()
        lines = [{k: ends for k, ends in own.items() if k not in self._calls}]
        lines += [self._terms(row, way) for row, way in self._rows]
        #: The axes and then the other operands. Their weights are by end and line, with the constant last.
        self._operands = axes + sorted({k for line in lines for k in line} - {*axes, -1})
        weights = [[line.get(k, (0.0, 0.0)) for k in [*self._operands, -1]] for line in lines]
        self._weights = np.moveaxis(np.array(weights), 2, 0)
        self._watched = [*self._operands, node, *(row for row, _ in self._rows)]
        self._cold = Passed(self.grid.no_messages, np.zeros(len(self._rows)))

    def _terms(self, node: int, sign: int) -> dict[int, tuple[float, float]]:
        """The ends of each operand's weight, and at -1 of the constant."""
        total = opened(self._program.nodes[node])
        weights = {self._program.index[operand]: c for operand, c in total.terms.items()} | {
            -1: total.constant
        }
        signed = {k: c if sign > 0 else -c for k, c in weights.items()}
        return {k: (float_below(c), float_above(c)) for k, c in signed.items()}

    def _priced_rows(self) -> list[tuple[int, int]]:
        """Each is a sum of several axes, and the sign under which it has an upper limit."""
        program, axes, rows = self._program, set(self.axes.tolist()), []
        for row in dict.fromkeys([program.objective, *program.reasons]):
            shared = axes.intersection(program.bounder.operands_of(row))
            if row != self.node and program.bounder.is_sum[row] and len(shared) > 1:
                lower, upper = program.limits[row]
                rows += [(row, 1)] * bool(upper < INF or row == program.objective) + [(row, -1)] * bool(
                    lower > -INF
                )
        return rows[:_MOST_PRICED_ROWS]

    def cells_in(self, box: Matrix) -> tuple[Matrix, Matrix]:
        """The ends of each cell within a box. They are crossed where it has no point."""
        lows, highs = (
            np.maximum(self.grid.lows, box[self.axes, :1]),
            np.minimum(self.grid.highs, box[self.axes, 1:]),
        )
        is_whole = self._program.integral[self.axes, None]
        return np.where(is_whole, np.ceil(lows), lows), np.where(is_whole, np.floor(highs), highs)

    def passed_to(self, warm_start: WarmStart) -> Passed:
        return warm_start.passed.get(self, self._cold)

    def narrow(self, box: Matrix, warm_start: WarmStart, rounds: int) -> Found | bool:
        """Raise the node's end, and drop the outer cells that would take it past its other. False: all do."""
        passed, found = self.passed_to(warm_start), True
        if passed.ranges == box[self._watched].tobytes():
            return True
        for _ in range(rounds if self._rows else 1):
            self._clock.charge(4 * prices.CALL)
            lows, highs = self.cells_in(box)
            is_open = lows <= highs
            if not is_open.any(axis=1).all():
                return False
            limits = np.array([_upper(box, *row) for row in self._rows])
            row_prices = np.where(limits < INF, passed.prices, 0.0)
            costs, rest = self._priced(box, lows, highs, row_prices, np.where(limits < INF, limits, 0.0))
            cutoff = _upper(box, self.node, self.sign)
            room = cutoff - rest + 4 * EPSILON * (abs(cutoff) + abs(rest))
            averaged = self.grid.averaged(costs, passed.messages, room) if abs(rest) < INF else None
            if averaged is None:
                passed = self._cold
                break
            if averaged.bound == INF:
                return False
            bound = averaged.bound + rest - 4 * EPSILON * (abs(averaged.bound) + abs(rest))
            if not self._apply(box, bound, lows, highs, averaged.regrets < INF, row_prices, limits):
                return False
            found = Found(averaged.regrets.argmin(axis=1), costs)  # type: ignore[assignment]
            passed = Passed(
                averaged.messages, self._repriced(box, lows, highs, averaged.regrets, row_prices, limits)
            )
            if np.array_equal(passed.prices, row_prices):
                break
        warm_start.passed = warm_start.passed | {self: passed._replace(ranges=box[self._watched].tobytes())}
        return found

    def _priced(
        self, box: Matrix, lows: Matrix, highs: Matrix, row_prices: Floats, limits: Floats
    ) -> tuple[Matrix, float]:
        """The Lagrangian without the trees: each cell's cost, and a bound on all else."""
        factors, count = np.append(1.0, row_prices), len(self.axes)
        rounding = 2 * EPSILON * (len(factors) + len(self._operands) + 4)
        weights = factors @ self._weights + [[-rounding], [rounding]] * (
            factors @ np.abs(self._weights).max(axis=0)
        )
        costs = np.where(lows <= highs, _least_products(weights[:, :count, None], lows, highs), INF)
        others = _least_products(weights[:, count:-1], *box[self._operands[count:]].T)
        terms = np.concatenate([others, -row_prices * limits, [weights[0, -1], -self._doubt]])
        with np.errstate(invalid="ignore"):
            return costs, float(terms.sum() - rounding * np.abs(terms).sum())

    def _apply(
        self,
        box: Matrix,
        bound: float,
        lows: Matrix,
        highs: Matrix,
        is_left: Any,
        row_prices: Floats,
        limits: Floats,
    ) -> bool:
        """A row can fall short of its limit by no more than the gap buys at its price."""
        gap = _upper(box, self.node, self.sign) - bound
        box[self.axes, 0] = lows.min(axis=1, where=is_left, initial=INF)
        box[self.axes, 1] = highs.max(axis=1, where=is_left, initial=-INF)
        ends = [(self.node, self.sign, bound)]
        for (row, way), price, limit in zip(self._rows, row_prices.tolist(), limits.tolist(), strict=True):
            if price > 0 and 0 <= gap < INF:
                ends.append((row, way, limit - gap / price - 8 * EPSILON * (abs(limit) + gap / price)))
        for node, way, end in ends:
            box[node, int(way < 0)] = way * max(way * box[node, int(way < 0)], end)
        return bool((box[self._watched, 0] <= box[self._watched, 1]).all())

    @np.errstate(invalid="ignore", over="ignore", divide="ignore")
    def _repriced(
        self, box: Matrix, lows: Matrix, highs: Matrix, regrets: Matrix, row_prices: Floats, limits: Floats
    ) -> Floats:
        """For each row in turn, the price that would give the best bound if the axes were independent."""
        row_prices, count, regrets = row_prices.copy(), len(self.axes), _SHARE_OF_REGRET * regrets
        is_left = regrets < INF
        for k, limit in enumerate(limits.tolist()):
            self._clock.charge(2 * prices.CALL)
            weights = self._weights[:, k + 1]
            uses = np.where(is_left, _least_products(weights[:, :count, None], lows, highs), 0.0)
            others = (
                _least_products(weights[:, count:-1], *box[self._operands[count:]].T).sum() + weights[0, -1]
            )
            reach = (uses.max(1, where=is_left, initial=-INF) - uses.min(1, where=is_left, initial=INF)).sum()
            scale = max(row_prices[k], 0.1 * self.grid.size / reach if row_prices[k] == 0 else 0.0)
            steps = np.maximum(scale * _PRICE_STEPS, -row_prices[k])
            gains = (regrets + steps[:, None, None] * uses).min(axis=2).sum(axis=1) + steps * (others - limit)
            if np.isfinite(gains).all():
                row_prices[k] += (step := steps[gains.argmax()])
                regrets = regrets + step * uses
        return row_prices

    def excess(self, values: Floats) -> float:
        """By how much the trees at an LP's point are above what it claims for them, with this side's sign."""
        program, total = self._program, 0.0
        for call, (weight, _) in self._calls.items():
            true = program.bounder.ensembles[call].value(*values[program.bounder.operands_of(call)])
            total += weight * (true - values[call])
        return total


def _upper(box: Matrix, node: int, sign: int) -> float:
    """Of the node times the sign."""
    return float(sign * box[node, int(sign > 0)])


def tree_sums(context: Context, locks: Indices) -> list[TreeSum]:
    """For each sum that holds ensembles, and each ensemble with another use: the sides that have a lock."""
    program, bounder = context.program, context.program.bounder
    nodes = {call for call in bounder.ensembles if call == program.objective or call in program.reasons}
    for node in range(program.count, len(program.nodes)):
        if calls := bounder.ensembles.keys() & bounder.operands_of(node):
            nodes |= {node} if bounder.is_sum[node] else calls
    sides = [(node, sign) for node in sorted(nodes) for sign in (1, -1)]
    return [
        TreeSum(context, *side) for side in sides if locks[side[0]] & (UP_LOCK if side[1] > 0 else DOWN_LOCK)
    ]
