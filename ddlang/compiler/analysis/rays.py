"""Monotonicity along rays: a model that only gains as all its variables grow in proportion.

Rates that are ratios of signal to noise and interference do, though no variable has a direction of its own.
Each point but the origin then has a twin that is no worse, with some variable at its upper end.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, ZERO, float_below, reciprocal, sign_of
from ddlang.compiler.ir.sums import flattened, opened
from ddlang.numerics.jit import Cube, Matrix
from ddlang.numerics.tape import LINEAR, QUOTIENT, SAME, VARIABLE

#: Each variable adds a face to the search.
_MOST_VARIABLES = 24
_LOGARITHMS = ("log", "log2", "log10")


def _outgrows(top: Node, bottom: Node) -> bool:
    """Whether both are linear and not negative, and their ratio rises along every ray."""
    a, b = flattened(top), flattened(bottom)
    return (
        all(one.operation == VARIABLE and sign_of(c) > 0 for part in (a, b) for one, c in part.terms.items())
        and min(float_below(a.constant), float_below(b.constant)) >= 0
        and all(
            float_below(a.terms.get(one, ZERO) * b.constant + -(c * a.constant)) >= 0
            for one, c in b.terms.items()
        )
    )


class _Trends:
    def __init__(self, bounder: Bounder, box: Matrix) -> None:
        self._bounder, self._box = bounder, box
        #: How many ratios were met, of which the bottom grows too.
        self.ratios = 0

    def hold(self, claims: list[tuple[Node, int]]) -> bool:
        """Whether each node moves this way along every ray, or stays."""
        seen = set(claims)
        for node, way in claims:
            if not way or (node.operation == VARIABLE and way < 0):
                return False
            needs = list(self._needs(node, way))
            claims += [need for need in needs if need not in seen]
            seen.update(needs)
        return True

    def of_sum(self, total: Affine, way: int) -> Iterator[tuple[Node, int]]:
        """A logarithm with the wrong sign may make a ratio with another."""
        rest = dict(total.scaled(ZERO + way).terms)
        logarithms = [node for node in rest if any(map(node.calls, _LOGARITHMS))]
        for bottom in [node for node in logarithms if sign_of(rest[node]) < 0]:
            for top in (node for node in logarithms if node.payload is bottom.payload and node in rest):
                if rest[top] + rest[bottom] == 0 and _outgrows(top.operands[0], bottom.operands[0]):
                    self.ratios += 1
                    del rest[top], rest[bottom]
                    break
        return ((node, sign_of(c)) for node, c in rest.items())

    def _needs(self, node: Node, way: int) -> Iterator[tuple[Node, int]]:
        if node.operation == LINEAR:
            yield from self.of_sum(opened(node), way)
        elif node.operation == QUOTIENT and _outgrows(*node.operands[::way]):
            self.ratios += 1
        elif node.operation == SAME:
            yield node.operands[0], way
        elif node.operands:
            signs = self._bounder.directions(self._bounder.index[node], self._box)
            yield from ((operand, way * sign) for operand, sign in zip(node.operands, signs, strict=True))


def _slacks(draft: Draft) -> Iterator[Affine]:
    """What the bounds and rows hold at 0 or above."""
    for row in (*draft.bounds.values(), *draft.rows):
        for side, way in ((row.lower, ONE), (row.upper, MINUS_ONE)):
            if side is not None:
                yield row.body.minus(Affine(None, side)).scaled(way)


def outer_faces(draft: Draft, bounder: Bounder) -> Cube | None:
    """Cells that between them hold a twin of every point. None unless the model gains along rays."""
    count = bounder.count
    cell = bounder.limits[:count]
    if not 1 < count <= _MOST_VARIABLES or bounder.integral[:count].any():
        return None
    if not ((cell[:, 0] >= 0) & (cell[:, 1] > 0) & (cell[:, 1] < math.inf)).all():
        return None
    if (box := bounder.box_over(cell)) is None or not bounder.was_defined[count:].all():
        return None
    trends = _Trends(bounder, box)
    if not (trends.hold([*trends.of_sum(draft.objective, -1)]) and trends.ratios):
        return None
    # The cell is rounded outward, and a face must reach back to the true end.
    ends, claims = cell[:, 1].copy(), list[tuple[Node, int]]()
    for slack in _slacks(draft):
        node, weight = slack.only_term or (None, ZERO)
        if node is None or node.operation != VARIABLE or not sign_of(weight):
            claims += trends.of_sum(slack, 1)
        elif sign_of(weight) < 0 and (j := bounder.index.get(node)) is not None:
            ends[j] = min(ends[j], float_below(slack.constant * reciprocal(-weight)))
    if not trends.hold(claims):
        return None
    faces = np.tile(cell, (count + 1, 1, 1))
    faces[np.arange(count), np.arange(count), 0] = np.maximum(cell[:, 0], ends)
    faces[count] = 0.0
    return faces[: count + (not cell[:, 0].any())]
