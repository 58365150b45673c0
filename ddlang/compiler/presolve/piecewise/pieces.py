"""A piecewise function as a sum of existing operations, with one summand for each piece.

Each branch gets the argument clipped to its own piece, so it is constant outside of that piece and is never
asked for a value there. Going outward from an anchor piece, each further one adds the change of its branch
since the break point, and a step adds any jump. Where the branches meet, no step is left.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.nodes import Affine, nodes_under
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, ZERO, Enclosed, Scalar, ends, nearest_float, sign_of
from ddlang.compiler.presolve.conditions import is_always_defined
from ddlang.compiler.presolve.piecewise.breaks import Partition, Truths, Unsettled, order_of, partition_by
from ddlang.compiler.presolve.piecewise.shapes import Shape

#: A curve's value at a break point is added and taken off again, and its rounding stays in the other pieces.
_LARGEST_VALUE = 1e7


class Piece(NamedTuple):
    """slope*x + curve(x), for x clipped to its ends. None is no end."""

    lower: Scalar | None
    upper: Scalar | None
    slope: Scalar
    curve: Affine


class Joint(NamedTuple):
    """A break point, with the values of the branches to its left and right, and the rises onto and off it."""

    point: Scalar
    left: Scalar
    right: Scalar
    onto: Scalar
    off: Scalar


class Piecewise:
    """A shape for arguments in [lower, upper]. Every branch is proven to be defined on its closed piece."""

    def __init__(self, shape: Shape, lower: float, upper: float) -> None:
        self._shape, self._circuit = shape, Circuit()
        self._variable = self._circuit.variable(0)
        low, high = (Fraction(end) if math.isfinite(end) else None for end in (lower, upper))
        self.breaks, truths = _within(partition_by(shape.steps), low, high)
        self._joints = [self._joint(point, *truths[2 * k : 2 * k + 3]) for k, point in enumerate(self.breaks)]
        marks = [None, *self.breaks, None]
        self._pieces = [
            self._piece(truths[2 * k], marks[k], marks[k + 1], low, high) for k in range(len(marks) - 1)
        ]
        for k, piece in enumerate(self._pieces):
            if piece.curve.terms and any(size > _LARGEST_VALUE for size in self._sizes_at_ends(k)):
                raise Unsettled
        self._anchor = min(range(len(self._pieces)), key=self._rank_as_anchor)
        trial = Circuit()
        self.built(trial, Affine.of(trial.variable(0)))
        _require_defined(trial)

    @property
    def is_staircase(self) -> bool:
        return bool(self.breaks) and self.is_broken_line and not any(piece.slope for piece in self._pieces)

    @property
    def is_broken_line(self) -> bool:
        return not any(piece.curve.terms for piece in self._pieces)

    @property
    def has_jumps(self) -> bool:
        return any(sign_of(joint.onto) or sign_of(joint.off) for joint in self._joints)

    def _branch(self, truths: Truths, circuit: Circuit, argument: Affine) -> Affine:
        shape = self._shape
        values = {
            step: Affine(None, Fraction(truth)) for step, truth in zip(shape.steps, truths, strict=True)
        }
        values[shape.variable] = argument
        for guard in shape.guards:
            circuit.copy(Affine.of(guard), values)
        return circuit.copy(Affine.of(shape.value), values)

    def _joint(self, point: Scalar, before: Truths, at: Truths, after: Truths) -> Joint:
        circuit = Circuit()
        found = {truths: self._branch(truths, circuit, Affine(None, point)) for truths in (before, at, after)}
        if circuit.guards or any(value.terms for value in found.values()):
            raise Unsettled
        left, middle, right = (found[truths].constant for truths in (before, at, after))
        onto, off = ZERO if at == before else middle + -left, ZERO if at == after else right + -middle
        if sign_of(onto) and sign_of(off):
            # Only a binary leads the search to a point that stands apart from both its sides.
            raise Unsettled
        return Joint(point, left, right, onto, off)

    def _piece(
        self,
        truths: Truths,
        lower: Scalar | None,
        upper: Scalar | None,
        low: Scalar | None,
        high: Scalar | None,
    ) -> Piece:
        count = len(self._circuit.guards)
        branch = self._branch(truths, self._circuit, Affine.of(self._variable))
        if any(getattr(node.payload, "has_jumps", False) for node in nodes_under(branch.terms)):
            # A clipped argument is rounded, so it could not tell the side of such a jump.
            raise Unsettled
        if len(self._circuit.guards) > count:
            # The ends of the whole range may be what keeps an outer branch in its domain.
            lower, upper = low if lower is None else lower, high if upper is None else upper
            trial = Circuit()
            self._branch(truths, trial, _clipped(trial, Affine.of(trial.variable(0)), lower, upper))
            _require_defined(trial)
        return Piece(lower, upper, branch.terms.get(self._variable, ZERO), branch.without([self._variable]))

    def _sizes_at_ends(self, k: int) -> list[float]:
        values = [joint.right for joint in self._joints[max(k - 1, 0) : k]]
        values += [joint.left for joint in self._joints[k : k + 1]]
        return [abs(nearest_float(value)) for value in values]

    def _rank_as_anchor(self, k: int) -> tuple[float, float]:
        """With the piece of the smallest values as the anchor, no large value drowns these."""
        return min(self._sizes_at_ends(k), default=0.0), abs(nearest_float(self._pieces[k].slope))

    def built(self, circuit: Circuit, argument: Affine, is_endless: bool = False) -> Affine:
        total, anchor, marks = Affine(), self._anchor, [None, *self.breaks, None]
        for k, piece in enumerate(self._pieces):
            # The lines of all pieces share their kinks, so a convex broken line is a sum of convex terms.
            line = _by_kinks(circuit, argument, marks[k], marks[k + 1], (k > anchor) - (k < anchor))
            clipped = _clipped(circuit, argument, piece.lower, piece.upper)
            if k == anchor or 0 < k < len(self._joints):
                clipped = circuit.same(_by_kinks(circuit, argument, piece.lower, piece.upper, 0), clipped)
            # On an endless range, the difference of two hinges has no bounds.
            total.add(clipped if is_endless else line, piece.slope)
            total.add(circuit.copy(piece.curve, {self._variable: clipped}))
        for k, joint in enumerate(self._joints):
            way = ONE if k >= anchor else MINUS_ONE
            start, first, second = (
                (joint.right, joint.onto, joint.off) if k >= anchor else (joint.left, -joint.off, -joint.onto)
            )
            past = argument.minus(Affine(None, joint.point)).scaled(way)
            total.add(Affine(None, -start))
            total.add(_jump(circuit, first, past, is_strict=False))
            total.add(_jump(circuit, second, past, is_strict=True))
        return total


def _within(partition: Partition, low: Scalar | None, high: Scalar | None) -> Partition:
    """Without the break points outside a range. The truths at its very end carry on beyond it."""
    breaks, truths = list(partition.breaks), list(partition.truths)
    for end, way in ((low, 1), (high, -1)):
        breaks, truths = breaks[::way], truths[::way]
        while end is not None and breaks and (order := way * order_of(breaks[0], end)) <= 0:
            if order == 0:
                truths[0] = truths[1]
                break
            breaks, truths = breaks[1:], truths[2:]
        breaks, truths = breaks[::way], truths[::way]
    return Partition(breaks, truths)


def _require_defined(circuit: Circuit) -> None:
    if not all(map(is_always_defined, set(circuit.guards))):
        raise Unsettled


def _excess(circuit: Circuit, value: Affine, limit: Scalar | None, way: Fraction) -> Affine:
    """How far the value is above the limit, or below it if `way` is -1."""
    if limit is None:
        return Affine()
    return circuit.built_in("relu", value.minus(Affine(None, limit)).scaled(way))


def _by_kinks(circuit: Circuit, x: Affine, lower: Scalar | None, upper: Scalar | None, side: int) -> Affine:
    """x clipped to a piece that lies to this side of the anchor, as a sum of hinges that are 0 there."""
    if side > 0 and lower is not None:
        return _excess(circuit, x, lower, ONE).minus(_excess(circuit, x, upper, ONE)).add(Affine(None, lower))
    if side < 0 and upper is not None:
        below = _excess(circuit, x, lower, MINUS_ONE).minus(_excess(circuit, x, upper, MINUS_ONE))
        return below.add(Affine(None, upper))
    return x.minus(_excess(circuit, x, upper, ONE)).add(_excess(circuit, x, lower, MINUS_ONE))


def _clipped(circuit: Circuit, x: Affine, lower: Scalar | None, upper: Scalar | None) -> Affine:
    """It uses x once, so that interval arithmetic finds its true range."""
    if upper is not None:
        x = Affine(None, upper).minus(_excess(circuit, x, upper, MINUS_ONE))
    return x if lower is None else _excess(circuit, x, lower, ONE).add(Affine(None, lower))


def _jump(circuit: Circuit, height: Scalar, past: Affine, is_strict: bool) -> Affine:
    """The height where `past` is positive, or is at least 0, and 0 elsewhere."""
    if not sign_of(height):
        # Rounding hides whether there is a jump. What is proven for each number in this enclosure holds for
        # the one that is added at any given point.
        return Affine(None, Enclosed.between(*ends(height)) if height else ZERO)
    step = circuit.built_in("relu", circuit.built_in("sign", past.scaled(ONE if is_strict else MINUS_ONE)))
    return (step if is_strict else Affine(None, ONE).minus(step)).scaled(height)
