"""Cuts that join what holds where a binary is 0 and where it is 1: implied bounds, and perspectives."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ddlang.compiler.bounders.bounder import DOWN_LOCK, UP_LOCK
from ddlang.diagrams.cuts import Cut, Separation
from ddlang.numerics.envelopes import POINT, SLOPE, supporting_lines
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.rounding import EPSILON, TINY
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Separator
from ddlang.tuning import prices

_MOST_CUTS = 300


class Implications(Separator):
    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return (
            relaxation.context.options.relaxations != "diagrams"
            and len(relaxation.context.primal.integers) > 0
        )

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._known = 0
        #: For each implication: its binary, its node, and that node's ranges in the two cases.
        self.binaries, self.nodes = np.zeros((2, 0), np.int32)
        self.ranges = np.zeros((0, 2, 2))

    def catch_up(self) -> None:
        if len(self.relaxation.implications) > self._known:
            self.refresh()

    def refresh(self) -> None:
        found = self.relaxation.implications
        self._known = len(found)
        self.binaries = np.repeat(list(found), [len(nodes) for nodes, _ in found.values()]).astype(np.int32)
        self.nodes = np.concatenate([nodes for nodes, _ in found.values()])
        self.ranges = np.concatenate([ranges for _, ranges in found.values()], axis=1).transpose(1, 0, 2)

    def _open(self, node: LpNode) -> tuple[Indices, Indices, np.ndarray]:
        """The implications of the fractional binaries: each binary, node, and pair of ranges."""
        assert node.point is not None
        self.catch_up()
        is_open = np.abs(node.point.values[self.binaries] - 0.5) < 0.5 - 1e-4
        self.context.clock.charge(3 * prices.CALL + prices.NUMBER * (len(is_open) + 20 * int(is_open.sum())))
        nodes = self.nodes[is_open]
        return (
            self.binaries[is_open],
            nodes,
            self.ranges[is_open].clip(node.box[nodes, None, :1], node.box[nodes, None, 1:]),
        )

    def _cuts(self, columns: np.ndarray, weights: Matrix, uppers: Matrix, values: Floats) -> Separation:
        """From weights.columns <= upper where the binary, the last column, is 0 and where it is 1."""
        margins = 2 * EPSILON * np.abs(uppers).sum(axis=1) + TINY
        weights = np.column_stack([weights, uppers[:, 0] - uppers[:, 1]])
        terms = weights * values[columns]
        excess = terms.sum(axis=1) - uppers[:, 0] - margins
        is_deep = (excess > 1e-4 * (np.abs(terms).sum(axis=1) + 1e-2)) & (
            np.abs(weights).max(axis=1, initial=0.0) < 1e7
        )
        order = np.flatnonzero(is_deep)[
            np.argsort(-(excess / np.linalg.norm(weights, axis=1))[is_deep], kind="stable")
        ]
        order = order[np.sort(np.unique(columns[order, 0], return_index=True)[1])][:_MOST_CUTS]
        reason = "what holds where a binary is 0 and where it is 1"
        return Separation(
            [Cut(columns[k], weights[k], float(uppers[k, 0] + margins[k]), reason) for k in order.tolist()],
            False,
        )


class ImpliedBounds(Implications):
    name = "implied bounds"
    paying_share = 0.1

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self.slots = min(200, len(relaxation.integers))

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        binaries, nodes, ranges = self._open(node)
        columns, signs = (
            np.tile(np.column_stack([nodes, binaries]), (2, 1)),
            np.repeat([-1.0, 1.0], len(nodes)),
        )
        yield self._cuts(
            columns, signs[:, None], np.vstack([-ranges[:, :, 0], ranges[:, :, 1]]), node.point.values
        )


class OnOffCuts(Implications):
    """A line has other offsets in the two cases. Where one case fixes the operand, that is a perspective."""

    name = "on-off cuts"
    is_eager = True

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        program, self._call_of = self.program, np.full(len(self.program.nodes), -1, np.int32)
        for call in relaxation.envelopes.nodes.tolist():
            if program.bounder.is_univariate[call]:
                self._call_of[program.bounder.operands_of(call)] = call
        self.slots = min(1000, 2 * int((self._call_of >= 0).sum()))

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        values, (binaries, operands, ranges) = node.point.values, self._open(node)
        is_used = self._call_of[operands] >= 0
        binaries, operands, ranges, calls = (
            binaries[is_used],
            operands[is_used],
            ranges[is_used],
            self._call_of[operands[is_used]],
        )
        is_flipped = np.diff(ranges[:, 0]) > np.diff(ranges[:, 1])
        ranges, share = (
            np.where(is_flipped[:, None], ranges[:, ::-1], ranges),
            np.abs(is_flipped[:, 0] - values[binaries]),
        )
        lines = np.zeros((len(calls), 6))
        lines[:, POINT] = (values[operands] - (1 - share) * values[operands].clip(*ranges[:, 0].T)) / share
        supporting_lines(self.program.tape, calls, np.ascontiguousarray(ranges), lines)
        bands = np.where(
            is_flipped[:, None], lines[:, 2:].reshape(-1, 2, 2)[:, ::-1], lines[:, 2:].reshape(-1, 2, 2)
        )
        columns, weights = (
            np.column_stack([calls, operands, binaries]),
            np.column_stack([np.ones(len(calls)), -lines[:, SLOPE]]),
        )
        for sign, side, lock in ((-1, 0, UP_LOCK), (1, 1, DOWN_LOCK)):
            is_locked = self.relaxation.locks[calls] & lock > 0
            yield self._cuts(
                columns[is_locked], sign * weights[is_locked], sign * bands[is_locked, :, side], values
            )
